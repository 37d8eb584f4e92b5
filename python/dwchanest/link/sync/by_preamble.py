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
from typing import Any

import numpy as np

from dwchanest.link.ofdm import window_backoff
from dwchanest.link.sync.buffer import MARGIN, Offsets, SampleBuffer
from dwchanest.link.sync.ledger import Frame, Ledger
from dwchanest.link.sync.listener import Hearing, Listener
from dwchanest.link.sync.lock import Found, Lock
from dwchanest.link.sync.pilots import CONVINCING, Evidence, PilotCheck
from dwchanest.link.sync.profile import shape_of
from dwchanest.link.sync.search import Candidate, Search
from dwchanest.model.preamble import preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

# The search's threshold: noise reaches the first once in 10⁸ tries, for the pilots to reject, and
# the second, which holds where the pilots are too few to tell, once in 10¹⁴.
SEARCH_DEVIATIONS = 5.6
STRICT_SEARCH_DEVIATIONS = 7.7
# A frame is confirmed on the symbols within this many samples, over which a clock slips little.
CONFIRMING_SAMPLES = 2**14
FEWEST_CONFIRMING_SYMBOLS = 4


class State(enum.Enum):
    """What the receiver waits for."""

    SEARCH = "a preamble anywhere"
    CONFIRM = "the rest of a frame that may have begun"
    FOLLOW = "the preamble that is due next"


class PreambleFramer:
    """Finds frames, and returns them without carrier, clock and DC offsets."""

    def __init__(self, sounding: Sounding, ledger: Ledger) -> None:
        self._sounding, self._ledger = sounding, ledger
        self._layout = preamble_layout(sounding)
        self._buffer = SampleBuffer(sounding)
        self._listener = Listener(sounding, self._buffer)
        self._lock = Lock(sounding, self._buffer, self._listener)
        self._check = PilotCheck(sounding, self._listener.first_delay)
        deviations = SEARCH_DEVIATIONS if self._check.decisive else STRICT_SEARCH_DEVIATIONS
        self._search = Search(sounding, deviations)
        self._confirming = max(CONFIRMING_SAMPLES // sounding.symbol_len, FEWEST_CONFIRMING_SYMBOLS)
        # Every decision reads no further than this past the preamble or frame that it is about.
        self._overhang = self._layout.slot_len + 2 * MARGIN
        self._ready: list[Frame] = []
        self._room: Sequence[ComplexArray] = ()
        self._held: Found | None = None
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

    def push(self, chains: Sequence[ComplexArray], room: Sequence[ComplexArray]) -> list[Frame]:
        """Take the next samples of each chain, a step's worth at a time."""
        self._room, done, count = room, 0, len(chains[0])
        while done < count:
            stop = min(done + max(math.ceil(self._needed()) - self._buffer.end, 0), count)
            self._buffer.append(chains, done, stop)
            done = stop
            while self._buffer.end >= self._needed():
                self._step()
        self._room = ()
        return self._take()

    def release(self) -> list[Frame]:
        """Deliver every whole frame, without the samples after it that would be waited for."""
        self._released_at = self._buffer.end
        while self._hurry():
            pass
        if self._held is not None and self._whole(self._held.start):
            self._settle(proven=False)
        return self._take()

    def gap(self, lost: int | None) -> list[Frame]:
        """Break the stream, and count the frame that this cuts short."""
        frames, partial = self.flush()
        if partial:
            self._ledger.drop()
        return frames

    def flush(self) -> tuple[list[Frame], bool]:
        """End the stream. Return the last frames, and whether it ended inside another."""
        frames = self.release()
        partial = self._held is not None
        if self._state is State.CONFIRM and not partial:
            hearing = self._listener.first_hearing(self._candidates[0], self._lock.clock.drift)
            if partial := hearing.present:
                self._number(hearing.start + self._layout.prefix_len / 2, 0)
        self._restart()
        return frames, partial

    def _restart(self) -> None:
        self._buffer.restart()
        self._held, self._unbroken = None, False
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

    def _hurry(self) -> bool:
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
            self._settle(proven=False)

    def _confirm(self) -> None:
        """Take up the candidate whose pilots agree best, if they do."""
        drift = self._lock.clock.drift
        hearings = [self._listener.first_hearing(each, drift) for each in self._candidates]
        scores = [self._score(hearing) for hearing in hearings]
        if max(scores) == -math.inf:
            self._state = State.SEARCH
            self._take_scan(self._search_from, [])
            return
        self._resume(hearings[scores.index(max(scores))])

    def _resume(self, hearing: Hearing) -> None:
        """Settle the held frame by where the preamble of `hearing` lies, and follow from there."""
        arrival = self._lock.arrival(hearing, unbroken=self._unbroken)
        near = self._unbroken and abs(arrival.late) <= self._layout.prefix_len
        if near and not arrival.periods and self._is_new_scene(arrival.late):
            arrival = self._lock.arrival(hearing, unbroken=True, new_scene=True)
        if self._held is not None and not arrival.periods and arrival.start < self._due():
            self._held = None
            self._ledger.drop()
        # Only a frame whose successor came on time gains from what that one tells.
        if arrival.periods != 1:
            self._settle(proven=False)
        found = self._lock.resume(hearing, arrival)
        self._settle(proven=False)
        self._hold(found, arrival.periods)

    def _is_new_scene(self, late: float) -> bool:
        """Whether a small jump in time is only a path that was blocked, or that returned.

        No loss makes a preamble a little late, and one that made it early broke the held frame.
        """
        return late > 0 or (self._check.decisive and self._settle(proven=False))

    def _score(self, hearing: Hearing) -> float:
        """Return how well the frame behind `hearing` holds its pilots; −∞ if it is none."""
        if not hearing.present:
            return -math.inf
        s, drift = self._sounding, self._lock.clock.drift
        start = hearing.start - drift * s.preamble_len / 2
        offsets = Offsets(drift, 0, hearing.turns, hearing.level.dc)
        samples = self._buffer.corrected(s.frame_len, start, offsets)
        evidence = self._weigh(samples, hearing, self._confirming)
        total = evidence.total(self._confirming)
        # A faint preamble may be noise, whose broad profile promises too little to be disproved.
        faint = self._check.decisive and hearing.profile[hearing.peak] < 2 * hearing.ceiling
        if not evidence.confirms(self._confirming) or (faint and total < CONVINCING):
            return -math.inf
        return total + math.sqrt(hearing.strength)

    def _weigh(self, samples: ComplexArray, hearing: Hearing, symbols: int) -> Evidence:
        s = self._sounding
        span = s.preamble_len / 2 + min(symbols, s.symbols) * s.symbol_len
        slip = self._lock.clock.slip(span)
        return self._check.weigh(
            hearing.level.scaled(samples), shape_of(hearing), hearing.noise, slip
        )

    def _settle(self, *, proven: bool) -> bool:
        """Deliver the held frame, unless it is not `proven` whole and its pilots fail.

        Returns:
            False if it was dropped.
        """
        held, self._held = self._held, None
        if held is None:
            return True
        frame_len = self._lock.clock.frame_len
        samples: Any
        if proven and self._room and len(self._room[0]) >= frame_len:
            samples = [row[:frame_len] for row in self._room]
            self._room = [row[frame_len:] for row in self._room]
        else:
            samples, self._room = np.empty((self._sounding.rx_chains, frame_len), np.complex64), ()
        measured = self._lock.cut(held, samples)
        if not proven:
            evidence = self._weigh(samples, held.hearing, self._sounding.symbols)
            if evidence.broken() or not evidence.confirms(self._sounding.symbols):
                self._ledger.drop()
                return False
        self._ready.append(self._ledger.deliver(samples, held.start, **measured))
        return True

    def _follow(self) -> None:
        found = self._lock.follow()
        if found is None:
            self._begin_search(self._fallback())
            return
        self._settle(proven=True)
        self._hold(found, 1)

    def _hold(self, found: Found, periods: int) -> None:
        self._number(found.start, periods)
        self._held, self._state, self._unbroken = found, State.FOLLOW, True

    def _number(self, start: float, periods: int) -> None:
        """Number the frame at `start`: `periods` after the latest, or else by its place."""
        place = start + self._ledger.lost_samples
        if self._numbered is not None:
            number, before = self._numbered
            # Lost samples make a frame early, never late.
            apart = place - before - self._layout.slot_len - self._lock.clock.slip(place - before)
            periods = periods or max(math.ceil(apart / self._lock.clock.period), 1)
            self._ledger.skip_to(max(number + periods, self._ledger.next_number))
        self._numbered = self._ledger.next_number, place

    def _whole(self, start: float) -> bool:
        """Whether all has arrived that the FFT windows of a frame at `start` take."""
        unread = window_backoff(self._sounding) + 0.5
        return start + self._lock.clock.period - unread <= self._buffer.end

    def _take(self) -> list[Frame]:
        frames, self._ready = self._ready, []
        return frames
