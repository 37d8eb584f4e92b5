"""Where a sweep's trials get their paths."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from dwchanest.model.cdl import cdl_paths
from dwchanest.model.paths import Paths
from dwchanest.model.types import ComplexArray

# A stride of this share of the steps spreads any number of trials evenly over them.
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class RandomPaths:
    """Paths drawn afresh for each trial, uniform in angle, delay, phase and gain in dB."""

    count: int
    max_azimuth_deg: float
    max_elevation_deg: float
    delay_range_s: tuple[float, float]
    gain_range_db: float

    def draw(self, trial: int, rng: np.random.Generator) -> Paths:
        """Return one trial's paths."""
        aod, aoa = self.max_azimuth_deg * rng.uniform(-1, 1, (2, self.count))
        aod_el, aoa_el = self.max_elevation_deg * rng.uniform(-1, 1, (2, self.count))
        delay_s = rng.uniform(*self.delay_range_s, self.count)
        magnitude = 10 ** (-self.gain_range_db * rng.random(self.count) / 20)
        return Paths(aod, aoa, delay_s, magnitude * _phases(rng, self.count), aod_el, aoa_el)


@dataclass(frozen=True)
class FixedAngles:
    """Paths whose angles and magnitudes stay, with new delays and phases in each trial."""

    aod_deg: tuple[float, ...]
    aoa_deg: tuple[float, ...]
    magnitude: tuple[float, ...]
    delay_range_s: tuple[float, float]

    def draw(self, trial: int, rng: np.random.Generator) -> Paths:
        """Return one trial's paths."""
        count = len(self.magnitude)
        delay_s = rng.uniform(*self.delay_range_s, count)
        return Paths(self.aod_deg, self.aoa_deg, delay_s, self.magnitude * _phases(rng, count))


@dataclass(frozen=True)
class TimeSteps:
    """The steps of a ray file. Trials visit each once, in a spread order, before any repeats."""

    steps: tuple[Paths, ...]

    def draw(self, trial: int, rng: np.random.Generator) -> Paths:
        """Return one trial's paths."""
        stride = round(_GOLDEN * len(self.steps))
        while math.gcd(stride, len(self.steps)) != 1:
            stride += 1
        return self.steps[trial * stride % len(self.steps)]


@dataclass(frozen=True)
class CdlDraws:
    """A CDL profile, drawn afresh for each trial. `options` are keywords of `cdl_paths`."""

    profile: str
    options: dict[str, Any]

    def draw(self, trial: int, rng: np.random.Generator) -> Paths:
        """Return one trial's paths."""
        return cdl_paths(self.profile, seed=int(rng.integers(2**62)), **self.options)


Scene: TypeAlias = RandomPaths | FixedAngles | TimeSteps | CdlDraws


def _phases(rng: np.random.Generator, count: int) -> ComplexArray:
    return np.exp(2j * np.pi * rng.random(count))
