"""A cluster whose power is learnt ray by ray, which takes many frames."""

from __future__ import annotations

import numpy as np

from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.modes import Modes, lattice
from dwchanest.estimators.dense.posterior import DensePosterior
from dwchanest.estimators.dense.scoring import matched_gains
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.model.types import FloatArray


class PowerMap:
    """The variances of a lattice of rays about a cluster's centre, in both arrays' directions.

    The rays are closer than the arrays resolve, so they are not orthogonal. Each one's share of a
    measurement is found from the power of all that overlap it, which is exact for a lone ray and
    for a flat map.

    Attributes:
        component: the cluster with the present map as its prior.
    """

    def __init__(self, cluster: Component, noise_var: float) -> None:
        space = cluster.space
        ends = list(zip(space.apertures, space.parts[:2], strict=False))
        self._modes = [
            Modes(aperture, map_rays(cluster.spreads[part]), None) for aperture, part in ends
        ]
        self._overlaps = [
            abs(modes.tapers.conj().T * aperture.weights @ modes.tapers) ** 2
            for modes, (aperture, _) in zip(self._modes, ends, strict=True)
        ]
        tx, rx = (
            np.exp(-0.5 * np.sum(modes.offsets**2 / (cluster.spreads[part] ** 2 + 0.25), axis=1))
            for modes, (_, part) in zip(self._modes, ends, strict=True)
        )
        self._shape = np.outer(tx / tx.sum(), rx / rx.sum())
        self._powers = cluster.power * self._shape
        self._energy, self._freedom = np.zeros((2, *self._shape.shape))
        cell = (SETTINGS.ray_step / RESOLUTION) ** (len(cluster.centre) - 1)
        self._weight = SETTINGS.shape_frames * cell
        self._delay = cluster.modes[2]
        self.component = self._laid_out(cluster, cluster.centre, noise_var)

    def rescale(self, factor: float) -> None:
        """Multiply every power by `factor`."""
        self._powers, self._energy = self._powers * factor, self._energy * factor
        self.component = self.component.rescaled(factor)

    def learn(self, posterior: DensePosterior, index: int) -> float:
        """Update the map and the delay from one frame; return the gains' degrees of freedom."""
        c, omega = self.component, posterior.precisions[index]
        measured = c.energy * omega
        s = measured / (1 + measured * c.shared_prior)
        first = s[:, :, 0]
        taken = self._blurred(c.prior[:, :, 0] * first)
        first = np.maximum(first, measured[:, :, 0] * (1 - taken))
        # MacKay's update, on sums over the frames, with the Gaussian shape as a prior.
        keep, share = SETTINGS.forgetting, c.shares[2][0]
        self._energy = keep * self._energy + abs(c.gains[:, :, 0]) ** 2 / share
        self._freedom = keep * self._freedom + c.prior[:, :, 0] * first
        smooth = self._powers.sum() * self._shape
        self._powers = (self._weight * smooth + self._energy) / (self._weight + self._freedom)

        q, shares, count = matched_gains(posterior, index), c.shares[2], len(c.shares[2])
        powers = c.prior[:, :, :1] / share
        shift = self._delay.places[0, :count, :count] * (shares - shares[:, None])
        gradient = -np.sum(shift * np.tensordot(q.conj(), q * powers, ((0, 1), (0, 1))).imag)
        weights = np.tensordot(s * powers, s * c.shared_prior / shares, ((0, 1), (0, 1)))
        step = np.clip(gradient / (np.sum(shift**2 * weights) + 1), -0.5, 0.5)
        centre = c.centre.copy()
        centre[-1] += SETTINGS.delay_gain * step
        self.component = self._laid_out(c, centre, 1 / omega[0])
        return float(np.sum(c.prior * s))

    def _spreads(self) -> FloatArray:
        """Return the map's root mean square distances from the cluster's centre."""
        shares = self._powers / self._powers.sum()
        tx, rx = self._modes
        squares = shares.sum(axis=1) @ tx.offsets**2, shares.sum(axis=0) @ rx.offsets**2
        return np.r_[np.sqrt(np.concatenate(squares)), self._delay.spreads]

    def _blurred(self, values: FloatArray) -> FloatArray:
        return self._overlaps[0] @ values @ self._overlaps[1]

    def _laid_out(self, old: Component, centre: FloatArray, noise_var: float) -> Component:
        power, modes = float(self._powers.sum()), [*self._modes, self._delay]
        c = Component(old.space, centre, self._spreads(), power, noise_var, modes)
        c.prior = self._powers[:, :, None] * c.shares[2]
        c.shared_prior = self._blurred(self._powers)[:, :, None] * c.shares[2]
        return c


def map_rays(spreads: FloatArray) -> FloatArray:
    """Return the offsets of the rays that cover these spreads at one end, (rays, coordinates)."""
    halves = np.ceil(SETTINGS.tail * spreads / SETTINGS.ray_step).astype(int) + 1
    return lattice(halves) * SETTINGS.ray_step
