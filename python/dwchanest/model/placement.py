"""Rays in a scene's own frame, and the paths that two arrays placed in that scene see."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import checks
from dwchanest.model.paths import Paths
from dwchanest.model.types import ComplexArray, FloatArray

FIRST_DELAY_S = 2e-9
"""Where a scene's first arrival is put, so that it lies inside the cyclic prefix."""


class Placement:
    """Which way each array faces in a scene, and where the delays start.

    Args:
        tx_orientation_deg: an azimuth from the scene's x axis toward y, or (azimuth, elevation),
            or (azimuth, elevation, roll). Roll lifts the array's left side.
        rx_orientation_deg: the same for the receive array.
        first_delay_s: delays are shifted to start here; None leaves them absolute.
    """

    def __init__(
        self,
        tx_orientation_deg: ArrayLike = 0.0,
        rx_orientation_deg: ArrayLike = 0.0,
        first_delay_s: float | None = FIRST_DELAY_S,
    ) -> None:
        if first_delay_s is not None:
            Paths(0, 0, checks.real_number("first_delay_s", first_delay_s), 1)  # asks about units
        self._first_delay_s = first_delay_s
        self.tx_axes = _axes("tx_orientation_deg", tx_orientation_deg)
        self.rx_axes = _axes("rx_orientation_deg", rx_orientation_deg)

    def paths(
        self,
        departure: FloatArray,
        arrival: FloatArray,
        delay_s: FloatArray,
        gain: ComplexArray,
        doppler_hz: ArrayLike = 0.0,
    ) -> Paths:
        """Return L rays as paths. Directions are (3, L) unit vectors, away from their array."""
        Paths(0, 0, delay_s, 1)  # Asks about units before the shift can hide them.
        if self._first_delay_s is not None and len(delay_s):
            delay_s = delay_s - delay_s.min() + self._first_delay_s
        aod_deg, aod_el_deg = _angles_deg(self.tx_axes @ departure)
        aoa_deg, aoa_el_deg = _angles_deg(self.rx_axes @ arrival)
        return Paths(aod_deg, aoa_deg, delay_s, gain, aod_el_deg, aoa_el_deg, doppler_hz)


def from_zenith(zenith_deg: Any, azimuth_deg: Any) -> FloatArray:
    """Return unit vectors, shape (3, ...), from angles as ray tracers and 3GPP give them."""
    zenith, azimuth = np.radians(zenith_deg), np.radians(azimuth_deg)
    level = np.sin(zenith)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)])


def _axes(name: str, orientation_deg: ArrayLike) -> FloatArray:
    """Return an array's x, y and z axes in the scene's frame, as rows."""
    angles = np.atleast_1d(checks.finite_array(name, orientation_deg, float))
    if angles.ndim != 1 or not 1 <= len(angles) <= 3:
        raise ValueError(
            f"{name} has shape {angles.shape}; give (azimuth, elevation, roll) or less"
        )
    azimuth, elevation, roll = np.pad(angles, (0, 3 - len(angles)))
    face, left = from_zenith(90 - elevation, azimuth), from_zenith(90, azimuth + 90)
    left = np.cos(np.radians(roll)) * left + np.sin(np.radians(roll)) * np.cross(face, left)
    return np.array([face, left, np.cross(face, left)])


def _angles_deg(directions: FloatArray) -> tuple[FloatArray, FloatArray]:
    x, y, z = directions
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
