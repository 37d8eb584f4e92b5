"""ESPRIT on each pilot alone, with the path count given or chosen by MDL.

Angles of arrival come from the shift invariance of the signal subspace. Each then isolates one
row of the paired factor, which gives its angle of departure. With one receive element the two
ends swap roles. The covariance is averaged forward and backward, and over shorter subarrays when
the other end has too few elements to give it full rank.
"""

import numpy as np

from dwchanest.estimators.baselines.atoms import energy, regularised
from dwchanest.estimators.baselines.esprit_subarray import Subarray
from dwchanest.estimators.baselines.peaks import climb
from dwchanest.estimators.baselines.per_pilot import PerPilot
from dwchanest.model import checks, limits
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

# An eigenvalue below this share of the largest is rounding.
_ROUNDING = 1e-12
# Elements count as evenly spaced within this share of their spacing.
_EVEN = 1e-3
# Enough for the best departure on the grid to lie on the right lobe.
_POINTS_PER_CELL = 4


class EspritMdl(PerPilot):
    """Chooses each pilot's path count by minimum description length."""

    def __init__(
        self,
        sounding: Sounding,
        *,
        max_paths: int = 64,
        delay_range_s: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(sounding, max_paths, delay_range_s)
        self._subarray = Subarray(self.atoms)
        self._swapped = len(self.atoms.rx_m) == 1
        self._line_m = self.atoms.tx_m if self._swapped else self.atoms.rx_m
        self._spacing_m = _even_spacing_m(self._line_m, "transmit" if self._swapped else "receive")
        self._paired = 1 if self._swapped else len(self.atoms.tx_m)
        self._snapshots = 1 if self._swapped else self._subarray.snapshots
        # The longest subarray whose covariance has full rank, and as many snapshots as elements.
        count, per_shift = len(self._line_m), min(2 * self._paired, self._snapshots)
        self._length = max(min(per_shift * (count + 1) // (per_shift + 1), count), 2)
        if self._paired > 1:
            points = int(np.ceil(_POINTS_PER_CELL * 2 / self.atoms.resolution[0]))
            limits.require_memory(
                "ESPRIT's search",
                48.0 * len(self.atoms.pilots) * points * self._paired,
                "use fewer pilots",
            )
            self._grid, self._grid_step = np.linspace(-1, 1, points + 1, retstep=True)
            self._grid_probes = self._probes(self.atoms.pilots, self._grid[None])

    def directions(self, frame: ComplexArray) -> tuple[list[FloatArray], bool]:
        """Return each pilot's cosines, and whether any is capped."""
        channel, noise = self._subarray.measure(frame)
        if self._swapped:
            channel = channel.swapaxes(1, 2)
            signal = total = channel @ _adjoint(channel)
        else:
            signal = channel @ self._subarray.gram.conj() @ _adjoint(channel)
            total = signal + noise @ _adjoint(noise)
        values, vectors = np.linalg.eigh(self._smoothed(signal))
        wanted = self._orders(total)
        rank = np.sum(values > _ROUNDING * values[:, -1:], axis=1)
        orders = np.minimum(np.minimum(wanted, rank), self.max_paths)
        found = [np.zeros((0, 2))] * len(frame)
        for order in np.unique(orders[orders > 0]):
            pilots = np.flatnonzero(orders == order)
            shifted = self._by_shift_invariance(pilots, vectors[pilots, :, -order:])
            paired = self._from_paired_factor(pilots, shifted, channel[pilots])
            ends = [shifted, paired] if self._swapped else [paired, shifted]
            for pilot, cosines in zip(pilots, np.stack(ends, axis=2), strict=True):
                found[pilot] = cosines
        return found, bool(wanted.max() > self.max_paths)

    def _orders(self, covariance: ComplexArray) -> IntArray:
        """Return the MDL order of Wax and Kailath, for a forward-backward covariance."""
        values = np.linalg.eigvalsh(self._smoothed(covariance))
        values = np.maximum(values, _ROUNDING * values[:, -1:] + np.finfo(float).tiny)
        tail = np.arange(1, self._length + 1)
        order = self._length - tail
        spread = tail * np.log(values.cumsum(axis=1) / tail) - np.log(values).cumsum(axis=1)
        snapshots = self._snapshots * (len(self._line_m) - self._length + 1)
        penalty = order * (2 * self._length - order + 1) / 4 * np.log(2 * snapshots)
        return order[np.argmin(snapshots * spread + penalty, axis=1)]

    def _smoothed(self, covariance: ComplexArray) -> ComplexArray:
        starts = range(len(self._line_m) - self._length + 1)
        blocks = [slice(start, start + self._length) for start in starts]
        forward = np.sum([covariance[:, block, block] for block in blocks], axis=0)
        return forward + forward[:, ::-1, ::-1].conj()

    def _by_shift_invariance(self, pilots: IntArray, subspace: ComplexArray) -> FloatArray:
        """Return cosines (B, L) from a basis of the signal subspace (B, elements, L)."""
        first = _adjoint(subspace[:, :-1])
        rotation = np.linalg.solve(regularised(first @ subspace[:, :-1]), first @ subspace[:, 1:])
        radians_per_cosine = self.atoms.wavenumber[pilots, None] * self._spacing_m
        return np.clip(np.angle(np.linalg.eigvals(rotation)) / radians_per_cosine, -1, 1)

    def _from_paired_factor(
        self, pilots: IntArray, arrival: FloatArray, channel: ComplexArray
    ) -> FloatArray:
        """Return the likeliest departure (B, L) of what comes from each `arrival`."""
        if self._paired == 1:
            return np.zeros(arrival.shape)
        heard = self.atoms.steering(pilots, arrival, self._line_m).conj()
        factor = np.linalg.solve(regularised(heard @ _adjoint(heard)), heard @ channel)

        def match(cosines: FloatArray) -> FloatArray:
            probes = self._probes(pilots, cosines.reshape(len(pilots), -1))
            return energy(probes.reshape(*cosines.shape, 1, -1) @ factor[:, :, None, :, None])[
                ..., 0
            ]

        best = abs(self._grid_probes[pilots] @ factor.swapaxes(1, 2)).argmax(axis=1)
        return np.clip(climb(match, self._grid[best], float(self._grid_step)), -1, 1)

    def _probes(self, pilots: IntArray, cosines: FloatArray) -> ComplexArray:
        """Return aᴴG / √(aᴴGa), which allows for the colour that the pilots give H's noise."""
        steering = self.atoms.steering(pilots, cosines, self.atoms.tx_m)
        probes = steering.conj() @ self._subarray.gram[pilots]
        return probes / np.sqrt(np.sum(probes * steering, axis=2, keepdims=True).real)


class Esprit(EspritMdl):
    """Is told the path count."""

    def __init__(
        self,
        sounding: Sounding,
        *,
        num_paths: int | None = None,
        max_paths: int = 64,
        delay_range_s: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(sounding, max_paths=max_paths, delay_range_s=delay_range_s)
        if num_paths is None:
            raise ValueError(
                "esprit must be told the path count; give num_paths, or use esprit-mdl"
            )
        self._count = checks.whole_number("num_paths", num_paths, 1)
        elements = len(self._line_m)
        most = 2 * self._paired * elements // (2 * self._paired + 1)
        if self._count > most:
            raise ValueError(
                f"num_paths is {self._count}, but ESPRIT can tell only {most} apart with "
                f"{elements} elements in use; lower num_paths, or use more chains"
            )
        self._length = max(self._length, self._count + 1)
        self.max_paths = min(self.max_paths, self._count)

    def _orders(self, covariance: ComplexArray) -> IntArray:
        return np.full(len(covariance), self._count)


def _adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(1, 2)


def _even_spacing_m(place_m: FloatArray, end: str) -> float:
    gaps_m = np.diff(place_m)
    if not len(gaps_m):
        raise ValueError(
            "ESPRIT needs two or more elements at one end, and the beams use one at each; "
            "use the method coherent or omp-delay"
        )
    if np.ptp(gaps_m) > _EVEN * gaps_m.mean():
        raise ValueError(
            f"ESPRIT needs evenly spaced elements, but the {end} elements in use are "
            f"{gaps_m.min():.3g} to {gaps_m.max():.3g} m apart; select neighbouring elements of "
            "an even line, or use the method coherent, multiband or omp"
        )
    return float(gaps_m.mean())
