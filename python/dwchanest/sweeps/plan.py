"""What a sweep is: points, each a sounding, a scene and an SNR, at which methods are tried."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dwchanest
from dwchanest.files.soundings import self_contained_table
from dwchanest.model import checks, limits
from dwchanest.model.paths import is_curved
from dwchanest.model.sounding import Sounding
from dwchanest.sweeps.scenes import Scene, TimeSteps

MAX_POINTS = 1000
# Points times methods times trials. All results are held in memory, under 1 kB each.
MAX_RESULTS = 2_000_000


@dataclass(frozen=True)
class Method:
    """An estimator with its options, or the bound.

    Attributes:
        name: in tables and legends.
        method: as `Estimator` takes it.
        options: its keywords, as pairs. `esprit` is told the true path count unless they give one.
    """

    name: str
    method: str
    options: tuple[tuple[str, Any], ...] = ()


BOUND = Method("bound", "bound")


@dataclass(frozen=True, eq=False, kw_only=True)
class Point:
    """One setting of everything that a sweep varies.

    Attributes:
        settings: the varied values by name, which become columns of the results.
        sounding: the link.
        scene: gives each trial's paths.
        snr_db: behind the combiner, per pilot sample.
        methods: each sees the same frames.
        seed: with a trial's number, it fixes that trial's paths and noise at every point.
        whole_band: whether to measure the NMSE off the pilots too, which takes longer.
        band_step: that NMSE is taken on one subcarrier in so many.
        keep_angles: whether results keep every estimated angle.
    """

    settings: Mapping[str, Any]
    sounding: Sounding
    scene: Scene
    snr_db: float
    methods: tuple[Method, ...]
    seed: int = 0
    whole_band: bool = True
    band_step: int = 1
    keep_angles: bool = False

    def case(self, method: Method) -> str:
        """Return a name for all that decides `method`'s results here, and for nothing else."""
        described = f"{self._digest} {method.method} {sorted(method.options)}"
        return hashlib.sha256(described.encode()).hexdigest()[:16]

    @cached_property
    def _digest(self) -> str:
        scene: Any = vars(self.scene)
        if isinstance(self.scene, TimeSteps):
            # Nine digits, so that another machine's last bit in a sine changes nothing.
            # Plane waves leave out their ranges, so that journals from before those still resume.
            columns = (
                column.ravel()
                for step in self.scene.steps
                for column in list(vars(step).values())[: None if is_curved(step) else -3]
            )
            scene = [[f"{value:.9g}" for value in column.tolist()] for column in columns]
        parts = [dwchanest.__version__, self_contained_table(self.sounding), scene, self.seed]
        parts += [float(self.snr_db), self.whole_band, self.keep_angles]
        parts += [self.band_step] * (self.band_step > 1)
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class Sweep:
    """Points, and how many trials to run at each."""

    points: tuple[Point, ...]
    trials: int

    def __post_init__(self) -> None:
        checks.whole_number("trials", self.trials, 1)
        results = self.trials * sum(len(point.methods) for point in self.points)
        limits.require_within(
            "points × methods × trials", results, MAX_RESULTS, "use fewer, or split the sweep"
        )

    def cases(self) -> Iterator[tuple[Point, Method]]:
        """Yield every method at every point."""
        return ((point, method) for point in self.points for method in point.methods)

    @property
    def method_names(self) -> list[str]:
        """Each method's name once, in order, with the bound last."""
        names = dict.fromkeys(method.name for _, method in self.cases())
        return sorted(names, key=lambda name: name == BOUND.name)
