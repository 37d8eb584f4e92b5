"""What channel-sounding papers report of a set of paths: spreads and the K-factor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dwchanest.model.clusters import SPREAD_OF, Clusters
from dwchanest.model.paths import Paths

ANGLES = ("aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg")
SPREAD_FIELDS = ("delay_s", *ANGLES)


@dataclass(frozen=True)
class Spreads:
    """Spreads weighted by power. NaN with no paths, and for what the sounding cannot see.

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


def spreads_of(paths: Paths, seen: Sequence[str], clusters: Clusters | None = None) -> Spreads:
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
    share = power / power.sum()
    lengths = abs(np.exp(1j * np.radians(centres[1:]) - np.radians(widths[1:]) ** 2 / 2) @ share)
    angles_deg = np.degrees(np.sqrt(abs(2 * np.log(np.clip(lengths, 1e-300, 1)))))
    values = dict(zip(ANGLES, angles_deg.tolist(), strict=True))
    values["delay_s"] = math.sqrt(share @ ((centres[0] - share @ centres[0]) ** 2 + widths[0] ** 2))
    specular = np.sort(power[: len(paths)])
    rest = float(specular[:-1].sum() + power[len(paths) :].sum())
    k_factor_db = math.inf if not rest else -math.inf
    if rest and specular.any():
        k_factor_db = 10 * math.log10(specular[-1] / rest)
    return Spreads(k_factor_db=k_factor_db, **{name: values[name] for name in seen})
