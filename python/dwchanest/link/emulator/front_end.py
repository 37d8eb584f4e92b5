"""A phased-array front end that knows nothing of frames: it does what its pins say."""

from collections.abc import Callable

import numpy as np

from dwchanest.link.beam_schedule import BeamSchedule, BeamSwitching, Command
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.stepping import BINARY_STEPS, INCREMENT, RESET
from dwchanest.link.sync.ledger import Time, seconds_between
from dwchanest.model import checks
from dwchanest.model.types import ComplexArray


class FrontEnd:
    """One end of a `Channel`, driven through a radio's GPIO bank.

    As in a radio, commands run in the order in which they came, and a late one runs at once.
    The pins follow the radio's own transmit and receive state until they are made plain outputs.
    While new beams settle, the array passes nothing. A sequencer ignores triggers as it plays.

    Args:
        channel: whose beams to set.
        switching: gives the pins, what they mean, and the settling time.
        end: `tx` or `rx`.
        delay_s: from a command's time until the sample that it first touches.

    Attributes:
        late_commands: how many came after their time.
    """

    def __init__(
        self, channel: Channel, switching: BeamSwitching, end: str, delay_s: float = 0.0
    ) -> None:
        s = self._sounding = channel.sounding
        self._schedule = BeamSchedule(s, switching, end)
        self._step, self._table = switching.step, self._schedule.stepping.table
        self._delay_s = checks.real_number("delay_s", delay_s)
        self._steer: Callable[[int | ComplexArray, int | None], None] = (
            channel.set_precoder if end == "tx" else channel.steer_receiver
        )
        self._blank = np.zeros((s.precoder if end == "tx" else s.combiner).shape[-2:], complex)
        self._registers = dict(CTRL=self._schedule.mask, DDR=0, OUT=0)
        self._pins = self._busy_until = self.late_commands = 0
        # The first load pulse brings the first row.
        self._row = len(self._table) - 1 if self._step == "load" else 0
        self._playing_until = -1
        (channel.set_precoder if end == "tx" else channel.set_combiner)(self._table[self._row])
        self._steer(self._table[self._row], None)

    def obey(self, command: Command, origin: Time, now: int) -> None:
        """Run `command`, which comes at sample `now`. This end's sample 0 has the time `origin`."""
        attr = checks.one_of("GPIO attribute", command.attr, self._registers)
        registers = self._registers | {
            attr: self._registers[attr] & ~command.mask | command.value & command.mask
        }
        pins = registers["OUT"] & registers["DDR"] & ~registers["CTRL"] & self._schedule.mask
        pins >>= self._schedule.switching.first_pin
        if self._step in BINARY_STEPS:
            checks.whole_number("the beam's index", pins, 0, len(self._table) - 1)
        at = max(now, self._busy_until)
        if command.time is not None:
            due = round(seconds_between(origin, command.time) * self._sounding.sample_rate)
            # Before its first sample a radio is idle, and no command is late.
            self.late_commands += due < now and now > 0
            at = max(at, due + round(self._delay_s * self._sounding.sample_rate))
        risen, self._pins = pins & ~self._pins, pins
        self._registers, self._busy_until = registers, at
        if self._step in BINARY_STEPS:
            self._show(pins, at)
        elif risen & RESET:
            self._show(0, at)
        elif risen & INCREMENT and self._step != "trigger":
            self._show((self._row + 1) % len(self._table), at)
        elif risen and at > self._playing_until:
            for row, (start, _) in enumerate(self._schedule.changes):
                self._playing_until = at + start
                self._show(row, at + start)

    def _show(self, row: int, at: int) -> None:
        if row != self._row:
            self._row, settled = row, at + round(self._schedule.guard)
            if settled > at:
                self._steer(self._blank, at)
            self._steer(self._table[row], settled)
