"""How alike two delays, or two directions, look to a sounding.

An ambiguity is the magnitude of the correlation between the two noiseless observations: 1 when
they cannot be told apart. Directions are points: the y and z parts of a unit vector, or the two
cosines of a flat array that does not lie in the y-z plane.
"""

from dataclasses import dataclass

import numpy as np

from dwchanest.model import limits
from dwchanest.model.array import Array
from dwchanest.model.coverage import SECTOR_DEG, effective_beams, unit_scale
from dwchanest.model.response import Flat, Geometry, response_of, steepness
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, BoolArray, ComplexArray, FloatArray

HALF_POWER = np.sqrt(0.5)
# A lobe within 1 dB of the main one is an alias: noise alone would swap the two.
ALIAS = 10 ** (-1 / 20)
_DELAY_STEPS_PER_SAMPLE = 32
_STEPS_PER_BEAMWIDTH = 6
# These bound the work on the largest arrays, where the grid then grows coarser.
_MOST_DIRECTIONS = 2**14
_MOST_REFERENCES = 96
_MOST_FREQUENCIES = 5
_BATCH_ENTRIES = 2**20
# Any array in the y-z plane: it turns points into the angles in front.
_FRONT = response_of(Array.planar(2, 2, 1.0))


@dataclass(frozen=True)
class DelayLobes:
    """The pilots' ambiguity in delay.

    Attributes:
        resolution_s: the main lobe's width at half power.
        range_s: the delay of the first alias.
        sidelobe_db: the highest other lobe within the prefix.
    """

    resolution_s: float
    range_s: float
    sidelobe_db: float


def delay_lobes(sounding: Sounding) -> DelayLobes:
    """Return the lobes of the pilots, each weighted by its power."""
    power = np.zeros(_DELAY_STEPS_PER_SAMPLE * sounding.fft_len)
    power[sounding.pilot_carriers] = np.sum(unit_scale(abs(sounding.pilots)) ** 2, axis=(0, 1))
    if np.count_nonzero(power) < 2:
        return DelayLobes(np.inf, 0.0, 0.0)
    level = abs(np.fft.fft(power)) / power.sum()
    level = np.r_[level, level[:2]]  # the alias at one symbol is a peak too
    step_s = 1 / (_DELAY_STEPS_PER_SAMPLE * sounding.sample_rate)
    peaks = 1 + np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:]))
    last = _DELAY_STEPS_PER_SAMPLE * (sounding.cp_len or sounding.fft_len // 2)
    return DelayLobes(
        resolution_s=2 * _first_fall(step_s * np.arange(len(level)), level),
        range_s=float(step_s * peaks[level[peaks] >= ALIAS][0]),
        sidelobe_db=_level_db(level[peaks[peaks <= last]].max(initial=0)),
    )


def direction_grid(
    array: Array, wavelength_m: float, reach: float, steps_per_beamwidth: float, most: int
) -> FloatArray:
    """Return about `most` or fewer points within ±`reach` on the array's axes, shape (U, V, 2)."""
    response = response_of(array)
    if isinstance(response, Flat):
        beamwidths = np.ptp(response.places_m, axis=0) / wavelength_m + 0.5
    else:  # An even line's aperture is √12 times its spread.
        power = np.full(array.elements, 1 / array.elements)
        beamwidths = steepness(response, power, SPEED_OF_LIGHT_M_S / wavelength_m)
        beamwidths = beamwidths * np.sqrt(12) / (2 * np.pi) + 0.5
    halves = reach * steps_per_beamwidth * beamwidths
    if len(halves):
        halves = halves * min((most / np.prod(2 * halves + 1)) ** (1 / len(halves)), 1)
    axes = [np.linspace(-reach, reach, 2 * int(np.ceil(half)) + 1) for half in halves]
    mesh = np.stack(np.meshgrid(*axes, *[np.zeros(1)] * (2 - len(axes)), indexing="ij"), axis=-1)
    return mesh[..., : len(axes)] @ _axes(array)


def plane_waves(array: Array, wavelength_m: float, points: FloatArray) -> ComplexArray:
    """Return the response (points, elements) with no element pattern, phased about the centre."""
    response = response_of(array if array.pattern is None else Array(array.positions_m))
    frequency_hz = np.array([SPEED_OF_LIGHT_M_S / wavelength_m])
    coordinates = _coordinates(array, points)
    waves = response.evaluate(coordinates, frequency_hz)[:, 0, :, 0] / response.level
    if isinstance(response, Geometry):
        centre_m = response.lead_m(coordinates).mean(axis=1, keepdims=True)
        waves *= np.exp(-2j * np.pi / wavelength_m * centre_m)
    return waves


def _axes(array: Array) -> FloatArray:
    """Return the ways in which points vary for `array`, shape (dimensions, 2)."""
    response = response_of(array)
    if isinstance(response, Flat) and not response.axes[:, 0].any():
        return response.axes[:, 1:]
    return np.eye(2)[: response.dimensions]


def _coordinates(array: Array, points: FloatArray) -> FloatArray:
    response = response_of(array)
    if isinstance(response, Flat):
        return points @ _axes(array).T
    return response.coordinates(*response.view.nearest(*_FRONT.angles(points)))


def local_peaks(values: FloatArray) -> BoolArray:
    """Return where `values` (U, V, ...) is as high as its neighbours; never on the grid's rim."""
    from scipy.ndimage import maximum_filter  # slow to import

    size = [3 if axis < 2 and length > 1 else 1 for axis, length in enumerate(values.shape)]
    return values >= maximum_filter(values, size, mode="constant", cval=np.inf) * (1 - 1e-9)


def field_of_view_deg(array: Array, wavelength_m: float) -> float:
    """Return the angle from broadside within which no direction has a grating lobe as its twin."""
    if not isinstance(response_of(array), Flat):
        return 90.0  # Its lobes do not repeat; any twins show as sidelobes.
    grid = direction_grid(array, wavelength_m, 2.0, 2 * _STEPS_PER_BEAMWIDTH, 8 * _MOST_DIRECTIONS)
    # On a grid the response is a product of one factor for each axis.
    rows, columns = (
        plane_waves(array, wavelength_m, points) for points in (grid[:, 0], grid[0] - grid[0, 0])
    )
    level = abs(rows @ columns.T) / array.elements
    shifts = np.linalg.norm(grid, axis=-1)
    twins = shifts[local_peaks(level) & (level >= ALIAS) & (shifts > 1e-9)]
    return float(np.degrees(np.arcsin(min(twins.min(initial=2) / 2, 1))))


class EndView:
    """What the beams of one end, over a whole frame, show of each direction in the sector.

    Attributes:
        grid: directions, shape (U, V, 2).
        inside: which of them lie in the sector.
    """

    def __init__(self, sounding: Sounding, end: str) -> None:
        self.array: Array = getattr(sounding, end)
        self._beams = effective_beams(sounding, end)
        stack = np.hstack(list(self._beams))
        # Any matrix with the same outer product gives the same ambiguity.
        self._root = np.transpose(np.linalg.qr(stack.T, mode="r"))
        offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)
        moved = response_of(self.array).aperture_m * np.ptp(offsets_hz) / SPEED_OF_LIGHT_M_S
        count = min(1 + int(2 * moved), _MOST_FREQUENCIES)
        offsets_hz = np.quantile(offsets_hz, (np.arange(count) + 0.5) / count)
        self._wavelengths_m = SPEED_OF_LIGHT_M_S / (sounding.carrier_hz + offsets_hz)
        reach = np.sin(np.radians(SECTOR_DEG))
        self.grid = direction_grid(
            self.array, self._wavelengths_m.min(), reach, _STEPS_PER_BEAMWIDTH, _MOST_DIRECTIONS
        )
        self.inside = np.linalg.norm(self.grid, axis=-1) <= reach + 1e-9
        unknown = response_of(self.array).view.excludes(*_FRONT.angles(self.grid.reshape(-1, 2)))
        self.inside &= ~unknown.reshape(self.inside.shape)
        if not self.inside.any():
            raise ValueError(
                f"the {end} array was not measured within {SECTOR_DEG:g}° of broadside, where "
                "soundings are assessed; count its azimuth from the array's face"
            )
        entries = self.inside.size * count * self._root.shape[1]
        limits.require_memory("this assessment", 48.0 * entries, "use fewer beams")
        self._seen = self._response(self.grid.reshape(-1, 2), self._root)
        chosen = np.flatnonzero(self.inside)
        # The golden ratio spreads the references evenly, and off any regular pattern of beams.
        spread = np.arange(_MOST_REFERENCES) * (np.sqrt(5) - 1) / 2 % 1
        self._references = chosen[np.unique((spread * len(chosen)).astype(int))]

    def coverage(self) -> FloatArray:
        """Return the power toward each direction over its mean in the sector, shape (U, V)."""
        power = np.sum(abs(self._seen) ** 2, axis=1).reshape(self.inside.shape)
        return power / power[self.inside].mean()

    def sidelobe_db(self) -> float:
        """Return the highest ambiguity between two directions that are not in one lobe."""
        seen = _unit_rows(self._seen)
        level = abs(seen @ seen[self._references].conj().T)
        peaks = local_peaks(level.reshape(*self.inside.shape, -1)) & self.inside[..., None]
        peaks = peaks.reshape(level.shape)
        peaks[self._references, np.arange(len(self._references))] = False
        return _level_db(level[peaks].max(initial=0))

    def resolution_deg(self) -> tuple[float, float]:
        """Return the main lobe's half-power width near broadside, in azimuth and elevation."""
        shifts = np.r_[0, np.geomspace(1e-5, 1, 200)]
        widths = []
        for axis in np.eye(2):
            starts = np.linspace(-0.3, 0.3, 7)[:, None] * axis
            cuts = (
                _unit_rows(self._response(s + np.outer(shifts, axis), self._root)) for s in starts
            )
            half = np.median([_first_fall(shifts, abs(cut @ cut[0].conj())) for cut in cuts])
            widths.append(float(2 * np.degrees(np.arcsin(half))) if half <= 1 else np.inf)
        return widths[0], widths[1]

    def angles_deg(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the azimuth and the elevation of `points` (count, 2)."""
        return response_of(self.array).angles(_coordinates(self.array, points))

    def _response(self, points: FloatArray, beams: ComplexArray) -> ComplexArray:
        """Return shape (points, frequencies × beams)."""
        parts = np.array_split(points, 1 + len(points) * self.array.elements // _BATCH_ENTRIES)
        response = np.block(
            [
                [plane_waves(self.array, each, part) @ beams for each in self._wavelengths_m]
                for part in parts
            ]
        )
        if self.array.pattern is not None:
            response *= self.array.pattern.amplitude(*self.angles_deg(points))[:, None]
        return response


def _unit_rows(rows: ComplexArray) -> ComplexArray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)


def _first_fall(places: FloatArray, level: FloatArray) -> float:
    """Return where `level` first falls to half power; infinite if it never does."""
    below = np.flatnonzero(level[1:] < HALF_POWER)
    if not len(below):
        return np.inf
    pair = [below[0] + 1, below[0]]
    return float(np.interp(HALF_POWER, level[pair], places[pair]))


def _level_db(amplitude: float) -> float:
    with np.errstate(divide="ignore"):
        return float(20 * np.log10(min(amplitude, 1)))
