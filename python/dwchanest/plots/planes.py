"""Which pairs of angles show a sounding's paths. Figures and the live view share this."""

from typing import NamedTuple

import numpy as np

from dwchanest.model.paths import Deviations, Paths
from dwchanest.model.response import response_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import FloatArray

# An interval of this many deviations each way covers the truth 95% of the time.
_BAR_DEVIATIONS = 1.96

LABELS = {
    "aod_deg": "Departure azimuth (°)",
    "aod_el_deg": "Departure elevation (°)",
    "aoa_deg": "Arrival azimuth (°)",
    "aoa_el_deg": "Arrival elevation (°)",
}


class Plane(NamedTuple):
    """A plot of one angle against another, each named as a field of Paths."""

    title: str
    x: str
    y: str

    @property
    def x_label(self) -> str:
        """The horizontal axis, with its unit."""
        return LABELS[self.x]

    @property
    def y_label(self) -> str:
        """The vertical axis, with its unit."""
        return LABELS[self.y]

    def of(self, values: Paths | Deviations) -> FloatArray:
        """Return the two angles, or their deviations, shape (2, paths)."""
        return np.array([getattr(values, self.x), getattr(values, self.y)])


def seen_angles(sounding: Sounding) -> list[str]:
    """Return the fields of Paths that hold angles which the arrays can measure."""
    seen = [response_of(array).sees for array in (sounding.tx, sounding.rx)]
    return [name for name, is_seen in zip(LABELS, np.concatenate(seen), strict=True) if is_seen]


def angle_planes(sounding: Sounding) -> list[Plane]:
    """Return one plane for up to two seen angles, and otherwise one for each end of the link."""
    seen = seen_angles(sounding)
    if len(seen) > 2:
        return [
            Plane("Departures", "aod_deg", "aod_el_deg"),
            Plane("Arrivals", "aoa_deg", "aoa_el_deg"),
        ]
    filled = [*seen, *(name for name in ("aod_deg", "aoa_deg") if name not in seen)][:2]
    return [Plane("Angles", *(name for name in LABELS if name in filled))]


def levels_db(paths: Paths, reference: Paths | None = None) -> FloatArray:
    """Return each path's power relative to the strongest of `reference`, or of `paths`."""
    tiny = np.finfo(float).tiny
    strongest = abs((reference or paths).gain).max(initial=tiny)
    return 20 * np.log10(np.maximum(abs(paths.gain) / strongest, tiny))


def error_bars(deviations: FloatArray) -> FloatArray:
    """Return half of each 95% interval; 0 where the quantity is unseen or has no deviation."""
    return _BAR_DEVIATIONS * np.nan_to_num(deviations, nan=0, posinf=0)
