"""The greedy loop and the stopping rule that the three OMP baselines share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dwchanest.estimators.baselines.atoms import Atoms, energy
from dwchanest.estimators.baselines.omp_grid import AngleGrid
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray, IntArray

# A residual below this share of the frame's energy is single-precision rounding.
_EXACT = 1e-11
# With fewer samples than this, paths not yet found pass for noise and can hide the next one.
_FEW_SAMPLES = 64
# An atom uses up a complex gain and two real cosines: two complex samples.
_SAMPLES_PER_ATOM = 2


@dataclass(frozen=True)
class Fit:
    """B separate problems, each with L atoms so far.

    Attributes:
        problems: which ones they are, shape (B,).
        positions: where the atoms lie, shape (B, L, dimensions).
        residual: shape (B, N).
        basis: orthonormal rows that span the atoms, shape (B, L, N), while atoms stay in place.
    """

    problems: IntArray
    positions: FloatArray
    residual: ComplexArray
    basis: ComplexArray

    def only(self, kept: BoolArray) -> Fit:
        """Return the fit of the problems marked in `kept`."""
        return self if kept.all() else Fit(*(values[kept] for values in vars(self).values()))

    def with_atom(self, position: FloatArray, atom: ComplexArray) -> Fit:
        """Return the best fit with one more `atom` (B, N) at `position` (B, dimensions)."""
        overlap = (self.basis @ atom.conj()[..., None]).conj()
        new = atom - (overlap.swapaxes(1, 2) @ self.basis)[:, 0]
        size = energy(new)
        new /= np.sqrt(np.where(size > _EXACT * energy(atom), size, np.inf))[:, None]
        return Fit(
            self.problems,
            np.concatenate([self.positions, position[:, None]], axis=1),
            self.residual - np.sum(new.conj() * self.residual, axis=1, keepdims=True) * new,
            np.concatenate([self.basis, new[:, None]], axis=1),
        )


class Pursuit:
    """Adds atoms while each takes more of the residual than the best atom would take of noise.

    In white noise of any level, the share ρ that one fixed atom takes of n samples makes
    −(n − 1)·ln(1 − ρ) a unit exponential. The threshold allows for how many independent atoms
    the search has to choose from.

    With 64 samples or fewer, paths of like strength can hide each other, so it looks a few atoms
    ahead. Each fit needs at least three samples.
    """

    def __init__(
        self, samples: int, axes: Iterable[tuple[float, int]], false_alarms: float, max_atoms: int
    ) -> None:
        """Set the rule.

        Args:
            samples: independent samples in each problem.
            axes: the resolution cells and the grid points along each searched dimension.
            false_alarms: how often noise alone may give an atom.
            max_atoms: in each problem.
        """
        if samples <= _SAMPLES_PER_ATOM:
            raise ValueError(
                f"OMP has {samples} sample(s) to fit at a time, and needs {_SAMPLES_PER_ATOM + 1} "
                "to tell a path from noise; use more symbols, or the method coherent"
            )
        self._samples, self._max_atoms = samples, max_atoms
        self._limit = min(max_atoms, (samples - 1) // _SAMPLES_PER_ATOM)
        self._look_ahead = _FEW_SAMPLES // samples
        cells, points = np.array(list(axes)).T
        self._dimensions = len(cells)
        self._threshold = -np.log(false_alarms)
        for _ in range(3):  # Rice's count of crossings depends on the level that it sets
            peaks = np.minimum(1 + cells * np.sqrt(np.pi / 3 * self._threshold), points)
            self._threshold = np.log(peaks.prod() / false_alarms)

    def run(
        self, frames: ComplexArray, add_atom: Callable[[Fit], Fit]
    ) -> tuple[list[FloatArray], bool]:
        """Return the atoms' positions in each of `frames` (B, N), and whether any is capped."""
        count, length = frames.shape
        nothing = np.zeros((count, 0, self._dimensions))
        chosen, left = list(nothing), energy(frames)
        floor, credit, misses = _EXACT * left, np.zeros(count), np.zeros(count)
        fit = Fit(np.arange(count), nothing, frames, np.zeros((count, 0, length), np.complex64))
        for order in range(1, self._limit + 1):
            fit = fit.only(((left > floor) & (misses <= self._look_ahead))[fit.problems])
            if not len(fit.problems):
                break
            fit = add_atom(fit)
            active = fit.problems
            after = np.maximum(energy(fit.residual), floor[active])
            spare = self._samples - _SAMPLES_PER_ATOM * order
            credit[active] += spare * np.log(left[active] / after) - self._threshold
            left[active] = after
            misses[active] += 1
            for index in np.flatnonzero(credit[active] > 0):
                chosen[active[index]] = fit.positions[index]
                credit[active[index]] = misses[active[index]] = 0
        return chosen, max(map(len, chosen)) == self._max_atoms


def angle_axes(atoms: Atoms, grid: AngleGrid) -> list[tuple[float, int]]:
    """Return the resolution cells and grid points of departure and arrival."""
    return list(zip(2 / atoms.resolution, (len(grid.departure), len(grid.arrival)), strict=True))
