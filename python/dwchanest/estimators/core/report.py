"""From fitted points to what a user reads: angles, delays and gains, with their error bars."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dwchanest import _kernels
from dwchanest.estimators.core.fit import Fit
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.estimate import Estimate
from dwchanest.model.array import array_axes
from dwchanest.model.paths import Deviations, path_factors, trusted_paths
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False, kw_only=True)
class NarrowbandEstimate(Estimate):
    """An estimate that ignores squint: every carrier is steered as the band's centre is."""

    def channel(self, carriers: ArrayLike | None = None) -> ComplexArray:
        """Return H on signed `carriers` (by default, all), shape (carriers, rx, tx elements)."""
        tx, rx, gains = path_factors(self.sounding, self.paths, np.zeros(1))
        offsets_hz = self.sounding.offsets_hz(carriers)
        gains = gains * np.exp(-2j * np.pi * offsets_hz[:, None] * self.paths.delay_s)
        return (rx * gains[:, None, :]) @ tx[0].T


class Reporter:
    """Turns fits in one PathSpace into estimates."""

    def __init__(self, space: PathSpace) -> None:
        self._space = space
        sounding, delays = space.sounding, space.delays
        first_pilot_hz = float(sounding.offsets_hz(sounding.pilot_carriers)[0])
        alias_turn = 2 * np.pi * first_pilot_hz * delays.period_s
        self._units = _kernels.Units(
            _unit_map(space), delays.earliest_s, delays.period_s, alias_turn
        )
        self._patterns = [
            (end, array.pattern)
            for end, array in enumerate((sounding.tx, sounding.rx))
            if array.pattern is not None
        ]

    def estimate(
        self,
        fit: Fit,
        level: float,
        misfit: float,
        capped: bool,
        track: tuple[IntArray, FloatArray, float] | None = None,
    ) -> Estimate:
        """Return `fit` in the user's units, strongest path first.

        Args:
            fit: the paths.
            level: what `Frame.load` returned.
            misfit: from `misfit_of`.
            capped: whether the search was cut short.
            track: from a Tracker, each path's id and Doppler shift, and the largest such shift.
        """
        space = self._space
        table, gain, order = self._units.describe(
            fit.points, fit.gains, fit.covariance, level * space.gain_scale
        )
        for end, pattern in self._patterns:
            amplitude = pattern.amplitude(table[end], table[2 + end])
            table[-1] /= amplitude
            rank = np.argsort(-abs(gain) / amplitude, kind="stable")
            table, gain, order = table[:, rank], (gain / amplitude)[rank], order[rank]
        table.setflags(write=False)
        ids, doppler_hz, max_doppler_hz = track or (None, np.zeros(len(gain)), None)
        noise_rms = level * space.noise_scale
        return (Estimate if space.squint else NarrowbandEstimate)(
            sounding=space.sounding,
            paths=trusted_paths(
                aod_deg=table[0],
                aoa_deg=table[1],
                delay_s=table[4],
                gain=gain,
                aod_el_deg=table[2],
                aoa_el_deg=table[3],
                doppler_hz=doppler_hz[order],
            ),
            std=Deviations(table[5], table[6], table[9], table[10], table[7], table[8]),
            noise_var=fit.noise_var * noise_rms * noise_rms,
            explained=max(1 - fit.residual, 0.0) if len(gain) else 0.0,
            misfit=misfit,
            capped=capped,
            ids=None if ids is None else ids[order],
            max_doppler_hz=max_doppler_hz,
        )


def _unit_map(space: PathSpace) -> FloatArray:
    """Return the matrix that takes a point to six values.

    They are the y parts of both directions, their z parts, the delay between the arrays' elements
    0, and the phase that refers the gain to those elements and to the carrier.
    """
    sounding, delays = space.sounding, space.delays
    to_yz, lead_s = np.zeros((space.coordinates, 2, 2)), np.zeros(space.coordinates)
    ends = ((sounding.tx, space.tx), (sounding.rx, space.rx))
    for index, ((array, end), part) in enumerate(zip(ends, space.parts, strict=True)):
        to_yz[part, :, index] = array_axes(array) * (end.seen / end.reach)[:, None]
        lead_s[part] = end.seen * end.centre_m / end.reach / SPEED_OF_LIGHT_M_S
    lag_s = np.eye(space.coordinates)[-1] * delays.seen / delays.per_s
    delay_s = lag_s + lead_s * (space.squint and delays.seen)
    # With one pilot there is no delay to take up the centres' lead, so the phase does.
    lead_hz = sounding.carrier_hz + delays.centre_hz * (space.squint and not delays.seen)
    phase = 2 * np.pi * (delays.centre_hz * lag_s - lead_hz * lead_s)
    return np.ascontiguousarray(np.c_[to_yz.reshape(-1, 4), delay_s, phase])
