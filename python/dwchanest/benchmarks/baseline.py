"""The unit of time, and the BLAS kernels that make it a fair one.

OpenBLAS falls back on slow kernels when it does not know a processor. A scan then takes three
times as long, which flatters every count of scans. So each set of kernels that this processor can
run is tried in a process of its own, and the jobs are timed with the quickest.
"""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from dwchanest import _kernels

_VARIABLE = "OPENBLAS_CORETYPE"
# OpenBLAS's kernels for each of our instruction sets.
_CORE_TYPES = {"avx512": "SkylakeX", "avx2": "Haswell"}
# Other kernels must take less than this share of the time, so that noise never decides.
_CLEAR_GAIN = 0.8
_TRIAL_SCANS = 50


@dataclass(frozen=True)
class Baseline:
    """A BLAS and its kernels.

    Attributes:
        core_type: what OPENBLAS_CORETYPE is set to; None leaves the environment as it is.
        scan_s: the least time that a scan took.
    """

    description: str
    core_type: str | None
    scan_s: float


def scan() -> Callable[[], object]:
    """Return the unit of work: one look at a 128×128 grid of angles on 16 pilots, in NumPy."""
    rng = np.random.default_rng(0)
    left = rng.standard_normal((16, 128, 32), np.float32).view(np.complex64)
    right = np.ascontiguousarray(left.transpose(0, 2, 1))
    return lambda: left @ right


def fair_baseline() -> Baseline:
    """Return the BLAS as it loads by itself, unless other kernels of it are clearly quicker."""

    def trial(core_type: str | None) -> Baseline:
        with fresh_process(core_type) as process:
            return process.submit(_time_scans, core_type).result()

    own = trial(None)
    if not own.description.startswith("openblas"):
        return own
    others = [
        trial(core) for name, core in _CORE_TYPES.items() if name in _kernels.instruction_sets()
    ]
    best = min(others, key=lambda other: other.scan_s, default=own)
    return best if best.scan_s < _CLEAR_GAIN * own.scan_s else own


@contextmanager
def fresh_process(core_type: str | None) -> Iterator[ProcessPoolExecutor]:
    """Yield one new process, whose OpenBLAS takes the kernels of `core_type`."""
    before = os.environ.get(_VARIABLE)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        # The variable is read when NumPy loads, which is before any initialiser would run.
        try:
            if core_type:
                os.environ[_VARIABLE] = core_type
            process.submit(int)
        finally:
            os.environ.pop(_VARIABLE, None)
            if before is not None:
                os.environ[_VARIABLE] = before
        yield process


def _time_scans(core_type: str | None) -> Baseline:
    unit, times_s = scan(), []
    with threadpool_limits(1):
        for _ in range(_TRIAL_SCANS):
            start = time.perf_counter()
            unit()
            times_s.append(time.perf_counter() - start)
    blas: dict[str, str] = next(
        (info for info in threadpool_info() if info["user_api"] == "blas"), {}
    )
    name = " ".join(filter(None, map(blas.get, ("internal_api", "version")))) or "an unknown BLAS"
    if kernels := blas.get("architecture"):
        name += f" with its {kernels} kernels"
    if core_type:
        name += ", which are quicker than its own choice"
    return Baseline(name, core_type, min(times_s))
