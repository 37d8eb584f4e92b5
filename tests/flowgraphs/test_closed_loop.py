import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("gnuradio.gr")

from gnuradio import blocks, digital, dwchanest, gr
from gnuradio.dwchanest import _bursts

import dwchanest as dw
from support.hardware import make_link

WIDE = make_link(64, 32, (4, 4), pilots=24, sample_rate=7.04e9, fft_len=256, cp_len=64)
SMALL = make_link((4, 4), 8, (2, 3))
STEEP = dw.Paths([50, -20, 10], [-45, 30, 5], [1e-9, 3e-9, 5e-9], [1, 0.2j, -0.1])
EVEN = dw.Paths([35, -20], [-40, 25], [1e-9, 5e-9], [1, 0.8j], aod_el_deg=[15, -20])


class Loop:
    """Random 16-QAM through the whole loop, with stock blocks at both ends."""

    def __init__(self, s, paths, streams=1, *, squint=True, shared=False, wired=True, **noise):
        self.top, qam = gr.top_block(), digital.constellation_16qam().base()
        self.transmitter = dwchanest.payload_transmitter(s, streams, shared=shared, retries=2)
        self.receiver = dwchanest.payload_receiver(s, streams, shared=shared)
        emulator, estimator = (
            dwchanest.channel_emulator(s, paths, **noise),
            dwchanest.vem_estimator(s),
        )
        self.sent = np.random.default_rng(0).integers(16, size=3 * self.transmitter.burst_len)
        self.source = blocks.vector_source_b(self.sent.tolist())
        self.symbols, self.decided = blocks.vector_sink_c(), blocks.vector_sink_b()
        self.top.connect(self.source, digital.constellation_encoder_bc(qam), self.transmitter)
        for chain in range(s.tx_chains):
            self.top.connect((self.transmitter, chain), (emulator, chain))
        for chain in range(s.rx_chains):
            self.top.connect((emulator, chain), (self.receiver, chain))
        self.top.connect((self.receiver, 0), estimator)
        self.top.connect((self.receiver, 1), self.symbols)
        self.top.connect((self.receiver, 1), digital.constellation_decoder_cb(qam), self.decided)
        if shared:
            self.top.msg_connect(estimator, "paths", self.receiver, "paths")
        elif wired:
            beamformer = dwchanest.beamformer(s, streams, squint=squint, equal_power=True)
            self.top.msg_connect(estimator, "paths", beamformer, "paths")
            self.top.msg_connect(beamformer, "beams", emulator, "beams")
            self.top.msg_connect(emulator, "applied", self.transmitter, "beams")

    def bit_errors(self, most_items=10**7):
        self.source.rewind()
        self.symbols.reset()
        self.decided.reset()
        self.top.run(most_items)
        assert (self.transmitter.failure, self.receiver.failure) == (None, None)
        return np.unpackbits((self.sent ^ self.decided.data()).astype(np.uint8)).sum()


def test_at_0_db_a_payload_has_no_bit_errors_unless_the_beams_ignore_squint():
    assert Loop(WIDE, STEEP, snr_db=0).bit_errors() == 0
    assert Loop(WIDE, STEEP, snr_db=0, squint=False).bit_errors() > 300


def test_two_streams_from_a_plane_give_the_same_symbols_after_a_restart_and_for_any_cut():
    loop = Loop(SMALL, EVEN, 2, snr_db=15)
    assert loop.bit_errors() == 0
    first = loop.symbols.data()
    assert loop.bit_errors(most_items=257) == 0
    assert np.allclose(loop.symbols.data(), first, atol=2e-3)


def test_the_beams_follow_a_moving_path_and_the_data_wait_out_a_blockage():
    steps = [dw.Paths(-30, 20, 1e-9, 1), dw.Paths(), dw.Paths(40, -35, 4e-9, 1j)]
    assert Loop(SMALL, steps, snr_db=10).bit_errors() == 0


def test_at_30_db_data_beside_the_pilots_have_no_bit_errors():
    s = make_link(8, 16, (2, 8), beams=dict(switched=False), precoder=np.eye(8, 2))
    assert Loop(s, EVEN, 2, snr_db=30, shared=True).bit_errors() == 0


def test_a_channel_that_stays_empty_ends_the_run_with_the_cause():
    loop = Loop(SMALL, dw.Paths())
    loop.top.run()
    assert "3 soundings in a row found no paths" in str(loop.transmitter.failure)


def test_a_loop_left_open_ends_the_run_with_the_cause(monkeypatch):
    monkeypatch.setattr(_bursts, "PATIENCE_S", 0)
    loop = Loop(SMALL, EVEN, wired=False)
    loop.top.run()
    assert "no message came on port beams" in str(loop.transmitter.failure)


# Runs an example without a screen until it has counted the errors in 40,000 bits.
WATCH = """
import importlib, json, sys, threading
import numpy as np
from gnuradio import gr
from PyQt5 import Qt

class Watch(gr.sync_block):
    def __init__(self):
        super().__init__("watch", [np.float32], None)
        self.counts, self.enough = [], threading.Event()

    def work(self, inputs, outputs):
        self.counts += inputs[0].tolist()
        if len(self.counts) >= 4:
            self.enough.set()
        return len(inputs[0])

application, name = Qt.QApplication([]), sys.argv[1]
graph, watch = getattr(importlib.import_module(name), name)(), Watch()
for box in graph.findChildren(Qt.QCheckBox):
    if box.text() in sys.argv[2:]:
        box.click()
graph.connect(graph.bit_errors, watch)
graph.start()
watch.enough.wait()
graph.stop()
graph.wait()
print(json.dumps(watch.counts[:4]))
"""


@pytest.fixture(scope="module")
def run_example(root, tmp_path_factory):
    pytest.importorskip("gnuradio.qtgui")
    folder = tmp_path_factory.mktemp("closed_loop")
    settings = dict(
        HOME=str(folder), GRC_BLOCKS_PATH=str(root / "grc"), QT_QPA_PLATFORM="offscreen"
    )

    def python(*args):
        how = dict(cwd=folder, env=os.environ | settings, capture_output=True, text=True)
        done = subprocess.run([sys.executable, *args], timeout=200, **how)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python(shutil.which("grcc"), "-o", folder, *(root / "examples").glob("closed_loop*.grc"))
    return lambda *args: json.loads(python("-c", WATCH, *args).splitlines()[-1])


@pytest.mark.parametrize("name", ["closed_loop", "closed_loop_shared"])
def test_the_examples_run_without_a_screen_or_a_bit_error(run_example, name):
    assert run_example(name) == [0, 0, 0, 0]


def test_the_examples_switch_brings_bit_errors(run_example):
    assert min(run_example("closed_loop", "Beams ignore squint")) > 100


def test_at_walking_pace_only_predicted_beams_carry_the_data(run_example):
    # The first burst follows a single frame, which shows no motion.
    assert run_example("closed_loop_moving")[2:] == [0, 0]
    assert min(run_example("closed_loop_moving", "Beams are not predicted")) > 1000
