"""What channel-sounding papers report of a set of paths: spreads and the K-factor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
        k_factor_db: the strongest path's power over all other power; infinite for one path.
    """

    delay_s: float = math.nan
    aod_deg: float = math.nan
    aoa_deg: float = math.nan
    aod_el_deg: float = math.nan
    aoa_el_deg: float = math.nan
    k_factor_db: float = math.nan


def spreads_of(paths: Paths, seen: Sequence[str]) -> Spreads:
    """Return the spreads of those fields of `paths` that are `seen`."""
    size = abs(paths.gain)
    if not size.any():
        return Spreads()
    power = (size / size.max()) ** 2
    rest = float(np.sort(power)[:-1].sum())
    share = power / (1 + rest)
    lengths = abs(np.exp(1j * np.radians([getattr(paths, name) for name in ANGLES])) @ share)
    angles_deg = np.degrees(np.sqrt(abs(2 * np.log(np.clip(lengths, 1e-300, 1)))))
    values = dict(zip(ANGLES, angles_deg.tolist(), strict=True))
    values["delay_s"] = math.sqrt(share @ (paths.delay_s - share @ paths.delay_s) ** 2)
    k_factor_db = -10 * math.log10(rest) if rest else math.inf
    return Spreads(k_factor_db=k_factor_db, **{name: values[name] for name in seen})
