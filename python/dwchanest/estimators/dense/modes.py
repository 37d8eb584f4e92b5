"""The eigenmodes of a cluster along one aperture: an array's elements, or the pilots.

A cluster is a lattice of rays about its centre, with independent gains whose power falls off as a
Gaussian. Along each aperture it is therefore the centre's plane wave times a random taper, whose
Karhunen-Loève modes are real and depend on the spread alone.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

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
        self.modes = lru_cache(CACHED_SPREADS)(lambda rungs: _gaussian(self, rungs))


def rungs_of(spreads: FloatArray) -> list[int]:
    """Return the nearest powers of `spread_ratio` that make these spreads from the least."""
    ratios = np.maximum(spreads / SETTINGS.least_spread, 1)
    return np.rint(np.log(ratios) / math.log(SETTINGS.spread_ratio)).astype(int).tolist()


class Modes:
    """The m modes of rays with independent gains, strongest first.

    Args:
        aperture: along which they are seen.
        offsets: of the rays from the cluster's centre, shape (rays, coordinates).
        powers: their shares of its power; None makes each ray a mode of its own.

    Attributes:
        spreads: of a Gaussian cluster, along each coordinate.
        shares: of the cluster's power, shape (m,).
        tapers: shape (n, m). With `powers` they are orthonormal under the aperture's weights.
        rays: the gains of the rays that make each mode, shape (rays, m).
        orthogonal: whether they are.
    """

    def __init__(self, aperture: Aperture, offsets: FloatArray, powers: FloatArray | None) -> None:
        self._aperture, self.offsets, self.orthogonal = aperture, offsets, powers is not None
        self.spreads = np.zeros(offsets.shape[1])
        waves = np.exp(1j * aperture.slopes @ offsets.T)
        if powers is None:
            self.shares = np.full(len(offsets), 1 / len(offsets))
            self.tapers, self.rays = waves, np.eye(len(offsets), dtype=complex)
            return
        # Symmetric rays have a real covariance, which cos + sin gives too: the modes are real.
        symmetric = np.array_equal(offsets, -offsets[::-1]) and np.array_equal(powers, powers[::-1])
        root = np.sqrt(aperture.weights)[:, None]
        rays = root * (waves.real + waves.imag if symmetric else waves) * np.sqrt(powers)
        vectors, values, _ = np.linalg.svd(rays, full_matrices=False)
        kept = values**2 > LEAST_SHARE * values[0] ** 2
        self._vectors, self.shares = vectors[:, kept], values[kept] ** 2
        if self._vectors[:, 0].sum().real < 0:
            self._vectors[:, 0] *= -1
        self.tapers = self._vectors / root
        self.rays = powers[:, None] * (waves.conj().T @ (root * self._vectors)) / self.shares

    @cached_property
    def places(self) -> FloatArray:
        """Each coordinate's slopes between real modes, shape (coordinates, m, m)."""
        return self._vectors.T * self._aperture.slopes.T[:, None] @ self._vectors

    @cached_property
    def widen(self) -> FloatArray:
        """The derivative of their covariance by each squared spread, in the same shape."""
        squares = self._vectors.T * self._aperture.slopes.T[:, None] ** 2 @ self._vectors
        shares = self.shares
        return self.places * shares @ self.places - squares * (shares + shares[:, None]) / 2

    def extended(self, slopes: FloatArray, count: int) -> ComplexArray:
        """Return the first `count` tapers at any `slopes` (n, coordinates), shape (n, count)."""
        return np.exp(1j * slopes @ self.offsets.T) @ self.rays[:, :count]


def _gaussian(aperture: Aperture, rungs: tuple[int, ...]) -> Modes:
    spreads = SETTINGS.least_spread * SETTINGS.spread_ratio ** np.array(rungs, float)
    steps = np.minimum(2 * np.pi / (spreads * aperture.extent + ALIAS_MARGIN), 1)
    halves = np.ceil(SETTINGS.tail / steps - 0.5).astype(int) * (aperture.extent > 0)
    rays = lattice(halves) * steps
    powers = np.exp(-0.5 * np.sum(rays**2, axis=1))
    modes = Modes(aperture, rays * spreads, powers / powers.sum())
    modes.spreads = spreads
    return modes


def lattice(halves: IntArray) -> IntArray:
    """Return every point within `halves` of zero along each coordinate, (points, coordinates)."""
    shape = tuple(2 * halves + 1)
    return np.indices(shape).reshape(len(shape), math.prod(shape)).T - halves
