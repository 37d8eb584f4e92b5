"""Stands in for `gnuradio.soapy` with a LimeSDR, after gr-soapy's `block_impl.cc` and LimeSuite's
`SoapyLMS7/Settings.cpp`. No device is looked for."""

import numpy as np
from gnuradio import gr


class Block:
    def _open(self, device, type, nchan, tune_args, other_settings, antennas):
        assert (device, type) == ("driver=lime", "fc32")
        if nchan > 2 or any(len(each) not in (1, nchan) for each in (tune_args, other_settings)):
            raise ValueError("Wrong number of channels")
        self._antennas = antennas
        self.channels = [dict(i_gain=1.0) for _ in range(nchan)]

    def set_sample_rate(self, channel, sample_rate):
        if not 1e5 <= sample_rate <= 65e6:
            raise ValueError("Unsupported sample rate")

    def set_antenna(self, channel, name):
        if name not in self._antennas:
            raise ValueError(f"Antenna {name} at channel {channel} is not supported")
        self.channels[channel]["antenna"] = name

    def set_frequency(self, channel, freq):
        self.channels[channel]["frequency"] = freq

    def set_gain(self, channel, gain):
        assert -12 <= gain <= 61

    def set_iq_balance(self, channel, iq_balance):
        self.channels[channel]["i_gain"] = min(abs(iq_balance), 1.0)

    def set_gain_mode(self, channel, automatic):
        if automatic:
            raise ValueError(f"Channel {channel} does not support AGC")

    def set_bandwidth(self, channel, bandwidth):
        assert bandwidth >= 0

    def set_frequency_correction(self, channel, freq_correction):
        assert freq_correction == 0

    def set_dc_offset(self, channel, dc_offset):
        assert dc_offset == 0

    def set_dc_offset_mode(self, channel, automatic):
        if automatic and isinstance(self, sink):
            raise ValueError(f"Channel {channel} does not support automatic DC removal setting")


class source(Block, gr.sync_block):
    def __init__(self, device, type, nchan, dev_args, stream_args, tune_args, other_settings):
        gr.sync_block.__init__(self, "source", None, [np.complex64] * nchan)
        antennas = ["NONE", "LNAH", "LNAL", "LNAW", "LB1", "LB2"]
        self._open(device, type, nchan, tune_args, other_settings, antennas)


class sink(Block, gr.sync_block):
    def __init__(self, device, type, nchan, dev_args, stream_args, tune_args, other_settings):
        gr.sync_block.__init__(self, "sink", [np.complex64] * nchan, None)
        self._open(device, type, nchan, tune_args, other_settings, ["NONE", "BAND1", "BAND2"])
