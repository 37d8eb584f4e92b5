"""Between angles and the free cosines that an array sees: none, one (a line) or two (a plane)."""

import numpy as np

from dwchanest.model.array import Array, array_axes, direction_yz
from dwchanest.model.types import FloatArray


def free_cosines(array: Array) -> int:
    """Return how many direction cosines `array` can measure."""
    return len(array_axes(array))


def coordinates_m(array: Array) -> FloatArray:
    """Return each element's place along the array's own axes, shape (elements, free cosines)."""
    return array.positions_m[:, 1:] @ array_axes(array).T


def to_cosines(array: Array, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """Return the cosines that `array` sees, shape (paths, free cosines)."""
    return direction_yz(azimuth_deg, elevation_deg) @ array_axes(array).T


def to_angles(array: Array, cosines: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return azimuth and elevation in degrees, in front of the array; unseen angles are 0.

    A horizontal line gives its cone angle as azimuth, and a vertical one as elevation.
    """
    y, z = (cosines @ array_axes(array)).T
    x = np.sqrt(np.maximum(1 - y * y - z * z, 0))
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def angle_deviations(array: Array, cosines: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the deviations of azimuth and elevation in degrees, (2, paths); infinite if unseen.

    Args:
        array: the array that measured the cosines.
        cosines: shape (paths, free cosines).
        covariance: of the cosines, shape (paths, free cosines, free cosines).
    """
    axes = array_axes(array)
    y, z = (cosines @ axes).T
    (var_y, cross), (_, var_z) = (axes.T @ covariance @ axes).transpose(1, 2, 0)
    # The slope of the arcsine is infinite at end-fire, where the error goes as the root of the
    # cosine's error instead. Keeping the squares above that error joins the two regimes.
    least = np.minimum(np.sqrt(abs(var_y + var_z)) + 1e-30, 1)
    level_squared = np.maximum(1 - z * z, least)
    tilt = y * z / level_squared
    var_azimuth = (var_y + tilt * (2 * cross + tilt * var_z)) / np.maximum(
        level_squared - y * y, least
    )
    deviations_deg = np.degrees(np.sqrt(np.abs([var_azimuth, var_z / level_squared])))
    return np.where(axes.any(axis=0)[:, None], deviations_deg, np.inf)
