"""Antenna arrays: where the elements are, and which directions they can tell apart."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import limits
from dwchanest.model.checks import finite_array, positive_number, read_only, whole_number
from dwchanest.model.pattern import ElementPattern
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

# An extent below this share of the aperture is rounding in a positions file, not a dimension.
FLAT = 1e-4
WIDEST_SPACING_M = 1e4


@dataclass(frozen=True, eq=False, repr=False)
class Array:
    """Antenna elements in the y-z plane: x is out of the face, y to its left and z up.

    A flat array cannot tell front from back: estimates always lie in front.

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
        if abs(positions[:, 0]).max() > FLAT * abs(positions).max():
            raise ValueError(
                "the elements differ in x, which points out of the array's face; "
                "put them all in the y-z plane"
            )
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
    def _axes(self) -> FloatArray:
        """Unit vectors in (y, z) along which the array extends, shape (free cosines, 2)."""
        if self.elements == 1:
            return np.zeros((0, 2))
        _, extents, axes = np.linalg.svd(self.positions_m[:, 1:], full_matrices=False)
        if extents[1] > FLAT * extents[0]:
            return np.eye(2)
        axis = np.where(abs(axes[0]) < FLAT, 0.0, axes[0])
        return (axis / np.linalg.norm(axis) * np.sign(axis[abs(axis).argmax()]))[None]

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
        lead_s = self.positions_m[:, 1:] @ direction_yz(azimuth, elevation).T / SPEED_OF_LIGHT_M_S
        response = np.exp(2j * np.pi * np.atleast_1d(frequency_hz)[:, None, None] * lead_s)
        if self.pattern is not None:
            response *= self.pattern.amplitude(azimuth, elevation)
        return response

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Array)
            and np.array_equal(self.positions_m, other.positions_m)
            and self.pattern == other.pattern
        )

    def __hash__(self) -> int:
        return hash(self.elements)

    def __repr__(self) -> str:
        return f"Array({self.elements} elements, {('point', 'line', 'plane')[len(self._axes)]})"


def direction_yz(azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """Return the y and z parts of each unit direction, shape (paths, 2)."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)


def array_axes(array: Array) -> FloatArray:
    """Return unit vectors in (y, z) along which `array` extends: 0, 1 or 2 rows."""
    return array._axes
