"""Frames by their preambles: the receiver's state machine.

    SEARCH ──candidates──▶ CONFIRM ──pilots agree──▶ FOLLOW ◀─┐ next preamble on time
      ▲  ▲                    │                       │  └────┘
      │  └────────────────────┘ they do not           │
      └───────────────────────────────────────────────┘ next preamble missing or changed

A frame is held until the next preamble, which gives its clock and carrier offsets and proves
that it lost no samples. Where none follows, its own pilots must prove that.
"""

import enum
import math
from collections.abc import Sequence

from dwchanest.link.ofdm import window_backoff
from dwchanest.link.sync import causes
from dwchanest.link.sync.buffer import MARGIN, Offsets, SampleBuffer
from dwchanest.link.sync.cutter import Cutter
from dwchanest.link.sync.delivery import Delivery
from dwchanest.link.sync.detector import Measurement, PreambleDetector
from dwchanest.link.sync.ledger import Frame, FrameCounter
from dwchanest.link.sync.lock import SUSPECT_SLIP, Arrival, Detection, Lock
from dwchanest.link.sync.monitor import StreamMonitor, switches_beams
from dwchanest.link.sync.search import Candidate, Search
from dwchanest.link.sync.verifier import FrameVerifier
from dwchanest.model.preamble import preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

# The search's threshold: noise reaches the first once in 10⁸ tries, for the pilots to reject, and
# the second, which holds where the pilots are too few to tell, once in 10¹⁴.
SEARCH_DEVIATIONS = 5.6
STRICT_SEARCH_DEVIATIONS = 7.7


class State(enum.Enum):
    """What the receiver waits for."""

    SEARCH = "a preamble anywhere"
    CONFIRM = "the rest of a frame that may have begun"
    FOLLOW = "the preamble that is due next"


class PreambleFramer:
    """Finds frames, and returns them without spurs and without carrier, clock and DC offsets."""

    def __init__(
        self, sounding: Sounding, counter: FrameCounter, *, demodulate: bool, newest_only: bool
    ) -> None:
        self._sounding, self._counter = sounding, counter
        self._newest_only = newest_only
        self._arrived = 0
        self._layout = preamble_layout(sounding)
        self._buffer = SampleBuffer(sounding)
        self._detector = PreambleDetector(sounding, self._buffer)
        self._lock = Lock(sounding, self._detector)
        self.verifier = FrameVerifier(sounding, self._buffer, self._detector, self._lock.clock)
        deviations = SEARCH_DEVIATIONS if self.verifier.decisive else STRICT_SEARCH_DEVIATIONS
        self._search = Search(sounding, deviations)
        self._monitor = StreamMonitor(sounding, self._buffer, self._detector, self._search)
        self._cutter = Cutter(sounding, self._buffer, self._detector, self._lock, self._monitor)
        self._beams_may_lag = switches_beams(sounding) and self.verifier.decisive
        # Every decision reads no further than this past the preamble or frame that it is about.
        self._overhang = self._layout.slot_len + 2 * MARGIN
        self._delivery = Delivery(sounding, self._buffer, demodulate=demodulate)
        self._held: Detection | None = None
        # The number of the latest frame, and its place counting the samples known to be lost.
        self._numbered: tuple[int, float] | None = None
        self._released_at = 0
        self._restart()

    @property
    def locked(self) -> bool:
        """Whether preambles are coming on time."""
        return self._state is State.FOLLOW

    @property
    def waiting(self) -> bool:
        """Whether a whole frame may be held back."""
        if self._released_at == self._buffer.end:
            return False
        if self._held is not None:
            return self._whole(self._held.start)
        if self._state is State.CONFIRM:
            return self._whole(self._candidates[0].start - self._layout.prefix_len)
        return self._state is State.SEARCH and self._whole(self._search_from)

    def cheapest_push(self, count: int) -> int:
        """Return how many of `count` samples to push for the fewest to be kept afterwards."""
        period, beyond = self._lock.clock.period, self._buffer.end + count - self._needed()
        if not self.locked or beyond < period:
            return count
        return count - max(math.floor(beyond % period) - MARGIN, 0)

    def push(self, chains: Sequence[ComplexArray], room: Sequence[ComplexArray]) -> list[Frame]:
        """Take the next samples of each chain, a step's worth at a time."""
        buffer = self._buffer
        self._delivery.room.offer(room)
        self._arrived = buffer.end + len(chains[0])
        buffer.borrow(chains)
        while (needed := math.ceil(self._needed())) <= self._arrived:
            buffer.end = max(needed, buffer.end)
            self._step()
        frames, buffer.end = self._delivery.take(), self._arrived
        buffer.give_back()
        return frames

    def release(self) -> list[Frame]:
        """Deliver every whole frame, without the samples after it that would be waited for."""
        self._released_at = self._buffer.end
        while self._step_early():
            pass
        if self._held is not None and self._whole(self._held.start):
            self._deliver_held(proven=False)
        return self._delivery.take()

    def gap(self, cause: str | None) -> list[Frame]:
        """Break the stream, and count the frame that this cuts short."""
        frames, partial = self.flush()
        if partial:
            self._counter.drop(cause)
        return frames

    def flush(self) -> tuple[list[Frame], bool]:
        """End the stream. Return the last frames, and whether it ended inside another."""
        frames = self.release()
        partial = self._held is not None
        if self._state is State.CONFIRM and not partial:
            measured = self._detector.acquire(self._candidates[0], self._lock.clock.drift)
            if partial := measured.present:
                self._number(measured.start + self._layout.prefix_len / 2, 0)
        self._restart()
        return frames, partial

    def _restart(self) -> None:
        self._buffer.restart()
        self._stream_start = self._buffer.end
        # Whether, since the latest frame, no gap was announced; and none was seen either.
        self._continuous = self._unbroken = False
        self._held, self._break_unmeasured = None, False
        self._begin_search(self._buffer.end - self._layout.slot_len)

    def _begin_search(self, place: int) -> None:
        self._state, self._search_from = State.SEARCH, place
        self._candidates: list[Candidate] = []

    def _due(self) -> float:
        return self._lock.clock.start + self._lock.clock.period

    def _needed(self) -> float:
        """Return the place up to which the next step reads."""
        if self._state is State.FOLLOW:
            return self._due() + self._layout.total_len + self._overhang
        if self._state is State.CONFIRM:
            latest = max(candidate.start for candidate in self._candidates)
            return latest + self._lock.clock.period + self._overhang
        return self._search_from + self._search.ahead

    def _step(self) -> None:
        if self._state is State.FOLLOW:
            self._follow()
        elif self._state is State.CONFIRM:
            self._confirm()
        else:
            self._take_scan(*self._search.scan(self._buffer, self._search_from))
        oldest = self._fallback() if self.locked else self._search_from
        self._buffer.needed_from = oldest - self._search.behind - MARGIN
        if self._held is not None:
            held_from = math.floor(self._held.start) - self._overhang
            self._buffer.needed_from = min(self._buffer.needed_from, held_from)

    def _fallback(self) -> int:
        """Return where to search if the next preamble fails: a loss moves it into the frame."""
        return round(self._lock.clock.start) + self._layout.total_len - self._layout.slot_len

    def _step_early(self) -> bool:
        """Take a step that can still end in a whole frame, with zeros for what is missing."""
        if self._state is State.SEARCH:
            if self._search_from + self._layout.total_len > self._buffer.end:
                return False
            resume, candidates = self._search.scan(self._buffer, self._search_from)
            # What has not arrived has not been searched.
            if resume + self._layout.total_len > self._buffer.end:
                return False
            self._take_scan(resume, candidates)
            return True
        if self._state is State.CONFIRM:
            whole = self._whole(self._candidates[0].start - self._layout.prefix_len)
        else:
            whole = self._due() + self._layout.total_len <= self._buffer.end
        if whole:
            self._step()
        return whole

    def _take_scan(self, resume: int, candidates: list[Candidate]) -> None:
        self._search_from, self._candidates = resume, candidates
        if candidates:
            self._state = State.CONFIRM
        elif self._held is not None and resume > self._due() + self._layout.slot_len:
            self._deliver_held(proven=False)

    def _confirm(self) -> None:
        """Take up the candidate whose pilots agree best, if they do."""
        detector, first = self._detector, self._candidates[0]
        self._monitor.restart(first.start, first.turns)
        detector.expects_alike = True
        best = self._best_candidate()
        if best is None and self._beams_may_lag:
            detector.expects_alike = False
            best = self._best_candidate()
        if best is None:
            detector.expects_alike, self._state = True, State.SEARCH
            self._take_scan(self._search_from, [])
            return
        candidate, measured = best
        if self._monitor.due:
            offsets = Offsets(self._lock.clock.drift, 0, measured.turns, measured.level.dc)
            self._monitor.diagnose(measured.start, measured, offsets)
            if not detector.usable.all():
                again = detector.acquire(candidate, self._lock.clock.drift)
                measured = again if again.present else measured
        self._resume(measured)

    def _best_candidate(self) -> tuple[Candidate, Measurement] | None:
        drift = self._lock.clock.drift
        tried = [(each, self._detector.acquire(each, drift)) for each in self._candidates]
        scores = [self.verifier.score(measured, self._stream_start) for _, measured in tried]
        return tried[scores.index(max(scores))] if max(scores) > -math.inf else None

    def _resume(self, measured: Measurement) -> None:
        """Judge the held frame by where the preamble of `measured` lies, and follow from there."""
        arrival = self._arrival(measured)
        if self._held is not None and not arrival.periods and arrival.start < self._due():
            self._drop_held(causes.BROKEN)
        # Only a frame whose successor came on time gains from what that one tells.
        if arrival.periods != 1:
            self._deliver_held(proven=False)
        period, dropped = self._lock.clock.period, self._counter.dropped
        found = self._lock.resume(measured, arrival)
        self._deliver_held(proven=False)
        self._hold(found, arrival.periods)
        # Only now is it known how many samples a break took.
        broke = self._break_unmeasured or self._counter.dropped > dropped
        if broke and self._continuous and not arrival.periods and abs(arrival.late) > SUSPECT_SLIP:
            self._counter.drop_cause = causes.off_time(arrival.late, period)
        self._break_unmeasured, self._continuous = False, True

    def _arrival(self, measured: Measurement) -> Arrival:
        arrival = self._lock.arrival(measured, unbroken=self._unbroken)
        if arrival.periods == 1 and abs(arrival.late) > SUSPECT_SLIP and not self._has_no_step():
            return self._lock.arrival(measured, unbroken=False)
        near = self._unbroken and abs(arrival.late) <= self._layout.prefix_len
        if near and not arrival.periods and self._is_new_scene(arrival.late):
            return self._lock.arrival(measured, unbroken=True, new_scene=True)
        return arrival

    def _is_new_scene(self, late: float) -> bool:
        """Whether a small jump in time is only a path that was blocked, or that returned.

        Samples that were lost or inserted would have broken the held frame.
        """
        if self.verifier.decisive:
            return self._deliver_held(proven=False) and not self._break_unmeasured
        return late > 0

    def _has_no_step(self) -> bool:
        """Drop the held frame if its symbols step by a few samples, and return whether not."""
        if self._held is not None and (late := self.verifier.timing_step(self._held)):
            self._drop_held(causes.off_time(late, self._lock.clock.period))
            self._unbroken = False
            return False
        return True

    def _drop_held(self, cause: str) -> None:
        assert self._held is not None
        repeated = self.verifier.repeated(self._held)
        self._counter.drop(cause if repeated is None else causes.repeated(repeated))
        self._held, self._break_unmeasured = None, repeated is None

    def _deliver_held(self, *, proven: bool) -> bool:
        """Deliver the held frame, unless it is broken; `proven` says that it lost no samples.

        Returns:
            False if it was dropped.
        """
        if (held := self._held) is None:
            return True
        if not (proven or self._has_no_step()):
            return False
        cut = self._cutter.cut(held)
        repeats = cut.suspect and self.verifier.repeated(held)
        if repeats or (not proven and self.verifier.is_broken(held)):
            self._drop_held(causes.BROKEN)
            return False
        self._held = None
        info = self._counter.enter(held.start, **cut.measured)
        warn = self._monitor.warner(alike=held.measured.alike)
        self._delivery.add(cut, self._lock.clock.period, info, warn)
        return True

    def _follow(self) -> None:
        found = self._lock.follow(self._has_no_step)
        if found is None:
            self._begin_search(self._fallback())
            return
        if self._newest_only and self._held is not None and self._needed() < self._arrived:
            self._cutter.skip(self._held)
            self._counter.skip()
        else:
            self._deliver_held(proven=True)
        self._hold(found, 1)

    def _hold(self, found: Detection, periods: int) -> None:
        self._number(found.start, periods)
        self._held, self._state, self._unbroken = found, State.FOLLOW, True

    def _number(self, start: float, periods: int) -> None:
        """Number the frame at `start`: `periods` after the latest, or else by its place."""
        place = start + self._counter.lost_samples
        if self._numbered is not None:
            number, before = self._numbered
            if not periods:
                # Lost samples make a frame early. Inserted ones make it late, but seldom by much.
                clock = self._lock.clock
                apart = (place - before - clock.slip(place - before)) / clock.period
                periods = max(math.ceil(apart - causes.LATEST_SHARE), 1)
            self._counter.skip_to(max(number + periods, self._counter.next_number))
        self._numbered = self._counter.next_number, place

    def _whole(self, start: float) -> bool:
        """Whether all has arrived that the FFT windows of a frame at `start` take."""
        unread = window_backoff(self._sounding) + 0.5
        return start + self._lock.clock.period - unread <= self._buffer.end
