"""Stands in for `gnuradio.uhd`, with its signatures and each USRP's names and limits.

The figures are from UHD's manual, not from the product. The X410 takes the older antenna names too
(`zbx_constants.hpp`). No socket is opened. A sink keeps what it is sent, and a source plays that
back through the simulated radios.
"""

import sys

import numpy as np
import pmt
from gnuradio import blocks, dwchanest, gr

MODELS = {
    "b210": dict(clock=None, banks=["FP0"], connectors={}),
    "x310": dict(clock=200e6, banks=["FP0A", "FP0B"], connectors={}),
    "n310": dict(clock=125e6, banks=["FP0A", "FP0B"], connectors={"FP0": 12}),
    "x410": dict(clock=245.76e6, banks=["GPIOA", "GPIOB"], connectors={"GPIO0": 12, "GPIO1": 12}),
}
SOURCES = {"PS", "RF0", "RF1", "RF2", "RF3"}, {"PS", "DB0_RF0", "DB0_RF1", "DB1_RF0", "DB1_RF1"}


class Lab:
    """What is plugged in. A test sets these."""

    model = "x310"
    samples_wanted = 0
    sent, tags = [], []
    front_end = None


def stream_args(cpu_format, otw_format="", args="", channels=()):
    assert cpu_format == "fc32"
    return list(channels)


def time_spec(seconds):
    return float(seconds)


class MultiUsrp:
    def __init__(self, connectors):
        self.sources = {name: ["PS"] * pins for name, pins in connectors.items()}

    def get_gpio_src_banks(self, mboard=0):
        return list(self.sources)

    def get_gpio_src(self, bank, mboard=0):
        return list(self.sources[bank])

    def set_gpio_src(self, bank, src, mboard=0):
        if len(src) != len(self.sources[bank]) or not set(src) <= SOURCES[Lab.model == "x410"]:
            raise RuntimeError(f"ValueError: invalid GPIO sources {src}")
        self.sources[bank] = list(src)


class UsrpBlock:
    def _open(self, device_addr, antennas):
        self._model, self._antennas = MODELS[Lab.model], antennas
        given = dict(pair.split("=") for pair in device_addr.split(",") if pair)
        self._clock = float(given.get("master_clock_rate", 0)) or self._model["clock"]
        self._device = MultiUsrp(self._model["connectors"])

    def set_samp_rate(self, rate):
        """UHD never refuses a rate: it takes the nearest that it has."""
        clock = self._clock
        self._rate = min(rate, 61.44e6) if clock is None else clock / max(round(clock / rate), 1)

    def get_samp_rate(self):
        return self._rate

    def set_time_unknown_pps(self, time_spec):
        assert time_spec == 0

    def set_center_freq(self, freq, chan=0):
        assert 70e6 <= freq <= 6e9 and chan == 0

    def set_antenna(self, ant, chan=0):
        if ant not in self._antennas:
            raise RuntimeError(f"ValueError: invalid antenna {ant}")

    def set_gain(self, gain, chan=0):
        assert 0 <= gain <= 31.5

    def get_gpio_banks(self, mboard):
        return self._model["banks"]

    def get_device(self):
        if "uhd" not in sys.modules:
            raise TypeError("Unable to convert function return value to a Python type!")
        return self._device


class usrp_sink(UsrpBlock, gr.sync_block):
    def __init__(self, device_addr, stream_args, tsb_tag_name=""):
        gr.sync_block.__init__(self, "usrp_sink", [np.complex64] * len(stream_args), None)
        self._open(device_addr, ["TX/RX"])
        self.message_port_register_in(pmt.intern("command"))
        Lab.sent, Lab.tags = [], []

    def work(self, input_items, output_items):
        count = min(len(input_items[0]), Lab.samples_wanted - self.nitems_read(0))
        Lab.sent.append(input_items[0][:count].copy())
        Lab.tags += [
            tag
            for tag in self.get_tags_in_window(0, 0, count)
            if str(tag.key) in ("tx_time", "tx_command")
        ]
        return count or -1


class usrp_source(UsrpBlock, gr.hier_block2):
    def __init__(self, device_addr, stream_args, issue_stream_cmd_on_start=True):
        outputs = gr.io_signature(len(stream_args), len(stream_args), gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "usrp_source", gr.io_signature(0, 0, 0), outputs)
        self._open(device_addr, ["TX/RX", "RX2"])
        self.message_port_register_hier_in("command")
        if Lab.front_end is not None:
            sounding, paths, switching = Lab.front_end
            self.air = dwchanest.simulated_front_end(
                sounding, paths, switching, snr_db=20, radio=Lab.model
            )
            sent = blocks.vector_source_c(np.concatenate(Lab.sent), False, 1, Lab.tags)
            self.connect(sent, self.air, self)
            self.msg_connect(self, "command", self.air, "rx_command")
