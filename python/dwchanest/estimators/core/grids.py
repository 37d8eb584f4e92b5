"""The coordinates in which paths are fitted, and the grids on which they are sought.

Each coordinate is a cosine or a delay, measured from the centre of the array or of the pilots and
scaled so that one unit turns the frame's phase by one radian, root mean square. A path that is
δ off then keeps exp(−δ²) of its energy, whatever the sounding, and centring keeps its gain's
phase from coupling with its position.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import directions, limits
from dwchanest.model.array import Array
from dwchanest.model.sounding import Sounding, alias_period_s, delay_window_s
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

# The natural resolution of a uniform aperture, in these units.
RESOLUTION = 2 * math.pi / math.sqrt(12)
GRID_STEP = 1.15
# A few beams have sharp, near-equal lobes, which need a finer grid to rank.
FEW_BEAMS = 8
FINE_GRID_STEP = 0.55
# So do pilots whose delay sidelobes hold more than this share of a path's energy.
HIGH_SIDELOBE = 0.35
# Of the alias period outside the usual window, this share is taken as early and the rest as late.
EARLY_SHARE = 0.125


class End:
    """One end of the link, as the kernels take it.

    Attributes:
        beams: one row a beam, over the elements that some beam uses.
        centre_m: the power-weighted centre of those elements, shape (cosines,).
        seen: whether they extend along each axis, shape (cosines,).
        reach: the coordinate at which each cosine is 1, shape (cosines,).
        turns: phase per unit of each coordinate at the carrier, shape (elements, cosines).
        grid: the directions to search, shape (directions, cosines).
    """

    def __init__(self, array: Array, beams: ComplexArray, carrier_hz: float, rms_hz: float) -> None:
        rows = beams.swapaxes(-1, -2).reshape(-1, array.elements)
        power = np.sum(abs(rows) ** 2, axis=0)
        self.beams = np.ascontiguousarray(rows[:, power > 0])
        places_m, power = directions.coordinates_m(array)[power > 0], power[power > 0] / power.sum()
        self.centre_m = power @ places_m
        places_m = places_m - self.centre_m
        reach = 2 * np.pi * rms_hz / SPEED_OF_LIGHT_M_S * np.sqrt(power @ places_m**2)
        self.seen = reach > 1e-6
        self.reach = np.where(self.seen, reach, 1.0)
        self.turns = np.ascontiguousarray(
            self.seen * places_m * carrier_hz / SPEED_OF_LIGHT_M_S / self.reach
        )
        self.step = FINE_GRID_STEP if len(rows) < FEW_BEAMS else GRID_STEP
        self.grid = self._grid()

    @property
    def volume(self) -> float:
        """The length or area of all directions."""
        spans = 2 * self.reach[self.seen]
        return float(np.prod(spans)) * (np.pi / 4 if len(spans) == 2 else 1)

    def _grid(self) -> FloatArray:
        counts = np.where(self.seen, np.ceil(2 * self.reach / self.step), 1).astype(int)
        limits.require_within(
            "the number of directions to search", counts.prod(), 2**22, "use a smaller array"
        )
        cosines = (
            2 * np.indices(tuple(counts)).reshape(len(counts), counts.prod()).T + 1
        ) / counts - 1
        # Cells that the rim of the unit disc crosses stay, and move onto it.
        cosines = cosines[np.sum((abs(cosines) - 1 / counts) ** 2, axis=1) <= 1]
        cosines /= np.maximum(np.linalg.norm(cosines, axis=1, keepdims=True), 1)
        return np.ascontiguousarray(cosines * self.reach)


class DelayGrid(NamedTuple):
    """Delay coordinates centre ± (i + ½) · step, for i below `pairs`."""

    centre: float
    step: float
    pairs: int

    @property
    def span(self) -> float:
        """The range that the grid covers."""
        return 2 * self.pairs * self.step

    @property
    def points(self) -> FloatArray:
        """Every delay coordinate, rising."""
        return self.centre + (np.arange(-self.pairs, self.pairs) + 0.5) * self.step


class Delays:
    """The delay coordinate.

    Attributes:
        centre_hz: the pilots' mean offset from the carrier.
        seen: whether there is more than one pilot.
        per_s: units of the coordinate in a second.
        turns: phase per unit on each pilot, shape (K,).
        ambiguous: whether the pilots have high delay sidelobes.
        usual: the window that is searched in every direction.
        late: the rest of the alias period, unless a range was asked for.
        period_s: the pilots' alias period; 0 where delays must not be wrapped by it.
        earliest_s: delays are reported from here to one period on.
    """

    def __init__(self, sounding: Sounding, range_s: ArrayLike | None, margin_s: float) -> None:
        """Lay out the grids; `margin_s` is how far an array's centre can lead its element 0."""
        offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)
        self.centre_hz = float(offsets_hz.mean())
        self.period_s = alias_period_s(sounding)
        self.seen = self.period_s > 0
        self.per_s = 2 * np.pi * float(offsets_hz.std()) if self.seen else sounding.sample_rate
        self.turns = (offsets_hz - self.centre_hz) / self.per_s

        first_s, last_s = delay_window_s(sounding, range_s)
        spare_s = max(self.period_s - (last_s - first_s), 0)
        self.earliest_s = first_s - spare_s * EARLY_SHARE
        margin_s = min(margin_s, spare_s / 2)
        first_s, last_s = first_s - margin_s, last_s + margin_s
        self.ambiguous = self._sidelobe(min(last_s - first_s, self.period_s / 2)) > HIGH_SIDELOBE
        self.usual = self._grid(first_s, last_s) if self.seen else DelayGrid(0.0, 0.0, 1)
        self.late = DelayGrid(0.0, 0.0, 0)
        if range_s is None and (spare_s - 2 * margin_s) * self.per_s > GRID_STEP:
            self.late = self._grid(last_s, first_s + self.period_s)
        if sounding.measured:  # Its frequencies may lie on no grid, and then nothing repeats.
            self.period_s = 0.0

    def _sidelobe(self, longest_s: float) -> float:
        """Return the largest share of a path's energy that shows up to `longest_s` away."""
        lags = np.arange(RESOLUTION, longest_s * self.per_s, FINE_GRID_STEP)[:2000]
        lobes = np.exp(2j * np.pi * lags[:, None] * self.turns).mean(axis=1)
        return float(abs(lobes).max(initial=0) ** 2)

    def _grid(self, first_s: float, last_s: float) -> DelayGrid:
        span = (last_s - first_s) * self.per_s
        pairs = max(math.ceil(span / (FINE_GRID_STEP if self.ambiguous else GRID_STEP) / 2), 1)
        return DelayGrid((first_s + last_s) / 2 * self.per_s, span / (2 * pairs), pairs)
