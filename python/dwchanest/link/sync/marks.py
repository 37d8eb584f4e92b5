"""Frames without a preamble: from marks, or back to back from the first sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dwchanest.link.ofdm import Demodulator
from dwchanest.link.sync import causes
from dwchanest.link.sync.ledger import Frame, FrameCounter, Room, finished
from dwchanest.link.sync.sample_faults import clipped_share, clipping_warnings
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

# A marked stream may open with other samples, such as a channel's latency. It counts as unmarked
# only after a frame and this many more.
MARK_PATIENCE = 2**14


class MarkFramer:
    """Cuts frames where it is told to, and passes their samples on unchanged."""

    def __init__(self, sounding: Sounding, counter: FrameCounter, *, demodulate: bool) -> None:
        self._demodulator = Demodulator(sounding) if demodulate else None
        self._shape = (sounding.rx_chains, sounding.frame_len)
        self._counter = counter
        self._place = 0
        self._marked = False
        self._room = Room(*self._shape)
        self._frame: Any = None
        self._filled = 0
        # Samples to pass over before the next frame; None waits for a mark.
        self._skip: int | None = 0
        # Unmarked frames and their places, while a first mark may yet come; then None.
        self._held: list[tuple[ComplexArray, int]] | None = []

    @property
    def locked(self) -> bool:
        """Whether a frame has been seen."""
        return self._counter.frames > 0

    @property
    def waiting(self) -> bool:
        """Whether whole frames are held back."""
        return bool(self._held)

    def cheapest_push(self, count: int) -> int:
        """Return how many of `count` samples to push for none to be kept afterwards."""
        beyond = count + self._filled - (self._skip or 0) - self._shape[1]
        return count if beyond < self._shape[1] else count - beyond % self._shape[1]

    def push(self, chains: Sequence[ComplexArray], room: Sequence[ComplexArray]) -> list[Frame]:
        """Take the next samples of each chain. Frames that lie whole in them may go to `room`."""
        frames, at, count, frame_len = [], 0, len(chains[0]), self._shape[1]
        is_direct = self._held is None and self._demodulator is None and not self._filled
        self._room.offer(room if is_direct else ())
        while self._skip is not None and at + self._skip < count:
            at, self._skip = at + self._skip, 0
            step = min(count - at, frame_len - self._filled)
            if not self._filled:
                whole = step == frame_len
                self._frame = self._room.take() if whole else np.empty(self._shape, np.complex64)
            for row, chain in zip(self._frame, chains, strict=True):
                row[self._filled : self._filled + step] = chain[at : at + step]
            at, self._filled = at + step, self._filled + step
            if self._filled == frame_len:
                frames += self._finish(self._frame, self._place + at - frame_len)
        self._room.offer(())
        if self._skip:
            self._skip -= count - at
        self._place += count
        if self._place >= frame_len + MARK_PATIENCE:
            frames = self.release() + frames
        return frames

    def mark(self, number: int | None) -> None:
        """Start a frame at the next sample."""
        if self._marked and self._filled:
            self._counter.drop(causes.lost(self._shape[1] - self._filled))
        if number is not None:
            self._counter.skip_to(number)
        self._marked, self._held, self._filled, self._skip = True, None, 0, 0

    def release(self) -> list[Frame]:
        """Stop waiting for a first mark."""
        held, self._held = self._held or [], None
        return [self._deliver(*frame) for frame in held]

    def gap(self, lost: int | None) -> list[Frame]:
        """Break the stream. An unmarked one keeps its grid if it is known how much was lost."""
        frames = self.release() if self._held else []
        if self._marked or lost is None:
            if self._filled:
                self._counter.drop(causes.lost(lost))
            self._skip = None if self._marked else 0
        else:
            beyond = self._filled + lost - (self._skip or 0)
            broken = -(-beyond // self._shape[1])
            self._counter.dropped += broken
            self._counter.next_number += broken
            if broken:
                self._counter.drop_cause = causes.lost(lost)
            self._skip = -beyond % self._shape[1]
        self._filled = 0
        return frames

    def flush(self) -> tuple[list[Frame], bool]:
        """End the stream. Return the last frames, and whether it ended inside another."""
        frames, partial = self.release(), self._filled > 0
        self._filled, self._skip = 0, None if self._marked else 0
        return frames, partial

    def _finish(self, samples: ComplexArray, place: int) -> list[Frame]:
        self._frame, self._filled, self._skip = None, 0, None if self._marked else 0
        if self._held is None:
            return [self._deliver(samples, place)]
        self._held.append((samples, place))
        return []

    def _deliver(self, samples: ComplexArray, place: int) -> Frame:
        clipped = clipped_share(samples)
        if self._demodulator is not None:
            samples = self._demodulator(samples[None])[0]
        return finished(samples, self._counter.enter(place), clipping_warnings(clipped), clipped)
