"""Paths fitted to a frame, before they are put in the user's units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dwchanest.model.types import ComplexArray, FloatArray, IntArray


class Fit(NamedTuple):
    """L paths fitted to a frame of unit energy, in the coordinates of a PathSpace.

    Attributes:
        points: shape (L, coordinates).
        gains: shape (L,).
        stiffness: extra prior precision of each gain, as a share of its atom's energy, (L,).
        covariance: of each path's point and its gain's two parts, (L, coordinates + 2, same).
        overlap: inner products of the paths' frames, shape (L, L).
        evidence: by how much the residual would grow without each path, shape (L,).
        residual: the energy left.
        noise_var: of one sample.
        least_evidence: the minimum of `evidence`.
        most_correlation: between any two paths' frames, 0 to 1.
        strongest: the index of the path with most energy.
    """

    points: FloatArray
    gains: ComplexArray
    stiffness: FloatArray
    covariance: FloatArray
    overlap: ComplexArray
    evidence: FloatArray
    residual: float
    noise_var: float
    least_evidence: float = 1.0
    most_correlation: float = 0.0
    strongest: int = 0

    @property
    def energies(self) -> FloatArray:
        """Each path's own energy, shape (L,)."""
        return self.overlap.diagonal().real

    @property
    def correlation(self) -> FloatArray:
        """Between the paths' frames, 0 to 1, shape (L, L)."""
        norms = np.sqrt(self.energies) + 1e-150
        return abs(self.overlap) / norms / norms[:, None]

    def only(self, paths: IntArray) -> Fit:
        """Return these paths as they stand; the numbers that describe the whole are kept."""
        return self._replace(
            points=self.points[paths],
            gains=self.gains[paths],
            stiffness=self.stiffness[paths],
            covariance=self.covariance[paths],
            overlap=self.overlap[np.ix_(paths, paths)],
            evidence=self.evidence[paths],
        )


def no_paths(coordinates: int, samples: float) -> Fit:
    """Return the fit that takes the whole frame for noise."""
    return Fit(
        points=np.zeros((0, coordinates)),
        gains=np.zeros(0, complex),
        stiffness=np.zeros(0),
        covariance=np.zeros((0, coordinates + 2, coordinates + 2)),
        overlap=np.zeros((0, 0), complex),
        evidence=np.zeros(0),
        residual=1.0,
        noise_var=1 / samples,
    )
