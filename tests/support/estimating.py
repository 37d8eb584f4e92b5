"""A small link, and the graphs that tests of the estimator and its readers build."""

import re
import threading
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, dwchanest, gr

import dwchanest as dw

PATHS = dw.Paths(
    aod_deg=[-25.0, 35.0], aoa_deg=[40.0, -10.0], delay_s=[20e-9, 55e-9], gain=[1.0, 0.5j]
)


def small_link(**changes):
    """Return a sounding of 320-sample frames, with any keys of a sounding file changed."""
    beams = {"kind": "random", "switched": True, "bits": 2}
    table = {
        "carrier_hz": 28e9,
        "sample_rate": 100e6,
        "fft_len": 32,
        "cp_len": 8,
        "tx": {"elements": 4, "spacing_m": 5.35e-3},
        "rx": {"elements": 4, "spacing_m": 5.35e-3},
        "pilot_carriers": [-12, -11, -7, -2, 1, 4, 10, 12],
        "precoder": beams | {"chains": 1},
        "combiner": beams | {"chains": 2},
        "pilots": {"kind": "qpsk", "symbols": 8},
    }
    return dwchanest.make_sounding(table | changes)


def observations(sounding, count, paths=PATHS, snr_db=30):
    return np.array([dw.simulate(sounding, paths, snr_db=snr_db, seed=n) for n in range(count)])


def stream_tag(offset, value, key="frame_start"):
    tag = gr.tag_t()
    tag.offset, tag.key, tag.value = offset, pmt.intern(key), value
    return tag


def vector_source(frames, tags=(), repeat=False):
    return blocks.vector_source_c(frames.ravel().tolist(), repeat, frames[0].size, list(tags))


class Reader(gr.basic_block):
    """Keeps the dictionary of each PDU, with its vector under `vector`."""

    def __init__(self):
        super().__init__("reader", None, None)
        self.pdus = []
        self._changed = threading.Condition()
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.handle)

    def handle(self, message):
        values = pmt.to_python(pmt.car(message)) | {"vector": pmt.to_python(pmt.cdr(message))}
        with self._changed:
            self.pdus.append(values)
            self._changed.notify_all()

    def wait_for(self, count):
        with self._changed:
            assert self._changed.wait_for(lambda: len(self.pdus) >= count, timeout=100)

    def column(self, key):
        return [values[key] for values in self.pdus]


def estimator_graph(estimator, source, reader=None, port="paths"):
    """Return a graph of `source`, `estimator` and a reader of its `port`, and that reader."""
    top, reader = gr.top_block(), reader or Reader()
    top.parts = source, reader
    top.connect(source, estimator)
    top.msg_connect(estimator, port, reader, "in")
    return top, reader


def assert_finds(values, paths=PATHS, within_deg=2.0):
    """Check that a PDU's dictionary holds the angles of `paths`, strongest first."""
    for key in ("aod_deg", "aoa_deg"):
        found = np.asarray(values[key])[: len(paths)]
        np.testing.assert_allclose(found, getattr(paths, key), atol=within_deg)


def peak_mb():
    """Return this process's peak memory. getrusage would count that of its parent too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
