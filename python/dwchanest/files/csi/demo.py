"""Simulated CSI, so that an example runs before its user has a file."""

import numpy as np

from dwchanest.model.array import Array
from dwchanest.model.csi import Csi
from dwchanest.model.paths import Paths

_CARRIER_HZ, _SPACING_M = 5.32e9, 0.028
_FRAMES, _FRAME_PERIOD_S, _NOISE_RMS = 10, 0.01, 0.03
_PATHS = Paths([-25, 35], [40, -10], [20e-9, 130e-9], [1, 0.5j])


def demo_csi() -> Csi:
    """Return ten frames of two paths between 3-element ULAs, on Wi-Fi's 56 subcarriers."""
    ula, frequencies_hz = Array.linear(3, _SPACING_M), _CARRIER_HZ + np.r_[-28:0, 1:29] * 312.5e3
    s = Csi(np.ones((56, 3, 3), complex), "carrier,rx,tx", frequencies_hz, ula, ula).sounding
    H = _PATHS.channel(s, s.pilot_carriers)
    noise = np.random.default_rng(0).normal(0, _NOISE_RMS, (_FRAMES, *H.shape, 2)) @ [1, 1j]
    times_s = np.arange(_FRAMES) * _FRAME_PERIOD_S
    return Csi(H + noise, "frame,carrier,rx,tx", frequencies_hz, ula, ula, times_s)
