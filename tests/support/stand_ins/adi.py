"""Stands in for pyadi-iio 0.0.21 with an ADALM-PHASER, after its `cn0566.py`, `ad936x.py`,
`rx_tx.py` and `examples/phaser`. Only attributes that those have can be set.

One plane wave arrives at 10.25 GHz, through an oscillator above it.
"""

import numpy as np

AZIMUTH_DEG = 25.0
_SETTINGS = ["sample_rate", "rx_buffer_size", "tx_cyclic_buffer"]
_SETTINGS += [f"{e}_{n}" for e in ("rx", "tx") for n in ("lo", "rf_bandwidth", "enabled_channels")]
_SETTINGS += [
    f"{name}_chan{chain}"
    for name in ("gain_control_mode", "rx_hardwaregain", "tx_hardwaregain")
    for chain in (0, 1)
]


class ad9361:
    __slots__ = (*_SETTINGS, "_loop", "_phaser", "_rng", "_stale")

    def __init__(self, uri=""):
        self._loop = self._stale = None
        self._rng = np.random.default_rng(0)

    def tx(self, data_np=None):
        assert self.tx_cyclic_buffer and len(data_np) == len(self.tx_enabled_channels)
        assert abs(np.array(data_np)).max() < 2**15
        self._loop = np.trunc(data_np[1].real) + 1j * np.trunc(data_np[1].imag)

    def tx_destroy_buffer(self):
        self._loop = None

    def rx_destroy_buffer(self):
        self._stale = None

    def rx(self):
        """Return the buffer that was filled after the last call, if there is one."""
        data, self._stale = self._stale or self._hear(), self._hear()
        return data

    def _hear(self):
        assert self.gain_control_mode_chan0 == self.gain_control_mode_chan1 == "manual"
        assert self.rx_lo == self.tx_lo and self.sample_rate <= 30.72e6
        carrier_hz = self._phaser.lo - self.rx_lo
        turns = -0.014 * np.arange(8) * np.sin(np.radians(AZIMUTH_DEG)) * carrier_hz / 299792458
        weights = self._phaser._gains * np.exp(2j * np.pi * (turns + self._phaser._phases / 360))
        loop = np.resize(np.roll(self._loop, self._rng.integers(10**6)), self.rx_buffer_size)
        noise = self._rng.standard_normal((2, len(loop), 2)) @ [30, 30j]
        on_air = np.outer([weights[4:].sum(), weights[:4].sum()], loop.conj()) / 2e4
        return list(np.round(on_air.conj() + noise))


class CN0566:
    __slots__ = ("_gains", "_phases", "enable", "lo")

    def __init__(self, uri=None, sdr=None):
        self._gains, self._phases, sdr._phaser = np.zeros(8), np.zeros(8), self

    def configure(self, device_mode="rx"):
        assert device_mode == "rx"

    def load_gain_cal(self, filename="gain_cal_val.pkl"):
        """With no file, no correction."""

    def load_phase_cal(self, filename="phase_cal_val.pkl"):
        """With no file, no correction."""

    def set_chan_gain(self, chan_no, gain_val, apply_cal=True):
        assert 0 <= gain_val <= 127
        self._gains[chan_no] = gain_val

    def set_chan_phase(self, chan_no, phase_val, apply_cal=True):
        self._phases[chan_no] = round(phase_val % 360 / 2.8125) * 2.8125
