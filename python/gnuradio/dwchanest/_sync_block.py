"""What `frame_sync` and the first block of `receiver` share: streams and tags in, frames out."""

import math
import time
from collections import deque
from functools import lru_cache
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.dwchanest._base import BATCH_ITEMS, BasicBlock
from gnuradio.dwchanest._gpio import COMMAND, command_to_pmt
from gnuradio.dwchanest._messages import dict_to_pmt, warning_entries
from gnuradio.dwchanest._tags import FRAME_START, RX_FREQ, RX_RATE, RX_TIME, tags_in, time_from_pmt

from dwchanest.link.beam_schedule import BeamSwitching, ReceiveScheduler
from dwchanest.link.sync import causes
from dwchanest.link.sync.no_frames import SearchMonitor
from dwchanest.link.sync.synchroniser import Frame, Synchroniser
from dwchanest.link.usrp import RATE_TOLERANCE
from dwchanest.model.sounding import Sounding

# GNU Radio does not tell a Python block that its input has ended. So a frame that waits for the
# samples after it is let go when none have come for this long.
PATIENCE_S = 0.1
# It waits in naps of this share of all before them, so a stall of the whole process costs one.
NAP_SHARE = 0.25
SHORTEST_NAP_S = 2e-5
# Several frames a call make up for what a call into Python costs. Many chains share a budget.
BUFFER_ITEMS = 16 * BATCH_ITEMS
ALL_CHAINS_ITEMS = 4 * BUFFER_ITEMS
# What seldom changes from frame to frame is made into a PMT once.
_STEADY_KEYS = ("dropped", "clock_ppm", "clipped", "tuned_hz")


class SynchronisingBlock(BasicBlock):
    """Feeds a `Synchroniser`, and queues its frames for `_give` to pass on.

    Args:
        options: the synchroniser's keywords.
    """

    def __init__(
        self,
        name: str,
        sounding: Sounding,
        out_sig: list[Any],
        switching: BeamSwitching | None,
        **options: Any,
    ) -> None:
        self._sounding, self._switching, self._options = sounding, switching, options
        self._frame_len = sounding.frame_len
        self._reset()
        super().__init__(name=name, in_sig=[np.complex64] * sounding.rx_chains, out_sig=out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        shared = max(ALL_CHAINS_ITEMS // sounding.rx_chains, 2 * BATCH_ITEMS)
        self._buffer_items = min(shared, BUFFER_ITEMS)
        # Samples that wait in a buffer make the beams' commands late.
        self.enlarge_input_buffers(self._buffer_items if switching is None else BATCH_ITEMS)
        self.message_port_register_out(COMMAND)

    @property
    def frames(self) -> int:
        """How many whole frames were found in this run, less those withheld."""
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

    @property
    def cause(self) -> str | None:
        """Why no frames are coming although a signal is, if that is known."""
        return self._search_monitor.cause

    def start(self) -> bool:
        """Start afresh after a stop. After `lock` and `unlock` the stream just goes on."""
        if self.nitems_read(0) == 0:
            self._reset()
        return True

    def stop(self) -> bool:
        """Say why a run too short for that so far gave no frames."""
        if not self._synchroniser.frames and self.cause is None and self._search_monitor.examine():
            self.warn("finds no frames", self.cause)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Ask for no input while there are frames to pass on without it."""
        return [0 if self._queue or self._synchroniser.waiting else 1] * ninputs

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Take input once the frames made so far are out, and pass on as much as fits."""
        if not self._queue:
            if count := min(map(len, input_items)):
                count = self._synchroniser.cheapest_push(self._most_input(count, output_items))
                self._take(input_items, count, output_items)
            else:
                self._starve()
        return self._give(output_items)

    def _most_input(self, count: int, output_items: list[Any]) -> int:
        """Return how many of `count` samples to take in this call."""
        return count

    def _room(self, output_items: list[Any]) -> list[Any]:
        """Return where the synchroniser may write frames itself."""
        return []

    def _give(self, output_items: list[Any]) -> int:
        """Pass on what fits of the queue, and return how many items that is."""
        raise NotImplementedError

    def _found_fault(self, cause: str) -> None:
        """Learn of a fault of the radios for which no frames come."""

    def _reset(self) -> None:
        self._synchroniser = Synchroniser(self._sounding, **self._options)
        self._search_monitor = SearchMonitor(self._sounding)
        self._scheduler = (
            None if self._switching is None else ReceiveScheduler(self._sounding, self._switching)
        )
        self._queue: deque[Frame] = deque()
        self._napped_s = 0.0
        self._tuned_hz: float | None = None
        self._retuned: str | None = None

    def _take(self, input_items: list[Any], count: int, output_items: list[Any]) -> None:
        first, done = self.nitems_read(0), 0
        for tag in tags_in(self, 0, count):
            if (obey := self._TAGS.get(str(tag.key))) is not None:
                self._push(input_items, done, done := tag.offset - first, output_items)
                obey(self, tag.value)
        self._push(input_items, done, count, output_items)
        self.consume_each(count)
        self._napped_s = 0.0

    def _push(self, input_items: list[Any], start: int, stop: int, output_items: list[Any]) -> None:
        if stop <= start:
            return
        chains, monitor = [items[start:stop] for items in input_items], self._search_monitor
        frames = self._synchroniser.push(chains, self._room(output_items))
        self._admit(frames)
        if frames:
            monitor.found_frames()
        elif self._sounding.preamble and not self._is_following() and monitor.push(chains):
            self.warn("finds no frames", monitor.cause)
            if monitor.is_fault and monitor.cause:
                self._found_fault(monitor.cause)

    def _is_following(self) -> bool:
        return self._synchroniser.locked and self._synchroniser.drop_cause is None

    def _mark(self, value: Any) -> None:
        """Obey a `frame_start` tag from the source or from another frame_sync."""
        if pmt.is_dict(value):
            value = pmt.dict_ref(value, pmt.intern("frame"), pmt.PMT_NIL)
        self._synchroniser.mark(int(pmt.to_long(value)) if pmt.is_integer(value) else None)

    def _set_time(self, value: Any) -> None:
        try:
            moment = time_from_pmt(value)
        except ValueError as error:
            self.warn("skipped a bad rx_time tag", error)
        else:
            self._admit(self._synchroniser.set_time(*moment))

    def _check_rate(self, value: Any) -> None:
        rate, wanted = self._number("rx_rate", value), self._sounding.sample_rate
        if rate is not None and not math.isclose(rate, wanted, rel_tol=RATE_TOLERANCE):
            raise ValueError(
                f"the radio's sample rate is {rate:,.12g} but the sounding's is {wanted:,.12g}; "
                "give a sounding whose rate the radio can make"
            )

    def _set_frequency(self, value: Any) -> None:
        if (tuned_hz := self._number("rx_freq", value)) is None:
            return
        if self._tuned_hz is not None and tuned_hz != self._tuned_hz:
            self._admit(self._synchroniser.interrupt())
            self._retuned = causes.retuned(tuned_hz - self._tuned_hz)
            self.warn("the radio was retuned", f"to {tuned_hz:,.12g} Hz")
        self._tuned_hz = tuned_hz

    _TAGS = {  # noqa: RUF012
        str(FRAME_START): _mark,
        str(RX_TIME): _set_time,
        str(RX_RATE): _check_rate,
        str(RX_FREQ): _set_frequency,
    }

    def _number(self, key: str, value: Any) -> float | None:
        if (pmt.is_real(value) or pmt.is_integer(value)) and math.isfinite(pmt.to_double(value)):
            return float(pmt.to_double(value))
        self.warn(f"skipped a bad {key} tag", f"it is {value}; give a number")
        return None

    def _admit(self, frames: list[Frame]) -> None:
        """Queue those `frames` that went through their own beams, and schedule later ones."""
        scheduler = self._scheduler
        now = None if scheduler is None else self._synchroniser.time
        for frame in frames:
            if scheduler is None or scheduler.admit(frame, now):
                self._annotate(frame.info)
                self._queue.append(frame)
        if scheduler is not None:
            bank = scheduler.schedule.switching.bank
            for command in scheduler.commands(now):
                self.message_port_pub(COMMAND, command_to_pmt(command, bank))

    def _annotate(self, info: dict[str, Any]) -> None:
        info["dropped"] += self.withheld
        if self._tuned_hz is not None:
            info["tuned_hz"] = self._tuned_hz
        if self._retuned is not None:
            info["warnings"], self._retuned = (*info.get("warnings", ()), self._retuned), None

    def _starve(self) -> None:
        if self._napped_s > PATIENCE_S:
            self._admit(self._synchroniser.release())
        else:
            time.sleep(nap_s := max(self._napped_s * NAP_SHARE, SHORTEST_NAP_S))
            self._napped_s += nap_s


def tag_value(info: dict[str, Any]) -> Any:
    """Return the value of a frame's `frame_start` tag."""
    own = info | warning_entries(info["warnings"]) if "warnings" in info else info.copy()
    steady = [own.pop(key, None) for key in _STEADY_KEYS]
    return dict_to_pmt(own, _steady_entries(*steady))


@lru_cache(maxsize=4)
def _steady_entries(*values: float | None) -> Any:
    return dict_to_pmt(dict(zip(_STEADY_KEYS, values, strict=True)))
