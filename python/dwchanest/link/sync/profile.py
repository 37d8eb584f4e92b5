"""The delay profile that the cut is tied to, and where its paths belong in the delay window."""

import math

import numpy as np

from dwchanest.link.ofdm import window_backoff
from dwchanest.link.sync.detector import Measurement
from dwchanest.model.sounding import Sounding, alias_period_s
from dwchanest.model.types import FloatArray, IntArray

# Peaks further below the strongest may be its sidelobes.
WEAKEST_PATH = 10**-2.8
# The notch at DC lifts every delay. This is twice that amplitude, times the chirp's length.
PEDESTAL = 6.0
# Of the room that the paths leave in the window, this share goes before the first, for paths too
# weak for the preamble to show. Such paths are more often late than early.
LEAD_OF_SLACK = 1 / 3
LONGEST_LEAD_OF_WINDOW = 1 / 4
# A cut that has been made moves only to take in this share of the power.
WORTH_MOVING = 0.003
MEMORY_FRAMES = 16
# Two profiles are compared at more shifts than this by FFT.
DIRECT_REACH = 8
# The prefixes are compared where all but this share of the power, at either end, repeats.
STRAY_SHARE = 0.03


def usable_delays(sounding: Sounding) -> int:
    """Return the last delay, in samples, that the estimator searches and no symbol leaks into."""
    last = sounding.cp_len - window_backoff(sounding)
    period = alias_period_s(sounding) * sounding.sample_rate
    # The search starts at −1, and a peak lies up to half a sample from its path.
    return max(min(last, math.floor(period) - 2), 0) if period else last


def shape_of(measured: Measurement) -> FloatArray:
    """Return the profile with a norm of 1 and little of its noise."""
    shape = np.maximum(measured.profile - measured.threshold / 3, 0)
    return shape / math.sqrt(np.dot(shape, shape))


class Reference:
    """The mean shape of recent delay profiles, as seen from the cut."""

    def __init__(self, measured: Measurement, first_delay: int) -> None:
        self.shape = shape_of(measured)
        self._first_delay = first_delay
        self._count = 1

    def absorb(self, shape: FloatArray) -> None:
        """Average in the `shape` of a preamble that was measured from the cut."""
        self._count = min(self._count + 1, MEMORY_FRAMES)
        self.shape += (shape - self.shape) / self._count

    def compare(self, shape: FloatArray, reach: int) -> tuple[float, float]:
        """Return by how many samples, within ±`reach`, `shape` is late, and its likeness to 1."""
        margin = reach + 1
        if reach <= DIRECT_REACH:
            sums = np.correlate(
                np.concatenate([shape[-margin:], shape, shape[:margin]]), self.shape
            )
        else:
            cyclic = np.fft.irfft(np.fft.rfft(shape) * np.fft.rfft(self.shape).conj())
            sums = cyclic[np.arange(-margin, margin + 1)]
        best = int(sums[1:-1].argmax()) + 1
        before, at, after = sums[best - 1 : best + 2].tolist()
        if at <= 0:
            return 0.0, 0.0
        # The peak is nearly Gaussian, so its logarithm is a parabola.
        rise, fall = (math.log(at / max(side, at * 1e-3)) for side in (before, after))
        offset = (rise - fall) / (2 * (rise + fall)) if min(rise, fall) >= 0 < rise + fall else 0
        height = at * math.exp((rise - fall) * offset / 4)
        return best - margin + offset, height / math.sqrt(np.dot(self.shape, self.shape))

    def move(self, samples: int) -> None:
        """Follow a cut that moves later by `samples`."""
        if samples:
            self.shape = np.roll(self.shape, -samples)

    def spread(self) -> tuple[int, int]:
        """Return the first and the last delay of nearly all the power."""
        total = self.shape.cumsum()
        stray = STRAY_SHARE * total[-1]
        first, last = total.searchsorted((stray, total[-1] - stray)).tolist()
        return first + self._first_delay, last + self._first_delay

    def better_cut(self, measured: Measurement, usable: int, *, locked: bool) -> int:
        """Return how much later a cut would hold the paths best in delays 0 to `usable`.

        A `locked` cut stays unless the move takes in paths that now lie outside.
        """
        delays, powers = self._paths(measured)
        if locked and len(delays) and delays[0] >= 0 and delays[-1] <= usable:
            return 0
        before = np.r_[0, np.cumsum(powers)]
        ends = np.searchsorted(delays, delays + usable, "right")
        held = before[ends] - before[:-1]
        best = int(held.argmax())
        held_now = powers[(delays >= 0) & (delays <= usable)].sum()
        if locked and held[best] - held_now < WORTH_MOVING * before[-1]:
            return 0
        slack = usable - (delays[ends[best] - 1] - delays[best])
        lead = min(slack * LEAD_OF_SLACK, usable * LONGEST_LEAD_OF_WINDOW)
        return int(delays[best]) - round(lead)

    def _paths(self, measured: Measurement) -> tuple[IntArray, FloatArray]:
        """Return the delays and powers of the paths here, and of new ones in `measured`."""
        shape = np.maximum(self.shape, shape_of(measured))
        noise_share = measured.threshold / measured.profile[measured.peak]
        pedestal = (PEDESTAL / len(shape)) ** 2
        lowest = shape.max() * min(max(noise_share, WEAKEST_PATH, pedestal), 1)
        (high,) = (shape >= lowest).nonzero()
        peaks = high[shape[high] >= np.maximum(shape[high - 1], shape[high + (1 - len(shape))])]
        return peaks + self._first_delay, shape[peaks]
