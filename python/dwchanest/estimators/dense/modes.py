"""The eigenmodes of a cluster along one aperture: an array's elements, or the pilots.

A cluster is a lattice of rays about its centre, with independent gains whose power falls off as a
Gaussian. Along each aperture it is therefore the centre's plane wave times a random taper, whose
Karhunen-Loève modes are real and depend on the spread alone.
"""

import math
from functools import lru_cache

import numpy as np

from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.model.types import ComplexArray, FloatArray

# The lattice repeats the taper's correlation further on. This many of its widths past the aperture,
# the repeat is below −50 dB.
ALIAS_MARGIN = 3.5
# Modes this far below the strongest are rounding.
LEAST_SHARE = 1e-12
CACHED_SPREADS = 512


class Aperture:
    """Elements or pilots, as the phase in radians that a unit of each coordinate gives them.

    Args:
        slopes: of those that the sounding uses, shape (n, coordinates).
        weights: the power that it puts on each, shape (n,).
        extent: the range of the slopes over the whole array or band, shape (coordinates,).
    """

    def __init__(self, slopes: FloatArray, weights: FloatArray, extent: FloatArray) -> None:
        self.slopes, self.weights, self.extent = slopes, weights / weights.sum(), extent
        self.modes = lru_cache(CACHED_SPREADS)(lambda rungs: Modes(self, rungs))


def rungs_of(spreads: FloatArray) -> list[int]:
    """Return the nearest powers of `spread_ratio` that make these spreads from the least."""
    ratios = np.maximum(spreads / SETTINGS.least_spread, 1)
    return np.rint(np.log(ratios) / math.log(SETTINGS.spread_ratio)).astype(int).tolist()


class Modes:
    """The m modes of one spread, strongest first.

    Attributes:
        spreads: along each coordinate.
        steps: of the lattice of rays, along each coordinate.
        shape: of that lattice.
        shares: of the cluster's power, shape (m,).
        tapers: orthonormal under the aperture's weights, shape (n, m).
        places: each coordinate's slopes between the modes, shape (coordinates, m, m).
        widen: the derivative of the modes' covariance by each squared spread, the same shape.
        rays: the gains of the lattice's rays that make each mode, shape (rays, m).
    """

    def __init__(self, aperture: Aperture, rungs: tuple[int, ...]) -> None:
        self.spreads = SETTINGS.least_spread * SETTINGS.spread_ratio ** np.array(rungs, float)
        steps = np.minimum(2 * np.pi / (self.spreads * aperture.extent + ALIAS_MARGIN), 1)
        halves = np.ceil(SETTINGS.tail / steps - 0.5).astype(int) * (aperture.extent > 0)
        self.steps, self.shape = steps * self.spreads, tuple(2 * halves + 1)
        lattice = np.indices(self.shape).reshape(len(rungs), math.prod(self.shape)).T - halves
        self._offsets = lattice * self.steps
        powers = np.exp(-0.5 * np.sum((lattice * steps) ** 2, axis=1))
        powers /= powers.sum()

        # The lattice is symmetric, so cos + sin has the same covariance as the complex wave.
        phases, root = aperture.slopes @ self._offsets.T, np.sqrt(aperture.weights)[:, None]
        rays = root * (np.cos(phases) + np.sin(phases)) * np.sqrt(powers)
        vectors, values, _ = np.linalg.svd(rays, full_matrices=False)
        kept = values**2 > LEAST_SHARE * values[0] ** 2
        vectors, self.shares = vectors[:, kept], values[kept] ** 2
        self.tapers = vectors / root
        self.rays = powers[:, None] * (np.exp(-1j * phases.T) @ (root * vectors)) / self.shares

        slopes, shares = aperture.slopes.T[:, None], self.shares
        self.places = vectors.T * slopes @ vectors
        squares = vectors.T * slopes**2 @ vectors
        self.widen = self.places * shares @ self.places - squares * (shares + shares[:, None]) / 2

    def extended(self, slopes: FloatArray, count: int) -> ComplexArray:
        """Return the first `count` tapers at any `slopes` (n, coordinates), shape (n, count)."""
        return np.exp(1j * slopes @ self._offsets.T) @ self.rays[:, :count]
