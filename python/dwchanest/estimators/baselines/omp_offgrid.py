"""OMP on each pilot alone, with atoms that leave the grid: the paper's "Off-grid OMP"."""

from dataclasses import replace

import numpy as np

from dwchanest.estimators.baselines.atoms import energy, least_squares, outer, regularised
from dwchanest.estimators.baselines.omp import Omp
from dwchanest.estimators.baselines.omp_pursuit import Fit
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

_MOST_STEPS = 10
# The first-order expansion holds within this share of a resolution cell.
_LONGEST_STEP_CELLS = 0.25
# Stop once a step would gain less than this many noise variances.
_TOLERANCE = 0.1


class OmpOffgrid(Omp):
    """Picks atoms from 128×128 directions, and moves them all by Taylor steps after each pick."""

    grid_points = 128

    def add_atom(self, fit: Fit, frame: ComplexArray) -> Fit:
        """Return `fit` with the best atom added on each pilot, and all atoms moved to fit best."""
        pilots = fit.problems
        row, column = self.search.best(pilots, fit.residual)
        new = np.stack([self.grid.departure[row], self.grid.arrival[column]], axis=1)
        cosines = np.concatenate([fit.positions, new[:, None]], axis=1)
        residual, step, rise = self._linearise(pilots, cosines, frame[pilots])
        for _ in range(_MOST_STEPS):
            left = energy(residual)
            moving = np.flatnonzero(rise * self.atoms.samples > _TOLERANCE * left)
            if not len(moving):
                break
            trial = np.clip(cosines[moving] + step[moving], -1, 1)
            outcome = self._linearise(pilots[moving], trial, frame[pilots[moving]])
            better = energy(outcome[0]) < left[moving]
            step[moving] /= 4
            rise[moving] /= 4
            for values, found in zip(
                (cosines, residual, step, rise), (trial, *outcome), strict=True
            ):
                values[moving[better]] = found[better]
        return replace(fit, positions=cosines, residual=residual)

    def _linearise(
        self, pilots: IntArray, cosines: FloatArray, frames: ComplexArray
    ) -> tuple[ComplexArray, FloatArray, FloatArray]:
        """Return the residual at `cosines`, the Taylor step, and the energy that it should gain."""
        shapes, slopes = self._atoms_and_slopes(pilots, cosines)
        gains, residual = least_squares(shapes, frames)
        slopes *= np.tile(gains, 2)[..., None]
        # Gains follow the angles, so only the part of a slope outside the atoms' span counts.
        conjugate = slopes.conj()
        overlap = conjugate @ shapes.swapaxes(1, 2)
        gram = regularised(shapes.conj() @ shapes.swapaxes(1, 2))
        shared = overlap @ np.linalg.solve(gram, overlap.conj().swapaxes(1, 2))
        curvature = (conjugate @ slopes.swapaxes(1, 2) - shared).real
        gradient = (conjugate @ residual[..., None]).real
        step = np.linalg.solve(regularised(curvature), gradient)
        rise = np.sum(step * gradient, axis=(1, 2))
        step = step.reshape(len(pilots), 2, -1).swapaxes(1, 2)
        reach = abs(step / self.atoms.resolution).max(axis=(1, 2)) / _LONGEST_STEP_CELLS
        shrink = np.maximum(reach, 1)
        return residual, step / shrink[:, None, None], rise / shrink

    def _atoms_and_slopes(
        self, pilots: IntArray, cosines: FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return atoms (B, L, N), and their derivatives by departure then arrival (B, 2L, N)."""
        atoms, rate = self.atoms, 1j * self.atoms.wavenumber[pilots, None, None]
        tx = atoms.steering(pilots, cosines[..., 0], atoms.tx_m)
        rx = atoms.steering(pilots, cosines[..., 1], atoms.rx_m)
        sent, heard = atoms.through_tx(pilots, tx), atoms.through_rx(rx)
        # About the middle of the line, so that a lone element has no slope at all.
        sent_slope = atoms.through_tx(pilots, tx * (rate * (atoms.tx_m - atoms.tx_m.mean())))
        heard_slope = atoms.through_rx(rx * (rate * (atoms.rx_m - atoms.rx_m.mean())))
        slopes = np.concatenate([outer(sent_slope, heard), outer(sent, heard_slope)], axis=1)
        return outer(sent, heard), slopes
