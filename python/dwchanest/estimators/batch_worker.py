"""A process that estimates frames for `batch`, and the pipe to it.

It is a fresh interpreter, which unlike those of `multiprocessing` neither inherits threads nor
runs the user's script again. It ends when its pipe closes, so it cannot outlive its parent.
"""

from __future__ import annotations

import copyreg
import io
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol, TypeAlias

from dwchanest.estimators.estimate import Estimate
from dwchanest.model.sounding import Sounding

Job: TypeAlias = list[Any]
"""Frames, with None for any that could not be read."""

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# A chunk that fits in the pipe lets the writer go on at once. This is the most that Linux allows.
_PIPE_BYTES = 2**20
_PIPE_FAULTS = (OSError, EOFError, ValueError, pickle.PickleError)


class Solver(Protocol):
    """An Estimator, which can be pickled."""

    sounding: Sounding

    def estimate(self, y: Any) -> Estimate:
        """Estimate one frame."""


def solve(estimator: Solver, ys: Job) -> list[Estimate | str | None]:
    """Return each frame's estimate, or why it was refused."""

    def outcome(y: Any) -> Estimate | str | None:
        try:
            return None if y is None else estimator.estimate(y)
        except ValueError as error:
            return str(error)

    return [outcome(y) for y in ys]


class Worker:
    """Starts a process with a copy of `estimator`, and calls `ready` from a thread once it runs.

    That never happens for a method that only this process knows.
    """

    def __init__(self, estimator: Solver, ready: Callable[[Worker], None]) -> None:
        self._estimator = estimator
        self._sending, self._receiving = threading.Lock(), threading.Lock()
        start = partial(
            subprocess.Popen,
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is the parent's to handle.
        )
        try:
            self._process: Any = start(pipesize=_PIPE_BYTES)
        except PermissionError:  # The user's share of pipe memory is spent.
            self._process = start()
        threading.Thread(target=self._greet, args=[ready], daemon=True).start()

    def _greet(self, ready: Callable[[Worker], None]) -> None:
        with suppress(*_PIPE_FAULTS, AttributeError, TypeError):
            self._ask(self._estimator)
            ready(self)

    def solve(self, ys: Job) -> list[Estimate | str | None]:
        """Do as `solve` does, in the process. A second thread may send its job meanwhile."""
        try:
            return self._ask(ys)
        except _PIPE_FAULTS:
            self._process.kill()
            raise RuntimeError(
                f"a worker process ended with status {self._process.wait()}; "
                "use fewer workers if memory ran out"
            ) from None

    def _ask(self, question: object) -> Any:
        data = _pickled(question)
        with self._sending:
            self._process.stdin.write(data)
            self._process.stdin.flush()
            self._receiving.acquire()  # Before the next question, so that answers keep their turn.
        try:
            unpickler = _Unpickler(self._process.stdout)
            unpickler.sounding = self._estimator.sounding
            return unpickler.load()
        finally:
            self._receiving.release()

    def close(self) -> None:
        """End the process, even in mid-frame."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    """Answer the parent until it closes the pipe."""
    with (
        suppress(EOFError, BrokenPipeError, pickle.UnpicklingError),
        os.fdopen(os.dup(1), "wb") as pipe,
    ):
        os.dup2(2, 1)
        try:
            estimator = pickle.load(sys.stdin.buffer)
        except Exception:  # The parent then does this process's share itself.
            return
        answer: list[Any] = []
        while True:
            pipe.write(_pickled(answer, estimator.sounding))
            pipe.flush()
            answer = solve(estimator, pickle.load(sys.stdin.buffer))


def _pickled(value: object, known: Sounding | None = None) -> memoryview:
    """Leave out the `known` sounding, which every estimate holds and the reader has already."""

    def reduced(sounding: Sounding) -> Any:
        is_known = sounding is known
        return (_the_sounding, ()) if is_known else sounding.__reduce_ex__(pickle.HIGHEST_PROTOCOL)

    data = io.BytesIO()
    pickler = pickle.Pickler(data, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = copyreg.dispatch_table | {Sounding: reduced}
    pickler.dump(value)
    return data.getbuffer()


def _the_sounding() -> None:
    """Stands for the sounding in a pickle."""


class _Unpickler(pickle.Unpickler):
    sounding: Sounding

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _the_sounding.__name__):
            return lambda: self.sounding
        return super().find_class(module, name)
