"""The one order of a path's real parameters, for a pair of arrays."""

import numpy as np

from dwchanest.model.array import Array
from dwchanest.model.coupling import Rays
from dwchanest.model.paths import Deviations, Paths, trusted_paths
from dwchanest.model.response import Geometry, Response, response_of
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

# Azimuth and elevation in degrees.
Angles = tuple[FloatArray, FloatArray]


class Layout:
    """Where each parameter stands in a row. The gain is linear, and is kept apart.

    A slice is empty where the arrays cannot see its part.

    Attributes:
        responses: of the transmit and the receive array.
        tx: the transmit direction's coordinates.
        rx: the receive direction's.
        delay: the index of the delay in seconds, between the arrays' elements 0.
        plane: all of the above, which is what a still plane wave has.
        tx_curvature: 1/range from the transmit array, in 1/m.
        rx_curvature: the same from the receive array.
        coupling: the entries of the cross curvature that the arrays see, in 1/m, row by row.
        curved: the last three together.
        doppler: the index of the Doppler shift in Hz.
        size: the length of a row.
        names: one for each parameter.
    """

    def __init__(self, tx: Array, rx: Array) -> None:
        self.responses = sends, hears = response_of(tx), response_of(rx)
        self._cross_shape = (sends.dimensions * sends.curves, hears.dimensions * hears.curves)
        names: list[str] = []

        def add(name: str, count: int) -> slice:
            names.extend([name] if count == 1 else [f"{name}_{i}" for i in range(count)])
            return slice(len(names) - count, len(names))

        self.tx = add("tx_direction", sends.dimensions)
        self.rx = add("rx_direction", hears.dimensions)
        self.delay = add("delay_s", 1).start
        self.tx_curvature = add("tx_curvature_per_m", sends.curves)
        self.rx_curvature = add("rx_curvature_per_m", hears.curves)
        self.coupling = add("cross_curvature_per_m", self._cross_shape[0] * self._cross_shape[1])
        self.doppler = add("doppler_hz", 1).start
        self.plane, self.curved = slice(0, self.delay + 1), slice(self.delay + 1, self.doppler)
        self.size, self.names = len(names), tuple(names)

    def from_paths(self, paths: Paths) -> FloatArray:
        """Return what the arrays see of `paths`, shape (L, size)."""
        sends, hears = self.responses
        departure, arrival = (paths.aod_deg, paths.aod_el_deg), (paths.aoa_deg, paths.aoa_el_deg)
        rows = np.zeros((len(paths), self.size))
        rows[:, self.tx] = sends.coordinates(*departure)
        rows[:, self.rx] = hears.coordinates(*arrival)
        rows[:, self.delay], rows[:, self.doppler] = paths.delay_s, paths.doppler_hz
        rows[:, self.tx_curvature] = 1 / paths.tx_range_m[:, None]
        rows[:, self.rx_curvature] = 1 / paths.rx_range_m[:, None]
        if paths.cross_curvature_per_m.any():
            left, right = _transverse(sends, *departure), _transverse(hears, *arrival)
            seen = left.swapaxes(1, 2) @ paths.cross_curvature_per_m @ right
            rows[:, self.coupling] = seen.reshape(len(paths), -1)
        return rows

    def to_paths(self, parameters: FloatArray, gains: ComplexArray) -> Paths:
        """Return the paths of `parameters` (L, size) and `gains` (L,), in that order."""
        sends, hears = self.responses
        departure, arrival = (
            sends.angles(parameters[:, self.tx]),
            hears.angles(parameters[:, self.rx]),
        )
        return trusted_paths(
            aod_deg=departure[0],
            aoa_deg=arrival[0],
            delay_s=parameters[:, self.delay].copy(),
            gain=np.array(gains, complex),
            aod_el_deg=departure[1],
            aoa_el_deg=arrival[1],
            doppler_hz=parameters[:, self.doppler].copy(),
            **self.curvature_fields(parameters, departure, arrival),
        )

    def curvature_fields(
        self, parameters: FloatArray, departure: Angles, arrival: Angles
    ) -> dict[str, FloatArray]:
        """Return the ranges and the cross curvature, as fields of `Paths` with these angles."""
        with np.errstate(divide="ignore", over="ignore"):
            return dict(
                tx_range_m=1 / (parameters[:, self.tx_curvature].sum(1) + 0.0),
                rx_range_m=1 / (parameters[:, self.rx_curvature].sum(1) + 0.0),
                cross_curvature_per_m=self._cross_per_m(parameters, departure, arrival),
            )

    def rays(self, parameters: FloatArray) -> tuple[Rays, Rays, FloatArray]:
        """Return each end's angles and curvature, and the cross curvature (L, 2, 2)."""
        sends, hears = self.responses
        tx = Rays(*sends.angles(parameters[:, self.tx]), parameters[:, self.tx_curvature].sum(1))
        rx = Rays(*hears.angles(parameters[:, self.rx]), parameters[:, self.rx_curvature].sum(1))
        return tx, rx, self._cross_per_m(parameters, tx[:2], rx[:2])

    def _cross_per_m(
        self, parameters: FloatArray, departure: Angles, arrival: Angles
    ) -> FloatArray:
        (sends, hears), seen = self.responses, parameters[:, self.coupling]
        if not seen.any():
            return np.zeros((len(seen), 2, 2))
        left, right = _transverse(sends, *departure), _transverse(hears, *arrival)
        return left @ seen.reshape(-1, *self._cross_shape) @ right.swapaxes(1, 2)

    def confine(self, parameters: FloatArray) -> FloatArray:
        """Return a copy of `parameters` whose directions are real ones."""
        confined = parameters.copy()
        for response, part in zip(self.responses, (self.tx, self.rx), strict=True):
            confined[:, part] = response.confine(parameters[:, part])
        return confined

    def deviations(
        self, parameters: FloatArray, covariance: FloatArray, gain_std: FloatArray, known: BoolArray
    ) -> Deviations:
        """Return the error bars of `parameters`.

        Args:
            parameters: shape (L, size).
            covariance: each path's own, finite, shape (L, size, size).
            gain_std: the root mean square error of each gain.
            known: which parameters were measured, (L, size). The others get infinite deviations.
        """
        std = np.where(known, np.sqrt(abs(np.einsum("laa->la", covariance))), np.inf)

        def angles(response: Response, part: slice) -> FloatArray:
            found = response.angle_deviations(parameters[:, part], covariance[:, part, part])
            return np.where(known[:, part].all(axis=1), found, np.inf)

        aod, aod_el = angles(self.responses[0], self.tx)
        aoa, aoa_el = angles(self.responses[1], self.rx)
        return Deviations(
            aod_deg=aod,
            aoa_deg=aoa,
            delay_s=std[:, self.delay],
            gain=gain_std,
            aod_el_deg=aod_el,
            aoa_el_deg=aoa_el,
            doppler_hz=std[:, self.doppler],
            **self.range_deviations(parameters, std),
        )

    def range_deviations(self, parameters: FloatArray, std: FloatArray) -> dict[str, FloatArray]:
        """Return the ranges' fields of `Deviations`, from the `std` of each of `parameters`."""

        def range_m(part: slice) -> FloatArray:
            squares = np.square(parameters[:, part]).sum(axis=1)
            unseen = np.full(len(squares), np.inf)
            return np.divide(std[:, part].sum(axis=1), squares, out=unseen, where=squares > 0)

        return dict(tx_range_m=range_m(self.tx_curvature), rx_range_m=range_m(self.rx_curvature))


def _transverse(
    response: Response, azimuth_deg: FloatArray, elevation_deg: FloatArray
) -> FloatArray:
    if isinstance(response, Geometry):
        return response.transverse(azimuth_deg, elevation_deg)
    return np.zeros((len(azimuth_deg), 2, 0))
