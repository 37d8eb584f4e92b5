"""Gaussian-process interpolation along one axis of a noisy table.

The length scale and the noise level are those that best predict each row from all the others.
"""

import numpy as np

from dwchanest.model.types import ComplexArray, FloatArray

# Length scales to try, in the table's steps, and noise variances, over the signal's.
_LENGTHS_STEPS = 1.5 * 1.5 ** np.arange(11)
_NOISE_SHARES = 10.0 ** np.arange(-11, 0.6, 0.5)
# The settings are chosen on at most this many columns, spread over the table.
_MOST_COLUMNS = 128
# A mode that the smoother would scale by less than this is left out.
_LEAST_PASSED = 1e-2


class Smoother:
    """Weights that take the rows of one table to any place between them.

    Args:
        nodes_rad: rising, shape (rows,). The axis is a circle, so a full turn closes smoothly.
        table: shape (rows, columns).

    Attributes:
        length_rad: the length scale.
    """

    def __init__(self, nodes_rad: FloatArray, table: ComplexArray) -> None:
        self._nodes_rad = nodes_rad
        # The golden ratio keeps the sample off any regular pattern, such as one row of elements.
        spread = np.arange(_MOST_COLUMNS) * (np.sqrt(5) - 1) / 2 % 1
        sample = table.take(np.unique((spread * table.shape[1]).astype(int)), axis=1).view(float)
        # The first and last rows would be extrapolated, which nothing asks for.
        inner = slice(1, -1) if len(table) > 3 else slice(None)
        best = np.inf
        for length_rad in _LENGTHS_STEPS * np.median(np.diff(nodes_rad)):
            values, vectors = np.linalg.eigh(self._kernel(nodes_rad, length_rad))
            parts, before = vectors.T @ sample, best
            for noise in _NOISE_SHARES:
                inverse = 1 / (np.maximum(values, 0) + noise)
                misses = vectors @ (inverse[:, None] * parts) / (vectors**2 @ inverse)[:, None]
                error = np.sum(misses[inner] ** 2)
                if error < best:
                    best, self.length_rad, chosen = error, length_rad, (values, vectors, noise)
            if best == before and length_rad > 2 * self.length_rad:
                break
        values, vectors, noise = chosen
        inverse = 1 / (np.maximum(values, 0) + noise)
        precision = (vectors * inverse) @ vectors.T
        self._misses = precision / np.diag(precision)[:, None]
        kept = values > _LEAST_PASSED * noise
        self._modes, self._to_basis = vectors[:, kept], (vectors * inverse)[:, kept]

    def left_out(self, table: ComplexArray) -> ComplexArray:
        """Return each row of `table` as the other rows predict it."""
        return table - np.tensordot(self._misses, table, 1)

    def coefficients(self, table: ComplexArray) -> ComplexArray:
        """Return what `basis` multiplies, with modes in place of the first axis of `table`."""
        return np.tensordot(self._modes.T, table, 1)

    def basis(self, at_rad: FloatArray) -> FloatArray:
        """Return the basis at each place and its slope, shape (places, 2, modes)."""
        values = self._kernel(at_rad, self.length_rad)
        rates = np.sin(self._nodes_rad - at_rad[:, None]) / self.length_rad**2
        return np.stack([values @ self._to_basis, (values * rates) @ self._to_basis], axis=1)

    def _kernel(self, at_rad: FloatArray, length_rad: float) -> FloatArray:
        chords = 2 * np.sin((at_rad[:, None] - self._nodes_rad) / 2) / length_rad
        # The floor keeps products clear of denormal numbers, which are slow.
        return np.exp(np.maximum(-(chords**2) / 2, -100))
