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

from dwchanest.estimators.ends import FINE_GRID_STEP, GRID_STEP
from dwchanest.model.sounding import Sounding, alias_period_s, delay_window_s
from dwchanest.model.types import FloatArray

# The natural resolution of a uniform aperture, in these units.
RESOLUTION = 2 * math.pi / math.sqrt(12)
# Pilots need the fine grid if their delay sidelobes hold more than this share of a path's energy.
HIGH_SIDELOBE = 0.35
# Of the alias period outside the usual window, this share is taken as early and the rest as late.
EARLY_SHARE = 0.125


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
