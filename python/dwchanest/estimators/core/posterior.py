"""The posterior of the paths in a frame, before it is put in the user's units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dwchanest.estimators.core.elbo import log_likelihood
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray, IntArray


class Posterior(NamedTuple):
    """L paths fitted to a frame of unit energy, in the coordinates of a PathSpace.

    A path's m real parameters are its coordinates, then its gain's two parts.

    Attributes:
        points: shape (L, coordinates).
        gains: shape (L,).
        ridge: extra prior precision of each gain, as a share of its atom's energy, (L,).
        gain_precision: λ, the whole prior precision of each gain, (L,).
        covariance: of each path's own parameters, shape (L, m, m).
        root: the joint covariance is noise_var / 2 · rootᵀ root, of those parameters and then of
            the curved paths' curvatures; None if the paths' errors are independent.
        overlap: inner products of the paths' frames, shape (L, L).
        evidence: by how much the residual would grow without each path, shape (L,).
        residual: the energy left.
        noise_var: of one sample.
        log_evidence: the ELBO, without the prior of the set of paths.
        least_evidence: the minimum of `evidence`.
        most_correlation: between any two paths' frames, 0 to 1.
        strongest: the index of the path with most energy.
        curvatures: each path's in `PathSpace.curvature_steps`, and then their prior variance,
            which is 0 for a plane wave, shape (L, curvatures + 1); None if all are plane.
        curvature_evidence: the log Bayes factor of each path's, shape (L,), or None likewise.
    """

    points: FloatArray
    gains: ComplexArray
    ridge: FloatArray
    gain_precision: FloatArray
    covariance: FloatArray
    root: FloatArray | None
    overlap: ComplexArray
    evidence: FloatArray
    residual: float
    noise_var: float
    log_evidence: float
    least_evidence: float = 1.0
    most_correlation: float = 0.0
    strongest: int = 0
    curvatures: FloatArray | None = None
    curvature_evidence: FloatArray | None = None

    @property
    def energies(self) -> FloatArray:
        """Each path's own energy, shape (L,)."""
        return self.overlap.diagonal().real

    @property
    def correlation(self) -> FloatArray:
        """Between the paths' frames, 0 to 1, shape (L, L)."""
        norms = np.sqrt(self.energies) + 1e-150
        return abs(self.overlap) / norms / norms[:, None]

    def only(self, paths: IntArray) -> Posterior:
        """Return these paths as they stand; the numbers that describe the whole are kept."""
        return self._replace(
            points=self.points[paths],
            gains=self.gains[paths],
            ridge=self.ridge[paths],
            gain_precision=self.gain_precision[paths],
            covariance=self.covariance[paths],
            root=None,
            overlap=self.overlap[np.ix_(paths, paths)],
            evidence=self.evidence[paths],
            strongest=int(self.energies[paths].argmax()) if len(paths) else 0,
            curvatures=rows_of(self.curvatures, paths),
            curvature_evidence=rows_of(self.curvature_evidence, paths),
        )


def cancelled(overlap: FloatArray, near: BoolArray, ratio: float) -> BoolArray:
    """Return which paths hold `ratio` times the energy of their sum with those `near`, (L, L)."""
    return overlap.diagonal() > ratio * np.sum(near @ overlap * near, axis=1)


def rows_of(values: FloatArray | None, paths: IntArray) -> FloatArray | None:
    """Return the rows of these paths, if there are any `values`."""
    return None if values is None else values[paths]


def no_paths(space: PathSpace) -> Posterior:
    """Return the posterior that takes the whole frame for noise."""
    size, none = space.coordinates + 2, np.zeros(0)
    return Posterior(
        points=np.zeros((0, space.coordinates)),
        gains=np.zeros(0, complex),
        ridge=none,
        gain_precision=none,
        covariance=np.zeros((0, size, size)),
        root=None,
        overlap=np.zeros((0, 0), complex),
        evidence=none,
        residual=1.0,
        noise_var=1 / space.samples,
        log_evidence=log_likelihood(space.samples, 1 / space.samples, 1.0),
    )
