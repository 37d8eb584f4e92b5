"""Noise whose level differs between symbols, chains or pilots.

The variance of sample (p, r, k) is the noise variance times one level for each of the three. So a
burst, a noisy chain and a spur each count for little, and cost few parameters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dwchanest.model.types import BoolArray, FloatArray, IntArray

SYMBOLS, CHAINS, PILOTS = range(3)
# A group needs this many samples to be called quieter than the rest: paths could fit fewer exactly.
LEAST_QUIET_SAMPLES = 32
QUIETEST = 1e-3


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels along one axis of a frame.

    Attributes:
        present: False where the receiver delivered only zeros.
        groups: 0 for the ordinary members, and otherwise a number shared by those with one level.
        variances: each member's, over that of the ordinary ones.
    """

    present: BoolArray
    groups: IntArray
    variances: FloatArray

    @classmethod
    def even(cls, present: BoolArray) -> Levels:
        """Return levels that are all 1."""
        return cls(present, np.zeros(len(present), int), np.ones(len(present)))

    @property
    def count(self) -> int:
        """The number of groups with a level of their own."""
        return len(set(self.groups.tolist()) - {0})

    def fitted(self, energy: FloatArray, samples: FloatArray, cost: float) -> Levels:
        """Return the likeliest levels. A group that gains less than `cost` nats becomes ordinary.

        Args:
            energy: each member's residual energy, without these levels.
            samples: each member's number of samples.
            cost: of a group.
        """
        sums, counts = np.bincount(self.groups, energy), np.bincount(self.groups, samples)
        if not sums[0] > 0:
            return Levels.even(self.present)
        ratios = np.maximum(sums / np.maximum(counts, 1) / (sums[0] / counts[0]), QUIETEST)
        kept = own_level_gain(ratios, counts.astype(float)) > cost
        groups = np.where(kept[self.groups], self.groups, 0)
        return replace(self, groups=groups, variances=np.where(groups > 0, ratios[groups], 1))


@dataclass(frozen=True, eq=False)
class Noise:
    """The shape of a frame's noise, apart from its overall variance.

    Attributes:
        axes: the levels of symbols, chains and pilots.
        distortion: each symbol's variance over the rest, (P,), where noise grows with the signal.
    """

    axes: tuple[Levels, Levels, Levels]
    distortion: FloatArray | None = None

    @property
    def is_white(self) -> bool:
        """Whether every sample is there, and has the same variance."""
        plain = all(levels.present.all() and not levels.groups.any() for levels in self.axes)
        return plain and self.distortion is None

    def precision(self, axis: int) -> FloatArray:
        """Return one over the level of each member of `axis`; 0 for one that is missing."""
        values = self.axes[axis].present / self.axes[axis].variances
        return values if axis != SYMBOLS or self.distortion is None else values / self.distortion

    def with_axis(self, axis: int, levels: Levels) -> Noise:
        """Return a copy with other `levels` on `axis`."""
        axes = list(self.axes)
        axes[axis] = levels
        return replace(self, axes=(axes[0], axes[1], axes[2]))


def own_level_gain(ratios: FloatArray, samples: FloatArray) -> FloatArray:
    """Return the nats gained by giving `samples` their own variance, `ratios` times the rest's."""
    ratios = np.maximum(ratios, QUIETEST)
    return np.where(
        (ratios > 1) | (samples >= LEAST_QUIET_SAMPLES), samples * (ratios - 1 - np.log(ratios)), 0
    )


def margin(values: np.ndarray, axis: int) -> np.ndarray:
    """Return the sum of `values` (P, R, K) for each member of `axis`."""
    return values.sum(axis=tuple({0, 1, 2} - {axis}))
