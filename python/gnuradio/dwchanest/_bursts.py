"""What the payload blocks share: each gathers a burst, may wait for a message, then sends."""

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.dwchanest._base import BasicBlock

from dwchanest.model.types import ComplexArray

PAYLOAD = pmt.intern("payload")

# A block's messages arrive on its own thread, between calls, so waiting means returning soon.
_POLL_S = 1e-3
# No estimate takes this long. The answer is not coming, and the graph would otherwise hang.
PATIENCE_S = 60.0


class BurstBlock(BasicBlock):
    """A block whose output comes in pieces that may be longer than any buffer.

    A subclass writes `_reset`, `_gather` and `_respond`, and calls `_send` and `_wait`.
    """

    _unsent: ComplexArray
    _awaited: str

    def __init__(self, name: str, inputs: int, outputs: int) -> None:
        super().__init__(name, [np.complex64] * inputs, [np.complex64] * outputs)
        self._outputs = outputs
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._start_afresh()

    def start(self) -> bool:
        """Start afresh after a stop. After `lock` and `unlock` the stream just goes on."""
        if self.nitems_read(0) == 0:
            self._start_afresh()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Ask for no input while a burst is under way, so that the last one is finished."""
        return [0 if self._unsent.size or self._awaited else 1] * ninputs

    def general_work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Send what is ready; or else look for the awaited message; or else take input."""
        if not self._unsent.size:
            if not self._awaited:
                self.consume_each(self._gather(input_items, min(map(len, input_items))))
            elif not self._respond():
                self._pause()
        count = min(self._unsent.shape[1], len(output_items[0]))
        for out, items in zip(output_items, self._unsent, strict=True):
            out[:count] = items[:count]
        self._unsent = self._unsent[:, count:]
        return count

    def _reset(self) -> None:
        """Forget the burst that was under way."""
        raise NotImplementedError

    def _gather(self, input_items: list[Any], count: int) -> int:
        """Take up to `count` items of each input, and return how many that was."""
        raise NotImplementedError

    def _respond(self) -> bool:
        """Act on the awaited message, and return whether it had come."""
        raise NotImplementedError

    def _send(self, items: ComplexArray, *tags: tuple[Any, Any]) -> None:
        """Queue `items` (outputs, count), with (key, value) tags on the first, and stop waiting."""
        self._unsent, self._awaited = items, ""
        for port in range(self._outputs):
            for key, value in tags:
                self.add_item_tag(port, self.nitems_written(port), key, value)

    def _wait(self, port: str) -> None:
        """Take no more input until `_respond` has had a message from `port`."""
        self._awaited, self._waited_s = port, 0.0

    def _start_afresh(self) -> None:
        self._unsent = np.empty((self._outputs, 0), np.complex64)
        self._wait("")
        self._reset()

    def _pause(self) -> None:
        # Counted, not read from a clock, so that a suspended process does not give up.
        self._waited_s += _POLL_S
        if self._waited_s > PATIENCE_S:
            raise ValueError(
                f"no message came on port {self._awaited} in {PATIENCE_S:g} s; "
                "check that it is connected, and that the estimator gets the frames"
            )
        time.sleep(_POLL_S)
