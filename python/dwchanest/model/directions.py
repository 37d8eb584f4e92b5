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


def angle_deviations(
    array: Array, cosines: FloatArray, covariance: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the standard deviations of azimuth and elevation in degrees; infinite if unseen.

    Args:
        array: the array that measured the cosines.
        cosines: shape (paths, free cosines).
        covariance: of the cosines, shape (paths, free cosines, free cosines).
    """
    axes = array_axes(array)
    y, z = (cosines @ axes).T
    # The slope of the arcsine is infinite at end-fire, where the error goes as the root of the
    # cosine's error instead. Keeping x² above that error joins the two regimes.
    least = np.clip(np.sqrt(np.trace(covariance, axis1=1, axis2=2)), 1e-30, 1)
    x = np.sqrt(np.maximum(1 - y * y - z * z, least))
    level = np.maximum(1 - z * z, least)
    slopes = np.array([[1 / x, y * z / (x * level)], [0 * x, 1 / np.sqrt(level)]])
    slopes = np.einsum("ayl,cy->lac", slopes, axes)
    variance = np.einsum("lac,lcd,lad->al", slopes, covariance, slopes)
    seen = abs(axes).sum(axis=0) > 0
    azimuth, elevation = np.where(seen[:, None], np.degrees(np.sqrt(abs(variance))), np.inf)
    return azimuth, elevation
