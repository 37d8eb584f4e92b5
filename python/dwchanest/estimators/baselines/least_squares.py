"""Least squares on each pilot, and straight lines between the pilots."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.estimate import Estimate
from dwchanest.model import checks, limits
from dwchanest.model.observation import observe_channel, total_energy, transmitted, whitener
from dwchanest.model.paths import Deviations, Paths
from dwchanest.model.sounding import Sounding, delay_window_s
from dwchanest.model.types import ComplexArray

# Measurements this far below the strongest, in power, are taken as repeats of the others.
RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class InterpolatedEstimate(Estimate):
    """An estimate with no paths, only `pilot_channel`, shape (K pilots, rx, tx elements)."""

    pilot_channel: ComplexArray = field(repr=False)

    def channel(self, carriers: ArrayLike | None = None) -> ComplexArray:
        """Return H on signed `carriers`: linear between pilots, and held beyond the outer ones."""
        pilots_hz = self.sounding.offsets_hz(self.sounding.pilot_carriers)
        order, offsets_hz = np.argsort(pilots_hz), self.sounding.offsets_hz(carriers)
        entries = len(offsets_hz) * self.pilot_channel[0].size
        limits.require_memory("this channel", 48.0 * entries, "ask for fewer carriers")
        places = np.interp(offsets_hz, pilots_hz[order], np.arange(len(order)))
        below, above = order[np.floor(places).astype(int)], order[np.ceil(places).astype(int)]
        weights = (places % 1)[:, None, None]
        return (1 - weights) * self.pilot_channel[below] + weights * self.pilot_channel[above]


class LeastSquares:
    """On each pilot, the channel matrix of least norm that gives the frame.

    `max_paths` and `delay_range_s` are checked as every method checks them, and play no part.
    """

    def __init__(
        self, sounding: Sounding, *, max_paths: int = 64, delay_range_s: ArrayLike | None = None
    ) -> None:
        checks.path_cap(max_paths)
        delay_window_s(sounding, delay_range_s)
        self._sounding, self._whitener = sounding, whitener(sounding.combiner)
        self._heard = self._whitener @ sounding.combiner.swapaxes(-1, -2)
        sent = transmitted(sounding)
        self._level = abs(sent).max()
        self._sent = sent / self._level
        symbols, chains, pilots = sounding.observation_shape
        gram = self._sent @ self._sent.conj().swapaxes(1, 2)
        if self._heard.ndim == 3:
            fix = "use fewer symbols, chains or pilots"
            limits.require_memory("least squares", 64.0 * pilots * (symbols * chains) ** 2, fix)
            rows = self._heard.reshape(symbols * chains, -1)
            gram = gram.repeat(chains, axis=1).repeat(chains, axis=2) * (rows @ rows.conj().T)
        # A fixed combiner's whitened beams are orthonormal, so each chain is solved alone.
        self._inverse = np.linalg.pinv(gram, RANK_TOLERANCE, hermitian=True)

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one frame, shape (P, R, K)."""
        peak = abs(y).max() or 1.0
        white = self._whitener @ (y / peak)
        by_pilot = white.transpose(2, 0, 1).copy()
        weights = self._inverse @ by_pilot.reshape(*self._inverse.shape[:2], -1)
        arriving = (weights.reshape(by_pilot.shape)[:, :, None] @ self._heard.conj())[:, :, 0]
        channel = arriving.swapaxes(1, 2) @ self._sent.conj() / self._level
        left = total_energy(white - self._whitener @ observe_channel(self._sounding, channel))
        return InterpolatedEstimate(
            sounding=self._sounding,
            paths=Paths(),
            std=Deviations(*np.zeros((6, 0))),
            noise_var=np.nan,
            explained=1 - left / total_energy(white) if white.any() else 0.0,
            pilot_channel=channel * peak,
        )
