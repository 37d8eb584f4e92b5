"""An array's response to a wave, and its derivatives: the one place where steering is written.

A direction has as many *coordinates* as the array can measure. A line or a plane uses the cosines
along its own axes, and a volume azimuth and elevation in radians.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from dwchanest.model.field_of_view import EVERYWHERE
from dwchanest.model.pattern import ElementPattern
from dwchanest.model.phasors import phasors
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

if TYPE_CHECKING:
    from dwchanest.model.array import Array

# An extent below this share of the aperture is rounding in a positions file, not a dimension.
FLAT = 1e-4
# For central differences by a coordinate: far below a beamwidth, and far above rounding.
STEP = 1e-6
# `steepness` samples this many directions each way, and passes over the steepest tenth of them,
# which in a measured table are mostly nulls.
_PROBES, _STEEP_QUANTILE = 24, 0.9


class Response(ABC):
    """What every kind of array offers. L counts paths and K frequencies; angles have shape (L,).

    Attributes:
        elements: the number of elements.
        dimensions: the number of direction coordinates: 0, 1 or 2.
        curves: whether the array can see a wave's curvature.
        sees: whether it measures azimuth, and elevation.
        aperture_m: the most by which a wave reaches one element before another.
        relative_error: the share of a path's energy that this response is expected to get wrong.
        level: the root mean square of an element's response, apart from any element pattern.
        view: the directions in which the response is known.
    """

    elements: int
    dimensions: int
    curves: bool
    sees: tuple[bool, bool]
    aperture_m: float
    relative_error = 0.0
    level = 1.0
    view = EVERYWHERE

    @abstractmethod
    def coordinates(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Return the coordinates of these directions, shape (L, dimensions)."""

    @abstractmethod
    def angles(self, coordinates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the azimuth and elevation in degrees that are reported for `coordinates`."""

    @abstractmethod
    def angle_deviations(self, coordinates: FloatArray, covariance: FloatArray) -> FloatArray:
        """Return the deviations of azimuth and elevation in degrees, (2, L); infinite if unseen.

        Args:
            coordinates: shape (L, dimensions).
            covariance: theirs, shape (L, dimensions, dimensions).
        """

    @abstractmethod
    def confine(self, coordinates: FloatArray) -> FloatArray:
        """Return the nearest coordinates that are real directions."""

    @abstractmethod
    def evaluate(
        self,
        coordinates: FloatArray,
        frequency_hz: FloatArray,
        curvature_per_m: FloatArray | None = None,
        slopes: bool = False,
        dtype: Any = np.complex128,
    ) -> ComplexArray:
        """Return the response, element pattern included, shape (L, variants, elements, K).

        Variant 0 is the value. With `slopes`, its derivative by each coordinate follows, and then
        that by the curvature (1/range, shape (L,)) if one is given.
        """

    @abstractmethod
    def delay_span_s(
        self, coordinates: FloatArray, curvature_per_m: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the least and the most delay that the elements add to each path, each (L,)."""

    def require_band(self, low_hz: float, high_hz: float) -> None:  # noqa: B027
        """Refuse radio frequencies at which the response is not known."""

    def steering(
        self,
        frequency_hz: FloatArray,
        azimuth_deg: FloatArray,
        elevation_deg: FloatArray,
        curvature_per_m: FloatArray | None = None,
    ) -> ComplexArray:
        """Return the response toward true directions, seen or not, shape (K, elements, L)."""
        coordinates = self.coordinates(azimuth_deg, elevation_deg)
        return np.ascontiguousarray(self.evaluate(coordinates, frequency_hz)[:, 0].T)


class Geometry(Response):
    """Elements at known places, under plane or spherical waves.

    Attributes:
        axes: unit vectors along which the elements extend, shape (0 to 3, 3).
        places_m: each element along those axes, from element 0, shape (elements, axes).
        centred_m: the same from the centroid.
        pattern: the elements' common pattern, or None.
    """

    def __init__(
        self, positions_m: FloatArray, axes: FloatArray, pattern: ElementPattern | None
    ) -> None:
        self.axes, self.pattern = axes, pattern
        self.places_m = positions_m @ axes.T
        self.centred_m = self.places_m - self.places_m.mean(axis=0)
        self.elements, self.dimensions = len(positions_m), min(len(axes), 2)
        self.curves = self.dimensions > 0
        self.aperture_m = float(np.linalg.norm(np.ptp(self.places_m, axis=0)))
        self._squares_m2 = np.sum(self.centred_m**2, axis=1)

    @abstractmethod
    def cosines(self, coordinates: FloatArray) -> FloatArray:
        """Return each direction's cosines along `axes`, shape (L, axes)."""

    @abstractmethod
    def transverse(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Return the ways across each ray in which the array extends, shape (L, 2, dimensions).

        Each is a unit vector in the ray's own azimuth and elevation unit vectors.
        """

    @abstractmethod
    def _along_slopes(self, coordinates: FloatArray, places_m: FloatArray) -> FloatArray:
        """Return d(place·direction)/d(coordinate), shape (L or 1, dimensions, elements)."""

    def lead_m(
        self, coordinates: FloatArray, curvature_per_m: FloatArray | None = None
    ) -> FloatArray:
        """Return how far each element leads the plane wave at element 0, shape (L, elements)."""
        cosines = self.cosines(coordinates)
        lead_m = cosines @ self.places_m.T
        if curvature_per_m is None:
            return lead_m
        return lead_m - curvature_per_m[:, None] * self._sphere(cosines, curvature_per_m)[0]

    def delay_span_s(
        self, coordinates: FloatArray, curvature_per_m: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the least and the most delay that the elements add to each path, each (L,)."""
        delay_s = -self.lead_m(coordinates, curvature_per_m) / SPEED_OF_LIGHT_M_S
        return delay_s.min(axis=1), delay_s.max(axis=1)

    def amplitude(self, coordinates: FloatArray) -> FloatArray:
        """Return the element pattern's field gain at the reported angles, shape (L,)."""
        if self.pattern is None:
            return np.ones(len(coordinates))
        return self.pattern.amplitude(*self.angles(coordinates))

    def evaluate(
        self,
        coordinates: FloatArray,
        frequency_hz: FloatArray,
        curvature_per_m: FloatArray | None = None,
        slopes: bool = False,
        dtype: Any = np.complex128,
    ) -> ComplexArray:
        """Return the response and its derivatives: see `Response.evaluate`."""
        per_m = frequency_hz / SPEED_OF_LIGHT_M_S
        values = phasors(self.lead_m(coordinates, curvature_per_m)[:, None, :, None] * per_m, dtype)
        if self.pattern is not None:
            values *= self.amplitude(coordinates)[:, None, None, None]
        if not slopes:
            return values
        lead = self._along_slopes(coordinates, self.places_m)
        if curvature_per_m is not None:
            excess, distance = self._sphere(self.cosines(coordinates), curvature_per_m)
            centred = self._along_slopes(coordinates, self.centred_m)
            lead = lead + centred * (1 / distance - 1)[:, None]
            lead = np.concatenate([lead, -(excess / distance)[:, None]], axis=1)
        rates = lead.astype(dtype)[..., None] * (2j * np.pi * per_m).astype(dtype)
        result = np.empty((len(values), 1 + lead.shape[1], *values.shape[2:]), dtype)
        result[:, :1] = values
        np.multiply(values, rates, out=result[:, 1:])
        if self.pattern is not None:
            for index, step in enumerate(STEP * np.eye(self.dimensions)):
                ratio = self.amplitude(coordinates + step) / self.amplitude(coordinates - step)
                result[:, 1 + index] += values[:, 0] * (np.log(ratio) / (2 * STEP))[:, None, None]
        return result

    def steering(
        self,
        frequency_hz: FloatArray,
        azimuth_deg: FloatArray,
        elevation_deg: FloatArray,
        curvature_per_m: FloatArray | None = None,
    ) -> ComplexArray:
        """Return the response toward true directions, seen or not, shape (K, elements, L)."""
        lead_m = self.lead_m(self.coordinates(azimuth_deg, elevation_deg), curvature_per_m)
        values = phasors(frequency_hz[:, None, None] / SPEED_OF_LIGHT_M_S * lead_m.T.copy())
        if self.pattern is not None:
            values *= self.pattern.amplitude(azimuth_deg, elevation_deg)
        return values

    def _sphere(
        self, cosines: FloatArray, curvature_per_m: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return a spherical wave's excess length over κ, and distance times κ: (L, elements)."""
        curvature = curvature_per_m[:, None]
        along_m = cosines @ self.centred_m.T
        across_m2 = np.maximum(self._squares_m2 - along_m**2, 0)
        ahead = 1 - curvature * along_m
        # The floors matter only for a source that lies on an element, or between two.
        distance = np.maximum(np.sqrt(ahead**2 + curvature**2 * across_m2), 1e-9)
        return across_m2 / np.maximum(distance + ahead, 1e-9), distance


class Flat(Geometry):
    """One element, a line or a plane, in any orientation. Coordinates are cosines along `axes`.

    Directions with the same cosines look alike, and the one toward `front` is reported.

    Attributes:
        front: the unit vector across the array that is nearest to x, or else to z (a plane) or y.
    """

    def __init__(
        self, positions_m: FloatArray, axes: FloatArray, pattern: ElementPattern | None
    ) -> None:
        super().__init__(positions_m, axes, pattern)
        across = (np.eye(3) - axes.T @ axes)[[0, 2, 1] if len(axes) == 2 else [0, 1, 2]]
        front = next(way for way in across if np.linalg.norm(way) > FLAT)
        self.front = front / np.linalg.norm(front)
        plane = len(axes) == 2
        self.sees = (
            plane or bool(axes[:, 1].any() or self.front[1]),
            bool(axes[:, 2].any() or plane),
        )

    def coordinates(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Return the cosines of these directions, shape (L, dimensions)."""
        return ray_axes(azimuth_deg, elevation_deg)[:, 0] @ self.axes.T

    def cosines(self, coordinates: FloatArray) -> FloatArray:
        """Return `coordinates`, which are the cosines."""
        return coordinates

    def angles(self, coordinates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return azimuth and elevation in degrees. A horizontal line gives its cone angle."""
        out = np.sqrt(np.maximum(1 - np.sum(coordinates**2, axis=1, keepdims=True), 0))
        return _angles_deg(coordinates @ self.axes + out * self.front)

    def angle_deviations(self, coordinates: FloatArray, covariance: FloatArray) -> FloatArray:
        """Return the deviations of azimuth and elevation in degrees, (2, L); infinite if unseen."""
        # The slope of the arcsine is infinite at end-fire, where the error goes as the root of the
        # cosine's error instead. Keeping the squares above that error joins the two regimes.
        least = np.minimum(np.sqrt(abs(np.trace(covariance, axis1=1, axis2=2))) + 1e-30, 1)
        out = np.sqrt(np.maximum(1 - np.sum(coordinates**2, axis=1), least))
        moves = self.axes - (coordinates / out[:, None])[:, :, None] * self.front
        ray = ray_axes(*self.angles(coordinates))
        slopes = moves @ ray[:, 1:].swapaxes(1, 2)
        variances = np.einsum("lia,lij,lja->al", slopes, covariance, slopes)
        variances[0] /= np.maximum(1 - ray[:, 0, 2] ** 2, least)
        return np.where(np.array(self.sees)[:, None], np.degrees(np.sqrt(abs(variances))), np.inf)

    def confine(self, coordinates: FloatArray) -> FloatArray:
        """Return the nearest cosines within the unit disc."""
        return coordinates / np.sqrt(np.maximum((coordinates**2).sum(axis=1, keepdims=True), 1))

    def transverse(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Return the ways across each ray in which the array extends: see `Geometry.transverse`."""
        ray = ray_axes(azimuth_deg, elevation_deg)
        if self.dimensions < 2:
            across = ray[:, 1:] @ self.axes.T
            return across / np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-300)
        # A ray from behind is reported as its mirror image, whose unit vectors are others.
        seen = ray_axes(*self.angles(ray[:, 0] @ self.axes.T))[:, 1:]
        behind = (ray[:, 0] @ self.front < 0)[:, None, None]
        seen = seen - 2 * behind * (seen @ self.front)[:, :, None] * self.front
        return ray[:, 1:] @ seen.swapaxes(1, 2)

    def _along_slopes(self, coordinates: FloatArray, places_m: FloatArray) -> FloatArray:
        return places_m.T[None]


class Volume(Geometry):
    """Elements that fill three dimensions. Coordinates are azimuth and elevation in radians."""

    sees = (True, True)

    def coordinates(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Return the angles in radians, shape (L, 2)."""
        return np.radians(np.stack([azimuth_deg, elevation_deg], axis=1))

    def cosines(self, coordinates: FloatArray) -> FloatArray:
        """Return each direction's unit vector, shape (L, 3)."""
        return ray_axes(*np.degrees(coordinates).T)[:, 0]

    def angles(self, coordinates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return azimuth, from −180° to 180°, and elevation."""
        return _angles_deg(self.cosines(coordinates))

    def angle_deviations(self, coordinates: FloatArray, covariance: FloatArray) -> FloatArray:
        """Return the deviations of azimuth and elevation in degrees, shape (2, L)."""
        return np.degrees(np.sqrt(abs(np.einsum("laa->al", covariance))))

    def confine(self, coordinates: FloatArray) -> FloatArray:
        """Return `coordinates`: any two angles are a direction."""
        return coordinates

    def transverse(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Return the identity for each ray: a volume extends both ways across it."""
        return np.broadcast_to(np.eye(2), (len(azimuth_deg), 2, 2))

    def _along_slopes(self, coordinates: FloatArray, places_m: FloatArray) -> FloatArray:
        moves = ray_axes(*np.degrees(coordinates).T)[:, 1:]
        moves[:, 0] *= np.cos(coordinates[:, 1:])
        return moves @ places_m.T


def response_of(array: Array) -> Response:
    """Return the response of `array`, which is built once."""
    return array._response


def geometry(positions_m: FloatArray, pattern: ElementPattern | None) -> Geometry:
    """Return the response of elements at `positions_m` (elements, 3), element 0 at the origin."""
    _, extents, axes = np.linalg.svd(positions_m, full_matrices=False)
    axes = axes[extents > FLAT * extents[0]]
    if len(axes) == 3:
        return Volume(positions_m, np.eye(3), pattern)
    if len(axes) == 2:
        # The plane's level line and its steepest one, which in the y-z plane are y and z.
        normal = _tidy(np.cross(axes[0], axes[1]))
        level = _tidy(np.cross([0, 0, 1], normal)) if normal[:2].any() else np.eye(3)[0]
        axes = np.array([level, np.cross(normal, level)])
    return Flat(positions_m, np.array([_tidy(axis) for axis in axes]).reshape(-1, 3), pattern)


def steepness(response: Response, power: FloatArray, frequency_hz: float) -> FloatArray:
    """Return how fast the response turns away from itself along each angle, in radians a radian.

    It is for coordinates that are angles. `power` gives each element's share.
    """
    bounds = np.radians(response.view)[: response.dimensions]
    axes = [np.linspace(low, high, _PROBES ** (3 - len(bounds))) for low, high in bounds]
    probes = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(bounds))
    both = response.evaluate(probes, np.array([frequency_hz]), slopes=True)[..., 0] * np.sqrt(power)
    values, slopes = both[:, :1], both[:, 1:]
    energy = np.sum(abs(values) ** 2, axis=2) + 1e-300
    along = np.sum(slopes * values.conj(), axis=2) / energy
    squares = np.sum(abs(slopes - along[:, :, None] * values) ** 2, axis=2) / energy
    return np.sqrt(np.quantile(squares, _STEEP_QUANTILE, axis=0))


def ray_axes(azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """Return unit vectors along each ray and toward more azimuth and elevation, (L, 3, xyz)."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    cos, sin, level, up = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
    rows = [cos * level, sin * level, up, -sin, cos, 0 * cos, -cos * up, -sin * up, level]
    return np.array(rows).T.reshape(-1, 3, 3)


def _angles_deg(directions: FloatArray) -> tuple[FloatArray, FloatArray]:
    x, y, z = directions.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def _tidy(axis: FloatArray) -> FloatArray:
    """Return `axis` as a unit vector with no rounding left in it, and its largest part positive."""
    axis = np.where(abs(axis) < FLAT * abs(axis).max(), 0.0, axis)
    return axis / np.linalg.norm(axis) * np.sign(axis[abs(axis).argmax()]) + 0.0
