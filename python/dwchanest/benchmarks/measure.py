"""Time, memory and accuracy together, so that none can be bought with another."""

import multiprocessing
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dwchanest.benchmarks.cases import Case

MEMORY_TURNS = 3


@dataclass(frozen=True)
class Timing:
    """One case's figures.

    Attributes:
        scan_s: the median time of a scan, taken in turns with the case.
        peak_bytes: of a fresh process that runs only this case; NaN where the system does not say.
        nmse_db: the median over the turns; NaN if the case is no estimate.
    """

    name: str
    median_s: float
    mean_s: float
    p99_s: float
    scan_s: float
    peak_bytes: float
    nmse_db: float

    @property
    def scans(self) -> float:
        """The median time in scans, a unit that carries over between machines."""
        return self.median_s / self.scan_s


def scan() -> Callable[[], object]:
    """Return the unit of work: one look at a 128×128 grid of angles on 16 pilots, in NumPy."""
    rng = np.random.default_rng(0)
    left = rng.standard_normal((16, 128, 32), np.float32).view(np.complex64)
    right = np.ascontiguousarray(left.transpose(0, 2, 1))
    return lambda: left @ right


def measure(cases: dict[str, Case], turns: int) -> Iterator[Timing]:
    """Yield each case's figures, on one thread."""
    for name, case in cases.items():
        job, unit, times, errors = case(turns), scan(), [], []
        with threadpool_limits(1):
            for turn in range(turns):
                start = time.perf_counter()
                unit()
                middle = time.perf_counter()
                result = job.run(turn)
                times.append((middle - start, time.perf_counter() - middle))
                errors.append(result)
            errors = [job.error(*pair) if job.error else np.nan for pair in enumerate(errors)]
        scan_s, took_s = np.transpose(times)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            peak_bytes = fresh.submit(_peak_bytes, case).result()
        yield Timing(
            name,
            float(np.median(took_s)),
            float(took_s.mean()),
            float(np.percentile(took_s, 99)),
            float(np.median(scan_s)),
            peak_bytes,
            float(10 * np.log10(np.median(errors))),
        )


def _peak_bytes(case: Case) -> float:
    with threadpool_limits(1):
        job = case(MEMORY_TURNS)
        for turn in range(MEMORY_TURNS):
            job.run(turn)
    # getrusage would count the parent, from which this process was forked.
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return 1024.0 * int(peak[1]) if peak else np.nan
