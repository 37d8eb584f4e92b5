"""Two USRPs, their hosts and their front ends, around a `Channel`.

In gr-uhd one thread both streams a radio's samples and sends its commands, so a full command
queue holds up the samples. All times in here are simulated: none depends on this machine's speed.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dwchanest.link.beam_schedule import BeamSwitching, Command
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.emulator.front_end import FrontEnd
from dwchanest.link.sync.ledger import Time, later, seconds_between
from dwchanest.link.usrp import BUFFER_S, COMMAND_S, STALL_S, Usrp
from dwchanest.model.types import ComplexArray

# A host's thread stalls this often. The period fits no frame, so stalls hit every part of one.
STALL_PERIOD_S = 0.0473

Piece = tuple[Time | None, ComplexArray]
"""Received samples (R, count), and their time if they do not follow on from the last."""


class HostThread:
    """The thread of a USRP sink or source. Its times are in seconds from the radio's first sample.

    Attributes:
        time_s: when it is next free.
        blocked_s: how long it has waited for room in the command queue, in all.
    """

    def __init__(self, usrp: Usrp, start_s: float) -> None:
        self._usrp, self.time_s, self.blocked_s = usrp, start_s, 0.0
        self._runs_s: deque[float] = deque()

    def send(self, ready_s: float = -math.inf) -> float:
        """Return when a packet reaches the radio, if it cannot leave before `ready_s`."""
        time_s = max(self.time_s, ready_s)
        self.time_s = time_s + max(STALL_S - time_s % STALL_PERIOD_S, 0)
        return self.time_s + self._usrp.latency_s

    def command(self, due_s: float, ready_s: float = -math.inf) -> float:
        """Return when a command reaches the radio, and wait if it fills the queue."""
        self.time_s = max(self.time_s, ready_s) + COMMAND_S
        arrival_s = self.send()
        self._runs_s.append(max(arrival_s, due_s, self._runs_s[-1] if self._runs_s else -math.inf))
        if len(self._runs_s) >= self._usrp.queue_depth:
            wait_s = max(self._runs_s.popleft() + self._usrp.latency_s - self.time_s, 0)
            self.time_s += wait_s
            self.blocked_s += wait_s
        return arrival_s


class UsrpLink:
    """Passes samples through `channel`, whose beams follow nothing but GPIO commands.

    Args:
        channel: at the rate that the radios in fact have.
        switching: how both front ends are wired.
        usrp: the limits of both radios; None for radios that take any commands at once.
        origins: the time of the first sample on the clock of `tx`, and on that of `rx`. The
            transmitter's host starts at time 0.
        delay_s: from a command's time until the sample that it first touches.

    Attributes:
        hosts: the thread of each end, if there is a `usrp`.
        underflow_samples: those that reached the transmitter after their time, and were not sent.
        overflow_samples: those that the receiver's buffers had no room for while its thread waited.
    """

    def __init__(
        self,
        channel: Channel,
        switching: BeamSwitching,
        usrp: Usrp | None,
        origins: dict[str, Time],
        delay_s: float = 0.0,
    ) -> None:
        self._channel, self._usrp, self._origins = channel, usrp, origins
        self._rate = channel.sounding.sample_rate
        # A front end obeys whatever comes, in time or not.
        wiring = replace(switching, radio=None)
        self._ends = {end: FrontEnd(channel, wiring, end, delay_s) for end in origins}
        starts_s = dict(tx=seconds_between(origins["tx"], (0, 0.0)), rx=-BUFFER_S)
        self.hosts = {end: HostThread(usrp, starts_s[end]) for end in origins} if usrp else {}
        self.underflow_samples = self.overflow_samples = 0
        # The next sample on each radio's clock, and how many the channel has put out.
        self._next = dict(tx=0, rx=0)
        self._put_out, self._after_gap = 0, False

    @property
    def late_commands(self) -> int:
        """How many commands reached their radio after their time."""
        return sum(end.late_commands for end in self._ends.values())

    def command(self, end: str, command: Command) -> None:
        """Send a command that reaches the host of `end` ahead of its next samples."""
        now, origin = self._next[end], self._origins[end]
        if self._usrp is not None:
            due_s = -math.inf if command.time is None else seconds_between(origin, command.time)
            # A receiver's command answers samples, which took time to come.
            ready_s = now / self._rate + self._usrp.latency_s if end == "rx" else -math.inf
            now = math.ceil(self.hosts[end].command(due_s, ready_s) * self._rate)
        self._ends[end].obey(command, origin, now)

    def process(
        self,
        x: Sequence[ComplexArray],
        tagged: Iterable[tuple[int, Command]] = (),
        frame_starts: Iterable[int] = (),
    ) -> list[Piece]:
        """Return what the receiver's host gets of the next input.

        Args:
            x: T streams of one length.
            tagged: transmit commands in order, each sent just before the sample at its place.
            frame_starts: as for `Channel.process`.
        """
        sent, done = np.array(x), 0
        for place, command in tagged:
            self._transmit(sent[:, done:place])
            self.command("tx", command)
            done = place
        self._transmit(sent[:, done:])
        return self._receive(self._channel.process(sent, frame_starts))

    def _transmit(self, samples: ComplexArray) -> None:
        """Blank those of the next samples that come too late, as the radio drops them."""
        first, count = self._next["tx"], samples.shape[1]
        self._next["tx"] += count
        if self.hosts and count:
            late = min(max(math.ceil(self.hosts["tx"].send() * self._rate) - first, 0), count)
            samples[:, :late] = 0
            self.underflow_samples += late
            self.hosts["tx"].send(self._next["tx"] / self._rate - BUFFER_S)

    def _receive(self, heard: ComplexArray) -> list[Piece]:
        marks = {sample - self._put_out: time for sample, time in self._channel.time_marks}
        self._put_out += heard.shape[1]
        origin, starts, pieces = self._origins["rx"], sorted({0, *marks}), []
        for start, samples in zip(starts, np.split(heard, starts[1:], axis=1), strict=True):
            if start in marks:
                self._next["rx"] = round(seconds_between(origin, marks[start]) * self._rate)
            first, count, lost = self._next["rx"], samples.shape[1], 0
            if self.hosts:
                oldest = math.ceil((self.hosts["rx"].time_s - BUFFER_S) * self._rate)
                lost = min(max(oldest - first, 0), count)
            self._next["rx"] += count
            self.overflow_samples += lost
            self._after_gap |= start in marks or lost > 0
            if lost < count:
                time = later(origin, (first + lost) / self._rate) if self._after_gap else None
                pieces.append((time, samples[:, lost:]))
                self._after_gap = False
        return pieces
