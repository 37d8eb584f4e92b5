"""What the methods that treat each pilot alone have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.baselines.atoms import Atoms, energy, least_squares, line_m
from dwchanest.estimators.baselines.peaks import DelayGrid
from dwchanest.estimators.baselines.per_pilot_merge import delays_and_gains, match_across_pilots
from dwchanest.estimators.estimate import Estimate
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray, IntArray

# Enough for the best cell to lie on the right lobe.
_DELAY_POINTS_PER_CELL = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class PerPilotEstimate(Estimate):
    """An Estimate that keeps each pilot's own fit. `paths` are those merged across pilots.

    Attributes:
        pilot_counts: how many paths each pilot found, shape (K,).
        pilot_cosines: their departure and arrival cosines, shape (K, most paths, 2).
        pilot_gains: their gains on that pilot, element patterns included; 0 beyond its count.
    """

    pilot_counts: IntArray = field(repr=False)
    pilot_cosines: FloatArray = field(repr=False)
    pilot_gains: ComplexArray = field(repr=False)

    def channel(self, carriers: ArrayLike | None = None) -> ComplexArray:
        """Return H from its own fit on each pilot, and from the merged paths elsewhere."""
        sounding = self.sounding
        channel = super().channel(carriers)
        offsets_hz = sounding.offsets_hz(carriers)
        tx_m, rx_m = line_m(sounding.tx), line_m(sounding.rx)
        for pilot, offset_hz in enumerate(sounding.offsets_hz(sounding.pilot_carriers)):
            rows = offsets_hz == offset_hz
            if rows.any():
                own = slice(self.pilot_counts[pilot])
                turn = 2j * np.pi * (sounding.carrier_hz + offset_hz) / SPEED_OF_LIGHT_M_S
                departure, arrival = turn * self.pilot_cosines[pilot, own].T
                heard = np.exp(np.outer(rx_m, arrival)) * self.pilot_gains[pilot, own]
                channel[rows] = heard @ np.exp(np.outer(departure, tx_m))
        return channel


class PerPilot(ABC):
    """Finds directions on each pilot, fits their gains, then merges them into paths."""

    def __init__(
        self, sounding: Sounding, max_paths: int, delay_range_s: tuple[float, float] | None
    ) -> None:
        self.max_paths = checks.path_cap(max_paths)
        self.atoms = Atoms(sounding)
        self._delays = DelayGrid(self.atoms, delay_range_s, _DELAY_POINTS_PER_CELL)

    @abstractmethod
    def directions(self, frame: ComplexArray) -> tuple[list[FloatArray], bool]:
        """Return each pilot's cosines (paths, 2) in `frame` (K, P·R), and whether any is capped."""

    def estimate(self, y: ComplexArray) -> PerPilotEstimate:
        """Estimate one frame, shape (P, R, K)."""
        frame, scale = self.atoms.whiten(y)
        found, capped = self.directions(frame)
        counts = np.array([len(cosines) for cosines in found])
        present = np.arange(counts.max()) < counts[:, None]
        cosines = np.zeros((*present.shape, 2))
        cosines[present] = np.concatenate(found)
        atoms = self.atoms.at(self.atoms.pilots, cosines) * present[..., None]
        residual = least_squares(atoms, frame)[1]
        # Noise over mean gain power. Undamped, two nearly equal atoms get huge cancelling gains.
        noise_share = energy(residual).sum() / (energy(frame).sum() or 1)
        damping = noise_share * energy(atoms).sum() / (len(frame) * self.atoms.samples)
        gains = least_squares(atoms, frame, damping)[0]

        strength = abs(gains) ** 2 * energy(atoms)
        merged = match_across_pilots(cosines, strength, self.atoms.resolution)
        merged = merged[: self.max_paths]
        delay_s, gain = delays_and_gains(self.atoms, self._delays, frame, merged)
        unit = self.atoms.gain_unit(scale)
        return PerPilotEstimate(
            **self.atoms.path_fields(merged, delay_s, gain * unit),
            **self.atoms.estimate_fields(frame, scale, residual, counts.sum()),
            capped=capped,
            pilot_counts=counts,
            pilot_cosines=cosines,
            pilot_gains=gains * unit,
        )
