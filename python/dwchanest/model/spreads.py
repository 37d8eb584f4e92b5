"""What channel-sounding papers report of a set of paths: spreads and the K-factor."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dwchanest.model.clusters import SPREAD_OF, Clusters
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import IntArray

ANGLES = ("aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg")
SPREAD_FIELDS = ("delay_s", *ANGLES)
# Paths whose channels share over half their power are within the 3 dB resolution: one component.
UNRESOLVED_POWER = 0.5


@dataclass(frozen=True)
class Spreads:
    """Spreads weighted by power. NaN with no paths, and for what the sounding cannot see.

    Paths closer than the 3 dB resolution add in amplitude, and count as one in the K-factor.

    Attributes:
        delay_s: the RMS delay spread.
        aod_deg: the circular spread sqrt(−2 ln |Σ p·exp(jφ)| / Σ p) of 3GPP TR 38.901, annex A.
        aoa_deg: likewise.
        aod_el_deg: likewise.
        aoa_el_deg: likewise.
        k_factor_db: the strongest path's power over all other power; infinite for one path,
            and minus infinity for clusters alone.
    """

    delay_s: float = math.nan
    aod_deg: float = math.nan
    aoa_deg: float = math.nan
    aod_el_deg: float = math.nan
    aoa_el_deg: float = math.nan
    k_factor_db: float = math.nan


def spreads_of(
    sounding: Sounding, paths: Paths, seen: Sequence[str], clusters: Clusters | None = None
) -> Spreads:
    """Return the spreads of those fields of `paths` and `clusters` that are `seen`."""
    size = abs(paths.gain)
    centres = np.array([getattr(paths, name) for name in SPREAD_FIELDS])
    widths = np.zeros(centres.shape)
    if clusters:
        size = np.r_[size, np.sqrt(clusters.power)]
        centres = np.c_[centres, [getattr(clusters, name) for name in SPREAD_FIELDS]]
        own = [getattr(clusters, SPREAD_OF[name]) for name in SPREAD_FIELDS]
        widths = np.c_[widths, np.nan_to_num(own, posinf=0)]
    if not size.any():
        return Spreads()
    power = (size / size.max()) ** 2
    specular, diffuse = power[: len(paths)], power[len(paths) :]
    components = specular.copy()
    for members, total in _unresolved(sounding, paths, size.max()):
        specular[members] *= total / specular[members].sum()
        components[members] = np.r_[total, np.zeros(len(members) - 1)]
    if not power.any():
        return Spreads()
    share = power / power.sum()
    lengths = abs(np.exp(1j * np.radians(centres[1:]) - np.radians(widths[1:]) ** 2 / 2) @ share)
    angles_deg = np.degrees(np.sqrt(abs(2 * np.log(np.clip(lengths, 1e-300, 1)))))
    values = dict(zip(ANGLES, angles_deg.tolist(), strict=True))
    values["delay_s"] = math.sqrt(share @ ((centres[0] - share @ centres[0]) ** 2 + widths[0] ** 2))
    components.sort()
    rest = float(components[:-1].sum() + diffuse.sum())
    k_factor_db = math.inf if not rest else -math.inf
    if rest and components.any():
        k_factor_db = 10 * math.log10(components[-1] / rest)
    return Spreads(k_factor_db=k_factor_db, **{name: values[name] for name in seen})


def _unresolved(s: Sounding, paths: Paths, scale: float) -> Iterator[tuple[IntArray, float]]:
    """Yield each group of unresolved paths, and the power of their sum over `scale` squared.

    A fit may describe a faint, dispersive echo by strong paths that nearly cancel.
    """
    overlap = np.sinc(s.sample_rate * np.subtract.outer(paths.delay_s, paths.delay_s))
    if np.sum(overlap**2 > UNRESOLVED_POWER) == len(paths):
        return
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    ends = (s.tx, paths.aod_deg, paths.aod_el_deg), (s.rx, paths.aoa_deg, paths.aoa_el_deg)
    for array, azimuth_deg, elevation_deg in ends:
        steering = array.steering(s.carrier_hz, azimuth_deg, elevation_deg)[0]
        steering = steering / np.linalg.norm(steering, axis=0).clip(1e-300)
        overlap = overlap * (steering.conj().T @ steering)
    _, labels = connected_components(abs(overlap) ** 2 > UNRESOLVED_POWER)
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = np.flatnonzero(labels == label)
        if (gain := paths.gain[members] / scale).any():
            yield members, abs(gain.conj() @ overlap[np.ix_(members, members)] @ gain)
