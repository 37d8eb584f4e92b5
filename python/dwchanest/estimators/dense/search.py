"""The search for new clusters: patches of directions with too much residual power at one delay."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.posterior import DensePosterior
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.estimators.dense.space import DenseSpace
from dwchanest.model.types import ComplexArray, FloatArray

# A new cluster's delay spread. It leaves room for the error of a delay read from a grid.
FIRST_DELAY_SPREAD = 0.15
# Finds are in the same directions up to this squared distance, in their joint spreads.
SAME_DIRECTIONS = 6.0
# A second patch at one delay must lie where the widest window about the first is below this.
APART = 0.02
# A new cluster starts with at most this share of the power that is uncertain at its delay.
FIRST_SHARE = 0.5
# A strong cluster's own power reaches this far in delay.
FLANK = 1.4 * RESOLUTION
PATCHES_PER_DELAY = 2


class _Find(NamedTuple):
    nats: float
    centre: FloatArray
    spreads: FloatArray
    power: float
    noise_var: float


class _Directions:
    """One end's directions, a resolution cell apart.

    Attributes:
        grid: shape (n, coordinates).
        responses: of each beam, shape (K, 1 or P, chains, n).
        windows: for each spread of the search, the weight of each cell about each other, (n, n).
    """

    def __init__(self, space: DenseSpace, index: int, beams: ComplexArray) -> None:
        end = (space.space.tx, space.space.rx)[index]
        counts = np.where(end.seen, np.ceil(2 * end.reach / RESOLUTION), 1).astype(int)
        cells = np.indices(tuple(counts)).reshape(len(counts), counts.prod()).T
        cosines = (2 * cells + 1) / counts - 1
        self.grid = cosines[np.sum((abs(cosines) - 1 / counts) ** 2, axis=1) <= 1] * end.reach
        phases = space.apertures[index].slopes @ self.grid.T
        waves = np.exp(1j * phases * (1 + space.space.squints[:, None, None, None]))
        self.responses = (beams @ waves).astype(np.complex64)
        apart = np.sum((self.grid[:, None] - self.grid) ** 2, axis=2)
        self.windows = [np.exp(-0.5 * apart / s**2).astype("f4") for s in SETTINGS.scan_spreads]


class ClusterSearch:
    """The tables of the search on one sounding."""

    def __init__(self, space: DenseSpace) -> None:
        self._space = space
        self._tx = _Directions(space, 0, space.tx_beams)
        self._rx = _Directions(space, 1, space.rx_beams)
        pilots = space.space.pilots.transpose(2, 0, 1)[..., None].astype(np.complex64)
        sent = np.sum(self._tx.responses * pilots, axis=2)
        self._sent = np.ascontiguousarray(sent.swapaxes(1, 2))
        heard = np.broadcast_to(
            np.sum(abs(self._rx.responses) ** 2, axis=2), (*sent.shape[:2], len(self._rx.grid))
        )
        self._energy = np.tensordot(abs(sent) ** 2, heard, ((0, 1), (0, 1)))
        # Directions that the beams hardly see would otherwise make clusters of any power.
        self._energy += 0.01 * self._energy.mean()
        delays = space.space.delays
        self._delays = np.r_[delays.usual.points, delays.late.points]
        self._waves = self._waves_at(self._delays)
        self._offsets = np.linspace(-0.5, 0.5, 9) * delays.usual.step
        sizes = range(len(SETTINGS.scan_spreads))
        self._shapes = [(a, b) for a, b in itertools.product(sizes, sizes) if abs(a - b) < 2]
        pairs = [(self._tx.windows[a], self._rx.windows[b]) for a, b in self._shapes]
        self._totals, squares = (
            np.array([np.outer(sum(tx**n), sum(rx**n)).ravel() for tx, rx in pairs]) for n in (1, 2)
        )
        self._cells = self._totals**2 / squares

    def find(
        self, residual: ComplexArray, noise_var: float, posterior: DensePosterior | None
    ) -> list[Component]:
        """Return new components for the `residual` (P, R, K) of `posterior`, or of nothing."""
        conjugate = residual.conj().transpose(2, 0, 1)[:, :, None].astype(np.complex64, order="C")
        cells = self._sent @ (conjugate @ self._rx.responses)[:, :, 0]
        cells *= 1 / (np.float32(noise_var) * np.sqrt(self._energy))
        cells = cells.reshape(len(cells), -1)

        def precision(waves: ComplexArray) -> FloatArray:
            if posterior is None:
                return np.mean(abs(waves) ** 2, axis=0) / noise_var
            return posterior.precision_of(waves)

        delays, excess = self._strongest_delays(cells.conj(), precision(self._waves))
        found = self._waves_at(delays)
        known = [c.centre[-1] for c in posterior.components if not c.specular] if posterior else []
        for delay in known:
            if np.all(abs(delays - delay) > RESOLUTION / 3):
                delays = np.append(delays, delay)
        if not len(delays):
            return []
        # Each delay's filter rejects the others that were found, as far as they are strong.
        waves = self._waves_at(delays)
        gram = found.conj().T @ found + np.diag(len(found) / excess)
        filters = waves - found @ np.linalg.solve(gram, found.conj().T @ waves)
        filters *= len(waves) / np.sum(filters.conj() * waves, axis=0).real
        expected = precision(filters)
        power = abs((filters / np.sqrt(expected)).astype(np.complex64).T @ cells) ** 2
        finds = self._patches(power, delays, expected / precision(waves) ** 2)
        # Where a cluster is not yet well fitted, its sidelobes fill all directions.
        finds = [f for f in finds if f.nats or all(abs(f.centre[-1] - d) > FLANK for d in known)]
        return [self._component(find) for find in _distinct(finds)]

    def _strongest_delays(
        self, rows: ComplexArray, expected: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the delays of a matching pursuit of `rows` (K, n), and their relative excess."""
        pilots, count = rows.shape
        if pilots < count:
            values, vectors = np.linalg.eigh(rows @ rows.conj().T)
            rows = vectors * np.sqrt(abs(values))
        matched = self._waves.conj().T @ rows / math.sqrt(count)
        delays, excess = [], []
        for _ in range(min(SETTINGS.scan_delays, (pilots + 1) // 2)):
            profile = np.sum(matched.view(np.float32) ** 2, axis=1) / expected
            at = int(profile.argmax())
            near = self._delays[at] + self._offsets
            waves = self._waves_at(near)
            amplitudes = waves.conj().T @ rows
            powers = np.sum(abs(amplitudes) ** 2, axis=1)
            best = int(powers.argmax())
            delays.append(near[best])
            excess.append(max(powers[best] / count / expected[at] - 1, 0.01))
            taken = amplitudes[best] / np.float32(pilots)
            rows = rows - np.outer(waves[:, best], taken)
            matched -= np.outer(
                self._waves.conj().T @ waves[:, best].copy(), taken / math.sqrt(count)
            )
        return np.array(delays), np.array(excess)

    def _patches(self, power: FloatArray, delays: FloatArray, noise: FloatArray) -> list[_Find]:
        """Return the best patches at each delay, from each cell's `power` over what is expected."""
        space, count = self._space, len(delays)
        # What is not yet fitted at a delay spreads over all its cells, so patches must beat that.
        level = np.maximum(power.mean(axis=1), 1)
        power = (power / level[:, None]).reshape(count, *self._energy.shape)
        sums = [(window @ power).reshape(-1, power.shape[2]) for window in self._tx.windows]
        means = [(sums[a] @ self._rx.windows[b]).reshape(count, -1) for a, b in self._shapes]
        excess = np.maximum(np.stack(means, axis=1) / self._totals - 1, 0)
        nats = self._cells * (excess - np.log1p(excess))
        finds = []
        for d in np.flatnonzero(nats.max(axis=(1, 2)) > SETTINGS.birth_nats):
            for _ in range(PATCHES_PER_DELAY):
                at = divmod(int(nats[d].argmax()), nats.shape[2])
                if nats[d][at] <= SETTINGS.birth_nats:
                    break
                (i, j), (a, b) = divmod(at[1], power.shape[2]), self._shapes[at[0]]
                centre = np.concatenate([self._tx.grid[i], self._rx.grid[j], delays[d : d + 1]])
                spreads = np.full(len(centre), FIRST_DELAY_SPREAD)
                spreads[space.parts[0]] = SETTINGS.scan_spreads[a]
                spreads[space.parts[1]] = SETTINGS.scan_spreads[b]
                energy = excess[d][at] * self._cells[at] * level[d] * noise[d]
                energy = min(energy, FIRST_SHARE * level[d] * noise[d] * space.beam_pairs)
                finds.append(
                    _Find(nats[d][at], centre, spreads, energy / self._energy[i, j], noise[d])
                )
                near = np.outer(self._tx.windows[-1][i], self._rx.windows[-1][j]).ravel()
                nats[d] *= near < APART
        # Power that stands out at its delay but in no direction comes from all of them.
        flat = space.beam_pairs * (level - 1 - np.log(level)) > 2 * SETTINGS.birth_nats
        for d in np.flatnonzero(flat):
            centre, spreads = np.zeros(len(space.widest)), space.widest.copy()
            centre[-1], spreads[-1] = delays[d], FIRST_DELAY_SPREAD
            energy = (level[d] - 1) * space.beam_pairs * noise[d]
            finds.append(_Find(0.0, centre, spreads, energy / space.atom_energy, noise[d]))
        return finds

    def _component(self, find: _Find) -> Component:
        space = self._space
        spreads = np.minimum(find.spreads, space.widest)
        return Component(space, space.confine(find.centre), spreads, find.power, find.noise_var)

    def _waves_at(self, delays: FloatArray) -> ComplexArray:
        return np.exp(1j * self._space.apertures[2].slopes * delays).astype(np.complex64)


def _distinct(finds: list[_Find]) -> list[_Find]:
    """Return the best finds, without those that may be another's flank or sidelobe."""
    kept: list[_Find] = []
    for find in sorted(finds, key=lambda find: -find.nats):
        for other in kept:
            apart = (find.centre - other.centre) ** 2 / (find.spreads**2 + other.spreads**2 + 1)
            same_directions = apart[:-1].sum() < SAME_DIRECTIONS
            same_delay = abs(find.centre[-1] - other.centre[-1]) < RESOLUTION
            weak = find.power < SETTINGS.sidelobe * other.power
            if same_delay and (same_directions or weak or not find.nats):
                break
        else:
            kept.append(find)
    return kept[: SETTINGS.most_births]
