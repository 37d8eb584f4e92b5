"""The block that turns each frame into its observation."""

import math
import mmap
from collections import deque
from itertools import groupby
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.dwchanest._base import BATCH_ITEMS, BasicBlock
from gnuradio.dwchanest._tags import FRAME_START, tags_in

from dwchanest.link.ofdm import Demodulator, SpectrumReader
from dwchanest.model import checks, limits
from dwchanest.model.sounding import Sounding, require_sounding

# Room for many frames lets both this block and the estimator take them in batches.
BUFFER_BYTES = 2**20


class pilot_extractor(BasicBlock):
    """R receive chains in, one vector a frame out: y (P, R, K) in C order.

    Frames lie back to back from the first item until a `frame_start` tag comes on input 0. From
    then on each starts at such a tag. A frame's tags on input 0 move to its vector.

    Args:
        sounding: the link.
        vectors: take the output of GNU Radio's FFT block, P vectors a frame, and not samples.
        shifted: whether those vectors start at the lowest subcarrier, as gr-digital's do, or at DC.

    Attributes:
        dropped: frames that the next `frame_start` tag cut short.
    """

    def __init__(self, sounding: Sounding, *, vectors: bool = False, shifted: bool = True) -> None:
        s = require_sounding(sounding)
        vectors, shifted = checks.flag("vectors", vectors), checks.flag("shifted", shifted)
        self._shape = s.observation_shape
        items = buffer_items(math.prod(self._shape))
        item = np.dtype((np.complex64, (s.fft_len,) if vectors else ()))
        vector = np.dtype((np.complex64, (math.prod(self._shape),)))
        super().__init__("pilot_extractor", [item] * s.rx_chains, [vector])
        self._reader = SpectrumReader(s, shifted) if vectors else Demodulator(s)
        self._frame_len = s.symbols if vectors else s.frame_len
        # A frame that does not come in one piece is gathered here, so it may outgrow any buffer.
        self._partial = np.empty((s.rx_chains, self._frame_len), item)
        self._forget()
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.enlarge_output_buffers(items)
        self.enlarge_input_buffers(4 * BATCH_ITEMS // (s.fft_len if vectors else 1))

    def start(self) -> bool:
        """Start afresh whenever GNU Radio's own count of the stream does."""
        if self.nitems_read(0) == 0:
            self._forget()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Take whatever input there is."""
        return [1] * ninputs

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Find the whole frames in the input, and gather what lies at its two ends."""
        count, first = min(map(len, input_items)), self.nitems_read(0)
        y = output_items[0].reshape(-1, *self._shape)
        tags = tags_in(self, 0, count)
        stops = [tag.offset - first for tag in tags if pmt.eq(tag.key, FRAME_START)]
        waiting, marks = deque(tags), deque(stops)
        whole: list[int] = []
        place = made = 0
        while place < count and made < len(y):
            while marks and marks[0] == place:
                self._begin_frame()
                marks.popleft()
            end = marks[0] if marks else count
            if self._inside:
                end = min(end, place + self._frame_len - self._held)
            while waiting and waiting[0].offset < first + end:
                self._tags.append(waiting.popleft())
            if not self._inside:
                self._tags.clear()
            elif end - place == self._frame_len:
                whole.append(place)
                made = self._end_frame(made)
            elif self._gather([x[place:end] for x in input_items]):
                self._reader.fill(list(self._partial), y[made : made + 1])
                made = self._end_frame(made)
            place = end
        self._read(input_items, whole, y[made - len(whole) : made])
        self.consume_each(place)
        return made

    def _forget(self) -> None:
        self.dropped = self._held = 0
        self._tags: list[Any] = []
        self._tagged, self._inside = False, True

    def _begin_frame(self) -> None:
        if self._held and self._tagged:
            self.dropped += 1
            self.warn("dropped a frame that the next frame_start tag cut short")
        self._held, self._tags = 0, []
        self._tagged = self._inside = True

    def _end_frame(self, made: int) -> int:
        """Give the frame's tags to output item `made`, and return the next item."""
        for tag in self._tags:
            self.add_item_tag(0, self.nitems_written(0) + made, tag.key, tag.value, tag.srcid)
        self._held, self._tags, self._inside = 0, [], not self._tagged
        return made + 1

    def _gather(self, chains: list[Any]) -> bool:
        """Keep part of a frame, and return whether that completes it."""
        start, self._held = self._held, self._held + len(chains[0])
        for row, items in zip(self._partial, chains, strict=True):
            row[start : self._held] = items
        return self._held == self._frame_len

    def _read(self, chains: list[Any], starts: list[int], y: Any) -> None:
        """Fill `y` from the frames at `starts`, in one call for those that lie back to back."""
        size, done = self._frame_len, 0
        for _, run in groupby(start - n * size for n, start in enumerate(starts)):
            start, count = starts[done], len(list(run))
            frames = [items[start : start + count * size] for items in chains]
            self._reader.fill(frames, y[done : done + count])
            done += count


def buffer_items(length: int) -> int:
    """Return how many vectors of `length` the output holds.

    GNU Radio's buffers hold whole pages and whole vectors, so an odd length takes many. It warns
    on standard output of any count that does not fill its pages.
    """
    vector_bytes = gr.sizeof_gr_complex * length
    unit_bytes = math.lcm(vector_bytes, mmap.PAGESIZE)
    limits.require_memory(
        f"GNU Radio's buffer for vectors of {length:,}",
        unit_bytes,
        "use an even number of symbols or pilots",
    )
    return math.ceil(max(BUFFER_BYTES, 4 * vector_bytes) / unit_bytes) * unit_bytes // vector_bytes
