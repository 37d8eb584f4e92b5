"""When a front end must switch its beams, and how a receiver gets into step."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dwchanest.link.ofdm import window_backoff
from dwchanest.link.sync.ledger import Frame, Time, later, seconds_between
from dwchanest.model import checks
from dwchanest.model.preamble import beam_plan
from dwchanest.model.sounding import Sounding, per_symbol, require_sounding
from dwchanest.model.types import ComplexArray

GPIO_PINS = 32
# Guards, offsets and leads beyond these were almost surely typed in smaller units than seconds.
LONGEST_OFFSET_S = 1e-2
LONGEST_LEAD_S = 10.0
# Frames that are heard through one held beam before the next is tried.
DWELL_FRAMES = 8
# Beams may switch this share of a prefix late, if a frame does not come quite as foreseen.
LATE_SHARE_OF_PREFIX = 1 / 8
# A frame comes out of the synchroniser up to this many periods after its start.
HELD_FRAMES = 2


@dataclass(frozen=True, kw_only=True)
class BeamSwitching:
    """How a front end is told its beams: by the symbol's index, in binary on GPIO pins.

    Attributes:
        guard_s: how long new beams take to settle. The command comes early by as much of this
            as the last FFT window allows, and the rest must fit in the prefix.
        offset_s: added to every command's time, to make up for the radio's sample pipeline.
        lead_s: how long before its time a receiver sends a command. It must exceed the delay of
            the samples to this block plus that of the command to the radio.
        bank: the radio's GPIO bank.
        first_pin: the pin of the index's lowest bit.
    """

    guard_s: float = 0.0
    offset_s: float = 0.0
    lead_s: float = 0.01
    bank: str = "FP0"
    first_pin: int = 0

    def __post_init__(self) -> None:
        for name, low, longest in (
            ("guard_s", 0, LONGEST_OFFSET_S),
            ("offset_s", -math.inf, LONGEST_OFFSET_S),
            ("lead_s", 0, LONGEST_LEAD_S),
        ):
            value = checks.real_number(name, getattr(self, name), low)
            if abs(value) > longest:
                raise ValueError(
                    f"{name} is {value:g}: is that in nanoseconds or samples? "
                    f"Give seconds, at most {longest:g}"
                )
            object.__setattr__(self, name, value)
        pin = checks.whole_number("first_pin", self.first_pin, 0, GPIO_PINS - 1)
        object.__setattr__(self, "first_pin", pin)
        if not isinstance(self.bank, str) or not self.bank:
            raise ValueError(f"bank is {self.bank!r}; give the name of a GPIO bank, such as 'FP0'")


@dataclass(frozen=True, slots=True)
class Command:
    """Set the bits of `mask` in the GPIO register `attr` to `value`: at `time`, or at once."""

    time: Time | None
    attr: str
    value: int
    mask: int


class BeamSchedule:
    """The beam changes of one end within a frame, and the commands that make them.

    Args:
        sounding: the link.
        switching: how the front end is driven.
        end: `tx` or `rx`.

    Attributes:
        changes: the first sample of each stretch with new beams, and their symbol's index.
            Fixed beams have none.
        mask: the pins that carry the index.
        guard: the settling time in samples.
        early: by how many samples a command comes before its stretch, the offset aside.
    """

    def __init__(self, sounding: Sounding, switching: BeamSwitching, end: str) -> None:
        s = self._sounding = require_sounding(sounding)
        if not isinstance(switching, BeamSwitching):
            raise ValueError(
                f"switching is a {type(switching).__name__}; give BeamSwitching(guard_s=...)"
            )
        self.switching = switching
        beams = s.precoder if checks.one_of("end", end, ("tx", "rx")) == "tx" else s.combiner
        self.changes = _changes(s, per_symbol(beams, s.symbols))
        bits = max((s.symbols - 1).bit_length(), 1)
        if switching.first_pin + bits > GPIO_PINS:
            raise ValueError(
                f"{s.symbols} beams need {bits} pins, which from first_pin {switching.first_pin} "
                f"pass the bank's {GPIO_PINS}; give a lower first_pin"
            )
        self.mask = (2**bits - 1) << switching.first_pin
        self.guard = switching.guard_s * s.sample_rate
        self.early = min(self.guard, window_backoff(s) / 2)
        room = s.cp_len - window_backoff(s) + self.early
        if self.changes and self.guard > room:
            raise ValueError(
                f"guard_s is {self.guard:.0f} samples, but the beams have {room:.0f} to settle in "
                "before the FFT window opens; give a longer cp_len or a lower sample_rate"
            )

    def set_up(self) -> list[Command]:
        """Return the commands that make the pins plain outputs and select the first beams."""
        registers = dict(CTRL=0, DDR=self.mask, OUT=0)
        return [Command(None, attr, value, self.mask) for attr, value in registers.items()]

    def select(self, symbol: int, time: Time) -> Command:
        """Return the command for the beams of `symbol`, in a stretch that starts at `time`."""
        by_s = self.switching.offset_s - self.early / self._sounding.sample_rate
        return Command(later(time, by_s), "OUT", symbol << self.switching.first_pin, self.mask)

    def frame(self, start: Time, stretch: float = 1.0) -> list[Command]:
        """Return the commands for a frame at `start` that lasts `stretch` times as long as sent."""
        sample_s = stretch / self._sounding.sample_rate
        return [self.select(symbol, later(start, at * sample_s)) for at, symbol in self.changes]


class ReceiveScheduler:
    """Gets a receiver's beams into step with frames whose timing it does not know at first.

    While no frames come it holds one beam, and tries another now and then in case that one is in
    a fade. Each frame that comes, through whatever beams, gives the time of one that is `lead_s`
    ahead, whose beams are then scheduled. Only a frame that comes when one was scheduled went
    through the sounding's beams.

    Attributes:
        withheld: how many frames did not.
    """

    def __init__(self, sounding: Sounding, switching: BeamSwitching) -> None:
        self.schedule = BeamSchedule(sounding, switching, "rx")
        if not sounding.preamble:
            raise ValueError(
                "a receiver cannot get its beams into step without a preamble; "
                "give a sounding with preamble = true"
            )
        self._sounding = sounding
        self._frame_s = sounding.frame_len / sounding.sample_rate
        self._lead_s = switching.lead_s
        self._ahead = math.ceil(switching.lead_s / self._frame_s) + HELD_FRAMES
        self._commands = self.schedule.set_up()
        self._scheduled: deque[Time] = deque()
        # When a frame last came or a beam was last tried, and the time of the last command.
        self._active: Time | None = None
        self._booked: Time = (0, 0.0)
        self._held = self.withheld = 0

    def admit(self, frame: Frame, now: Time | None) -> bool:
        """Schedule ahead from `frame`, and return whether it had its own beams.

        Args:
            frame: from a Synchroniser.
            now: the time of the latest sample received.
        """
        if not self.schedule.changes:
            return True
        if now is None or "rx_time" not in frame.info:
            raise ValueError(
                "the samples have no rx_time tag, so no beam change can be timed; "
                "use a source that gives one, as gr-uhd's does"
            )
        self._notice(now)
        self._active, start = now, frame.info["rx_time"]
        stretch = 1 + frame.info["clock_ppm"] * 1e-6
        foreseen = later(start, self._ahead * self._frame_s * stretch)
        if foreseen > max(now, self._booked):
            self._scheduled.append(foreseen)
            self._commands += self.schedule.frame(foreseen, stretch)
            self._booked = later(
                foreseen, self.schedule.changes[-1][0] / self._sounding.sample_rate
            )
        in_step = self._was_scheduled(start)
        self.withheld += not in_step
        return in_step

    def commands(self, now: Time | None) -> list[Command]:
        """Return the commands to send, now that samples have been received up to `now`."""
        if now is not None and self.schedule.changes:
            self._notice(now)
            idle_s = seconds_between(self._active or now, now)
            if idle_s > self._lead_s + DWELL_FRAMES * self._frame_s:
                self._active, self._held = now, (self._held + 1) % self._sounding.symbols
                self._booked = max(later(now, self._lead_s), self._booked)
                self._commands.append(self.schedule.select(self._held, self._booked))
        commands, self._commands = self._commands, []
        return commands

    def _notice(self, now: Time) -> None:
        """Start afresh at first, and when the radio's clock has been set back."""
        if self._active is None or now < self._active:
            self._active = self._booked = now
            self._scheduled.clear()

    def _was_scheduled(self, start: Time) -> bool:
        s = self._sounding
        earliest = max(window_backoff(s) - self.schedule.early, 0.5)
        spare = s.cp_len - window_backoff(s) + self.schedule.early - self.schedule.guard
        latest = max(min(s.cp_len * LATE_SHARE_OF_PREFIX, spare), 0.5)
        while self._scheduled:
            late = seconds_between(start, self._scheduled[0]) * s.sample_rate
            if late > latest:
                return False
            self._scheduled.popleft()
            if late >= -earliest:
                return True
        return False


def _changes(sounding: Sounding, beams: ComplexArray) -> list[tuple[int, int]]:
    if (beams == beams[0]).all():
        return []
    starts, symbols = beam_plan(sounding)
    new = [True, *(not np.array_equal(beams[a], beams[b]) for a, b in pairwise(symbols))]
    return list(zip(starts[new].tolist(), symbols[new].tolist(), strict=True))
