"""A process that estimates frames for `batch`, and the pipe to it.

It is a fresh interpreter, which unlike those of `multiprocessing` neither inherits threads nor
runs the user's script again. It ends when its pipe closes, so it cannot outlive its parent.
"""

from __future__ import annotations

import io
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, Protocol, TypeAlias

from dwchanest.estimators.estimate import Estimate
from dwchanest.model.sounding import Sounding

Job: TypeAlias = list[Any]
"""Frames, with None for any that could not be read."""

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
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
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is the parent's to handle.
        )
        threading.Thread(target=self._greet, args=[ready], daemon=True).start()

    def _greet(self, ready: Callable[[Worker], None]) -> None:
        with suppress(*_PIPE_FAULTS, AttributeError, TypeError):
            self._ask(self._estimator)
            ready(self)

    def solve(self, ys: Job) -> list[Estimate | str | None]:
        """Do as `solve` does, in the process."""
        try:
            return self._ask(ys)
        except _PIPE_FAULTS:
            raise RuntimeError(
                f"a worker process ended with status {self._process.wait()}; "
                "use fewer workers if memory ran out"
            ) from None

    def _ask(self, question: object) -> Any:
        _send(self._process.stdin, question)
        unpickler: Any = _Unpickler(self._process.stdout)
        unpickler.sounding = self._estimator.sounding
        return unpickler.load()

    def close(self) -> None:
        """End the process, even in mid-frame."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    """Answer the parent until it closes the pipe."""
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    try:
        estimator = pickle.load(sys.stdin.buffer)
    except Exception:  # The parent then does this process's share itself.
        return
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        _send(answers, [])
        while True:
            _send(answers, solve(estimator, pickle.load(sys.stdin.buffer)), estimator.sounding)


def _send(pipe: IO[bytes], value: object, sounding: Sounding | None = None) -> None:
    """Write `value` but for `sounding`, which every estimate holds and the reader has already."""
    data = io.BytesIO()
    pickler: Any = _Pickler(data, pickle.HIGHEST_PROTOCOL)
    pickler.sounding = sounding
    pickler.dump(value)
    rest = data.getbuffer()
    while rest:
        rest = rest[pipe.write(rest) :]
    pipe.flush()


def _the_sounding() -> None:
    """Stands for the sounding in a pickle."""


class _Pickler(pickle.Pickler):
    sounding: Sounding | None

    def reducer_override(self, value: object) -> Any:
        return (_the_sounding, ()) if value is self.sounding else NotImplemented


class _Unpickler(pickle.Unpickler):
    sounding: Sounding

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _the_sounding.__name__):
            return lambda: self.sounding
        return super().find_class(module, name)
