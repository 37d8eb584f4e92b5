"""The directions from which paths may come."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dwchanest.model import checks
from dwchanest.model.types import BoolArray, FloatArray

_FORMS = (
    "give degrees from broadside, as in 30; or (lowest, highest) azimuth; or such a pair for "
    "azimuth and one for elevation; or {'tx': ..., 'rx': ...} for each end"
)
# Nearer than this to a limit, a direction is on it.
_EDGE_DEG = 1e-3


class FieldOfView(NamedTuple):
    """The lowest and highest azimuth and elevation. Azimuth may run past 180°."""

    azimuth_deg: tuple[float, float] = (-180.0, 180.0)
    elevation_deg: tuple[float, float] = (-90.0, 90.0)

    def nearest(
        self, azimuth_deg: FloatArray, elevation_deg: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the nearest angles in view."""
        half_deg = np.ptp(self.azimuth_deg) / 2
        turned_deg = np.clip(self._from_middle_deg(azimuth_deg), -half_deg, half_deg)
        return sum(self.azimuth_deg) / 2 + turned_deg, np.clip(elevation_deg, *self.elevation_deg)

    def margin_deg(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
        """Return how far inside each direction is: negative outside, infinite with no limit."""
        margin_deg = np.full(len(azimuth_deg), np.inf)
        if np.ptp(self.azimuth_deg) < 360:
            margin_deg = np.ptp(self.azimuth_deg) / 2 - abs(self._from_middle_deg(azimuth_deg))
        for sign, limit_deg in zip((1, -1), self.elevation_deg, strict=True):
            if sign * limit_deg > -90:
                margin_deg = np.minimum(margin_deg, sign * (elevation_deg - limit_deg))
        return margin_deg

    def excludes(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> BoolArray:
        """Return which directions are out of view by more than rounding."""
        return self.margin_deg(azimuth_deg, elevation_deg) < -_EDGE_DEG

    def borders(self, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> BoolArray:
        """Return which directions are on the edge of the view, or beyond it."""
        return self.margin_deg(azimuth_deg, elevation_deg) < _EDGE_DEG

    def seen_by(self, sees: tuple[bool, bool]) -> "FieldOfView":
        """Return this view with no limit on an angle that an array does not measure."""
        return FieldOfView(*(self[i] if sees[i] else EVERYWHERE[i] for i in range(2)))

    def _from_middle_deg(self, azimuth_deg: FloatArray) -> FloatArray:
        return (azimuth_deg - sum(self.azimuth_deg, 0.0) / 2 + 180.0) % 360.0 - 180.0


EVERYWHERE = FieldOfView()


def fields_of_view(option: Any) -> tuple[FieldOfView, FieldOfView]:
    """Return the transmit and the receive end's view, from the option `field_of_view_deg`."""
    if not isinstance(option, Mapping):
        return _view(option), _view(option)
    for end in option:
        checks.one_of("end in field_of_view_deg", end, ("tx", "rx"))
    return _view(option.get("tx")), _view(option.get("rx"))


def _view(value: Any) -> FieldOfView:
    if value is None:
        return EVERYWHERE
    try:
        limits_deg = checks.finite_array("field_of_view_deg", value, float)
    except ValueError as error:
        raise ValueError(f"field_of_view_deg is {value!r}; {_FORMS}") from error
    if not limits_deg.ndim:
        limits_deg = np.outer([limits_deg, min(limits_deg, 90)], [-1, 1])
    elif limits_deg.shape == (2,):
        limits_deg = np.array([limits_deg, EVERYWHERE.elevation_deg])
    if (
        limits_deg.shape != (2, 2)
        or (limits_deg[:, 0] >= limits_deg[:, 1]).any()
        or np.ptp(limits_deg[0]) > 360
        or abs(limits_deg[1]).max() > 90
    ):
        raise ValueError(f"field_of_view_deg is {value!r}; {_FORMS}")
    return FieldOfView(*((low, high) for low, high in limits_deg.tolist()))
