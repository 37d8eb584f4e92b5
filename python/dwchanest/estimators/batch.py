"""Many frames on every core, with the results in order.

Much of an estimate is Python, which threads cannot share out. So one thread estimates here, and the
others feed a process for each further core. They estimate by themselves until it has started.
"""

from __future__ import annotations

import itertools
import os
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from dwchanest.estimators.batch_worker import Job, Solver, Worker, solve
from dwchanest.estimators.estimate import Estimate

MAX_WORKERS = 1024

Result: TypeAlias = tuple[Estimate | None, dict[str, Any]]

# Frames travel in chunks of about this much work: long beside the trip, short beside the run.
_CHUNK_S = 0.03
_MOST_CHUNK_FRAMES = 256
# Chunks that wait for each worker: enough to keep it busy behind a slow one, and no more.
_QUEUED_CHUNKS = 4
# One sends a process its next chunk while the other waits for the last, so that it never idles.
_THREADS_PER_PROCESS = 2
# A run shorter than this is over long before a process could start.
_START_AFTER_S = 0.05


def available_cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(
    estimator: Solver, frames: Iterable[tuple[Any, dict[str, Any]]], workers: int
) -> Generator[Result, None, None]:
    """Yield the estimate and the info of each (y, info). BLAS keeps to one thread meanwhile.

    A frame that is None or is refused has no estimate, and the cause in `info["error"]`. If
    `frames` fails, the frames before the fault are still yielded.
    """
    pool, remaining = _Pool(estimator, workers), iter(frames)
    waiting: deque[tuple[Future[list[Estimate | str | None]], list[dict[str, Any]]]] = deque()

    def finished(most_waiting: int) -> Generator[Result, None, None]:
        while waiting and (waiting[0][0].done() or len(waiting) > most_waiting):
            future, infos = waiting.popleft()
            for outcome, info in zip(future.result(), infos, strict=True):
                is_refused = isinstance(outcome, str)
                yield (None, info | {"error": outcome}) if is_refused else (outcome, info)  # type: ignore[misc]

    with threadpool_limits(1), pool:
        fault, is_over = None, False
        while not is_over:
            ys, infos, size = [], [], pool.chunk_frames
            try:
                for y, info in itertools.islice(remaining, size):
                    # The caller may reuse its buffer.
                    ys.append(None if y is None else np.array(y, subok=True))
                    infos.append(info)
            except Exception as error:
                fault = error
            is_over = len(ys) < size
            waiting.append((pool.submit(ys), infos))
            yield from finished(0 if is_over else _QUEUED_CHUNKS * workers)
        if fault is not None:
            raise fault


class _Pool:
    """Threads, of which all but one feed a process if the run lasts.

    Attributes:
        chunk_frames: how many frames make a chunk, by the CPU time that the last ones took.
    """

    def __init__(self, estimator: Solver, workers: int) -> None:
        self.chunk_frames = 1
        self._estimator = estimator
        self._unstarted = workers - 1
        self._started: list[Worker] = []
        self._unclaimed: deque[Worker] = deque()
        self._start_at_s = time.monotonic() + _START_AFTER_S
        self._threads, self._own = (
            ThreadPoolExecutor(1 + _THREADS_PER_PROCESS * (workers - 1)),
            threading.local(),
        )

    def submit(self, ys: Job) -> Future[list[Estimate | str | None]]:
        """Queue a chunk."""
        while self._unstarted and time.monotonic() > self._start_at_s:
            self._unstarted -= 1
            self._started.append(Worker(self._estimator, self._offer))
        return self._threads.submit(self._solve, ys)

    def _offer(self, worker: Worker) -> None:
        self._unclaimed.extend([worker] * _THREADS_PER_PROCESS)

    def _solve(self, ys: Job) -> list[Estimate | str | None]:
        if getattr(self._own, "worker", None) is None:
            try:
                self._own.worker = self._unclaimed.popleft()
            except IndexError:
                self._own.worker = None
        if self._own.worker is not None:
            return self._own.worker.solve(ys)
        start_s = time.thread_time()
        outcomes = solve(self._estimator, ys)
        fitting = len(ys) * _CHUNK_S / max(time.thread_time() - start_s, 1e-6)
        self.chunk_frames = int(np.clip(fitting, 1, min(2 * len(ys) + 1, _MOST_CHUNK_FRAMES)))
        return outcomes

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._started:
            worker.close()
