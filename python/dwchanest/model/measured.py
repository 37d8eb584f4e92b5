"""An array's response as a chamber measured it: a table over direction, and perhaps frequency."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dwchanest.model import checks, limits
from dwchanest.model.field_of_view import EVERYWHERE, FieldOfView
from dwchanest.model.response import Response
from dwchanest.model.smoothing import Smoother
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

AXES = ("azimuth_deg", "elevation_deg", "frequency_hz")
FEWEST_AZIMUTHS = 5
# A longer axis is thinned to this: the smoother's work grows as its cube.
_MOST_NODES = 1024
# A table whose rows predict each other this well keeps its own phase reference.
_CLEAN = 1e-4
# If the other rows miss more than this share of a row, the table describes no array.
_UNRELATED = 0.5
# The smoother's axis is a circle. Frequencies take so little of it that it is straight.
_TABLES_A_RADIAN = 10
# Over frequency the smoother passes a Gaussian of delays, which ends at this many deviations.
_DELAY_DEVIATIONS = 6
# Azimuths nearer than this are one, measured twice.
_SAME_DEG = 1e-6
# An outlier misses by this many times the median, which noise does once in 60,000 entries, and by
# this share of the table's level.
_OUTLIER_MEDIANS, _LEAST_OUTLIER, _OUTLIER_ROUNDS = 4.0, 0.1, 3


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """The arguments of `Array.measured`, checked and read-only. NaN marks a gap."""

    azimuth_deg: FloatArray
    response: ComplexArray
    elevation_deg: FloatArray | None = None
    frequency_hz: FloatArray | None = None

    def __post_init__(self) -> None:
        names = [name for name in AXES if name == AXES[0] or getattr(self, name) is not None]
        for name in names:
            object.__setattr__(self, name, _axis(name, getattr(self, name)))
        given = checks.numeric_array("response", self.response)
        wanted = tuple(len(getattr(self, name)) for name in names)
        if given.shape[:-1] != wanted:
            raise ValueError(
                f"response has shape {given.shape}; give ({', '.join(map(str, wanted))}, elements) "
                f"for {', '.join(names)} and the elements or beams"
            )
        checks.whole_number("the element count", given.shape[-1], 1, limits.MAX_ELEMENTS)
        limits.require_within("the table's size", given.size, limits.MAX_MATRIX_ENTRIES, "thin it")
        if given.dtype.kind != "c":
            raise ValueError(
                "response is real, so it has no phases; give complex field values, "
                "10 ** (gain_db / 20) * exp(1j * phase_rad)"
            )
        if np.isinf(given).any() or not np.nan_to_num(given).any():
            raise ValueError("response is infinite, or all zero; give values, and NaN in gaps")
        object.__setattr__(self, "response", checks.read_only(np.array(given, complex, order="C")))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ResponseTable) and all(
            mine is theirs
            if mine is None or theirs is None
            else np.array_equal(mine, theirs, equal_nan=True)
            for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
        )

    def __hash__(self) -> int:
        return hash(self.response.shape)


class Measured(Response):
    """A table, smoothed and interpolated. Coordinates are azimuth and any elevation, in radians.

    Each row's common phase is kept if it changes smoothly, and replaced by a smooth one if not.
    """

    curves = False

    def __init__(self, table: ResponseTable) -> None:
        (azimuth_deg, elevation_deg, self._table_hz), values = _on_grid(table)
        self.elements, self.dimensions = values.shape[3], 1 + (len(elevation_deg) > 1)
        self.sees = (True, self.dimensions == 2)
        self._elevation_deg = float(elevation_deg[0])
        closed = 360 - np.ptp(azimuth_deg) <= 1.5 * np.diff(azimuth_deg).max()
        self.view = FieldOfView(
            EVERYWHERE.azimuth_deg if closed else (azimuth_deg[0], azimuth_deg[-1]),
            (elevation_deg[0], elevation_deg[-1]),
        ).seen_by(self.sees)
        self.level = float(np.sqrt(np.nanmean(abs(values) ** 2)))
        # The delay that all entries share turns too fast to interpolate: it is put back afterward.
        self._delay_s = _common_delay_s(self._table_hz, values)
        values = values / (self.level * self._lag(self._table_hz)[:, None])
        axes = [np.radians(azimuth_deg), np.radians(elevation_deg), self._arc(self._table_hz)]
        own, aligned = _Fit(axes, values), _Fit(axes, _aligned(axes[0], values, bool(closed)))
        fit = own if own.miss <= max(1.2 * aligned.miss, _CLEAN) else aligned
        if fit.relative_error > _UNRELATED:
            raise ValueError(
                "neighbouring rows of the measured response are unrelated: is it transposed, or "
                "are its steps too coarse? Measure at least three angles a beamwidth"
            )
        self.relative_error = fit.relative_error
        self._smoothers, self._coefficients = fit.smoothers, fit.coefficients * self.level
        by_frequency, self._spread_s = fit.smoothers[2], 0.0
        if by_frequency is not None:
            length_hz = by_frequency.length_rad * _TABLES_A_RADIAN * np.ptp(self._table_hz)
            self._spread_s = float(_DELAY_DEVIATIONS / (2 * np.pi * length_hz))
        self.aperture_m = 2 * (abs(self._delay_s) + self._spread_s) * SPEED_OF_LIGHT_M_S

    def coordinates(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Return the angles in radians, which must be in the table, shape (L, dimensions)."""
        outside = self.view.excludes(azimuth_deg, elevation_deg)
        if outside.any():
            spans = [f"{low:g}° to {high:g}°" for low, high in self.view]
            raise ValueError(
                f"azimuth {azimuth_deg[outside][0]:g}°, elevation {elevation_deg[outside][0]:g}° "
                f"is outside the measured response, which covers azimuth {spans[0]} and elevation "
                f"{spans[1]}; leave that direction out, or measure it"
            )
        return np.radians(self.view.nearest(azimuth_deg, elevation_deg)).T[:, : self.dimensions]

    def angles(self, coordinates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return azimuth, from −180° to 180°, and elevation."""
        angles_deg = np.degrees(self.confine(coordinates))
        level_deg = np.full(len(coordinates), self._elevation_deg)
        return (angles_deg[:, 0] + 180) % 360 - 180, angles_deg[:, 1] if self.sees[1] else level_deg

    def angle_deviations(self, coordinates: FloatArray, covariance: FloatArray) -> FloatArray:
        """Return the deviations of azimuth and elevation in degrees, (2, L); infinite if unseen."""
        deviations_deg = np.full((2, len(coordinates)), np.inf)
        deviations_deg[: self.dimensions] = np.degrees(
            np.sqrt(abs(np.einsum("laa->al", covariance)))
        )
        return deviations_deg

    def confine(self, coordinates: FloatArray) -> FloatArray:
        """Return the nearest coordinates in the table. A full turn of azimuth has no edge."""
        low, high = np.radians(self.view).T[:, : self.dimensions]
        if self.view.azimuth_deg == EVERYWHERE.azimuth_deg:
            low[0], high[0] = -np.inf, np.inf
        return np.clip(coordinates, low, high)

    def evaluate(
        self,
        coordinates: FloatArray,
        frequency_hz: FloatArray,
        curvature_per_m: FloatArray | None = None,
        slopes: bool = False,
        dtype: Any = np.complex128,
    ) -> ComplexArray:
        """Return the response and its derivatives: see `Response.evaluate`."""
        by_azimuth, by_elevation, by_frequency = self._smoothers
        assert by_azimuth is not None
        basis = by_azimuth.basis(coordinates[:, 0])[:, : 1 + slopes]
        table = self._coefficients.reshape(basis.shape[2], -1).view(float)
        values = (basis.reshape(-1, len(table)) @ table).view(complex)
        values = values.reshape(*basis.shape[:2], *self._coefficients.shape[1:])
        if by_elevation is None:
            values = values[:, :, 0]
        else:
            basis = by_elevation.basis(coordinates[:, 1])
            rows, columns = ([0, 1, 0], [0, 0, 1]) if slopes else ([0], [0])
            values = np.einsum("lvefn,lve->lvfn", values[:, rows], basis[:, columns])
        values = values.swapaxes(2, 3)
        if by_frequency is None:
            return np.repeat(values.astype(dtype), len(frequency_hz), axis=3)
        weights = by_frequency.basis(self._arc(frequency_hz))[:, 0].T * self._lag(frequency_hz)
        return np.asarray(values @ weights, dtype)

    def delay_span_s(
        self, coordinates: FloatArray, curvature_per_m: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the least and the most delay that the table holds, each (L,)."""
        delay_s = np.full(len(coordinates), self._delay_s)
        return delay_s - self._spread_s, delay_s + self._spread_s

    def require_band(self, low_hz: float, high_hz: float) -> None:
        """Refuse a band that reaches more than half a step beyond the table's frequencies."""
        table_hz = self._table_hz
        spare_hz = np.diff(table_hz).max(initial=0) / 2
        if spare_hz and not table_hz[0] - spare_hz <= low_hz <= high_hz <= table_hz[-1] + spare_hz:
            raise ValueError(
                f"the measured response covers {table_hz[0] / 1e9:g} to {table_hz[-1] / 1e9:g} "
                f"GHz, but {low_hz / 1e9:g} to {high_hz / 1e9:g} GHz is asked for; measure the "
                "whole band, or give the table at one frequency"
            )

    def _arc(self, frequency_hz: FloatArray) -> FloatArray:
        return (frequency_hz - self._table_hz[0]) / (_TABLES_A_RADIAN * np.ptp(self._table_hz) or 1)

    def _lag(self, frequency_hz: FloatArray) -> ComplexArray:
        return np.exp(-2j * np.pi * (frequency_hz - self._table_hz[0]) * self._delay_s)


class _Fit:
    """A smoother along each axis of a table (azimuths, elevations, frequencies, elements).

    Attributes:
        miss: the share of the table's energy that the other rows fail to predict.
        relative_error: the same where each row has a free gain, as a path has.
    """

    def __init__(self, axes: list[FloatArray], values: ComplexArray) -> None:
        values = self.coefficients = _without_outliers(axes[0], _filled(axes[0], values))
        self.smoothers: list[Smoother | None] = [None] * len(axes)
        self.miss = self.relative_error = 0.0
        for index, nodes in enumerate(axes):
            if len(nodes) == 1:
                continue
            rows = np.moveaxis(values, index, 0)
            smoother = self.smoothers[index] = Smoother(nodes, rows.reshape(len(nodes), -1))
            solved = smoother.coefficients(np.moveaxis(self.coefficients, index, 0))
            self.coefficients = np.ascontiguousarray(np.moveaxis(solved, 0, index))
            true, guess = rows[1:-1], smoother.left_out(rows)[1:-1]
            if energy := np.sum(abs(true) ** 2):
                shared = abs(np.sum(true * guess.conj(), axis=3)) ** 2
                explained = np.sum(shared / (np.sum(abs(guess) ** 2, axis=3) + 1e-300))
                self.miss = max(self.miss, float(np.sum(abs(true - guess) ** 2) / energy))
                self.relative_error = max(self.relative_error, float(1 - explained / energy))


def _axis(name: str, value: object) -> FloatArray:
    axis = np.atleast_1d(checks.finite_array(name, value, float))
    repeats = name != "azimuth_deg" and len(np.unique(axis)) < axis.size
    if axis.ndim != 1 or not axis.size or repeats:
        raise ValueError(f"{name} is not a list of distinct values; give each one once")
    if name == "azimuth_deg" and not 2 * np.pi + 1e-6 < np.ptp(axis) <= 360 + 1e-6:
        raise ValueError(
            f"azimuth_deg spans {np.ptp(axis):g}: is that in radians? Give degrees, over at most "
            "one turn"
        )
    if name == "elevation_deg" and abs(axis).max() > 90:
        raise ValueError(
            f"elevation_deg reaches {abs(axis).max():g}: is that from the zenith? "
            "Give −90 to 90, up from the horizon"
        )
    if name == "frequency_hz" and axis.min() < 1e6:
        raise ValueError(f"frequency_hz holds {axis.min():g}: is that in GHz? Give hertz")
    return axis


def _on_grid(table: ResponseTable) -> tuple[list[FloatArray], ComplexArray]:
    """Return rising axes and values (azimuths, elevations, frequencies, elements), no row empty."""
    axes = [np.zeros(1) if getattr(table, name) is None else getattr(table, name) for name in AXES]
    values = table.response.reshape(*map(len, axes), -1)
    # A turntable that passes through 0° or 180° may number its angles with a jump there.
    turned = np.sort(axes[0])
    gaps = np.diff(turned)
    if gaps.max() > 1.5 * max(360 - np.ptp(turned), np.median(gaps)):
        axes[0] = axes[0] - 360 * (axes[0] > turned[gaps.argmax()])
    for index, axis in enumerate(axes):
        present = ~np.isnan(np.moveaxis(values, index, 0)).all(axis=(1, 2, 3))
        order = np.flatnonzero(present)[np.argsort(axis[present])]
        # Of an azimuth that was measured twice, one row is kept.
        order = order[np.diff(axis[order], prepend=-np.inf) > _SAME_DEG]
        order = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_NODES)).astype(int)]
        axes[index], values = axis[order], values.take(order, axis=index)
    counts = np.sum(~np.isnan(values), axis=0)
    if counts.min() < FEWEST_AZIMUTHS:
        raise ValueError(
            f"element {counts.min(axis=(0, 1)).argmin()} of the measured response has values at "
            f"only {counts.min()} azimuths; give at least {FEWEST_AZIMUTHS}, or zeros if it is dead"
        )
    return axes, values


def _common_delay_s(frequency_hz: FloatArray, values: ComplexArray) -> float:
    if len(frequency_hz) == 1:
        return 0.0
    steps_hz = np.diff(frequency_hz)
    turns = np.nansum(values[:, :, 1:] * values[:, :, :-1].conj(), axis=(0, 1, 3))
    finest = steps_hz < 1.01 * steps_hz.min()
    return float(-np.angle(turns[finest].sum()) / (2 * np.pi * steps_hz.min()))


def _aligned(azimuth_rad: FloatArray, values: ComplexArray, closed: bool) -> ComplexArray:
    """Return `values` with each direction's common phase as near to its neighbour's as can be."""
    known = np.nan_to_num(values)
    phases = np.zeros(values.shape[:3])
    last = known[0].copy()
    for index, row in enumerate(known[1:], 1):
        phases[index] = np.angle(np.sum(last * row.conj(), axis=2))
        last = np.where(row != 0, row * np.exp(1j * phases[index])[..., None], last)
    if closed:
        mismatch = np.angle(np.sum(known[0] * last.conj(), axis=2))
        phases += (azimuth_rad - azimuth_rad[0])[:, None, None] / (2 * np.pi) * mismatch
    # The row nearest to broadside keeps its own phase, and ties the frequencies together.
    phases -= phases[np.cos(azimuth_rad).argmax()]
    known = known * np.exp(1j * phases)[..., None]
    steps = np.angle(np.sum(known[:, :-1] * known[:, 1:].conj(), axis=(0, 3)))
    phases[:, 1:] += np.cumsum(steps, axis=0)
    return values * np.exp(1j * phases)[..., None]


def _filled(azimuth_rad: FloatArray, values: ComplexArray) -> ComplexArray:
    """Return `values` with each gap bridged along azimuth."""
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    columns = values.reshape(len(values), -1).copy()
    for column in (columns[:, index] for index in np.flatnonzero(np.isnan(columns).any(axis=0))):
        gap = np.isnan(column)
        nodes = azimuth_rad[~gap]
        column[gap] = CubicSpline(nodes, column[~gap])(np.clip(azimuth_rad[gap], *nodes[[0, -1]]))
    return columns.reshape(values.shape)


def _without_outliers(azimuth_rad: FloatArray, values: ComplexArray) -> ComplexArray:
    """Return `values` with each entry that is far off its neighbours' curve put onto it."""
    columns = values.reshape(len(values), -1).copy()
    smoother = Smoother(azimuth_rad, columns)
    for _ in range(_OUTLIER_ROUNDS):
        guess = smoother.left_out(columns)
        misses = abs(columns - guess)[1:-1]
        # An outlier spoils its neighbours' predictions too, but is the worst among them.
        padded = np.pad(misses, ((1, 1), (0, 0)))
        worst = misses >= np.maximum(padded[2:], padded[:-2])
        usual = np.maximum(np.median(misses, axis=0), _LEAST_OUTLIER / _OUTLIER_MEDIANS)
        far = worst & (misses > _OUTLIER_MEDIANS * usual)
        columns[1:-1][far] = guess[1:-1][far]
    return columns.reshape(values.shape)
