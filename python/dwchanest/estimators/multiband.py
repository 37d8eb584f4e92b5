"""The estimator of Xu, Cheng, Wong, Wu and Poor: their Algorithm 1, on the active atoms alone.

A path is a pair of directions with a free gain on each pilot, and one precision ties those gains
together. Delays come last, so the angles do not depend on the front end's frequency response.
In the paper's symbols, `gains` is m, `spread` is Σ, `precision` is λ and `noise_var` is 1/ξ.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dwchanest import _kernels
from dwchanest.estimators.core import detection
from dwchanest.estimators.core.fit import Fit
from dwchanest.estimators.core.misfit import misfit_of
from dwchanest.estimators.core.pilot_delays import DelayFitter
from dwchanest.estimators.core.report import Reporter
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.estimate import Estimate
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

MOST_ROUNDS = 30
# A step that promises fewer noise variances than this ends the rounds: at last, and while paths
# are still being added.
TOLERANCE = 0.1
ROUGH_TOLERANCE = 2.0
LONGEST_STEP = 0.8
# Paths closer than this, about a tenth of a beam, have collapsed into one.
COLLAPSED = 0.2
# Inner products come in single precision. This share on a diagonal keeps it positive.
ROUNDING = 1e-6


@dataclass
class Posterior:
    """The E-step's result for L paths on K pilots.

    Attributes:
        points: each path's directions, with a delay of 0, shape (L, coordinates).
        gram: of the atoms, then of their slopes, shape (K, coordinates · L, same).
        gains: shape (K, L).
        spread: the gains' covariance over the noise variance, shape (K, L, L).
        precision: of each path's gains, shape (L,).
        noise_var: of one sample.
        residual: the energy left.
    """

    points: FloatArray
    gram: ComplexArray
    gains: ComplexArray
    spread: ComplexArray
    precision: FloatArray
    noise_var: float
    residual: float

    @property
    def variances(self) -> FloatArray:
        """The diagonal of `spread`, shape (K, L)."""
        return self.spread.diagonal(axis1=1, axis2=2).real

    @property
    def evidence(self) -> FloatArray:
        """By how much the residual would grow without each path, shape (L,)."""
        return np.sum(abs(self.gains) ** 2 / self.variances, axis=0)


class Multiband:
    """The paper's method. It takes the options of `Coherent`, but for `drift`."""

    def __init__(
        self,
        sounding: Sounding,
        *,
        max_paths: int = 64,
        delay_range_s: ArrayLike | None = None,
        squint: bool = True,
    ) -> None:
        self._space = space = PathSpace(sounding, delay_range_s, squint)
        self._pilots = len(sounding.pilot_carriers)
        per_pilot = int(space.samples) // self._pilots
        if per_pilot < 2:
            raise ValueError(
                "multiband fits a gain on each pilot, so it needs two samples of each but the "
                "sounding has one; add symbols or chains, or use the coherent method"
            )
        max_paths = checks.path_cap(max_paths)
        self._max_paths = min(max_paths, per_pilot - 1)
        self._threshold = detection.threshold(
            space.tx.volume * space.rx.volume, int(space.seen[:-1].sum()), self._pilots
        )
        self._delays, self._reporter = DelayFitter(space), Reporter(space)

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one frame, shape (P, R, K)."""
        frame = self._space.frame()
        level = frame.load(y)
        posterior, capped = self._start(frame) if level else (None, False)
        while posterior is not None:
            posterior = self._converge(frame, posterior, TOLERANCE)
            spare = self._spare_path(posterior)
            if spare is None:
                break
            posterior = self._without(frame, posterior, spare)
        fit = self._space.nothing if posterior is None else self._with_delays(frame, posterior)
        return self._reporter.estimate(fit, level, misfit_of(self._space, frame, fit), capped)

    def _start(self, frame: _kernels.Frame) -> tuple[Posterior | None, bool]:
        """Add paths by simultaneous OMP; return them, and whether there were too many."""
        tx_grid, rx_grid = self._space.tx.grid, self._space.rx.grid
        kept: Posterior | None = None
        points, precision = np.zeros((0, self._space.coordinates)), np.zeros(0)
        residual, noise_var = 1.0, 1 / self._space.samples
        while True:
            energy = frame.angle_energy()
            rx, tx = np.unravel_index(energy.argmax(), energy.shape)
            bar = residual * self._least_share(len(points) + 1)
            if energy[rx, tx] <= max(0.6 * bar, detection.LEAST_ENERGY):
                return kept, False
            points = np.vstack([points, np.r_[tx_grid[tx], rx_grid[rx], 0]])
            precision = np.append(precision, 0)
            trial = self._e_step(frame, points, precision, noise_var)
            trial = self._converge(frame, trial, ROUGH_TOLERANCE)
            if residual - trial.residual <= bar or len(points) > self._max_paths:
                return kept, residual - trial.residual > bar
            kept, points, precision = trial, trial.points, trial.precision
            residual, noise_var = trial.residual, trial.noise_var

    def _converge(self, frame: _kernels.Frame, now: Posterior, tolerance: float) -> Posterior:
        """Alternate M-steps and E-steps. The frame is left with the result's residual."""
        frame.explain(now.points, np.ascontiguousarray(now.gains.T))
        for _ in range(MOST_ROUNDS):
            step, promise = self._m_step(frame, now)
            if promise < tolerance * now.noise_var:
                break
            moved = self._e_step(frame, self._moved(now.points, step), now.precision, now.noise_var)
            if moved.residual > now.residual + promise:
                frame.explain(now.points, np.ascontiguousarray(now.gains.T))
                break
            gained, now = now.residual - moved.residual, moved
            if gained < tolerance * now.noise_var:
                break
        return now

    def _e_step(
        self, frame: _kernels.Frame, points: FloatArray, precision: FloatArray, noise_var: float
    ) -> Posterior:
        """Update the gains, then their precisions, then the noise."""
        count = len(points)
        frame.explain(points, np.zeros((count, 1), complex))
        gram, inner = frame.pilot_gram(), frame.pilot_projections()[:, :count]
        atoms = gram[:, :count, :count]
        floor = ROUNDING * atoms.diagonal(axis1=1, axis2=2).real.mean(axis=0) + 1e-30
        spread = np.linalg.inv(atoms + np.diag(noise_var * precision + floor))
        gains = (spread @ inner[..., None])[..., 0]
        residual = frame.explain(points, np.ascontiguousarray(gains.T))

        variances = spread.diagonal(axis1=1, axis2=2).real
        # The noise's fixed point: each gain that the data determine takes one sample from it.
        determined = np.sum(1 - noise_var * precision * variances)
        precision = self._pilots / np.sum(abs(gains) ** 2 + noise_var * variances, axis=0)
        noise_var = max(residual / max(self._space.samples - determined, 1), detection.LEAST_NOISE)
        return Posterior(points, gram, gains, spread, precision, noise_var, residual)

    def _m_step(self, frame: _kernels.Frame, now: Posterior) -> tuple[FloatArray, float]:
        """Return the Taylor step of the directions, and the energy that it promises."""
        count, cosines = len(now.points), self._space.coordinates - 1
        curvature, coupling = self._curvature(now)
        inner = frame.pilot_projections()[:, count:].reshape(self._pilots, cosines, count)
        own = coupling.reshape(self._pilots, cosines, count, count).diagonal(axis1=2, axis2=3)
        slope = np.sum(now.gains.conj()[:, None] * inner - now.noise_var * own, axis=0).real.ravel()
        step = np.linalg.solve(curvature + 0.01 * now.noise_var * np.eye(len(slope)), slope)
        return step.reshape(cosines, count).T, float(step @ slope)

    def _curvature(self, now: Posterior) -> tuple[FloatArray, ComplexArray]:
        """Return the directions' curvature with the gains free to follow, and their coupling."""
        count = len(now.points)
        coupling = now.gram[:, count:, :count] @ now.spread
        free = now.gram[:, count:, count:] - coupling @ now.gram[:, :count, count:]
        gains = np.tile(now.gains, self._space.coordinates - 1)
        curvature = np.sum(gains.conj()[:, :, None] * free * gains[:, None, :], axis=0).real
        return curvature + np.diag(ROUNDING * abs(curvature.diagonal()) + 1e-30), coupling

    def _moved(self, points: FloatArray, step: FloatArray) -> FloatArray:
        moved = points.copy()
        moved[:, :-1] += (
            step * LONGEST_STEP / np.maximum(abs(step).max(axis=1, keepdims=True), LONGEST_STEP)
        )
        for end, columns in zip((self._space.tx, self._space.rx), self._space.parts, strict=True):
            part = moved[:, columns]
            part /= np.maximum(np.sqrt(np.sum((part / end.reach) ** 2, axis=1, keepdims=True)), 1)
        return moved

    def _least_share(self, paths: int) -> float:
        return detection.least_share(
            self._threshold, self._space.samples - self._pilots * (paths - 0.5)
        )

    def _spare_path(self, now: Posterior) -> int | None:
        """Return the weakest path that has collapsed onto another or lost its evidence."""
        apart = np.linalg.norm(now.points[:, None] - now.points, axis=2) + np.eye(len(now.points))
        evidence = now.evidence
        # The prior shrinks a marginal path's evidence by about one noise variance a pilot.
        bar = (self._threshold - 1.5 * self._pilots) * now.noise_var
        spare = np.flatnonzero((apart.min(axis=1) < COLLAPSED) | (evidence < bar))
        return int(spare[evidence[spare].argmin()]) if len(spare) else None

    def _without(self, frame: _kernels.Frame, now: Posterior, path: int) -> Posterior | None:
        if len(now.points) == 1:
            return None
        points, precision = np.delete(now.points, path, axis=0), np.delete(now.precision, path)
        return self._e_step(frame, points, precision, now.noise_var)

    def _with_delays(self, frame: _kernels.Frame, now: Posterior) -> Fit:
        """Fit each path's delay and single gain to its gains on the pilots."""
        count, size = now.points.shape
        # Take the prior back out, so that its shrinkage is not applied on every pilot.
        weights = np.maximum(1 / now.variances - now.noise_var * now.precision, 0)
        delays, gains, tail = self._delays.fit(now.gains / now.variances, weights)
        covariance = np.zeros((count, size + 2, size + 2))
        angles = np.linalg.inv(self._curvature(now)[0]).reshape(size - 1, count, size - 1, count)
        covariance[:, : size - 1, : size - 1] = np.einsum("albl->lab", angles)
        covariance[:, size - 1 :, size - 1 :] = tail
        points = np.ascontiguousarray(np.c_[now.points[:, :-1], delays])
        energies = abs(gains) ** 2 * weights.sum(axis=0)
        return Fit(
            points=points,
            gains=gains,
            stiffness=np.zeros(count),
            covariance=now.noise_var / 2 * covariance,
            overlap=np.diag(energies),
            evidence=now.evidence,
            residual=frame.explain(points, gains[:, None]),
            noise_var=now.noise_var,
            strongest=int(energies.argmax()),
        )
