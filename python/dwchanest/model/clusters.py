"""Dense multipath: clusters of diffuse power, and the channel that they make in one frame."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import limits
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import ComplexArray, FloatArray

SPREAD_OF = {
    "aod_deg": "aod_spread_deg",
    "aoa_deg": "aoa_spread_deg",
    "delay_s": "delay_spread_s",
    "aod_el_deg": "aod_el_spread_deg",
    "aoa_el_deg": "aoa_el_spread_deg",
}
"""For each field of a cluster's centre, that of its spread."""
# Entries of H worked on at once, which keeps them in the cache.
_BATCH_ENTRIES = 2**16


class Taper(NamedTuple):
    """What multiplies the plane wave at a cluster's centre, at an offset f from the carrier.

    For elements m and n it is Σ gains[i, j, l] · tx[n, i] · rx[m, j] · d_l(f), where
    d_l(f) = Σ lag_gains[q, l] · exp(−j2πf·lags_s[q]).
    """

    gains: ComplexArray
    tx: ComplexArray
    rx: ComplexArray
    lag_gains: ComplexArray
    lags_s: FloatArray

    def over_band(self, offsets_hz: FloatArray) -> ComplexArray:
        """Return d_l(f), shape (K, delay modes)."""
        return np.exp(-2j * np.pi * offsets_hz[:, None] * self.lags_s) @ self.lag_gains


@dataclass(frozen=True, eq=False, kw_only=True)
class Clusters:
    """Clusters of rays too many to tell apart, strongest first. `Clusters()` has none.

    Each array has shape (clusters,). Angles and delays follow `Paths`. A spread is a root mean
    square about the centre, and infinite where the sounding cannot see it.

    Attributes:
        aod_deg: the centre's azimuth of departure.
        aoa_deg: its azimuth of arrival.
        delay_s: its delay.
        aod_el_deg: its elevation of departure.
        aoa_el_deg: its elevation of arrival.
        power: the expected Σ|gain|² of the cluster's rays.
        aod_spread_deg: the spread of the rays' azimuths of departure; the other four likewise.
        tapers: how each cluster has faded in this frame.
    """

    aod_deg: FloatArray = field(default_factory=lambda: np.zeros(0))
    aoa_deg: FloatArray = field(default_factory=lambda: np.zeros(0))
    delay_s: FloatArray = field(default_factory=lambda: np.zeros(0))
    aod_el_deg: FloatArray = field(default_factory=lambda: np.zeros(0))
    aoa_el_deg: FloatArray = field(default_factory=lambda: np.zeros(0))
    power: FloatArray = field(default_factory=lambda: np.zeros(0))
    aod_spread_deg: FloatArray = field(default_factory=lambda: np.zeros(0))
    aoa_spread_deg: FloatArray = field(default_factory=lambda: np.zeros(0))
    delay_spread_s: FloatArray = field(default_factory=lambda: np.zeros(0))
    aod_el_spread_deg: FloatArray = field(default_factory=lambda: np.zeros(0))
    aoa_el_spread_deg: FloatArray = field(default_factory=lambda: np.zeros(0))
    tapers: tuple[Taper, ...] = field(default=(), repr=False)

    def __len__(self) -> int:
        return len(self.tapers)

    def channel(self, sounding: Sounding, carriers: ArrayLike | None = None) -> ComplexArray:
        """Return the diffuse part of H on signed `carriers`, shape (carriers, rx, tx elements)."""
        return diffuse_channel(sounding, self, require_sounding(sounding).offsets_hz(carriers))


def diffuse_channel(
    sounding: Sounding, clusters: Clusters, offsets_hz: FloatArray, squint: bool = True
) -> ComplexArray:
    """Return the clusters' H at K offsets from the carrier, shape (K, rx, tx elements)."""
    shape = len(offsets_hz), sounding.rx.elements, sounding.tx.elements
    limits.require_memory("this channel", 16 * math.prod(shape), "ask for fewer carriers")
    for taper in clusters.tapers:
        if (len(taper.rx), len(taper.tx)) != shape[1:]:
            raise ValueError(
                f"the clusters are of {len(taper.tx)} transmit and {len(taper.rx)} receive "
                f"elements but the sounding has {shape[2]} and {shape[1]}; "
                "pass the sounding that they were estimated with"
            )
    matrices = [t.rx @ t.gains.transpose(2, 1, 0).copy() @ t.tx.T for t in clusters.tapers]
    channel = np.zeros(shape, complex)
    step = max(_BATCH_ENTRIES // (shape[1] * shape[2]), 1)
    for start in range(0, len(offsets_hz) if len(clusters) else 0, step):
        part = offsets_hz[start : start + step]
        frequency_hz = sounding.carrier_hz + part * squint
        tx = sounding.tx.steering(frequency_hz, clusters.aod_deg, clusters.aod_el_deg)
        rx = sounding.rx.steering(frequency_hz, clusters.aoa_deg, clusters.aoa_el_deg)
        rx = rx * np.exp(-2j * np.pi * part[:, None, None] * clusters.delay_s)
        for index, (taper, matrix) in enumerate(zip(clusters.tapers, matrices, strict=True)):
            term = np.tensordot(taper.over_band(part), matrix, 1)
            term *= rx[:, :, None, index]
            term *= tx[:, None, :, index]
            channel[start : start + step] += term
    return channel
