"""What the blocks do for their process as a whole: a clean standard output, and its exit status."""

import ctypes
import os
from contextlib import ExitStack, suppress
from functools import cache

from gnuradio import blocks, gr

_STDOUT, _STDERR = 1, 2


@cache
def make_first_buffer() -> None:
    """Let GNU Radio choose its kind of buffer now, with its log on standard error.

    Under a new home folder, 3.10.12 logs that choice to standard output, where results go. Once
    `gnuradio.gr` is imported, no setting moves the log.
    """
    graph = gr.top_block("first_buffer")
    graph.connect(blocks.vector_source_b([]), blocks.null_sink(1))
    with ExitStack() as stack:
        with suppress(OSError):  # Either stream may be closed.
            results = os.dup(_STDOUT)
            stack.callback(os.close, results)
            os.dup2(_STDERR, _STDOUT)
            stack.callback(os.dup2, results, _STDOUT)
        graph.start()
    graph.stop()
    graph.wait()


def exit_status_after_shutdown(status: int) -> None:
    """End with `status`, but only once Python has run its exit handlers and closed its files.

    Python gives an exit handler no say in the status, so this leaves two calls with the C
    library, which makes them last first. Windows has no such hook, and keeps its status.
    """
    with suppress(AttributeError, OSError, TypeError):
        libc = ctypes.CDLL(None)
        libc["__cxa_atexit"](libc["_exit"], ctypes.c_void_p(status), None)
        libc["__cxa_atexit"](libc["fflush"], None, None)
