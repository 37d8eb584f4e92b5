import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import dwchanest as ours

import dwchanest as dw
from support.commands import json_lines
from support.companion import finish, grcc, start
from support.graphs import Bench
from support.measured import RAYS, WIFI_HZ, channel

H = channel(WIFI_HZ, frames=5)
ARRAYS = dict(tx="ula:2:28mm", rx="ula:3:28mm")


@pytest.fixture
def file(tmp_path):
    np.savez(tmp_path / "a.npz", H=H, f=WIFI_HZ, times_s=[0, 0.5, 1, 1.5, 2])
    return tmp_path / "a.npz"


@pytest.fixture(scope="module")
def example(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    result = grcc(folder, root / "examples/measured.grc")
    assert result.returncode == 0, result.stdout + result.stderr
    return folder / "measured.py"


def test_every_frame_goes_out_with_its_number_and_time_however_the_stream_is_cut(file):
    bench = Bench(None, ours.csi_source(file, **ARRAYS))
    for most_items in (1, 2, 1000):
        assert np.allclose(bench.run(most_items)[0], H.transpose(0, 3, 2, 1).ravel(), atol=1e-6)
        assert bench.tags()[3] == (3, "frame_start", {"frame": 3, "rx_time": (1, 0.5)})


def test_on_repeat_the_times_go_on_rising(file):
    source = ours.csi_source(file, repeat=True, **ARRAYS)
    bench = Bench(None, source, blocks.head(H[0].size * gr.sizeof_gr_complex, 12))
    frames = bench.run().reshape(12, -1)
    assert np.array_equal(frames[11], frames[1])
    assert [sum(value["rx_time"]) for *_, value in bench.tags()] == [n / 2 for n in range(12)]


def test_a_frame_with_nan_is_flagged_and_the_rest_are_estimated():
    broken = H[:3, :, :1, :1].copy()
    broken[1, 7] = np.nan
    source = ours.csi_source(dw.Csi(broken, "frame,carrier,rx,tx", WIFI_HZ))
    estimator, top = ours.vem_estimator(source.sounding), gr.top_block()
    top.connect(source, estimator)
    top.run()
    assert (estimator.estimated, estimator.flagged) == (2, 1)


def test_the_example_runs_as_it_is_and_on_a_users_file(example, file, tmp_path):
    rows = json_lines(finish(start(example, cwd=tmp_path))[0])
    angles = [[path["aoa_deg"] for path in row["paths"]] for row in rows]
    assert np.allclose(angles, [[40, -10]] * 10, atol=1)
    given = "--file", file, "--tx", ARRAYS["tx"], "--rx", ARRAYS["rx"]
    rows = json_lines(finish(start(example, *given, cwd=tmp_path))[0])
    delays = [[path["delay_s"] for path in row["paths"]] for row in rows]
    assert np.allclose(delays, [[ray[2] for ray in RAYS]] * 5, rtol=0, atol=1e-10)


def test_the_example_finds_the_delay_of_a_measured_line(example, measured, tmp_path):
    pytest.importorskip("skrf")
    given = "--file", measured / "microstrip-100mm.s2p"
    (row,) = json_lines(finish(start(example, *given, cwd=tmp_path))[0])
    assert row["paths"][0]["delay_s"] == pytest.approx(0.71e-9, rel=0.02)
    # Its echoes are 45 dB down in the inverse DFT, whatever paths describe them.
    assert row["k_factor_db"] > 35


PATH, SWITCHING = dw.Paths(0, 0, 0, 1), dw.BeamSwitching()
OF_SAMPLES = {
    "beam_control": [SWITCHING],
    "channel_emulator": [PATH],
    "frame_sync": [],
    "payload_receiver": [],
    "payload_transmitter": [],
    "pilot_extractor": [],
    "receiver": [],
    "recorder": ["unwritten.sigmf-meta"],
    "simulated_front_end": [PATH, SWITCHING],
    "sounding_source": [],
}


@pytest.mark.parametrize("name", OF_SAMPLES)
def test_blocks_of_samples_refuse_the_sounding_of_measured_channels(name):
    with pytest.raises(ValueError, match="measured CSI, which has no waveform"):
        getattr(ours, name)(ours.make_csi("demo").sounding, *OF_SAMPLES[name])


@pytest.mark.parametrize("period_s", [None, 0.1])
def test_tracking_frames_that_have_no_time_gives_a_warning(period_s):
    csi = dw.Csi(H[:2, :, :1, :1], "frame,carrier,rx,tx", WIFI_HZ)
    source, store = ours.csi_source(csi, frame_period_s=period_s), blocks.message_debug()
    estimator, top = ours.vem_estimator(source.sounding, track=True), gr.top_block()
    top.connect(source, estimator)
    top.msg_connect(estimator, "paths", store, "store")
    top.run()
    assert ("carry no time" in str(pmt.car(store.get_message(1)))) == (period_s is None)
