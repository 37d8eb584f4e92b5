"""Measured frequencies as the subcarriers of a sounding. None of them is ever moved."""

from typing import NamedTuple

import numpy as np

from dwchanest.model import limits
from dwchanest.model.types import FloatArray, IntArray

# Frequencies this share of a step from a grid belong to it: files round what they print.
GRID_TOLERANCE = 0.02
# A step below the smallest gap counts only if a frequency stands on one point in this many. On an
# emptier grid, such as the one common to two distant bands, delays nearly alias long before 1/step.
SPARSEST_FINE_GRID = 8
# Off a grid, the gap at this quantile sets the delay range, so that one close pair does not.
FINE_GAP_QUANTILE = 0.1
# Off a grid, delay cells times frequencies stay below this, which keeps search tables near 100 MB.
MOST_SEARCH_ENTRIES = 2**24
# One frequency has no bandwidth, but a sounding needs one; it changes no result.
SINGLE_TONE_WIDTH_HZ = 1e6


class Band(NamedTuple):
    """Subcarriers for a list of frequencies.

    Attributes:
        carrier_hz: the band's centre.
        width_hz: the subcarriers' count times their mean spacing.
        offsets_hz: of every subcarrier from the centre, rising. On a grid these include its gaps.
        measured: the signed subcarrier of each frequency, in the order given.
    """

    carrier_hz: float
    width_hz: float
    offsets_hz: FloatArray
    measured: IntArray


def band_of(frequencies_hz: FloatArray) -> Band:
    """Number distinct radio frequencies by their grid if they have one, and else by their rank."""
    low_hz, span_hz = float(frequencies_hz.min()), float(np.ptp(frequencies_hz))
    places = _grid_places(frequencies_hz)
    on_grid = places is not None
    if places is None:
        places = np.argsort(np.argsort(frequencies_hz))
    count = int(places.max()) + 1
    step_hz = span_hz / (count - 1) if count > 1 else SINGLE_TONE_WIDTH_HZ
    carrier_hz = low_hz + (count // 2 * step_hz if on_grid else span_hz / 2)
    offsets_hz = (np.arange(count) - count // 2) * step_hz
    offsets_hz[places] = frequencies_hz - carrier_hz
    return Band(carrier_hz, count * step_hz, offsets_hz, places - count // 2)


def unambiguous_range_s(frequencies_hz: FloatArray) -> float:
    """Return the span of delays that these frequencies, or offsets, tell apart; 0 for just one.

    On a grid that is one over its step. Otherwise nothing repeats exactly, and it is the span that
    the finer gaps tell apart.
    """
    if len(frequencies_hz) == 1:
        return 0.0
    span_hz, places = float(np.ptp(frequencies_hz)), _grid_places(frequencies_hz)
    if places is not None:
        return float(places.max() / span_hz)
    gaps_hz = np.sort(np.diff(np.sort(frequencies_hz)))
    fine_hz = gaps_hz[int(FINE_GAP_QUANTILE * (len(gaps_hz) - 1))]
    most_cells = max(MOST_SEARCH_ENTRIES / len(frequencies_hz), len(frequencies_hz))
    return float(min(1 / fine_hz, most_cells / span_hz))


def _grid_places(frequencies_hz: FloatArray) -> IntArray | None:
    """Return each frequency's place on the coarsest even grid that holds them all, if one does."""
    if len(frequencies_hz) == 1:
        return np.zeros(1, np.int64)
    order = np.argsort(frequencies_hz)
    above_hz = frequencies_hz[order] - frequencies_hz[order[0]]
    gaps_hz = np.diff(above_hz)
    # The mean of the smallest gaps is exact enough to count the steps across a wide one.
    smallest_hz = gaps_hz[gaps_hz <= gaps_hz.min() * (1 + 4 * GRID_TOLERANCE)].mean()
    for division in range(1, SPARSEST_FINE_GRID + 1):
        places = np.r_[0, np.cumsum(np.round(gaps_hz / smallest_hz * division))]
        most = limits.MAX_FFT_LEN if division == 1 else SPARSEST_FINE_GRID * len(places)
        if places[-1] >= min(most, limits.MAX_FFT_LEN):
            return None
        if abs(above_hz / above_hz[-1] * places[-1] - places).max() <= GRID_TOLERANCE:
            return places.astype(np.int64)[np.argsort(order)]
    return None
