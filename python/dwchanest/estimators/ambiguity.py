"""Warns of paths that would fit as well from another direction.

A path of energy E, in noise variances, loses E·(1 − ρ²) of its log likelihood in a direction whose
frame correlates with its own by ρ. Squint and strength both raise that loss, so the test is made
for each path. A sounding with no such pair of directions is never tested, and pays nothing.
"""

from typing import Any

import numpy as np

from dwchanest.estimators.ends import FINE_GRID_STEP, End
from dwchanest.estimators.estimate import Estimate
from dwchanest.model import limits
from dwchanest.model.atoms import Atoms
from dwchanest.model.calibration import noise_whitener
from dwchanest.model.field_of_view import EVERYWHERE, fields_of_view
from dwchanest.model.response import Flat
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, BoolArray, ComplexArray, FloatArray

# At this loss, noise prefers the wrong direction in Q(√(loss/2)) = 0.2% of frames.
DECISIVE_LOSS = 16.0
# No real array is known well enough to tell frames apart that correlate by more than this (ρ²).
ALWAYS_ALIKE = 0.98
# Below this a sidelobe is an ordinary one, however weak the path.
NEVER_ALIKE = 0.75
# Directions nearer than this, in radians of phase, are one lobe, which the error bar describes.
_SAME_LOBE = 1.3
# Both ends of a half-wavelength array's axis look alike. Beyond this cosine it is no grating lobe.
_END_FIRE = 0.95
# The grid may miss this much of a lobe's peak, for each coordinate.
_GRID_LOSS = np.exp(-((FINE_GRID_STEP / 2) ** 2))
# Pilots, spread over the band, that stand for all; and directions from which a sounding is judged.
_PILOTS, _PROBES = 8, 256
# With this many beams no two directions are alike by chance, so one batch of probes will do.
_MANY_BEAMS, _PROBES_AT_ONCE = 16, 32
# Steering entries held at once, Gauss-Newton steps to a lobe's peak, and the length of lists.
_BATCH_ENTRIES, _ROUNDS, _MOST_LOBES, _MOST_LISTED = 2**20, 4, 16, 3


class Ambiguity:
    """The directions that one sounding confuses, within `field_of_view_deg`."""

    def __init__(self, sounding: Sounding, field_of_view_deg: Any = None) -> None:
        combiner = sounding.combiner @ noise_whitener(sounding).swapaxes(-1, -2)
        offsets_hz = np.sort(sounding.offsets_hz(sounding.pilot_carriers))
        picks = np.unique(((np.arange(_PILOTS) + 0.5) * len(offsets_hz) / _PILOTS).astype(int))
        frequency_hz = sounding.carrier_hz + offsets_hz[picks]
        sides = zip(
            ("transmit", "receive"),
            (sounding.tx, sounding.rx),
            (sounding.precoder, combiner),
            fields_of_view(field_of_view_deg),
            strict=True,
        )
        self._sides = [
            _Side(name, End(array, beams, sounding.carrier_hz, frequency_hz, view), frequency_hz)
            for name, array, beams, view in sides
        ]
        self._quiet = not any(side.confuses or side.edges for side in self._sides)
        self._atoms = None
        if any(side.confuses for side in self._sides):
            self._atoms = Atoms(sounding, combiner=combiner)

    def warnings(self, estimate: Estimate) -> tuple[str, ...]:
        """Return one warning for each cause at each end, with the other directions that fit."""
        if self._quiet or not len(paths := estimate.paths):
            return ()
        found = []
        angles = (paths.aod_deg, paths.aod_el_deg), (paths.aoa_deg, paths.aoa_el_deg)
        for side, angles_deg in zip(self._sides, angles, strict=True):
            found += side.edge_warnings(*angles_deg)
        if self._atoms is not None:
            layout = self._atoms.layout
            parameters = layout.from_paths(paths)
            parameters[:, layout.curved] = 0
            energy = np.sum(abs(self._atoms(parameters)[0]) ** 2, axis=(1, 2, 3))
            with np.errstate(all="ignore"):
                alike = 1 - DECISIVE_LOSS * estimate.noise_var / (energy * abs(paths.gain) ** 2)
            alike = np.clip(np.nan_to_num(alike), NEVER_ALIKE, ALWAYS_ALIKE)
            for side, part in zip(self._sides, (layout.tx, layout.rx), strict=True):
                if side.confuses:
                    found += side.lobe_warnings(parameters[:, part], alike)
        return tuple(found)


class _Side:
    """One end's lobes.

    Attributes:
        confuses: whether any two directions in view are alike.
        edges: the views whose limits a path may meet.
    """

    def __init__(self, name: str, end: End, frequency_hz: FloatArray) -> None:
        self._name, self._end, self._frequency_hz = name, end, frequency_hz
        self.edges = [view for view in (end.view, end.response.view) if view != EVERYWHERE]
        self.confuses = False
        # Only the beams' span and weights matter, so never more rows than elements are kept.
        _, sizes, rows = np.linalg.svd(end.beams, full_matrices=False)
        kept = sizes > 1e-6 * sizes[0]
        self._beams = (sizes[kept, None] / sizes[0] * rows[kept]).astype(np.complex64)
        # One beam sees no direction at all, which is said of the sounding as a whole.
        if len(self._beams) < 2 or not end.seen.any():
            return
        self._grid = end.directions(FINE_GRID_STEP)
        # Squint only tells directions apart, so one frequency clears most soundings.
        middle_hz = np.median(frequency_hz, keepdims=True)
        self.confuses = self._any_twins(middle_hz) and self._any_twins(frequency_hz)
        if not self.confuses:
            del self._frames

    def _any_twins(self, frequency_hz: FloatArray) -> bool:
        """Tabulate the grid at these frequencies; return whether a sample of it has any twin."""
        self._frequency_hz, grid = frequency_hz, self._grid
        limits.require_memory(
            "the check for ambiguous directions",
            16 * len(grid) * len(self._beams) * len(frequency_hz),
            "use fewer beams, or a narrower field_of_view_deg",
        )
        step = max(_BATCH_ENTRIES // (self._end.response.elements * len(frequency_hz)), 1)
        parts = np.split(grid, np.arange(step, len(grid), step))
        self._frames = np.concatenate([self._unit_frames(part) for part in parts])
        count = _PROBES if len(self._beams) < _MANY_BEAMS else _PROBES_AT_ONCE
        probes = grid[np.unique(np.linspace(0, len(grid) - 1, count).astype(int))]
        return any(
            self._twins(part, np.full(len(part), NEVER_ALIKE))[0].size
            for part in np.split(probes, np.arange(_PROBES_AT_ONCE, len(probes), _PROBES_AT_ONCE))
        )

    def edge_warnings(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> list[str]:
        """Return a warning if paths press against a limit of the view."""
        for view in self.edges:
            if (paths := np.flatnonzero(view.borders(azimuth_deg, elevation_deg))).size:
                own = view is self._end.view
                return [
                    f"Path {paths[0]} lies on the edge of the {self._name} array's "
                    f"{'field of view' if own else 'measured response'}, so its source may be "
                    "outside and other paths false. "
                    + ("Widen field_of_view_deg." if own else "Measure more angles.")
                ]
        return []

    def lobe_warnings(self, coordinates: FloatArray, alike: FloatArray) -> list[str]:
        """Return the warnings for paths whose frames correlate by more than `alike` elsewhere."""
        path, twins = self._twins(coordinates, alike)
        if not path.size:
            return []
        middle_hz = np.median(self._frequency_hz, keepdims=True)
        own, other = (
            self._elements(at, middle_hz)[:, 0, :, 0] for at in (coordinates[path], twins)
        )
        shared = abs(np.sum(own * other.conj(), axis=1)) ** 2
        grating = shared > NEVER_ALIKE * np.sum(abs(own) ** 2, 1) * np.sum(abs(other) ** 2, 1)
        found = []
        if grating.any():
            found.append(
                f"The {self._name} array has grating lobes, which the error bars leave out: "
                f"{self._listed(coordinates, path[grating], twins[grating])}. "
                "Set field_of_view_deg (--field-of-view) to where paths can come from, or space "
                "the elements half a wavelength apart."
            )
        if not grating.all():
            found.append(
                f"The {len(self._beams)} {self._name} beams are too few to tell directions apart, "
                "so these are ambiguous: "
                f"{self._listed(coordinates, path[~grating], twins[~grating])}. "
                "Use more beams, switch them from symbol to symbol, or set field_of_view_deg."
            )
        return found

    def _listed(self, coordinates: FloatArray, path: Any, twins: FloatArray) -> str:
        def named(at: FloatArray) -> list[str]:
            angles = np.transpose(self._end.response.angles(at)).round(1) + 0.0
            if all(self._end.response.sees):
                return [f"(az {azimuth:g}°, el {elevation:g}°)" for azimuth, elevation in angles]
            return [f"{angle:g}°" for angle in angles[:, int(self._end.response.sees[1])]]

        own, paths = named(coordinates), np.unique(path)
        parts = []
        for index in paths[:_MOST_LISTED]:
            others = named(twins[path == index])
            more = f" or {rest} more" if (rest := len(others) - 2 * _MOST_LISTED) > 0 else ""
            listed = " or ".join(others[: 2 * _MOST_LISTED])
            parts.append(f"path {index} at {own[index]} could equally be at {listed}{more}")
        if len(paths) > _MOST_LISTED:
            parts.append(f"likewise path {', '.join(map(str, paths[_MOST_LISTED:]))}")
        return "; ".join(parts)

    def _twins(self, coordinates: FloatArray, alike: FloatArray) -> tuple[Any, FloatArray]:
        """Return which of `coordinates` each twin belongs to, and the twins, likest first."""
        own = self._unit_frames(coordinates)
        # Free phases on every pilot bound what the best delay could give.
        bound = sum(
            abs(own[..., k].conj() @ self._frames[..., k].T.copy()) for k in range(own.shape[2])
        )
        high = np.square(bound) > alike[:, None] * _GRID_LOSS ** (2 * coordinates.shape[1])
        path, cell = np.nonzero(high)
        distant = self._distinct(coordinates[path], self._grid[cell])
        path, cell = self._best_of_each_lobe(
            path[distant], cell[distant], self._grid, np.asarray(bound)[path, cell][distant]
        )
        if not path.size:
            return path, coordinates[:0]
        twins, likeness = self._climb(own[path], self._grid[cell])
        real = (likeness > alike[path]) & self._distinct(coordinates[path], twins)
        if self._end.native:  # A climb that ends on the rim found a lobe beyond real directions.
            real &= np.linalg.norm(twins, axis=1) < 1 - 1e-9
        kept = np.flatnonzero(real)
        path, kept = self._best_of_each_lobe(path[kept], kept, twins, likeness[kept])
        return path, twins[kept]

    def _best_of_each_lobe(
        self, path: Any, index: Any, places: FloatArray, score: FloatArray
    ) -> tuple[Any, Any]:
        """Return those of `path` and `index` whose `places` have no better neighbour."""
        kept = []
        for one in np.unique(path):
            left = np.flatnonzero(path == one)
            left = left[np.argsort(-score[left], kind="stable")]
            for _ in range(_MOST_LOBES):
                kept.append(left[0])
                left = left[self._apart(places[index[left]], places[index[left[:1]]])]
                if not left.size:
                    break
        return path[kept], index[kept]

    def _apart(self, first: FloatArray, second: FloatArray) -> BoolArray:
        gaps = first - second
        if not self._end.native:
            gaps[:, 0] = (gaps[:, 0] + np.pi) % (2 * np.pi) - np.pi
            gaps[:, 0] *= np.cos(self._end.response.angles(first)[1] * np.pi / 180)
        return np.linalg.norm(gaps * self._end.reach * self._end.seen, axis=1) > _SAME_LOBE

    def _distinct(self, first: FloatArray, second: FloatArray) -> BoolArray:
        """Return which pairs lie in different lobes, and not at the two ends of an axis."""
        apart = self._apart(first, second)
        if self._end.native:
            apart &= np.linalg.norm(first - second, axis=1) < 2 * _END_FIRE
        return apart

    def _climb(self, own: ComplexArray, start: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Move each direction, and a delay, to where it is likest to `own`; return it and ρ²."""
        end, spread_hz = self._end, self._frequency_hz.std() or 1
        ramp = 1j * (self._frequency_hz - self._frequency_hz.mean()) / spread_hz
        at, lag = start, np.zeros((len(start), 1))
        best, likest = start, np.zeros(len(start))
        beams = np.ascontiguousarray(self._beams)
        for _ in range(_ROUNDS):
            both = beams @ self._elements(at, self._frequency_hz, slopes=True).copy()
            both[:, 1:] *= (end.seen / end.reach)[:, None, None]
            both = np.concatenate([both, both[:, :1] * ramp], 1) * np.exp(lag * ramp)[:, None, None]
            both = both.reshape(*both.shape[:2], -1)
            both /= np.linalg.norm(both[:, :1], axis=2, keepdims=True) + 1e-300
            gram = both.conj() @ both.swapaxes(1, 2)
            inner = (both.conj() @ own.reshape(len(own), -1, 1))[..., 0]
            likeness = abs(inner[:, 0]) ** 2
            best, likest = (
                np.where((likeness > likest)[:, None], at, best),
                np.fmax(likest, likeness),
            )
            slope = (inner[:, :1].conj() * (inner[:, 1:] - gram[:, 1:, 0] * inner[:, :1])).real
            curvature = (gram[:, 1:, 1:] - gram[:, 1:, :1] * gram[:, :1, 1:]).real
            curvature = curvature * likeness[:, None, None] + 1e-3 * np.eye(slope.shape[1])
            step = np.linalg.solve(curvature, slope[..., None])[..., 0]
            step = np.clip(step, -FINE_GRID_STEP, FINE_GRID_STEP)
            at, lag = end.confine(at + step[:, :-1] / end.reach), lag + step[:, -1:]
        return best, likest

    def _elements(
        self, coordinates: FloatArray, frequency_hz: FloatArray, slopes: bool = False
    ) -> ComplexArray:
        """Return the used elements' response, with a flat array's delay taken at its centre."""
        end = self._end
        values = end.response.evaluate(coordinates, frequency_hz, None, slopes, np.complex64)
        values = values[:, :, end.used] / np.float32(end.response.level)
        if isinstance(end.response, Flat):
            rate = -2j * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S
            if slopes:
                values[:, 1:] += values[:, :1] * end.centre_m[:, None, None] * rate
            values *= np.exp((coordinates @ end.centre_m)[:, None, None, None] * rate)
        return values

    def _unit_frames(self, coordinates: FloatArray) -> ComplexArray:
        """Return what the beams hear from each direction, with unit energy, (L, beams, pilots)."""
        values = self._elements(coordinates, self._frequency_hz)[:, 0]
        heard = np.tensordot(values, self._beams, (1, 1)).swapaxes(1, 2)
        return heard / np.maximum(np.linalg.norm(heard, axis=(1, 2), keepdims=True), 1e-18)
