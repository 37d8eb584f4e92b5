"""Keeps BLAS to one thread while blocks run.

A flowgraph already has a thread for each block, and BLAS threads spin between the small products
that the estimators make. The setting is the whole process's, so the last block to stop restores it.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar

from threadpoolctl import ThreadpoolController


class OneBlasThread:
    """One block's hold on the limit. Make it before the graph starts: it searches the libraries."""

    _lock = threading.Lock()
    _holders: ClassVar[set["OneBlasThread"]] = set()
    _limit: ClassVar[Any] = None

    def __init__(self) -> None:
        self._controller = ThreadpoolController()

    def hold(self) -> None:
        """Limit BLAS to one thread."""
        with self._lock:
            if not self._holders:
                OneBlasThread._limit = _aside(self._controller.limit, limits=1, user_api="blas")
            self._holders.add(self)

    def release(self) -> None:
        """Give BLAS its threads back, unless another block still holds the limit."""
        with self._lock:
            if self._holders == {self}:
                _aside(self._limit.restore_original_limits)
            self._holders.discard(self)


def _aside(job: Callable[..., Any], **arguments: Any) -> Any:
    """Run `job` in a thread that then ends.

    threadpoolctl obeys only the first thread that sets a limit, for as long as it lives, and to
    Python a thread of GNU Radio's lives for ever.
    """
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(job, **arguments).result()
