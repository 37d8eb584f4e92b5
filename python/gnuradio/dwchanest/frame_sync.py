"""The block that cuts whole frames out of the receive chains."""

import time
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.dwchanest._base import BATCH_ITEMS, BasicBlock
from gnuradio.dwchanest._gpio import BEAM, COMMAND, command_to_pmt
from gnuradio.dwchanest._messages import dict_to_pmt
from gnuradio.dwchanest._tags import FRAME_START, RX_TIME, tags_in, time_from_pmt

from dwchanest.link.beam_schedule import BeamSwitching, ReceiveScheduler
from dwchanest.link.sync.synchroniser import Frame, Synchroniser
from dwchanest.model.sounding import Sounding, require_sounding

# GNU Radio does not tell a Python block that its input has ended. So a frame that waits for the
# samples after it is let go when none have come for this long.
PATIENCE_S = 0.1
# It waits in naps of this share of all before them, so a stall of the whole process costs one.
NAP_SHARE = 0.25
SHORTEST_NAP_S = 2e-5
# Several frames a call make up for what a call into Python costs. Many chains share a budget.
BUFFER_ITEMS = 16 * BATCH_ITEMS
ALL_CHAINS_ITEMS = 4 * BUFFER_ITEMS


class frame_sync(BasicBlock):
    """Passes whole frames, cut at the same sample on all chains, found by tag or by preamble.

    Input: R streams. `rx_time` tags give the time, and a jump in it marks lost samples. Without
    a preamble, `frame_start` tags mark the frames.

    Output: R streams of whole frames. Each starts with a `frame_start` tag, whose value is a
    dictionary of what is known of the frame.

    Args:
        sounding: the link.
        switching: to drive the receiver's front end with timed gpio commands on the port
            `command`. Only frames whose beams were scheduled are then passed, with a `beam` tag
            at each change.
    """

    def __init__(self, sounding: Sounding, *, switching: BeamSwitching | None = None) -> None:
        self._sounding, self._switching = require_sounding(sounding), switching
        self._frame_len = sounding.frame_len
        streams = [np.complex64] * sounding.rx_chains
        super().__init__(name="frame_sync", in_sig=streams, out_sig=streams)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        items = min(max(ALL_CHAINS_ITEMS // sounding.rx_chains, 2 * BATCH_ITEMS), BUFFER_ITEMS)
        # Samples that wait in a buffer make the beams' commands late.
        self.enlarge_input_buffers(items if switching is None else BATCH_ITEMS)
        self.enlarge_output_buffers(items)
        self.message_port_register_out(COMMAND)
        self._reset()

    @property
    def frames(self) -> int:
        """How many frames were passed on in this run."""
        return self._synchroniser.frames - self.withheld

    @property
    def dropped(self) -> int:
        """How many frames were broken, missed or withheld since the first of this run."""
        return self._synchroniser.dropped + self.withheld

    @property
    def withheld(self) -> int:
        """How many of the dropped frames were whole, but came while the beams were out of step."""
        return 0 if self._scheduler is None else self._scheduler.withheld

    @property
    def locked(self) -> bool:
        """Whether frames are coming."""
        return self._synchroniser.locked

    def start(self) -> bool:
        """Start afresh after a stop. After `lock` and `unlock` the stream just goes on."""
        if self.nitems_read(0) == 0:
            self._reset()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Ask for no input while there are frames to pass on without it."""
        return [0 if self._queue or self._synchroniser.waiting else 1] * ninputs

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Take input once the frames made so far are out, and pass on as much as fits."""
        if not self._queue:
            if count := min(len(items) for items in input_items):
                self._take(input_items, count, output_items)
            else:
                self._starve()
        return self._give(output_items)

    def _reset(self) -> None:
        self._synchroniser = Synchroniser(self._sounding)
        self._scheduler = (
            None if self._switching is None else ReceiveScheduler(self._sounding, self._switching)
        )
        self._queue: deque[Frame] = deque()
        self._sent = 0
        self._napped_s = 0.0

    def _take(self, input_items: list[Any], count: int, output_items: list[Any]) -> None:
        if (fitting := len(output_items[0]) // self._frame_len) and self._sounding.preamble:
            count = min(count, fitting * self._frame_len)
        first, done = self.nitems_read(0), 0
        for tag in tags_in(self, 0, count, RX_TIME if self._sounding.preamble else None):
            if pmt.eq(tag.key, FRAME_START) or pmt.eq(tag.key, RX_TIME):
                self._push(input_items, done, done := tag.offset - first, output_items)
                self._obey(tag)
        self._push(input_items, done, count, output_items)
        self.consume_each(count)
        self._napped_s = 0.0

    def _push(self, input_items: list[Any], start: int, stop: int, output_items: list[Any]) -> None:
        # Frames can be written straight to the outputs only if none goes before or is withheld.
        room = () if self._queue or self._scheduler else output_items
        if stop > start:
            self._admit(self._synchroniser.push([items[start:stop] for items in input_items], room))

    def _obey(self, tag: Any) -> None:
        if pmt.eq(tag.key, FRAME_START):
            self._synchroniser.mark(_frame_number(tag.value))
            return
        try:
            moment = time_from_pmt(tag.value)
        except ValueError as error:
            self.warn("skipped a bad rx_time tag", error)
        else:
            self._admit(self._synchroniser.set_time(*moment))

    def _admit(self, frames: list[Frame]) -> None:
        """Queue those `frames` that went through their own beams, and schedule later ones."""
        if self._scheduler is None:
            self._queue += frames
            return
        now, bank = self._synchroniser.time, self._scheduler.schedule.switching.bank
        for frame in frames:
            if self._scheduler.admit(frame, now):
                frame.info["dropped"] += self.withheld
                self._queue.append(frame)
        for command in self._scheduler.commands(now):
            self.message_port_pub(COMMAND, command_to_pmt(command, bank))

    def _starve(self) -> None:
        if self._napped_s > PATIENCE_S:
            self._admit(self._synchroniser.release())
        else:
            time.sleep(nap_s := max(self._napped_s * NAP_SHARE, SHORTEST_NAP_S))
            self._napped_s += nap_s

    def _give(self, output_items: list[Any]) -> int:
        room, given, frame_len = len(output_items[0]), 0, self._frame_len
        while self._queue and given < room:
            frame, count = self._queue[0], min(room - given, frame_len - self._sent)
            if not self._sent:
                self._tag(frame, self.nitems_written(0) + given)
            if isinstance(frame.samples, np.ndarray):
                for items, samples in zip(output_items, frame.samples, strict=True):
                    items[given : given + count] = samples[self._sent : self._sent + count]
            given, self._sent = given + count, (self._sent + count) % frame_len
            if not self._sent:
                self._queue.popleft()
        return given

    def _tag(self, frame: Frame, start: int) -> None:
        tags = [(start, FRAME_START, dict_to_pmt(frame.info))]
        if self._scheduler is not None:
            changes = self._scheduler.schedule.changes
            tags += [(start + at, BEAM, pmt.from_long(symbol)) for at, symbol in changes]
        add_tag = self.add_item_tag
        for port in range(self._sounding.rx_chains):
            for tag in tags:
                add_tag(port, *tag)


def _frame_number(value: Any) -> int | None:
    """Return the number in a `frame_start` tag from the source or from another frame_sync."""
    if pmt.is_dict(value):
        value = pmt.dict_ref(value, pmt.intern("frame"), pmt.PMT_NIL)
    return int(pmt.to_long(value)) if pmt.is_integer(value) else None
