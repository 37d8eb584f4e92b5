"""The angle dictionary of the OMP baselines, kept as its transmit and receive factors.

Grids are even in the sine of the angle. They have the paper's sizes, and grow in whole multiples
for apertures beyond its 32 wavelengths.
"""

import numpy as np

from dwchanest.estimators.baselines.atoms import Atoms, energy, outer
from dwchanest.model import limits
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

# The paper chose its grids for 64 elements, half a wavelength apart.
_PAPER_APERTURE_WAVELENGTHS = 32
# An atom that the beams barely see would need a huge gain, so it counts as at least this share
# of the strongest one.
_FAINTEST = 1e-3
# Keeps single-precision rounding from ruling out the best cell.
BOUND_MARGIN = 0.999


class AngleGrid:
    """Atoms on a grid of U departure and V arrival cosines, for every pilot.

    Attributes:
        departure: shape (U,).
        arrival: shape (V,).
    """

    def __init__(self, atoms: Atoms, points: int) -> None:
        """Take `points` cosines at each end, and more for an aperture wider than the paper's."""
        self.departure = _cosines(atoms, atoms.tx_m, points)
        self.arrival = _cosines(atoms, atoms.rx_m, points)
        symbols, (beam_sets, chains, _) = atoms.sounding.symbols, atoms.listening.shape
        rows, columns = len(self.departure), len(self.arrival)
        entries = rows * (symbols + chains) + columns * (symbols + beam_sets * chains)
        limits.require_memory(
            "OMP's dictionary",
            16.0 * len(atoms.pilots) * (entries + rows * columns),
            "use fewer pilots, or the method coherent",
        )
        self._fixed = beam_sets == 1
        # Both are conjugated, ready to correlate.
        self._sent = np.empty((len(atoms.pilots), rows, symbols), np.complex64)
        self._heard = np.empty((len(atoms.pilots), beam_sets, chains, columns), np.complex64)
        for pilot in atoms.pilots[:, None]:
            steering = atoms.steering(pilot, self.departure[None], atoms.tx_m)
            self._sent[pilot] = atoms.through_tx(pilot, steering)[..., 0].conj()
            steering = atoms.steering(pilot, self.arrival[None], atoms.rx_m)
            self._heard[pilot] = atoms.through_rx(steering).conj().transpose(0, 2, 3, 1)

    def energies(self) -> FloatArray:
        """Return every atom's energy, shape (K, U, V)."""
        heard = np.sum(abs(self._heard) ** 2, axis=2)
        sent = self.sent_energies()[..., None] if self._fixed else abs(self._sent) ** 2
        return sent @ heard

    def sent_energies(self) -> FloatArray:
        """Return the energy that a frame sends toward each departure, shape (K, U)."""
        return energy(self._sent)

    @property
    def separable(self) -> bool:
        """Whether atoms are Kronecker products, as they are with fixed receive beams."""
        return self._fixed

    def factors(
        self, pilots: IntArray | slice, residual: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return (B, U, n) and (B, n, V), whose product is each atom's correlation.

        Args:
            pilots: B of them.
            residual: shape (B, P·R).
        """
        sent, heard = self._sent[pilots], self._heard[pilots]
        residual = residual.astype(np.complex64, copy=False).reshape(len(sent), sent.shape[2], -1)
        if self._fixed:
            return sent @ residual, heard[:, 0]
        return sent, np.einsum("bpr,bprv->bpv", residual, heard)

    def atoms(self, pilots: IntArray, row: IntArray, column: IntArray) -> ComplexArray:
        """Return the atom of one cell on each of `pilots`, shape (B, P·R)."""
        sent, heard = self._sent[pilots, row], self._heard[pilots, :, :, column]
        return outer(sent[:, None, :, None], heard[:, None])[:, 0].conj()


class PilotSearch:
    """Finds, on each pilot alone, the atom of a grid that best matches a residual."""

    def __init__(self, grid: AngleGrid) -> None:
        self._grid = grid
        self._weights = inverse_energies(grid.energies())
        self._row_weights = 1 / np.maximum(grid.sent_energies(), np.finfo(np.float32).tiny)

    def best(self, pilots: IntArray, residual: ComplexArray) -> tuple[IntArray, IntArray]:
        """Return the row and column of the best cell for each of `residual` (B, P·R)."""
        left, right = self._grid.factors(pilots, residual)
        searched = self._candidate_rows(pilots, left, right)
        cells = np.empty((2, len(pilots)), int)
        for index, pilot in enumerate(pilots):
            rows = searched[index].nonzero()[0]
            score = power(left[index, rows] @ right[index])
            score *= self._weights[pilot, rows]
            row, column = divmod(score.argmax(), score.shape[1])
            cells[:, index] = rows[row], column
        return cells[0], cells[1]

    def _candidate_rows(
        self, pilots: IntArray, left: ComplexArray, right: ComplexArray
    ) -> np.ndarray:
        """Mark the rows that may hold the best cell, shape (B, U).

        By Cauchy and Schwarz, no Kronecker atom scores more than its departure does alone.
        """
        if not self._grid.separable:
            return np.ones(left.shape[:2], bool)
        bound = energy(left) * self._row_weights[pilots]
        top = bound.argmax(axis=1)
        first = left[np.arange(len(pilots)), top, None] @ right
        reached = (power(first[:, 0]) * self._weights[pilots, top]).max(axis=1, keepdims=True)
        return bound >= BOUND_MARGIN * reached


def inverse_energies(energies: FloatArray) -> FloatArray:
    """Return the weights that turn squared correlations into the energy each atom would take."""
    return 1 / np.maximum(energies, _FAINTEST * energies.max(), dtype=np.float32)


def power(values: ComplexArray) -> FloatArray:
    """Return squared magnitudes, overwriting `values`; several times faster than abs."""
    parts = values.view(np.float32)
    np.square(parts, out=parts)
    return parts[..., ::2] + parts[..., 1::2]


def _cosines(atoms: Atoms, place_m: FloatArray, points: int) -> FloatArray:
    if len(place_m) == 1:
        return np.zeros(1)
    wavelengths = np.ptp(place_m) * atoms.wavenumber.mean() / (2 * np.pi)
    points *= max(round(wavelengths / _PAPER_APERTURE_WAVELENGTHS), 1)
    return np.linspace(-1, 1, points, endpoint=False)
