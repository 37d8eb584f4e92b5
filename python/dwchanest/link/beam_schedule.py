"""When a front end must switch its beams, and how a receiver gets into step."""

import math
from collections import deque
from dataclasses import dataclass, replace

from dwchanest.link.ofdm import window_backoff
from dwchanest.link.pace import require_pace, require_rate
from dwchanest.link.stepping import BINARY_STEPS, STEPS, stepping
from dwchanest.link.sync.ledger import Frame, Time, later, seconds_between
from dwchanest.link.usrp import Usrp, usrp_named
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_waveform

DEFAULT_BANK = "FP0"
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
    """How a front end is told its beams, through a radio's GPIO pins.

    Attributes:
        guard_s: how long new beams take to settle. The command comes early by as much of this
            as the last FFT window allows, and the rest must fit in the prefix.
        offset_s: added to every command's time, to make up for the radio's sample pipeline.
        lead_s: how long before its time a receiver sends a command. It must exceed the delay of
            the samples to this block plus that of the command to the radio.
        bank: the radio's GPIO bank. With a `radio`, "FP0" stands for that radio's own.
        first_pin: the lowest of the pins in use.
        step: what the pins carry: `index`, `codebook`, `pulses`, `load` or `trigger`.
        radio: `b210`, `x310`, `n310`, `x410` or `e310`. Commands then go no faster than its queue
            takes them, and what it cannot follow is refused. None is a radio with no limits.
    """

    guard_s: float = 0.0
    offset_s: float = 0.0
    lead_s: float = 0.01
    bank: str = DEFAULT_BANK
    first_pin: int = 0
    step: str = "index"
    radio: str | None = None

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
        checks.one_of("step", self.step, STEPS)
        if self.radio is not None:
            usrp_named(self.radio)


def require_switching(value: object) -> BeamSwitching:
    """Return `value` if it is a BeamSwitching; otherwise say how to make one."""
    if not isinstance(value, BeamSwitching):
        raise ValueError(f"switching is a {type(value).__name__}; give BeamSwitching(guard_s=...)")
    return value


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
        switching: as given, with the radio's own bank.
        usrp: the radio's limits, if one is named.
        stepping: the front end's table, and the changes of its pins.
        changes: the first sample of each stretch with new beams, and their symbol's index.
            Fixed beams have none.
        mask: the pins in use.
        guard: the settling time in samples.
        early: by how many samples a command comes before its stretch, the offset aside.
    """

    def __init__(self, sounding: Sounding, switching: BeamSwitching, end: str) -> None:
        s = self._sounding = require_waveform(sounding)
        self.switching = require_switching(switching)
        self.stepping = stepping(s, end, switching.step)
        self.changes = self.stepping.changes
        self.usrp: Usrp | None = None
        if switching.radio is not None:
            self.usrp = usrp_named(switching.radio)
            require_rate(s, self.usrp, end)
            require_pace(s, self.usrp, end, switching.step, switching.lead_s)
            if switching.bank == DEFAULT_BANK:
                self.switching = replace(switching, bank=self.usrp.bank)
        pins, most = self.stepping.pins, self.usrp.pins if self.usrp else GPIO_PINS
        if switching.first_pin + pins > most:
            raise ValueError(
                f"{len(self.stepping.table)} beams need {pins} pins, which from first_pin "
                f"{switching.first_pin} pass the bank's {most}; give a lower first_pin, or "
                "another step"
            )
        self.mask = (2**pins - 1) << switching.first_pin
        self.guard = switching.guard_s * s.sample_rate
        self.early = min(self.guard, window_backoff(s) / 2)
        room = s.cp_len - window_backoff(s) + self.early
        if self.changes and self.guard > room:
            raise ValueError(
                f"guard_s is {self.guard:.0f} samples, but the beams have {room:.0f} to settle in "
                "before the FFT window opens; give a longer cp_len or a lower sample_rate"
            )

    def set_up(self) -> list[Command]:
        """Return the commands that make the pins plain outputs, and low."""
        registers = dict(CTRL=0, DDR=self.mask, OUT=0)
        return [Command(None, attr, value, self.mask) for attr, value in registers.items()]

    def select(self, level: int, time: Time) -> Command:
        """Return the command that gives the pins `level`, for a stretch that starts at `time`."""
        by_s = self.switching.offset_s - self.early / self._sounding.sample_rate
        return Command(later(time, by_s), "OUT", level << self.switching.first_pin, self.mask)

    def frame(self, start: Time, stretch: float = 1.0) -> list[Command]:
        """Return the commands for a frame at `start` that lasts `stretch` times as long as sent."""
        sample_s = stretch / self._sounding.sample_rate
        return [
            self.select(level, later(start, at * sample_s)) for at, level in self.stepping.levels
        ]


class ReceiveScheduler:
    """Gets a receiver's beams into step with frames whose timing it does not know at first.

    While no frames come it holds one beam, and tries others now and then in case that one is in
    a fade. Each frame that comes, through whatever beams, gives the time of one that is `lead_s`
    ahead, whose beams are then scheduled. Only a frame that comes when one was scheduled went
    through the sounding's beams.

    A full queue would block the thread that receives. So with a named radio each command is kept
    back until the samples show that enough earlier ones have run.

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
        # Each with the start of the frame that it is for.
        self._commands = deque[tuple[Command, Time | None]](
            (command, None) for command in self.schedule.set_up()
        )
        self._in_radio: deque[Time] = deque()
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
            self._book(foreseen, stretch)
        in_step = self._was_scheduled(start)
        self.withheld += not in_step
        return in_step

    def commands(self, now: Time | None) -> list[Command]:
        """Return the commands to send, now that samples have been received up to `now`."""
        if now is not None and self.schedule.changes:
            self._notice(now)
            idle_s = seconds_between(self._active or now, now)
            if idle_s > self._lead_s + DWELL_FRAMES * self._frame_s:
                self._try_other_beams(now)
        usrp, sent = self.schedule.usrp, []
        while now is not None and self._in_radio and self._in_radio[0] <= now:
            self._in_radio.popleft()
        while self._commands and (usrp is None or len(self._in_radio) < usrp.free_commands):
            command, start = self._commands.popleft()
            sent.append(command)
            if now is not None and command.time is not None:
                self._in_radio.append(command.time)
                # It must still go, since a front end may count pulses, but its frame is spoilt.
                if start and command.time < now and start in self._scheduled:
                    self._scheduled.remove(start)
        return sent

    def _book(self, start: Time, stretch: float = 1.0) -> None:
        self._commands += ((command, start) for command in self.schedule.frame(start, stretch))
        last = max(self.schedule.changes[-1][0], self.schedule.stepping.levels[-1][0])
        self._booked = later(start, last / self._sounding.sample_rate)

    def _try_other_beams(self, now: Time) -> None:
        """Hold the next row of the table or, if the pins cannot name one, run through them all."""
        self._active, self._booked = now, max(later(now, self._lead_s), self._booked)
        if self.schedule.switching.step in BINARY_STEPS:
            self._held = (self._held + 1) % len(self.schedule.stepping.table)
            self._commands.append((self.schedule.select(self._held, self._booked), None))
            return
        # A frame is found only if its whole preamble is heard, which takes two runs to be sure of.
        for _ in range(2):
            start = self._booked
            self._book(start)
            self._booked = later(start, self._frame_s)

    def _notice(self, now: Time) -> None:
        """Start afresh at first, and when the radio's clock has been set back."""
        if self._active is None or now < self._active:
            self._active = self._booked = now
            self._scheduled.clear()
            self._in_radio.clear()
            self._commands = deque(each for each in self._commands if each[0].time is None)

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
