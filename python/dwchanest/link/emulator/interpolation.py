"""The one pulse that gives a signal's value between its samples: a sinc under a Kaiser window."""

import numpy as np
from scipy.special import i0

from dwchanest._kernels import RESAMPLER_TAPS
from dwchanest.model.types import FloatArray

HALF_WIDTH = RESAMPLER_TAPS // 2
"""Samples that the pulse reaches to either side."""
EXACT_BAND = 0.42
"""Delays are exact to −70 dB up to this share of the sample rate on each side of the carrier."""
# The widest window that keeps the pulse's roll-off outside the exact band.
_KAISER_BETA = 7.9


def pulse(time: FloatArray) -> FloatArray:
    """Return the weight of a sample that lies `time` samples away."""
    inside = np.maximum(1 - (time / HALF_WIDTH) ** 2, 0)
    return np.sinc(time) * i0(_KAISER_BETA * np.sqrt(inside)) / i0(_KAISER_BETA) * (inside > 0)


def pulse_spectrum(frequency: FloatArray) -> FloatArray:
    """Return the pulse's Fourier transform, at frequencies below 1 cycle a sample.

    It is 1 in the exact band, 1/2 at the band's edge and 0 from 1 − EXACT_BAND on.
    """
    time = np.arange(-HALF_WIDTH, HALF_WIDTH, 0.5)
    return np.cos(2 * np.pi * np.outer(frequency, time)) @ pulse(time) / 2
