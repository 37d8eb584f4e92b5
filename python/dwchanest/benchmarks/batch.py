"""What more cores gain in `Estimator.estimate_all`, with the workers' start included."""

import itertools
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dwchanest.benchmarks.cases import SNR_DB, scattered_scene
from dwchanest.estimators.batch import available_cores
from dwchanest.estimators.estimator import Estimator
from dwchanest.model.observation import simulate
from dwchanest.model.sounding import Sounding

_SCENES, _PATHS, _TURNS = 16, 4, 3


@dataclass(frozen=True)
class BatchRate:
    """One run's figures.

    Attributes:
        speed_up: over one worker, by the clock; it needs an idle machine.
        cpu_ratio: the CPU time of all its processes over that of one worker.
    """

    name: str
    estimate_rate: float
    speed_up: float
    cpu_ratio: float


def measure_batch(frames: int) -> Iterator[BatchRate]:
    """Estimate so many frames of `room` on one core, on two, and on all, in turns."""
    sounding = Sounding.preset("room")
    estimator = Estimator(sounding)
    ys = [
        simulate(sounding, scattered_scene(_PATHS, n), snr_db=SNR_DB, seed=n)
        for n in range(_SCENES)
    ]
    estimator.estimate(ys[0])

    def run(workers: int) -> tuple[float, float]:
        wall_s, cpu_s = time.perf_counter(), _cpu_s()
        for _ in estimator.estimate_all(itertools.islice(itertools.cycle(ys), frames), workers):
            pass
        return time.perf_counter() - wall_s, max(_cpu_s() - cpu_s, 1e-9)

    counts = sorted({1, 2, available_cores()})
    times = np.median(
        [[run(workers) for workers in counts] for _ in range(_TURNS)], axis=0
    ).tolist()
    for workers, (wall_s, cpu_s) in zip(counts, times, strict=True):
        yield BatchRate(
            f"room, {workers} at once", frames / wall_s, times[0][0] / wall_s, cpu_s / times[0][1]
        )


def _cpu_s() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
