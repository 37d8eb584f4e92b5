"""Takes the frames that were found out of the buffer."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dwchanest import _kernels
from dwchanest.link.sync.buffer import SampleBuffer
from dwchanest.link.sync.cutter import Cut
from dwchanest.link.sync.ledger import Frame, finished
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray


class Delivery:
    """Corrects the frames of a push together, once all are found, for the cache's sake.

    Attributes:
        room: where the next frames' samples may go, one row a chain.
    """

    def __init__(self, sounding: Sounding, buffer: SampleBuffer, *, demodulate: bool) -> None:
        self._shape = sounding.rx_chains, sounding.frame_len
        self._buffer, self._demodulate = buffer, demodulate
        self._ready: list[Frame] = []
        self._waiting: list[Callable[[], Frame]] = []
        self.room: Sequence[ComplexArray] = ()

    def add(
        self, cut: Cut, period: float, info: dict[str, Any], warn: Callable[[float], list[str]]
    ) -> None:
        """Queue the frame of `cut`. `warn` gives its warnings from the share that is clipped."""
        buffer, first = self._buffer, math.floor(cut.start)
        whole = buffer.rows(first, first + math.ceil(period))
        raw, start = buffer.around(cut.start, self._shape[1], cut.offsets)
        rows = None if self._demodulate else self._take_room()
        has_tones = bool(buffer.tones)

        def frame() -> Frame:
            if rows is None:
                samples, may_be_clipped = buffer.pilots_of(raw, start, cut.offsets), True
            else:
                samples, may_be_clipped = rows, buffer.correct(raw, rows, start, cut.offsets)
            clipped = 0.0
            if may_be_clipped or has_tones:
                clipped = _kernels.count_clipped(whole) / (len(whole) * len(whole[0]))
            return finished(samples, info, warn(clipped), clipped)

        self._waiting.append(frame)
        # Only lent samples are sure to stay where they are.
        if not isinstance(raw, list):
            self._finish()

    def take(self) -> list[Frame]:
        """Return the frames added since the last call. A loan must last until then."""
        self._finish()
        frames, self._ready, self.room = self._ready, [], ()
        return frames

    def _finish(self) -> None:
        waiting, self._waiting = self._waiting, []
        self._ready += [frame() for frame in waiting]

    def _take_room(self) -> Any:
        room, frame_len = self.room, self._shape[1]
        if room and len(room[0]) >= frame_len:
            self.room = [row[frame_len:] for row in room]
            return [row[:frame_len] for row in room]
        self.room = ()
        return np.empty(self._shape, np.complex64)
