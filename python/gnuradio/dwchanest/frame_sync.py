"""The block that cuts whole frames out of the receive chains."""

from typing import Any

import numpy as np
import pmt
from gnuradio.dwchanest._gpio import BEAM
from gnuradio.dwchanest._sync_block import SynchronisingBlock, tag_value
from gnuradio.dwchanest._tags import FRAME_START

from dwchanest.link.beam_schedule import BeamSwitching
from dwchanest.link.sync.synchroniser import Frame, SwapIq
from dwchanest.model.sounding import Sounding, require_sounding


class frame_sync(SynchronisingBlock):
    """Passes whole frames, cut at the same sample on all chains, found by tag or by preamble.

    Input: R streams. `rx_time` tags give the time, and a jump in it marks lost samples. An
    `rx_rate` tag must agree with the sounding, and a new `rx_freq` marks a retune. Without a
    preamble, `frame_start` tags mark the frames.

    Output: R streams of whole frames. Each starts with a `frame_start` tag, whose value is a
    dictionary of what is known of the frame.

    Args:
        sounding: the link.
        switching: to drive the receiver's front end with timed gpio commands on the port
            `command`. Only frames whose beams were scheduled are then passed, with a `beam` tag
            at each change.
        swap_iq: exchange I and Q first: True on all chains, or a list of some.

    The counters `frames`, `dropped` and `withheld`, and `locked` and `cause` (why no frames come),
    tell of the run. A frame waits for the next preamble, or for 0.1 s without input.
    """

    def __init__(
        self, sounding: Sounding, *, switching: BeamSwitching | None = None, swap_iq: SwapIq = False
    ) -> None:
        streams = [np.complex64] * require_sounding(sounding).rx_chains
        super().__init__("frame_sync", sounding, streams, switching, swap_iq=swap_iq)
        self.enlarge_output_buffers(self._buffer_items)

    def _reset(self) -> None:
        super()._reset()
        self._sent = 0

    def _most_input(self, count: int, output_items: list[Any]) -> int:
        fitting = max(len(output_items[0]) // self._frame_len, 1)
        return min(count, fitting * self._frame_len)

    def _room(self, output_items: list[Any]) -> list[Any]:
        # Frames can be written straight to the outputs only if none is withheld.
        if self._scheduler:
            return []
        queued = len(self._queue) * self._frame_len
        return [items[queued:] for items in output_items] if queued else output_items

    def _give(self, output_items: list[Any]) -> int:
        room, given, frame_len = len(output_items[0]), 0, self._frame_len
        first = self.nitems_written(0)
        while self._queue and given < room:
            frame, count = self._queue[0], min(room - given, frame_len - self._sent)
            for at, key, value in () if self._sent else self._tags(frame):
                for port in range(len(output_items)):
                    self.add_item_tag(port, first + given + at, key, value)
            if isinstance(frame.samples, np.ndarray):
                for items, samples in zip(output_items, frame.samples, strict=True):
                    items[given : given + count] = samples[self._sent : self._sent + count]
            given, self._sent = given + count, (self._sent + count) % frame_len
            if not self._sent:
                self._queue.popleft()
        return given

    def _tags(self, frame: Frame) -> list[tuple[int, Any, Any]]:
        """Return the place in the frame, the key and the value of each of its tags."""
        changes = () if self._scheduler is None else self._scheduler.schedule.changes
        beams = [(at, BEAM, pmt.from_long(symbol)) for at, symbol in changes]
        return [(0, FRAME_START, tag_value(frame.info)), *beams]
