"""What all blocks derive from: the one guard against faults that would hang a flowgraph.

Derive from `SyncBlock` or `BasicBlock` and write `work`, `general_work`, `forecast`, `start`,
`stop` and message handlers as in any Python block. An exception in any of them is fatal, but for a
handler's ValueError: that is how a handler refuses a bad message, which is skipped.
"""

from __future__ import annotations

import atexit
import inspect
import logging
import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import gr
from gnuradio.dwchanest._gateway import arrays, keep_thread_state, release_thread_state
from gnuradio.dwchanest._process import exit_status_after_shutdown, make_first_buffer

WORK_DONE = -1
# Items that a Python block should get in one call, for the call itself to cost little.
BATCH_ITEMS = 2**15
# After a failure, finished results get this long to drain before the whole graph is stopped.
DRAIN_S = 1.0
_POLL_S = 0.01

# GNU Radio's own log goes to standard output, where results go. Python's goes to standard error.
log = logging.getLogger("gnuradio.dwchanest")

_FREQUENT_CALLS = (
    "nitems_read",
    "nitems_written",
    "get_tags_in_range",
    "add_item_tag",
    "consume_each",
)
_running: set[Guard] = set()
_unread_failures: set[BaseException] = set()
_timers: weakref.WeakSet[threading.Timer] = weakref.WeakSet()


class Guard:
    """Mixed into a GNU Radio block, ahead of its GNU Radio base.

    Attributes:
        bad_messages: how many messages were skipped.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._failure: BaseException | None = None
        self._warnings: Counter[str] = Counter()
        self.bad_messages = 0
        make_first_buffer()
        super().__init__(*args, **kwargs)
        # GNU Radio finds these only after a failed search, which takes longer than they do.
        vars(self).update({name: getattr(self, name) for name in _FREQUENT_CALLS})
        # The scheduler looks these up by name, so it finds the guards ahead of the methods.
        vars(self).update(start=self._guarded_start, stop=self._guarded_stop)

    @property
    def failure(self) -> BaseException | None:
        """The error that ended the last run. A program that never reads it exits with 1."""
        if self._failure is not None:
            _unread_failures.discard(self._failure)
        return self._failure

    def fail(self, error: BaseException) -> None:
        """Log `error`, keep it as `failure` and end the run. Any thread may call this."""
        if self._failure is not None:
            return
        self._failure = error
        _unread_failures.add(error)
        foreseen = isinstance(error, ValueError | OSError | MemoryError)
        log.error("%s failed: %s", type(self).__name__, error, exc_info=None if foreseen else error)
        timer = threading.Timer(DRAIN_S, self._stop_graph, [error])
        timer.daemon = True
        _timers.add(timer)
        timer.start()

    def warn(self, kind: str, detail: object = "") -> None:
        """Log the 1st, 2nd, 4th, 8th ... warning of a `kind`, so that none floods the terminal."""
        self._warnings[kind] += 1
        count = self._warnings[kind]
        if count.bit_count() == 1:
            times = f" ({count} so far)" if count > 1 else ""
            log.warning("%s: %s%s%s", type(self).__name__, kind, times, detail and f": {detail}")

    def enlarge_output_buffers(self, items: int = 2 * BATCH_ITEMS) -> None:
        """Ask for buffers of `items`, port by port: asking for all logs to standard output."""
        block: Any = self
        for port in range(block.output_signature().max_streams()):
            block.set_min_output_buffer(port, items)

    def enlarge_input_buffers(self, items: int = 2 * BATCH_ITEMS) -> None:
        """Ask for buffers of `items` upstream, for a block that places its own tags.

        The scheduler sizes them for twice the block's decimation, so this claims a large one.
        """
        block: Any = self
        block.set_relative_rate(1, max(items // 2, 1))

    def listen(self, port: str, handler: Callable[[Any], None]) -> None:
        """Register the message input `port`, and pass each of its messages to `handler`."""
        block: Any = self
        block.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), handler)

    def set_msg_handler(self, port: Any, handler: Callable[[Any], None]) -> None:
        """Pass the messages of a registered `port` to `handler`, which may be any callable."""

        def guarded(message: Any) -> None:
            if self._failure is not None:
                return
            try:
                handler(message)
            except ValueError as error:
                self.bad_messages += 1
                self.warn(f"skipped a bad message on port {port}", error)
            except Exception as error:
                self.fail(error)

        guarded.__name__ = f"_on_{port}_message"
        setattr(self, guarded.__name__, guarded)
        self._gnuradio().set_msg_handler(port, guarded)

    def handle_general_work(
        self, noutput_items: int, ninput_items: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        """Run `work` or `general_work` for the scheduler."""
        if self._failure is not None:
            return WORK_DONE
        block: Any = self

        def work() -> int:
            output_items = arrays(outputs, block.out_sig(), [noutput_items] * len(outputs))
            if not isinstance(block, gr.sync_block):
                input_items = arrays(inputs, block.in_sig(), ninput_items)
                return int(block.general_work(input_items, output_items))
            counts = [block.fixed_rate_noutput_to_ninput(noutput_items)] * len(inputs)
            made = int(block.work(arrays(inputs, block.in_sig(), counts), output_items))
            block.consume_items(made)
            return made

        return int(self._attempt(work, WORK_DONE))

    def handle_forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Run `forecast` for the scheduler. A failed block needs no input to say it is done."""
        block: Any = self
        nothing = [0] * ninputs
        if self._failure is not None:
            return nothing
        return list(self._attempt(lambda: list(block.forecast(noutput_items, ninputs)), nothing))

    def to_basic_block(self) -> Any:
        """Return what a graph connects."""
        keep_with_graph(self)
        return self._gnuradio().to_basic_block()

    def _gnuradio(self) -> Any:
        return super()

    def _attempt(self, job: Callable[[], Any], otherwise: Any) -> Any:
        try:
            return job()
        except Exception as error:
            self.fail(error)
            return otherwise

    def _guarded_start(self) -> bool:
        self._failure = None
        _running.add(self)
        keep_thread_state()
        block: Any = self
        self._attempt(lambda: type(block).start(block), None)
        return True

    def _guarded_stop(self) -> bool:
        block: Any = self
        self._attempt(lambda: type(block).stop(block), None)
        _running.discard(self)
        release_thread_state()
        return True

    def _stop_graph(self, error: BaseException) -> None:
        """Stop the parts of the graph that no stream joins to this block, unless it restarted."""
        graph = _top_block_of(self)
        if graph is not None and self._failure is error:
            graph.stop()


class SyncBlock(Guard, gr.sync_block):
    """A guarded `gr.sync_block`."""


class BasicBlock(Guard, gr.basic_block):
    """A guarded `gr.basic_block`."""


class HierBlock(gr.hier_block2):
    """A `gr.hier_block2` that lives as long as the graph that connects it."""

    def to_basic_block(self) -> Any:
        """Return what a graph connects."""
        keep_with_graph(self)
        return self._impl.to_basic_block()


def keep_with_graph(block: Any) -> None:
    """Make the graph that is connecting `block` hold a reference to it.

    GNU Radio holds none, and crashes when it calls a Python block that was collected. It does not
    say which graph is connecting either, so that is read from the call stack.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            graph = frame.f_locals.get("self")
            if graph is block:
                return
            if isinstance(graph, gr.hier_block2):
                vars(graph).setdefault("_connected_blocks", {})[id(block)] = block
                vars(block)["_graph"] = weakref.ref(graph)
                return
        frame = frame.f_back


def _top_block_of(block: Any) -> Any:
    """Return the top block that `keep_with_graph` saw connect `block`, or None."""
    while block is not None and not isinstance(block, gr.top_block):
        block = vars(block).get("_graph", lambda: None)()
    return block


@atexit.register
def _end_cleanly() -> None:
    """Stop what still runs, and fail a script that ignores failures, as those of GRC do."""
    # A thread that outlived Python would keep the script's files from being closed.
    for timer in list(_timers):
        timer.cancel()
        timer.join(DRAIN_S)
    # So would a graph that the script left running, and its threads would then crash Python.
    for graph in {_top_block_of(block) for block in list(_running)} - {None}:
        graph.stop()
    deadline_s = time.monotonic() + DRAIN_S
    while _running and time.monotonic() < deadline_s:
        time.sleep(_POLL_S)
    if _unread_failures:
        _unread_failures.clear()
        exit_status_after_shutdown(1)
