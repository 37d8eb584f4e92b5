"""Antenna arrays: where the elements are, and which directions they can tell apart."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import limits
from dwchanest.model.checks import finite_array, positive_number, read_only, whole_number
from dwchanest.model.pattern import ElementPattern
from dwchanest.model.response import FLAT, Flat, Response, geometry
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
        return self._response.steering(np.atleast_1d(frequency_hz), azimuth, elevation)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Array)
            and np.array_equal(self.positions_m, other.positions_m)
            and self.pattern == other.pattern
        )

    def __hash__(self) -> int:
        return hash(self.elements)

    def __repr__(self) -> str:
        response = self._response
        kind = ("point", "line", "plane")[response.dimensions]
        return (
            f"Array({self.elements} elements, {kind if isinstance(response, Flat) else 'volume'})"
        )


def direction_yz(azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """Return the y and z parts of each unit direction, shape (paths, 2)."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)


def array_axes(array: Array) -> FloatArray:
    """Return unit vectors in (y, z) along which `array` extends: 0, 1 or 2 rows."""
    response = array._response
    if not isinstance(response, Flat) or response.axes[:, 0].any():
        raise ValueError(f"this needs elements in the y-z plane, which {array!r} does not have")
    return response.axes[:, 1:]
