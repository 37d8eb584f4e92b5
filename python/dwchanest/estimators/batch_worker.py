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
from typing import Any, BinaryIO, Protocol, TypeAlias

import numpy as np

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
        self._estimator, self._message = estimator, io.BytesIO()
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
            self._ask(self._estimator, [])
            ready(self)

    def solve(self, ys: Job) -> list[Estimate | str | None]:
        """Do as `solve` does, in the process. A second thread may send its job meanwhile."""
        try:
            return self._ask(ys, ys)
        except _PIPE_FAULTS:
            self._process.kill()
            raise RuntimeError(
                f"a worker process ended with status {self._process.wait()}; "
                "use fewer workers if memory ran out"
            ) from None

    def _ask(self, question: object, ys: Job) -> Any:
        with self._sending:
            # One write, since the process would wait while each further one won the GIL back.
            self._message.seek(0)
            pickle.dump(question, self._message, pickle.HIGHEST_PROTOCOL)
            with self._message.getbuffer() as data, data[: self._message.tell()] as used:
                self._process.stdin.write(used)
            self._process.stdin.flush()
            self._receiving.acquire()  # Before the next question, so that answers keep their turn.
        try:
            unpickler = _Unpickler(self._process.stdout)
            unpickler.known = [self._estimator.sounding, *ys]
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
        ys: Job = []
        while True:
            _answer(pipe, solve(estimator, ys), estimator.sounding, ys)
            ys = pickle.load(sys.stdin.buffer)


def _answer(pipe: BinaryIO, outcomes: object, sounding: Sounding, ys: Job) -> None:
    """Send `outcomes` without the sounding and the frames, which they hold and the parent has."""
    shape = sounding.observation_shape
    frames = {
        complex(y.flat[0]): (number, y)
        for number, y in enumerate(ys, 1)
        if isinstance(y, np.ndarray) and y.shape == shape and y.dtype.kind == "c"
    }

    def of_sounding(value: Sounding) -> Any:
        return (_known, (0,)) if value is sounding else value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)

    def of_array(value: np.ndarray[Any, Any]) -> Any:
        if value.shape == shape and value.dtype == complex:
            number, y = frames.get(complex(value.flat[0]), (0, None))
            if y is not None and np.array_equal(value, y):
                return _known, (number,)
        if value.dtype.hasobject:
            return value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        # An estimate has dozens of short arrays, and NumPy's own way takes twice as long.
        data = value.tobytes()
        return np.ndarray, (
            value.shape,
            value.dtype,
            bytearray(data) if value.flags.writeable else data,
        )

    pickler = pickle.Pickler(pipe, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = copyreg.dispatch_table | {Sounding: of_sounding, np.ndarray: of_array}
    pickler.dump(outcomes)
    pipe.flush()


def _known(number: int) -> None:
    """Stands in a pickle for the sounding, as 0, or for the frame of this number."""


class _Unpickler(pickle.Unpickler):
    known: list[Any]

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != (__name__, _known.__name__):
            return super().find_class(module, name)
        known = self.known
        return lambda number: np.asarray(known[number], complex) if number else known[0]
