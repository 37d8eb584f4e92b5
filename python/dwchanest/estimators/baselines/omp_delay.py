"""OMP on all pilots at once, over two angles and a delay: the paper's "OMP (angular-delay)".

The dictionary is never built. A search correlates each pilot with the angle grid, then sums the
pilots for each delay, and only in those angle cells that could still win.
"""

import math

import numpy as np

from dwchanest.estimators.baselines.atoms import Atoms, least_squares
from dwchanest.estimators.baselines.omp_grid import BOUND_MARGIN, AngleGrid, inverse_energies, power
from dwchanest.estimators.baselines.omp_pursuit import Fit, Pursuit, angle_axes
from dwchanest.estimators.baselines.peaks import DelayGrid
from dwchanest.estimators.estimate import Estimate
from dwchanest.model import checks, limits
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

_ANGLE_POINTS = 64
_DELAY_POINTS = 50
# The paper's 50 delays cover 16 cells. A longer window gets more, or paths would fall between.
_DELAY_POINTS_PER_CELL = 2
# In each frame.
_FALSE_ALARMS = 0.01
# Angle cells whose delays are searched at a time.
_BATCH_CELLS = 256


class OmpDelay:
    """Picks atoms from a grid of 64×64 directions and 50 delays."""

    def __init__(
        self,
        sounding: Sounding,
        *,
        max_paths: int = 64,
        delay_range_s: tuple[float, float] | None = None,
    ) -> None:
        max_paths = checks.path_cap(max_paths)
        self._atoms = atoms = Atoms(sounding)
        limits.require_memory(
            "OMP's chosen atoms",
            48.0 * max_paths * math.prod(sounding.observation_shape),
            "lower max_paths",
        )
        self._grid = AngleGrid(atoms, _ANGLE_POINTS)
        self._delays = DelayGrid(atoms, delay_range_s, _DELAY_POINTS_PER_CELL, _DELAY_POINTS)
        self._matched = self._delays.matched.astype(np.complex64)
        self._weights = inverse_energies(self._grid.energies().sum(axis=0)).ravel()
        axes = [*angle_axes(atoms, self._grid), (self._delays.cells, len(self._delays.delay_s))]
        self._pursuit = Pursuit(atoms.samples * len(atoms.pilots), axes, _FALSE_ALARMS, max_paths)

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one frame, shape (P, R, K)."""
        atoms = self._atoms
        frame, scale = atoms.whiten(y)
        (found,), capped = self._pursuit.run(frame.reshape(1, -1), self._add_atom)
        cosines, delay_s = found[:, :2], found[:, 2]
        turns = np.exp(-2j * np.pi * np.outer(atoms.offsets_hz, delay_s))
        shapes = (atoms.at(atoms.pilots, cosines[None]) * turns[..., None]).swapaxes(0, 1)
        gains, residual = least_squares(
            shapes.reshape(1, len(found), frame.size), frame.reshape(1, -1)
        )
        return Estimate(
            **atoms.path_fields(cosines, delay_s, gains[0] * atoms.gain_unit(scale)),
            **atoms.estimate_fields(frame, scale, residual, len(found)),
            capped=capped,
        )

    def _add_atom(self, fit: Fit) -> Fit:
        grid, pilots = self._grid, self._atoms.pilots
        cell, tap = self._best(fit.residual.reshape(len(pilots), -1))
        row, column = np.divmod(np.full(len(pilots), cell), len(grid.arrival))
        atom = grid.atoms(pilots, row, column) * self._matched[:, tap, None].conj()
        position = grid.departure[row[0]], grid.arrival[column[0]], self._delays.delay_s[tap]
        return fit.with_atom(np.array([position]), atom.reshape(1, -1))

    def _best(self, residual: ComplexArray) -> tuple[int, int]:
        """Return the angle cell and the delay index of the atom that best matches `residual`."""
        left, right = self._grid.factors(slice(None), residual)
        correlation = (left @ right).reshape(len(residual), -1)
        # No delay does better than one that brings every pilot into phase.
        bound = np.sqrt(power(correlation.copy())).sum(axis=0) ** 2 * self._weights
        cells = bound.argmax()[None]
        best_score, best = -1.0, (0, 0)
        while len(cells):
            score = power(correlation[:, cells].T @ self._matched) * self._weights[cells, None]
            index, tap = divmod(int(score.argmax()), score.shape[1])
            if score[index, tap] > best_score:
                best_score, best = score[index, tap], (int(cells[index]), tap)
            bound[cells] = 0
            cells = np.flatnonzero(bound > BOUND_MARGIN * best_score)
            if len(cells) > _BATCH_CELLS:
                cells = cells[np.argpartition(-bound[cells], _BATCH_CELLS)[:_BATCH_CELLS]]
        return best
