"""The gain of one antenna element against direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dwchanest.model.checks import finite_array, real_number
from dwchanest.model.types import FloatArray

# Estimators divide by the pattern, so a null must not be infinitely deep.
FLOOR_DB = -40.0


@dataclass(frozen=True, eq=False)
class ElementPattern:
    """A power pattern on a grid, shared by all elements of an array and by all carriers.

    It is interpolated in dB, held at its edge value outside the grid, and kept within 40 dB of
    its peak. Azimuths may start anywhere, as −90° to 270° do, and a full circle is closed.

    Attributes:
        azimuth_deg: rising, shape (A,).
        elevation_deg: rising, shape (E,).
        gain_db: shape (A, E).
    """

    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    gain_db: FloatArray

    def __post_init__(self) -> None:
        for name in ("azimuth_deg", "elevation_deg", "gain_db"):
            object.__setattr__(self, name, finite_array(name, getattr(self, name), float))
        for name in ("azimuth_deg", "elevation_deg"):
            axis = getattr(self, name)
            if axis.ndim != 1 or not axis.size or (np.diff(axis) <= 0).any():
                raise ValueError(f"the pattern's {name} is not a rising list; sort its angles")
        wanted = (len(self.azimuth_deg), len(self.elevation_deg))
        if self.gain_db.shape != wanted:
            raise ValueError(
                f"the pattern's gain_db has shape {self.gain_db.shape}; give {wanted}, "
                "one row an azimuth and one column an elevation"
            )

    @classmethod
    def cosine(cls, exponent: float) -> ElementPattern:
        """Return the power pattern cos(angle from broadside) ** exponent, as of a patch."""
        exponent = real_number("exponent", exponent, 0.0)
        angles_deg = np.linspace(-90, 90, 91)
        cosines = np.cos(np.radians(angles_deg))
        gain_db = 10 * exponent * np.log10(np.outer(cosines, cosines))
        return cls(angles_deg, angles_deg, np.maximum(gain_db, FLOOR_DB))

    def amplitude(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Return the field gain toward each direction; all shapes are (paths,)."""
        from scipy.ndimage import map_coordinates  # slow to import, and seldom needed

        azimuths_deg, rows_db = self._around()
        middle_deg = (azimuths_deg[0] + azimuths_deg[-1]) / 2
        wrapped_deg = (azimuth_deg - middle_deg + 180) % 360 - 180 + middle_deg
        indices = [
            np.interp(angle, axis, np.arange(len(axis)))
            for angle, axis in ((wrapped_deg, azimuths_deg), (elevation_deg, self.elevation_deg))
        ]
        gain_db = map_coordinates(rows_db, indices, order=1, mode="nearest")
        return 10 ** (np.maximum(gain_db, self.gain_db.max() + FLOOR_DB) / 20)

    def _around(self) -> tuple[FloatArray, FloatArray]:
        """Return the azimuths and gains, with the first row again if they go round the circle."""
        azimuths_deg = self.azimuth_deg
        gap_deg = azimuths_deg[0] + 360 - azimuths_deg[-1]
        if not 0 < gap_deg <= 1.001 * np.diff(azimuths_deg).max(initial=0):
            return azimuths_deg, self.gain_db
        return np.append(azimuths_deg, azimuths_deg[0] + 360), np.vstack(
            [self.gain_db, self.gain_db[0]]
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ElementPattern) and all(
            np.array_equal(mine, vars(other)[name]) for name, mine in vars(self).items()
        )

    def __hash__(self) -> int:
        return hash(self.gain_db.shape)
