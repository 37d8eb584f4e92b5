"""Takes the frames that were found out of the buffer."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dwchanest.link.sync.buffer import Offsets, Rows, SampleBuffer
from dwchanest.link.sync.cutter import Cut
from dwchanest.link.sync.ledger import Frame, Room, finished
from dwchanest.link.sync.sample_faults import clipped_share
from dwchanest.model.sounding import Sounding


class _Job(NamedTuple):
    """A frame that starts at `start` of `raw`, and is `length` samples long there.

    Attributes:
        clipped: its share of clipped samples, if `raw` cannot tell that.
    """

    raw: Rows
    start: float
    length: int
    offsets: Offsets
    clipped: float | None
    info: dict[str, Any]
    warn: Callable[[float], list[str]]


class Delivery:
    """Corrects the frames of a push in one native call, once all are found.

    Attributes:
        room: where the frames' samples go.
    """

    def __init__(self, sounding: Sounding, buffer: SampleBuffer, *, demodulate: bool) -> None:
        self._frame_len, self._buffer, self._demodulate = sounding.frame_len, buffer, demodulate
        self._ready: list[Frame] = []
        self._jobs: list[_Job] = []
        self.room = Room(sounding.rx_chains, sounding.frame_len)

    def add(
        self, cut: Cut, period: float, info: dict[str, Any], warn: Callable[[float], list[str]]
    ) -> None:
        """Queue the frame of `cut`. `warn` gives its warnings from the share that is clipped."""
        buffer, first, length = self._buffer, math.floor(cut.start), math.ceil(period)
        raw, start = buffer.around(cut.start, self._frame_len, cut.offsets)
        # Cancelling a tone takes samples off the rails.
        clipped = clipped_share(buffer.rows(first, first + length)) if buffer.tones else None
        self._jobs.append(_Job(raw, start, length, cut.offsets, clipped, info, warn))
        # Only lent samples are sure to stay where they are.
        if not isinstance(raw, list):
            self._finish()

    def take(self) -> list[Frame]:
        """Return the frames added since the last call. A loan must last until then."""
        if self._jobs:
            self._finish()
        frames, self._ready = self._ready, []
        self.room.offer(())
        return frames

    def _finish(self) -> None:
        jobs, self._jobs, buffer = self._jobs, [], self._buffer
        frames: Sequence[Any]
        if self._demodulate:
            frames = [buffer.pilots_of(job.raw, job.start, job.offsets) for job in jobs]
            suspects = [True] * len(jobs)
        else:
            frames = [self.room.take() for _ in jobs]
            suspects = buffer.correct(
                [
                    (job.raw, rows, job.start, *job.offsets)
                    for job, rows in zip(jobs, frames, strict=True)
                ]
            )
        for job, samples, may_be_clipped in zip(jobs, frames, suspects, strict=True):
            clipped, first = job.clipped or 0.0, math.floor(job.start)
            if may_be_clipped and job.clipped is None:
                clipped = clipped_share([row[first : first + job.length] for row in job.raw])
            self._ready.append(finished(samples, job.info, job.warn(clipped), clipped))
