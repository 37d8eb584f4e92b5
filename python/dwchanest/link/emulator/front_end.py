"""A phased-array front end that knows nothing of frames: it shows the beams that its pins name."""

from collections.abc import Callable

import numpy as np

from dwchanest.link.beam_schedule import BeamSchedule, BeamSwitching, Command
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.sync.ledger import Time, seconds_between
from dwchanest.model import checks
from dwchanest.model.types import ComplexArray


class FrontEnd:
    """One end of a `Channel`, driven through a radio's GPIO bank.

    As in a radio, commands run in the order in which they came, and a late one runs at once.
    The pins follow the radio's own transmit and receive state until they are made plain outputs.
    While new beams settle, the array passes nothing.

    Args:
        channel: whose beams to set.
        switching: gives the pins and the settling time.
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
        self._delay_s = checks.real_number("delay_s", delay_s)
        self._steer: Callable[[int | ComplexArray, int | None], None] = (
            channel.set_precoder if end == "tx" else channel.steer_receiver
        )
        self._blank = np.zeros((s.precoder if end == "tx" else s.combiner).shape[-2:], complex)
        self._registers = dict(CTRL=self._schedule.mask, DDR=0, OUT=0)
        self._symbol = self._busy_until = self.late_commands = 0
        (channel.set_precoder if end == "tx" else channel.set_combiner)(0)
        self._steer(0, None)

    def obey(self, command: Command, origin: Time, now: int) -> None:
        """Run `command`, where this end's sample 0 has the time `origin` and `now` is the next."""
        attr = checks.one_of("GPIO attribute", command.attr, self._registers)
        registers = self._registers | {
            attr: self._registers[attr] & ~command.mask | command.value & command.mask
        }
        pins = registers["OUT"] & registers["DDR"] & ~registers["CTRL"] & self._schedule.mask
        symbol = pins >> self._schedule.switching.first_pin
        checks.whole_number("the beam's index", symbol, 0, self._sounding.symbols - 1)
        at = max(now, self._busy_until)
        if command.time is not None:
            due_s = seconds_between(origin, command.time) + self._delay_s
            due = round(due_s * self._sounding.sample_rate)
            # Before its first sample a radio is idle, and no command is late.
            self.late_commands += due < now and now > 0
            at = max(at, due)
        self._registers, self._busy_until = registers, at
        if symbol != self._symbol:
            self._symbol, settled = symbol, at + round(self._schedule.guard)
            if settled > at:
                self._steer(self._blank, at)
            self._steer(symbol, settled)
