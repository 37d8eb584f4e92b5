"""The first block of `receiver`: `frame_sync` and `pilot_extractor` in one pass."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio.dwchanest._sync_block import SynchronisingBlock, tag_value
from gnuradio.dwchanest._tags import FRAME_START
from gnuradio.dwchanest.pilot_extractor import buffer_items

from dwchanest.link.beam_schedule import BeamSwitching
from dwchanest.link.sync.synchroniser import Frame, SwapIq
from dwchanest.model.sounding import Sounding


class frame_pilots(SynchronisingBlock):
    """R receive chains in, one tagged vector a frame out, with no corrected samples in between.

    Args:
        on_skip: if given, only the newest frame of each call is demodulated, and this is told how
            many others there were.
    """

    def __init__(
        self,
        sounding: Sounding,
        switching: BeamSwitching | None,
        swap_iq: SwapIq,
        on_skip: Callable[[int], None] | None,
    ) -> None:
        self._on_skip, size = on_skip, math.prod(sounding.observation_shape)
        items = buffer_items(size)
        # The scheduler needs the time of every frame.
        newest_only = on_skip is not None and switching is None
        options = {"swap_iq": swap_iq, "demodulate": True, "newest_only": newest_only}
        super().__init__("frame_pilots", sounding, [(np.complex64, (size,))], switching, **options)
        self.enlarge_output_buffers(items)

    def _reset(self) -> None:
        super()._reset()
        self._skipped = 0

    def _found_fault(self, cause: str) -> None:
        """Send a frame of NaN, for which the estimator publishes the cause and no paths."""
        info = {"error": "no frame was found", "warnings": (cause,)}
        self._queue.append(Frame(np.full(self._sounding.observation_shape, np.nan), info))

    def _give(self, output_items: list[Any]) -> int:
        if self._on_skip is not None and (more := self._synchroniser.skipped - self._skipped):
            self._skipped += more
            self._on_skip(more)
        count = min(len(self._queue), len(output_items[0]))
        for index in range(count):
            frame = self._queue.popleft()
            output_items[0][index] = frame.samples.ravel()
            self.add_item_tag(0, self.nitems_written(0) + index, FRAME_START, tag_value(frame.info))
        return count
