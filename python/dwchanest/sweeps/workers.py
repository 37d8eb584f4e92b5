"""Where trials and other jobs run: in this process, on this machine's cores, or on Dask."""

from __future__ import annotations

import itertools
import logging
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, TypeVar

from dwchanest.sweeps.trial import Outcome, Trial, run_trial

Label = TypeVar("Label")
Job = TypeVar("Job")

# Trials handed out ahead for each worker, so that none waits for its next.
_AHEAD = 4
# A cluster may grow while it runs, so it gets at least this many.
_LEAST_AHEAD_ON_CLUSTER = 256
_CONNECT_TIMEOUT_S = 10
# Dask lists every lost task in its message.
_LONGEST_CAUSE = 200


class _Pool(NamedTuple):
    """What processes and a cluster have in common; each has its own kind of future."""

    submit: Callable[..., Any]
    wait: Callable[..., Any]
    ahead: int


def run_trials(
    trials: Iterable[tuple[Label, Trial]],
    finished: Callable[[Label, Trial, list[Outcome]], None],
    workers: int,
    scheduler: str | None,
) -> None:
    """Run labelled trials, and call `finished` in this thread as each ends, in any order."""
    run_jobs(run_trial, trials, finished, workers, scheduler, "trials")


def run_jobs(
    work: Callable[[Job], Any],
    jobs: Iterable[tuple[Label, Job]],
    finished: Callable[[Label, Job, Any], None],
    workers: int,
    scheduler: str | None,
    what: str,
) -> None:
    """Do as `run_trials` for any jobs, called `what`. The workers must be able to import `work`."""
    if scheduler is None and workers == 1:
        for label, job in jobs:
            finished(label, job, work(job))
        return
    waiting = iter(jobs)
    running: dict[Any, tuple[Label, Job]] = {}
    with _processes(workers) if scheduler is None else _cluster(scheduler) as pool:
        while True:
            for label, job in itertools.islice(waiting, pool.ahead - len(running)):
                with _blaming_a_worker(what):
                    running[pool.submit(work, job)] = label, job
            if not running:
                return
            with _blaming_a_worker(what):
                done = pool.wait(list(running), return_when=FIRST_COMPLETED).done
            for future in done:
                with _blaming_a_worker(what):
                    outcomes = future.result()
                finished(*running.pop(future), outcomes)


@contextmanager
def _blaming_a_worker(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0].strip(":. ")[:_LONGEST_CAUSE]
        raise RuntimeError(
            f"a worker or the scheduler failed ({cause}). Finished {what} are "
            "kept: run the command again to go on, with fewer workers if memory ran out"
        ) from error


@contextmanager
def _processes(workers: int) -> Iterator[_Pool]:
    # Not forked, since BLAS and the progress bar have threads by now.
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _live_while, (lifeline,))

    def submit(work: Callable[[Any], Any], job: Any) -> Future[Any]:
        if not hasattr(signal, "pthread_sigmask"):  # On Windows, `_live_while` sees to Ctrl-C.
            return pool.submit(work, job)
        # Workers start here and inherit the mask, which leaves Ctrl-C to this process alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(work, job)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    with lifeline, pool, held:
        yield _Pool(submit, wait, _AHEAD * workers)


def _live_while(lifeline: Connection) -> None:
    """End this worker, even in mid-trial, once the sweep's process closes the pipe or dies."""

    def watch() -> None:
        with suppress(BrokenPipeError):  # as Windows reports the end of a pipe
            lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    try:
        import distributed
    except ImportError:
        raise ImportError("a cluster needs Dask; pip install 'dask[distributed]'") from None
    client = _connect(distributed.Client, address)
    try:
        threads = sum(client.nthreads().values())
        if not threads:
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting", stacklevel=1)
        ahead = max(_AHEAD * threads, _LEAST_AHEAD_ON_CLUSTER)
        yield _Pool(partial(client.submit, pure=False), distributed.wait, ahead)
    finally:
        # A client that lost its scheduler is closing itself too, and the two can collide once.
        with suppress(RuntimeError):
            client.close()
        client.close()


def _connect(client_type: Any, address: str) -> Any:
    # Dask would log a traceback for each fault that is reported here in one line.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return client_type(address, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise OSError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`, "
            "and give its address, as in tcp://127.0.0.1:8786"
        ) from None
