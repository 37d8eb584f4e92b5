"""Which pairs of angles show a sounding's paths. Figures and the live view share this."""

from typing import NamedTuple

import numpy as np

from dwchanest.estimators.estimate import Estimate
from dwchanest.model.clusters import SPREAD_OF, Clusters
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

    def outlines(self, clusters: Clusters) -> FloatArray:
        """Return an ellipse of one RMS spread round each cluster, parted by NaN; shape (2, n)."""
        centres = np.array([getattr(clusters, name) for name in (self.x, self.y)])
        spreads = np.array([getattr(clusters, SPREAD_OF[name]) for name in (self.x, self.y)])
        turn = np.r_[np.linspace(0, 2 * np.pi, 33), np.nan]
        circle = np.array([np.cos(turn), np.sin(turn)])[:, None]
        radii = np.nan_to_num(spreads, posinf=0)
        return (centres[..., None] + radii[..., None] * circle).reshape(2, -1)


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
    top = abs((reference or paths).gain).max(initial=tiny)
    return 20 * np.log10(np.maximum(abs(paths.gain) / top, tiny))


def strongest(estimate: Estimate) -> Paths:
    """Return the strongest path, or a path that stands for a cluster which is stronger still."""
    paths, c = estimate.paths, estimate.clusters
    if len(c) and c.power[0] > np.max(abs(paths.gain) ** 2, initial=0):
        centre = {name: getattr(c, name)[0] for name in SPREAD_OF}
        return Paths(**centre, gain=np.sqrt(c.power[0]))
    return paths[abs(paths.gain).argmax()] if len(paths) else paths


def estimate_levels_db(estimate: Estimate) -> tuple[FloatArray, FloatArray]:
    """Return the powers of the paths and of the clusters, relative to the strongest of all."""
    top = strongest(estimate)
    clusters_db = 10 * np.log10(estimate.clusters.power / np.sum(abs(top.gain) ** 2))
    return levels_db(estimate.paths, top), clusters_db


def error_bars(deviations: FloatArray) -> FloatArray:
    """Return half of each 95% interval; 0 where the quantity is unseen or has no deviation."""
    return _BAR_DEVIATIONS * np.nan_to_num(deviations, nan=0, posinf=0)
