"""Paths fitted to a frame, before they are put in the user's units."""

from typing import NamedTuple

import numpy as np

from dwchanest.estimators.space import PathSpace
from dwchanest.model.types import ComplexArray, FloatArray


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


def no_paths(space: PathSpace) -> Fit:
    """Return the fit that takes the whole frame for noise."""
    size = space.coordinates + 2
    return Fit(
        points=np.zeros((0, space.coordinates)),
        gains=np.zeros(0, complex),
        stiffness=np.zeros(0),
        covariance=np.zeros((0, size, size)),
        overlap=np.zeros((0, 0), complex),
        evidence=np.zeros(0),
        residual=1.0,
        noise_var=1 / space.samples,
    )
