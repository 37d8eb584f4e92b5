"""Time, memory and accuracy together, so that none can be bought with another."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dwchanest.benchmarks.baseline import Baseline, fresh_process, scan
from dwchanest.benchmarks.cases import REFERENCES, Case
from dwchanest.model.types import FloatArray

MEMORY_TURNS = 3


@dataclass(frozen=True)
class Timing:
    """One case's figures.

    Attributes:
        scan_s: the median time of a scan, taken in turns with the case.
        peak_bytes: of a fresh process after a few turns; NaN where the system does not say.
        nmse_db: the median over the turns; NaN if the case is no estimate.
        reference: the name of the case that this one is compared with, or "".
        times_reference: this case's scans over that one's.
        blas: what ran the scans.
    """

    name: str
    median_s: float
    mean_s: float
    p99_s: float
    scan_s: float
    peak_bytes: float
    nmse_db: float
    reference: str
    times_reference: float
    blas: str

    @property
    def scans(self) -> float:
        """The median time in scans, a unit that carries over between machines."""
        return self.median_s / self.scan_s


def measure(cases: dict[str, Case], turns: int, baseline: Baseline) -> Iterator[Timing]:
    """Yield each case's figures, from one thread of a fresh process."""
    scans: dict[str, float] = {}
    for name, case in cases.items():
        with fresh_process(baseline.core_type) as process:
            peak_bytes = process.submit(_peak_bytes, case).result()
            scan_s, took_s, errors = process.submit(_take_turns, case, turns).result()
        scans[name] = float(np.median(took_s) / np.median(scan_s))
        reference = REFERENCES.get(name, "")
        yield Timing(
            name,
            float(np.median(took_s)),
            float(took_s.mean()),
            float(np.percentile(took_s, 99)),
            float(np.median(scan_s)),
            peak_bytes,
            float(10 * np.log10(np.median(errors))),
            reference,
            scans[name] / scans.get(reference, np.nan),
            baseline.description,
        )


def _take_turns(case: Case, turns: int) -> FloatArray:
    """Return the time of a scan, the time of the job and the job's error, shape (3, turns)."""
    job, unit, times, results = case(turns), scan(), [], []
    with threadpool_limits(1):
        for turn in range(turns):
            start = time.perf_counter()
            unit()
            middle = time.perf_counter()
            results.append(job.run(turn))
            times.append((middle - start, time.perf_counter() - middle))
        errors = [job.error(*pair) if job.error else np.nan for pair in enumerate(results)]
    return np.column_stack([times, errors]).T


def _peak_bytes(case: Case) -> float:
    with threadpool_limits(1):
        job = case(MEMORY_TURNS)
        for turn in range(MEMORY_TURNS):
            job.run(turn)
    # getrusage would count the parent, from which this process was forked.
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return 1024.0 * int(peak[1]) if peak else np.nan
