"""The numbers that stay with paths, even through a blockage."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.model.types import FloatArray, IntArray

# Vanished paths whose places are checked in every frame, and for how many frames.
MOST_DORMANT = 8
DORMANT_FRAMES = 1000
# They move on at their last rate for this many frames, after which it is no better than none.
COASTING_FRAMES = 100
_NONE = np.zeros(0, np.int64)


class _Dormant(NamedTuple):
    point: FloatArray
    rate: FloatArray
    since: int


def pair(new: FloatArray, old: FloatArray) -> tuple[IntArray, IntArray]:
    """Return the rows of `new` and of `old` points that lie within a main lobe of each other."""
    apart = cdist(new, old)
    if not apart.size or apart.min() >= RESOLUTION:
        return _NONE, _NONE
    rows, columns = linear_sum_assignment(np.minimum(apart, RESOLUTION))
    near = apart[rows, columns] < RESOLUTION
    return rows[near], columns[near]


def others(count: int, taken: IntArray | list[int]) -> IntArray:
    """Return the indices below `count` that are not `taken`."""
    left = np.ones(count, bool)
    left[taken] = False
    return left.nonzero()[0]


class Identities:
    """The ids of the live paths, in the order of the tracks, and the places of vanished ones."""

    def __init__(self) -> None:
        self.live: IntArray = np.zeros(0, np.int64)
        self._dormant: dict[int, _Dormant] = {}
        self._next = self._lent = self._frames = 0

    def advance(self, elapsed_s: float) -> None:
        """Begin the next frame."""
        self._frames += 1
        self._next, self._lent = self._next + self._lent, 0
        for name, (point, rate, since) in list(self._dormant.items()):
            if self._frames - since > DORMANT_FRAMES:
                del self._dormant[name]
            elif self._frames - since <= COASTING_FRAMES:
                point += rate * elapsed_s

    def dormant_points(self) -> FloatArray | None:
        """Return where the vanished paths would be, if there are any."""
        return np.array([d.point for d in self._dormant.values()]) if self._dormant else None

    def of(self, tracks: IntArray) -> IntArray:
        """Return the ids of `tracks`. Each that is -1 gets one that serves this frame alone."""
        ids, untracked = np.append(self.live, 0)[tracks], np.flatnonzero(tracks < 0)
        ids[untracked] = self._next + np.arange(len(untracked))
        self._lent = len(untracked)
        return ids

    def keep(self, kept: IntArray, points: FloatArray, rates: FloatArray) -> None:
        """Keep these live paths, in this order, and remember the first of the others."""
        for path in others(len(self.live), kept)[:MOST_DORMANT][::-1].tolist():
            entry = _Dormant(points[path].copy(), rates[path], self._frames)
            self._dormant[int(self.live[path])] = entry
        self._dormant = dict(list(self._dormant.items())[-MOST_DORMANT:])
        self.live = self.live[kept]

    def add(self, points: FloatArray) -> None:
        """Name new paths. One that is where a vanished path would be gets its id back."""
        ids = np.full(len(points), -1, np.int64)
        if (dormant := self.dormant_points()) is not None:
            new, old = pair(points, dormant)
            ids[new] = np.array(list(self._dormant))[old]
            for name in ids[new].tolist():
                del self._dormant[name]
        fresh = np.flatnonzero(ids < 0)
        ids[fresh] = self._next + np.arange(len(fresh))
        self._next += len(fresh)
        self.live = np.concatenate([self.live, ids])
