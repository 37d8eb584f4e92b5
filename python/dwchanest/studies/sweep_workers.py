"""Where a sweep's trials run: in this process, on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import itertools
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeAlias, TypeVar

from dwchanest.studies.sweep_trial import Outcome, Trial, run_trial

Label = TypeVar("Label")
Submit: TypeAlias = Callable[[Trial], Future[list[Outcome]]]

# Trials handed out ahead for each worker, so that none waits for its next.
_AHEAD = 4
# A cluster may grow while it runs, so it gets at least this many.
_LEAST_AHEAD_ON_CLUSTER = 256
_CONNECT_TIMEOUT_S = 10


def run_trials(
    trials: Iterable[tuple[Label, Trial]],
    finished: Callable[[Label, Trial, list[Outcome]], None],
    workers: int,
    scheduler: str | None,
) -> None:
    """Run labelled trials, and call `finished` in this thread as each ends, in any order."""
    if scheduler is None and workers == 1:
        for label, trial in trials:
            finished(label, trial, run_trial(trial))
        return
    waiting = iter(trials)
    running: dict[Future[list[Outcome]], tuple[Label, Trial]] = {}
    with _processes(workers) if scheduler is None else _cluster(scheduler) as (submit, ahead):
        while True:
            for label, trial in itertools.islice(waiting, ahead - len(running)):
                with _blaming_a_worker():
                    running[submit(trial)] = label, trial
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                with _blaming_a_worker():
                    outcomes = future.result()
                finished(*running.pop(future), outcomes)


def available_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _blaming_a_worker() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RuntimeError(
            f"a worker failed or was lost ({type(error).__name__}: {error}). Finished trials are "
            "kept: run the command again to go on, with fewer workers if memory ran out"
        ) from error


@contextmanager
def _processes(workers: int) -> Iterator[tuple[Submit, int]]:
    # Not forked, since BLAS and the progress bar have threads by now.
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _live_while, (lifeline,))

    def submit(trial: Trial) -> Future[list[Outcome]]:
        # Workers start here and inherit the mask, which leaves Ctrl-C to this process alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(run_trial, trial)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    with lifeline, pool, held:
        yield submit, _AHEAD * workers


def _live_while(lifeline: Connection) -> None:
    """End this worker, even in mid-trial, once the sweep's process closes the pipe or dies."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Submit, int]]:
    client = _connect(address)
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting", stacklevel=1)
        executor = client.get_executor(pure=False)
        ahead = max(_AHEAD * threads, _LEAST_AHEAD_ON_CLUSTER)
        yield lambda trial: executor.submit(run_trial, trial), ahead


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("a cluster needs Dask; pip install 'dask[distributed]'") from None
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`, "
            "and give its address, as in tcp://127.0.0.1:8786"
        ) from None
