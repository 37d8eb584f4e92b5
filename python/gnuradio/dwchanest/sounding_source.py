"""The block that sends a sounding's frames."""

from typing import Any

import numpy as np
import pmt
from gnuradio.dwchanest._base import BATCH_ITEMS, WORK_DONE, SyncBlock
from gnuradio.dwchanest._tags import FRAME_START

from dwchanest.link.emulator.channel import flush_len
from dwchanest.link.ofdm import modulate, peak_scale
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_sounding


class sounding_source(SyncBlock):
    """Sends frames back to back, one output a transmit chain, each frame tagged `frame_start`.

    Args:
        sounding: the link.
        frames: how many to send; None is endless. Zeros follow the last, to flush the chain.
        peak: scale all chains alike so that the largest magnitude is this, as a radio needs.
            By default the DFT is unitary, and the peak may be above 1.

    Attributes:
        scale: the factor that `peak` came to. Estimated gains include it.
    """

    def __init__(
        self, sounding: Sounding, frames: int | None = None, *, peak: float | None = None
    ) -> None:
        s = require_sounding(sounding)
        super().__init__("sounding_source", None, [np.complex64] * s.tx_chains)
        frame = modulate(s)
        self.scale = 1.0 if peak is None else peak_scale(frame, peak)
        frame *= self.scale
        self._frame_len = s.frame_len
        self._samples = np.tile(frame, 1 + 2 * BATCH_ITEMS // s.frame_len)
        self._signal_len = self._total_len = np.inf
        if frames is not None:
            self._signal_len = checks.whole_number("frames", frames, 0) * s.frame_len
            self._total_len = self._signal_len and self._signal_len + flush_len(s)
        self.enlarge_output_buffers()

    def work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Send the next samples. A restarted graph counts from 0 again, and so do the frames."""
        first = self.nitems_written(0)
        if first >= self._total_len:
            return WORK_DONE
        if first >= self._signal_len:
            count = int(min(len(output_items[0]), self._total_len - first))
            for out in output_items:
                out[:count] = 0
            return count
        place = first % self._frame_len
        left = min(self._samples.shape[1] - place, self._signal_len - first)
        count = int(min(len(output_items[0]), left))
        for out, samples in zip(output_items, self._samples, strict=True):
            out[:count] = samples[place : place + count]
        self._tag_frames(first, count, len(output_items))
        return count

    def _tag_frames(self, first: int, count: int, ports: int) -> None:
        add_tag = self.add_item_tag
        for start in range(first + -first % self._frame_len, first + count, self._frame_len):
            number = pmt.from_long(start // self._frame_len)
            for port in range(ports):
                add_tag(port, start, FRAME_START, number)
