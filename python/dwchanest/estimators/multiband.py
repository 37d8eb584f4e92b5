"""The estimator of Xu, Cheng, Wong, Wu and Poor: their Algorithm 1, on the active atoms alone.

A path is a pair of directions with a free gain on each pilot, and one precision ties those gains
together. Delays come last, so the angles do not depend on the front end's frequency response.
Equations are numbered as in the paper. Its Gamma priors are taken in their non-informative limit,
since its 10⁻⁶ presumes gains near 1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dwchanest import _kernels
from dwchanest.estimators.core import detection
from dwchanest.estimators.core.elbo import complexity, log_likelihood
from dwchanest.estimators.core.emptiness import why_empty
from dwchanest.estimators.core.misfit import misfit_of
from dwchanest.estimators.core.pilot_delays import DelayFitter
from dwchanest.estimators.core.posterior import Posterior, no_paths
from dwchanest.estimators.core.problem import least_share_of
from dwchanest.estimators.core.report import UNFINISHED, Outcome, Reporter
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.estimate import Estimate
from dwchanest.model import checks, limits
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# Inner products come in single precision. This share on a diagonal keeps it positive.
ROUNDING = 1e-6


class Factors(NamedTuple):
    """The factors of q (equation 22) for L paths on K pilots, and the bound that they give.

    Attributes:
        points: the grid with its offsets δ, with a delay of 0, shape (L, coordinates).
        gram: DᴴD of the atoms, then of their slopes, shape (K, coordinates · L, same).
        gains: the means m, shape (K, L).
        covariance: Σ, shape (K, L, L).
        precision: the mean of λ, shape (L,).
        noise_var: one over the mean of ξ.
        residual: ‖y − Dm‖², over all pilots.
        elbo: in nats.
    """

    points: FloatArray
    gram: ComplexArray
    gains: ComplexArray
    covariance: ComplexArray
    precision: FloatArray
    noise_var: float
    residual: float
    elbo: float

    @property
    def variances(self) -> FloatArray:
        """The diagonal of Σ, shape (K, L)."""
        return self.covariance.diagonal(axis1=1, axis2=2).real

    @property
    def evidence(self) -> FloatArray:
        """By how many noise variances the residual would grow without each path, shape (L,)."""
        return np.sum(abs(self.gains) ** 2 / self.variances, axis=0)


def update_gains(
    atoms: ComplexArray, inner: ComplexArray, precision: FloatArray, noise_var: float
) -> tuple[ComplexArray, ComplexArray]:
    """Update q(x): equation 24. From DᴴD (K, L, L) and Dᴴy (K, L), return m and Σ."""
    floor = ROUNDING * atoms.diagonal(axis1=1, axis2=2).real.mean(axis=0) + 1e-30
    inverse = np.linalg.inv(atoms + np.diag(noise_var * precision + floor))
    return (inverse @ inner[..., None])[..., 0], inverse * complex(noise_var)


def update_precisions(gains: ComplexArray, covariance: ComplexArray) -> FloatArray:
    """Update q(λ): equation 25, with its rate summed over the pilots as in equation 39."""
    powers = abs(gains) ** 2 + covariance.diagonal(axis1=1, axis2=2).real
    return len(gains) / powers.sum(axis=0)


def update_noise(expected_residual: float, samples: float) -> float:
    """Update q(ξ): equation 26. Return one over its mean."""
    return max(expected_residual / samples, SETTINGS.least_noise)


def update_offsets(q: Factors, inner: ComplexArray) -> FloatArray:
    """Return the offsets δ of equation 31, shape (L, direction coordinates).

    Every block of E takes its real part, and the two ends' offsets are not swapped.

    Args:
        q: the factors.
        inner: the slopes' products with the residual y − Dm, shape (K, coordinates · L).
    """
    count, sides = len(q.points), q.points.shape[1] - 1
    covariance = np.tile(q.covariance, (1, 1, sides))
    moments = q.gains.conj()[:, :, None] * q.gains[:, None] + q.covariance.conj()
    curvature = np.sum(q.gram[:, count:, count:] * np.tile(moments, (1, sides, sides)), 0).real
    slope = np.sum(np.tile(q.gains.conj(), sides) * inner, axis=0)
    slope -= np.einsum("kil,kli->i", q.gram[:, count:, :count], covariance)
    curvature += np.diag(ROUNDING * curvature.diagonal() + 0.01 * q.noise_var)
    return np.linalg.solve(curvature, slope.real).reshape(sides, count).T


class Multiband:
    """The paper's method. It takes the options of `Coherent`, but for those of the frame's time."""

    def __init__(
        self,
        sounding: Sounding,
        *,
        max_paths: int = 64,
        delay_range_s: ArrayLike | None = None,
        squint: bool = True,
        field_of_view_deg: Any = None,
    ) -> None:
        self.space = space = PathSpace(
            sounding, delay_range_s, squint, field_of_view_deg=field_of_view_deg
        )
        self._pilots = pilots = len(sounding.pilot_carriers)
        per_pilot = int(space.samples) // pilots
        if per_pilot < 2:
            raise ValueError(
                "multiband fits a gain on each pilot, so it needs two samples of each but the "
                "sounding has one; add symbols or chains, or use the coherent method"
            )
        self._max_paths = min(checks.path_cap(max_paths), per_pilot - 1)
        limits.require_memory(
            f"the Gram matrices of {self._max_paths} paths on {pilots} pilots",
            16 * pilots * (space.coordinates * (self._max_paths + 1)) ** 2,
            "lower max_paths, or use the coherent method",
        )
        self._threshold = detection.threshold(
            space.tx.volume * space.rx.volume, int(space.seen[:-1].sum()), pilots
        )
        # A path's prior cost makes the bound level at the detection threshold.
        self.path_cost = self._threshold - complexity(self._threshold, 2 * pilots)
        self._least_share = least_share_of(space)
        self._delays, self._reporter = DelayFitter(space), Reporter(space, self._threshold)

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one frame, shape (P, R, K): Algorithm 1."""
        frame, posterior = self.space.frame(), no_paths(self.space)
        level, elbo = frame.load(y), [posterior.log_evidence]
        q, capped = self._initialise(frame, elbo) if level else (None, False)
        if q is None:
            warnings: tuple[str, ...] = (why_empty(self.space, frame.whitened()),)
        else:
            q, converged = self._converge(frame, q, SETTINGS.tolerance, elbo)
            while (fewer := self._combine(frame, q)) is not None:
                elbo.append(fewer.elbo)
                q, converged = self._converge(frame, fewer, SETTINGS.tolerance, elbo)
            posterior, warnings = self._with_delays(frame, q), () if converged else (UNFINISHED,)
        misfit = misfit_of(self.space, frame, posterior, self._least_share)
        return self._reporter.estimate(
            Outcome(posterior, level, misfit, capped, tuple(elbo), warnings), y=y
        )

    def e_step(
        self, frame: _kernels.Frame, points: FloatArray, precision: FloatArray, noise_var: float
    ) -> Factors:
        """Update q(x), q(λ) and q(ξ) in turn. The frame is left with the new residual."""
        count, samples = len(points), self.space.samples
        frame.explain(points, np.zeros((count, 1), complex))
        gram, inner = frame.pilot_gram(), frame.pilot_projections()[:, :count]
        atoms = gram[:, :count, :count]
        gains, covariance = update_gains(atoms, inner, precision, noise_var)
        precision = update_precisions(gains, covariance)
        residual = frame.explain(points, np.ascontiguousarray(gains.T))
        expected = residual + float(np.einsum("kij,kji->", atoms, covariance).real)
        noise_var = update_noise(expected, samples)
        # With λ at its best, the divergence of q(x) from its prior is −ln det(λΣ) on each pilot.
        divergence = -np.linalg.slogdet(covariance * precision)[1].sum()
        elbo = log_likelihood(samples, noise_var, expected) - divergence - self.path_cost * count
        return Factors(points, gram, gains, covariance, precision, noise_var, residual, float(elbo))

    def m_step(self, frame: _kernels.Frame, q: Factors) -> FloatArray:
        """Return the offsets δ. The frame must hold the residual of `q`."""
        offsets = update_offsets(q, frame.pilot_projections()[:, len(q.points) :])
        # Taylor's approximation (equation 13) holds within the main lobe.
        return offsets / np.maximum(abs(offsets).max(axis=1, keepdims=True, initial=0), 1)

    def _initialise(self, frame: _kernels.Frame, elbo: list[float]) -> tuple[Factors | None, bool]:
        """Add paths by OMP while the bound rises; return them, and whether there were too many."""
        space, kept = self.space, None
        points, precision = np.zeros((0, space.coordinates)), np.zeros(0)
        residual, noise_var = 1.0, 1 / space.samples
        while True:
            energy = frame.angle_energy()
            rx, tx = np.unravel_index(energy.argmax(), energy.shape)
            freedom = space.samples - self._pilots * (len(points) + 0.5)
            needed = residual * detection.least_share(self._threshold, freedom)
            # A path between grid points shows about 60% of its energy on them.
            if energy[rx, tx] <= max(0.6 * needed, self._least_share):
                return kept, False
            points = np.vstack([points, np.r_[space.tx.grid[tx], space.rx.grid[rx], 0]])
            q = self.e_step(frame, points, np.append(precision, 0), noise_var)
            q = self._converge(frame, q, SETTINGS.least_rise, [])[0]
            found = q.elbo > elbo[-1] and residual - q.residual > needed
            if not found or len(points) > self._max_paths:
                return kept, found
            elbo.append(q.elbo)
            kept, points, precision = q, q.points, q.precision
            residual, noise_var = q.residual, q.noise_var

    def _converge(
        self, frame: _kernels.Frame, q: Factors, tolerance: float, elbo: list[float]
    ) -> tuple[Factors, bool]:
        """Alternate M-steps and E-steps while the bound rises by `tolerance` nats a path.

        Returns:
            The factors, whose residual the frame holds, and whether they converged.
        """
        frame.explain(q.points, np.ascontiguousarray(q.gains.T))
        for _ in range(SETTINGS.most_em_rounds):
            offsets = self.m_step(frame, q)
            for share in (1, 0.25, 0):
                points = self._moved(q.points, share * offsets)
                moved = self.e_step(frame, points, q.precision, q.noise_var)
                if moved.elbo > q.elbo:
                    break
            else:
                frame.explain(q.points, np.ascontiguousarray(q.gains.T))
                return q, True
            rise, q = moved.elbo - q.elbo, moved
            elbo.append(q.elbo)
            if rise < tolerance * len(points) or q.residual < self._least_share * ROUNDING**0.5:
                return q, True
        return q, rise < SETTINGS.least_rise

    def _moved(self, points: FloatArray, offsets: FloatArray) -> FloatArray:
        """Move the grid by its offsets, keeping to real directions."""
        moved = points + np.pad(offsets, ((0, 0), (0, 1)))
        for end, columns in zip((self.space.tx, self.space.rx), self.space.parts, strict=True):
            moved[:, columns] = end.confine(moved[:, columns] / end.reach) * end.reach
        return moved

    def _combine(self, frame: _kernels.Frame, q: Factors) -> Factors | None:
        """Drop the least needed path if that raises the bound. A collapsed pair thus merges."""
        if len(q.points) == 1:
            return None
        apart = np.linalg.norm(q.points[:, None] - q.points, axis=2) + np.eye(len(q.points))
        evidence = q.evidence
        spare = np.flatnonzero((apart.min(axis=1) < 1) | (evidence < self._threshold))
        if not len(spare):
            return None
        kept = np.delete(np.arange(len(evidence)), spare[evidence[spare].argmin()])
        fewer = self.e_step(frame, q.points[kept], q.precision[kept], q.noise_var)
        fewer = self._converge(frame, fewer, SETTINGS.least_rise, [])[0]
        return fewer if fewer.elbo > q.elbo else None

    def _with_delays(self, frame: _kernels.Frame, q: Factors) -> Posterior:
        """Fit each path's delay and single gain to its gains on the pilots: equations 34 and 35."""
        count, size = q.points.shape
        # Take the prior back out, so that its shrinkage is not applied on every pilot.
        weights = q.noise_var * np.maximum(1 / q.variances - q.precision, 0)
        delays, gains, tail = self._delays.fit(q.noise_var * q.gains / q.variances, weights)
        covariance = np.zeros((count, size + 2, size + 2))
        angles = np.linalg.inv(_direction_curvature(q)).reshape(size - 1, count, size - 1, count)
        covariance[:, : size - 1, : size - 1] = np.einsum("albl->lab", angles)
        covariance[:, size - 1 :, size - 1 :] = tail
        points = np.ascontiguousarray(np.c_[q.points[:, :-1], delays])
        energies = abs(gains) ** 2 * weights.sum(axis=0)
        return Posterior(
            points=points,
            gains=gains,
            ridge=np.zeros(count),
            gain_precision=q.precision,
            covariance=q.noise_var / 2 * covariance,
            root=None,
            overlap=np.diag(energies),
            evidence=q.evidence * q.noise_var,
            residual=frame.explain(points, gains[:, None]),
            noise_var=q.noise_var,
            log_evidence=q.elbo + self.path_cost * count,
            strongest=int(energies.argmax()),
        )


def _direction_curvature(q: Factors) -> FloatArray:
    """Return the directions' curvature with the gains free to follow, for their error bars."""
    count = len(q.points)
    coupling = q.gram[:, count:, :count] @ q.covariance / q.noise_var
    free = q.gram[:, count:, count:] - coupling @ q.gram[:, :count, count:]
    gains = np.tile(q.gains, q.points.shape[1] - 1)
    curvature = np.sum(gains.conj()[:, :, None] * free * gains[:, None, :], axis=0).real
    return curvature + np.diag(ROUNDING * abs(curvature.diagonal()) + 1e-30)
