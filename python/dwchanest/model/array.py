"""Antenna arrays: where the elements are, and which directions they can tell apart."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import limits
from dwchanest.model.checks import finite_array, positive_number, read_only, whole_number
from dwchanest.model.measured import Measured, ResponseTable
from dwchanest.model.pattern import ElementPattern
from dwchanest.model.response import FLAT, Flat, Geometry, Response, geometry
from dwchanest.model.types import ComplexArray, FloatArray

WIDEST_SPACING_M = 1e4


@dataclass(frozen=True, eq=False, repr=False)
class Array:
    """Antenna elements anywhere in space: x is out of the face, y to its left and z up.

    A flat array cannot tell its two sides apart: estimates lie in front, or above a level one.

    Attributes:
        positions_m: shape (elements, 3), or (elements, 2) for y and z alone. They are shifted
            to put element 0, the reference for phase and delay, at the origin.
        pattern: the elements' common pattern; None is isotropic.
    """

    positions_m: FloatArray
    pattern: ElementPattern | None = None

    def __post_init__(self) -> None:
        positions = finite_array("positions_m", self.positions_m, float)
        if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not len(positions):
            raise ValueError(
                f"positions_m has shape {positions.shape}; give (elements, 3) for x, y and z, "
                "or (elements, 2) for y and z"
            )
        whole_number("the element count", len(positions), 1, limits.MAX_ELEMENTS)
        positions = np.pad(positions - positions[0], ((0, 0), (3 - positions.shape[1], 0)))
        if abs(positions[:, 0]).max() <= FLAT * abs(positions).max():
            positions[:, 0] = 0
        if len(np.unique(positions, axis=0)) < len(positions):
            raise ValueError("two elements have the same position; list each element once")
        if self.pattern is not None and not isinstance(self.pattern, ElementPattern):
            raise ValueError(f"pattern is {self.pattern!r}; give an ElementPattern or None")
        object.__setattr__(self, "positions_m", read_only(positions))

    @classmethod
    def linear(
        cls, elements: int, spacing_m: float, pattern: ElementPattern | None = None
    ) -> Array:
        """Return a horizontal line with element n at (0, −n·spacing, 0)."""
        elements = whole_number("elements", elements, 1, limits.MAX_ELEMENTS)
        return cls.planar(1, elements, spacing_m, pattern)

    @classmethod
    def planar(
        cls, rows: int, columns: int, spacing_m: float, pattern: ElementPattern | None = None
    ) -> Array:
        """Return a grid with element i·columns + j at (0, −j·spacing, −i·spacing)."""
        rows, columns = whole_number("rows", rows, 1), whole_number("columns", columns, 1)
        whole_number("the element count", rows * columns, 1, limits.MAX_ELEMENTS)
        row, column = np.divmod(np.arange(rows * columns), columns)
        if positive_number("spacing_m", spacing_m) > WIDEST_SPACING_M:
            raise ValueError(f"spacing_m is {spacing_m:g}; give metres, as in 2.5e-3")
        return cls(np.c_[-column, -row] * float(spacing_m), pattern)

    @classmethod
    def circular(
        cls, elements: int, radius_m: float, pattern: ElementPattern | None = None
    ) -> Array:
        """Return a level circle with element n at the azimuth 360°·n/elements from its centre."""
        elements = whole_number("elements", elements, 3, limits.MAX_ELEMENTS)
        turn = 2 * np.pi * np.arange(elements) / elements
        radius_m = positive_number("radius_m", radius_m)
        return cls(radius_m * np.c_[np.cos(turn), np.sin(turn), 0 * turn], pattern)

    @staticmethod
    def measured(
        azimuth_deg: ArrayLike,
        response: ArrayLike,
        *,
        elevation_deg: ArrayLike | None = None,
        frequency_hz: ArrayLike | None = None,
    ) -> Array:
        """Return an array that is known by a chamber's table, of its elements or of its beams.

        The table may be noisy, have gaps (NaN), and a phase that wanders from angle to angle.

        Args:
            azimuth_deg: of the source, from x toward y, in any order.
            response: complex, shape (azimuths, elements), with an axis for `elevation_deg` and
                then one for `frequency_hz` before the last, if those are given.
            elevation_deg: up from the horizon.
            frequency_hz: radio frequencies. Without them the table holds on every subcarrier.
        """
        given: Any = (azimuth_deg, response, elevation_deg, frequency_hz)
        return MeasuredArray(ResponseTable(*given))

    @property
    def elements(self) -> int:
        """The number of elements."""
        return len(self.positions_m)

    @cached_property
    def _response(self) -> Response:
        return geometry(self.positions_m, self.pattern)

    def steering(
        self, frequency_hz: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> ComplexArray:
        """Return the response to plane waves, element pattern included.

        Args:
            frequency_hz: radio frequencies (carrier plus offset), shape (K,).
            azimuth_deg: from x toward y, shape (L,).
            elevation_deg: up from the horizon, shape (L,).

        Returns:
            exp(+j2π · frequency · position·direction / c), shape (K, elements, L).
        """
        azimuth, elevation = np.broadcast_arrays(np.atleast_1d(azimuth_deg), elevation_deg)
        frequency_hz = np.atleast_1d(frequency_hz)
        if frequency_hz.size:
            self._response.require_band(frequency_hz.min(), frequency_hz.max())
        return self._response.steering(frequency_hz, azimuth, elevation)

    def __eq__(self, other: object) -> bool:
        return (
            type(other) is Array
            and np.array_equal(self.positions_m, other.positions_m)
            and self.pattern == other.pattern
        )

    def __hash__(self) -> int:
        return hash(self.elements)

    def __repr__(self) -> str:
        return f"Array({describe_array(self)})"


class MeasuredArray(Array):
    """An array that is known by a table. Its `positions_m` are all zero, and mean nothing."""

    table: ResponseTable

    def __init__(self, table: ResponseTable) -> None:
        positions_m = read_only(np.zeros((table.response.shape[-1], 3)))
        vars(self).update(
            positions_m=positions_m, pattern=None, table=table, _response=Measured(table)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeasuredArray) and self.table == other.table

    def __hash__(self) -> int:
        return hash(self.elements)


def describe_array(array: Array) -> str:
    """Return an array's size and kind, such as "16-element ULA" or "4x4 UPA" (rows first)."""
    response, count = array._response, array.elements
    if not isinstance(response, Geometry):
        return f"{count}-element measured array"
    if count == 1:
        return "1 element"
    if not isinstance(response, Flat):
        return f"{count}-element 3-D array"
    tolerance_m = FLAT * response.aperture_m
    gaps_m = [np.diff(np.sort(along_m)) for along_m in response.places_m.T]
    steps_m = [gaps[gaps > tolerance_m] for gaps in gaps_m]
    sizes = [len(steps) + 1 for steps in steps_m]
    if np.prod(sizes) == count and all(np.ptp(steps) <= tolerance_m for steps in steps_m):
        return f"{count}-element ULA" if len(sizes) == 1 else f"{sizes[1]}x{sizes[0]} UPA"
    if len(sizes) == 1:
        return f"{count}-element linear array"
    round_ = np.ptp(np.linalg.norm(response.centred_m, axis=1)) <= tolerance_m
    return f"{count}-element {'circular' if round_ else 'planar'} array"
