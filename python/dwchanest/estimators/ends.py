"""One end of the link as the kernels take it, and the directions that are searched there.

A kernel's coordinates are the response's, times `End.reach`: one unit then turns the frame's phase
by about one radian, root mean square. The kernels steer flat arrays themselves, from the centre of
the elements in use. For any other array they call `End.respond`.
"""

import math

import numpy as np

from dwchanest.model import limits
from dwchanest.model.array import Array
from dwchanest.model.field_of_view import EVERYWHERE, FieldOfView
from dwchanest.model.response import Flat, Volume, response_of, steepness
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

GRID_STEP = 1.15
# A few beams have sharp, near-equal lobes, which need a finer grid to rank.
FEW_BEAMS = 8
FINE_GRID_STEP = 0.55
# A reach below this is rounding: the elements in use do not extend that way.
_LEAST_REACH = 1e-6


class End:
    """An array with its beams.

    Args:
        array: the elements.
        beams: shape ([symbols,] elements, chains).
        carrier_hz: the band's centre.
        frequency_hz: at which each pilot is steered, shape (K,).
        view: the directions that are allowed.

    Attributes:
        response: the array's, without any element pattern, which only scales a path's gain.
        view: as given, for the angles that the array measures.
        native: whether the kernels steer it themselves.
        used: the elements that some beam uses.
        beams: one row a beam, over those elements.
        centre_m: the power-weighted centre of those elements, or 0 unless native, (dimensions,).
        seen: which coordinates they can measure, shape (dimensions,).
        reach: the kernels' units in one unit of each coordinate, shape (dimensions,).
        turns: if native, phase per kernel unit at the carrier, shape (elements, dimensions).
        step: of the grid, in the kernels' units.
        grid: the directions to search, in those units, shape (directions, dimensions).
        volume: the length or area of all directions in view, in those units.
    """

    def __init__(
        self,
        array: Array,
        beams: ComplexArray,
        carrier_hz: float,
        frequency_hz: FloatArray,
        view: FieldOfView = EVERYWHERE,
    ) -> None:
        self.response = response = response_of(Array(array.positions_m) if array.pattern else array)
        self.view, self.native = view.seen_by(response.sees), isinstance(response, Flat)
        self._frequency_hz = frequency_hz
        rows = beams.swapaxes(-1, -2).reshape(-1, array.elements)
        power = np.sum(abs(rows) ** 2, axis=0)
        self.used, power = power > 0, power / power.sum()
        self.beams = np.ascontiguousarray(rows[:, self.used])
        rms_hz = float(np.sqrt(np.mean(frequency_hz**2)))
        self.centre_m = np.zeros(response.dimensions)
        places_m = np.zeros((array.elements, response.dimensions))
        if isinstance(response, Flat):
            self.centre_m = power @ response.places_m
            places_m = response.places_m - self.centre_m
            reach = 2 * np.pi * rms_hz / SPEED_OF_LIGHT_M_S * np.sqrt(power @ places_m**2)
            self._bounds = np.tile([-1.0, 1.0], (response.dimensions, 1))
        else:
            self._bounds = np.radians(response.view)[: response.dimensions]
            reach = steepness(response, power, float(np.median(frequency_hz)))
        self.seen = reach > _LEAST_REACH
        self.reach = np.where(self.seen, reach, 1.0)
        turns = self.seen * places_m * carrier_hz / SPEED_OF_LIGHT_M_S / self.reach
        self.turns = np.ascontiguousarray(turns[self.used])
        self.step = FINE_GRID_STEP if len(rows) < FEW_BEAMS else GRID_STEP
        everywhere = self._cells(self.step)
        in_view = self._in_view(everywhere, self.step)
        self.grid = np.ascontiguousarray(in_view * self.reach)
        spans = (np.ptp(self._bounds, axis=1) * self.reach)[self.seen]
        # Of the box around them, a disc of cosines fills π/4, and a sphere of angles 2/π.
        fill = 2 / np.pi if isinstance(response, Volume) else np.pi / 4 if self.native else 1
        share = len(in_view) / len(everywhere) * (fill if len(spans) == 2 else 1)
        self.volume = float(np.prod(spans)) * share

    @property
    def limited(self) -> bool:
        """Whether anything but the unit disc of cosines confines a direction."""
        return not self.native or self.view != EVERYWHERE

    def directions(self, step: float) -> FloatArray:
        """Return the response's coordinates in view, `step` kernel units apart."""
        return self._in_view(self._cells(step), step)

    def confine(self, coordinates: FloatArray) -> FloatArray:
        """Return the nearest directions in view, as the response's coordinates (L, dimensions)."""
        coordinates = self.response.confine(coordinates)
        if self.view == EVERYWHERE:
            return coordinates
        angles_deg = self.response.angles(coordinates)
        outside = self.view.margin_deg(*angles_deg) < 0
        if not outside.any():
            return coordinates
        nearest_deg = self.response.view.nearest(*self.view.nearest(*angles_deg))
        return np.where(outside[:, None], self.response.coordinates(*nearest_deg), coordinates)

    def confine_point(self, at: list[float]) -> list[float]:
        """For the kernels: `confine` one direction in their units."""
        return list(self.confine(np.array([at]) / self.reach)[0] * self.reach)

    def respond(self, at: list[float]) -> ComplexArray:
        """For the kernels: each beam's response and its slopes, (beams · (1 + dimensions), K)."""
        coordinates = np.array([at]) / self.reach
        values = self.response.evaluate(coordinates, self._frequency_hz, slopes=True)[0]
        scales = np.r_[1, self.seen / self.reach] / self.response.level
        heard = (self.beams @ values[:, self.used]) * scales[:, None, None]
        return np.ascontiguousarray(heard.swapaxes(0, 1).reshape(-1, len(self._frequency_hz)))

    def _cells(self, step: float) -> FloatArray:
        """Return the middles of cells that cover all directions."""
        spans = np.ptp(self._bounds, axis=1)
        counts = np.where(self.seen, np.ceil(spans * self.reach / step), 1).astype(int)
        limits.require_within(
            "the number of directions to search", counts.prod(), 2**22, "use a smaller array"
        )
        index = np.indices(tuple(counts)).reshape(len(counts), counts.prod()).T
        cells = self._bounds[:, 0] + spans * (index + 0.5) / counts
        if self.native:  # Cells that the rim of the unit disc crosses stay, and move onto it.
            cells = cells[np.sum((abs(cells) - 1 / counts) ** 2, axis=1) <= 1]
        elif isinstance(self.response, Volume):  # Circles of azimuth shrink toward the poles.
            cells = cells[index[:, 0] % np.floor(1 / np.cos(cells[:, 1])) == 0]
        return self.response.confine(cells)

    def _in_view(self, cells: FloatArray, step: float) -> FloatArray:
        """Return the cells in view, and those just outside it moved onto its edge."""
        if self.view == EVERYWHERE:
            return cells
        moved = self.confine(cells)
        near = np.linalg.norm((moved - cells) * self.reach * self.seen, axis=1)
        kept = near <= step * math.sqrt(cells.shape[1]) / 2 + 1e-9
        kept &= ~self.view.excludes(*self.response.angles(moved))
        if not kept.any():
            raise ValueError(
                "field_of_view_deg holds no direction that this array reports; a flat array "
                "reports those in front of it, and a measured one those in its table"
            )
        return moved[kept]
