import os
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dwchanest, gr
from gnuradio.dwchanest._backlog import MAX_WAITING
from hypothesis import given, settings
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.estimators.estimator import METHODS
from support.estimating import (
    PATHS,
    Reader,
    assert_finds,
    estimator_graph,
    observations,
    small_link,
    stream_tag,
    vector_source,
)

LINK = small_link()


def run(frames, tags=(), sounding=LINK, port="paths", **options):
    block = dwchanest.vem_estimator(sounding, **options)
    top, reader = estimator_graph(block, vector_source(frames, tags), port=port)
    top.run()
    assert block.failure is None
    return reader


def test_each_frame_gives_one_message_with_what_the_library_finds():
    frames = observations(LINK, 5).astype(np.complex64)
    reader = run(frames)
    assert reader.column("frame") == list(range(5))
    assert reader.column("estimated") == [1, 2, 3, 4, 5]
    for values, y in zip(reader.pdus, frames, strict=True):
        estimate = dw.Estimator(LINK).estimate(y)
        assert_finds(values)
        np.testing.assert_allclose(values["delay_s"], estimate.paths.delay_s)
        np.testing.assert_allclose(values["aoa_std_deg"], estimate.std.aoa_deg)
        np.testing.assert_allclose(values["vector"], estimate.paths.gain, rtol=1e-6)
        assert values["noise_var"] == pytest.approx(estimate.noise_var)


def test_a_message_keeps_the_keys_of_the_first_release():
    keys = set(
        """frame aod_deg aoa_deg aod_el_deg aoa_el_deg delay_s aod_std_deg aoa_std_deg
        aod_el_std_deg aoa_el_std_deg delay_std_s gain_std noise_var explained misfit poor_fit
        capped estimated flagged skipped vector""".split()  # noqa: SIM905
    )
    frames = observations(LINK, 2)
    keys |= {"warnings", "expected_nmse_db"}
    assert set(run(frames).pdus[1]) == keys
    keys |= {"doppler_std_hz"}
    assert set(run(frames, track=True).pdus[1]) == keys | {"ids", "doppler_hz", "max_doppler_hz"}


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("ls", "lmmse")])
def test_every_method_finds_the_strongest_path(method):
    sounding = small_link(
        precoder={"kind": "identity", "chains": 4}, combiner={"kind": "identity", "chains": 4}
    )
    options = {"num_paths": 2} if method == "esprit" else {}
    reader = run(observations(sounding, 1), sounding=sounding, method=method, **options)
    assert_finds(reader.pdus[0], PATHS[:1], within_deg=4)


@pytest.mark.parametrize("track", [False, True])
def test_a_frame_with_nan_is_flagged_and_the_next_is_right(track):
    frames = observations(LINK, 4)
    frames[1, 3, 0, 2], frames[2, 0, 1, 0] = np.nan, np.inf
    reader = run(frames, track=track)
    assert ["error" in values for values in reader.pdus] == [False, True, True, False]
    assert len(reader.pdus[1]["aod_deg"]) == len(reader.pdus[1]["vector"]) == 0
    assert reader.column("flagged") == [0, 1, 2, 2]
    assert_finds(reader.pdus[3])


def test_silence_gives_no_paths_and_no_error():
    (values,) = run(np.zeros((1, *LINK.observation_shape))).pdus
    assert len(values["vector"]) == 0
    assert "error" not in values


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_angles_do_not_depend_on_the_scale(scale):
    frames = observations(LINK, 1)
    scaled, plain = run(frames * scale).pdus[0], run(frames).pdus[0]
    np.testing.assert_allclose(scaled["aoa_deg"], plain["aoa_deg"], atol=1e-2)
    np.testing.assert_allclose(scaled["vector"], plain["vector"] * scale, rtol=1e-3)


def test_the_info_of_the_tag_reaches_the_message():
    info = pmt.to_pmt({"frame": 7, "cfo_hz": 12.5, "mine": "kept"})
    time = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.25))
    info = pmt.dict_add(info, pmt.intern("rx_time"), time)
    tags = [stream_tag(0, info), stream_tag(2, pmt.from_long(20))]
    reader = run(observations(LINK, 4), tags)
    assert reader.column("frame") == [7, 8, 20, 21]
    first = reader.pdus[0]
    assert (first["rx_time"], first["cfo_hz"], first["mine"]) == ((1.7e9, 0.25), 12.5, "kept")
    assert "rx_time" not in reader.pdus[1]


def test_malformed_tags_cost_no_frame():
    values = [None, "text", 1.5, (1, 2), {1: 2}, {"frame": "x"}, {"rx_time": 3, "aod_deg": 1}]
    tags = [stream_tag(index, pmt.to_pmt(value)) for index, value in enumerate(values)]
    reader = run(observations(LINK, len(values)), tags, track=True)
    assert reader.column("frame") == list(range(len(values)))
    assert_finds(reader.pdus[-1])


@pytest.mark.parametrize("clock", ["frame", "sample", "rx_time"])
def test_doppler_is_right_when_frames_are_missing(clock):
    numbers, doppler_hz = [0, 1, 2, 5, 8, 11], np.array([9e3, -4e3])
    times_s = np.array(numbers) * LINK.frame_len / LINK.sample_rate
    moved = [replace(PATHS, gain=PATHS.gain * np.exp(2j * np.pi * doppler_hz * t)) for t in times_s]
    frames = np.array([dw.simulate(LINK, paths, snr_db=50, seed=1) for paths in moved])
    values = {
        "frame": numbers,
        "sample": [number * LINK.frame_len for number in numbers],
        "rx_time": [(1_700_000_000, float(time_s)) for time_s in times_s],
    }[clock]
    tags = [stream_tag(index, pmt.to_pmt({clock: value})) for index, value in enumerate(values)]
    reader = run(frames, tags, track=True)
    np.testing.assert_allclose(reader.pdus[-1]["doppler_hz"][:2], doppler_hz, atol=300)
    assert list(reader.pdus[-1]["ids"][:2]) == list(reader.pdus[0]["ids"][:2])


def test_a_calibration_file_undoes_the_chains_phases(tmp_path):
    gain = np.array([1, np.exp(2.5j)])
    dw.write_calibration(dw.Calibration(rx_chain_gain=gain), tmp_path / "chains.toml")
    frames = observations(LINK, 1) * gain[:, None]
    (right,) = run(frames, calibration=str(tmp_path / "chains.toml")).pdus
    assert_finds(right)
    assert right["explained"] > 0.99
    assert run(frames).pdus[0]["noise_var"] > 10 * right["noise_var"]


def test_the_channel_port_sends_h_on_the_chosen_carriers():
    frames = observations(LINK, 2)
    frames[0] = np.nan
    (values,) = run(frames, port="channel", channel_carriers=[-16, 0, 9]).pdus
    assert (values["frame"], list(values["carriers"])) == (1, [-16, 0, 9])
    channel = values["vector"].reshape(values["shape"])
    assert dw.nmse_db(channel, PATHS.channel(LINK, [-16, 0, 9])) < -30


def test_an_unconnected_channel_port_computes_no_channel(monkeypatch):
    monkeypatch.delattr(dw.Estimate, "channel")
    assert len(run(observations(LINK, 2), channel_carriers=LINK.carriers).pdus) == 2


def test_a_channel_too_large_for_a_message_ends_the_run():
    array = {"elements": 64, "spacing_m": 5e-3}
    sounding = small_link(fft_len=2048, tx=array, rx=array)
    block = dwchanest.vem_estimator(sounding, channel_carriers=sounding.carriers)
    estimator_graph(block, vector_source(observations(sounding, 1)), port="channel")[0].run()
    assert "fewer channel_carriers" in str(block.failure)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (dict(method="coherrent"), "did you mean 'coherent'"),
        (dict(method="omp", track=True), "track"),
        (dict(method="esprit", num_paths=2), "neighbouring elements"),
        (dict(max_path=3), "max_paths"),
        (dict(live="no"), "true or false"),
        (dict(channel_carriers=[16]), "outside the band"),
        (dict(sounding="room"), "give a Sounding"),
    ],
)
def test_bad_arguments_are_refused_when_the_block_is_made(options, cause):
    with pytest.raises(ValueError, match=cause):
        dwchanest.vem_estimator(**{"sounding": LINK} | options)


class Gate:
    """Holds up every estimate until it is opened."""

    def __init__(self, monkeypatch):
        self.reached, self.opened = threading.Event(), threading.Event()
        estimate = dw.Estimator.estimate

        def held(estimator, y):
            self.reached.set()
            assert self.opened.wait(100)
            return estimate(estimator, y)

        monkeypatch.setattr(dw.Estimator, "estimate", held)


class Counter(gr.sync_block):
    """Sets `done` once `count` vectors have come by."""

    def __init__(self, size, count):
        super().__init__("counter", [(np.complex64, (size,))], None)
        self.left, self.done = count, threading.Event()

    def work(self, input_items, output_items):
        self.left -= len(input_items[0])
        if not self.left:
            self.done.set()
        return len(input_items[0])


def test_live_lets_the_input_flow_while_it_is_busy_and_ends_on_the_newest(monkeypatch):
    gate, frames, count = Gate(monkeypatch), observations(LINK, 1), 3000
    block = dwchanest.vem_estimator(LINK, live=True)
    source, head = vector_source(frames, repeat=True), blocks.head(8 * frames.size, count)
    top, reader = estimator_graph(block, head)
    counter = Counter(frames.size, count)
    top.connect(source, head, counter)
    top.start()
    flowed = counter.done.wait(100)
    gate.opened.set()
    top.wait()
    assert flowed
    last = reader.pdus[-1]
    assert last["frame"] == count - 1
    assert last["estimated"] == len(reader.pdus) < 10
    assert last["estimated"] + last["skipped"] == count
    assert_finds(last)


@settings(max_examples=10)
@given(count=st.integers(1, 200), cut=st.integers(1, 50), live=st.booleans())
def test_every_frame_is_counted_and_the_last_is_delivered(count, cut, live):
    block = dwchanest.vem_estimator(LINK, live=live, track=True)
    source = vector_source(np.repeat(observations(LINK, 1), count, axis=0))
    source.set_max_noutput_items(cut)
    top, reader = estimator_graph(block, source)
    top.run()
    assert reader.pdus[-1]["frame"] == count - 1
    assert len(reader.pdus) == block.estimated == count - block.skipped
    assert live or not block.skipped


class SlowReader(Reader):
    """Stays in its first message until the sender has looked at its queue many times over."""

    def __init__(self):
        super().__init__()
        self.released = threading.Event()

    def handle(self, message):
        assert self.released.wait(100)
        super().handle(message)


@pytest.mark.parametrize("live", [False, True])
def test_a_stuck_reader_has_a_bounded_queue(live, monkeypatch):
    block, reader = dwchanest.vem_estimator(LINK, live=live, track=True), SlowReader()
    top, _ = estimator_graph(block, vector_source(observations(LINK, 1), repeat=True), reader)
    waiting, refusals, room = threading.Event(), [], block._room

    def watched():
        refusals.extend([1] * (room() == 0))
        if len(refusals) > 50 or block.estimated > 10 * MAX_WAITING:
            waiting.set()
        return room()

    monkeypatch.setattr(block, "_room", watched)
    top.start()
    waiting.wait(100)
    sent, skipped = block.estimated, block.skipped
    reader.released.set()
    reader.wait_for(2 * MAX_WAITING)
    top.stop()
    top.wait()
    assert MAX_WAITING <= sent <= MAX_WAITING + 1
    assert (skipped > 0) == live


@pytest.mark.parametrize("live", [False, True])
def test_a_graph_stops_and_starts_again(live):
    block = dwchanest.vem_estimator(LINK, live=live, track=True)
    top, reader = estimator_graph(block, vector_source(observations(LINK, 3), repeat=True))
    for _ in range(3):
        top.start()
        reader.wait_for(len(reader.pdus) + MAX_WAITING + 5)
        top.stop()
        top.wait()
        assert_finds(reader.pdus[-1])
    assert block.failure is None
    assert (np.diff(reader.column("frame")) > 0).all()
    assert not [thread for thread in threading.enumerate() if "vem_estimator" in thread.name]


@pytest.mark.parametrize("live", [False, True])
def test_a_fault_in_the_estimator_ends_an_endless_run(live, monkeypatch):
    monkeypatch.setattr(dw.Estimator, "estimate", lambda *_: 1 / 0)
    block = dwchanest.vem_estimator(LINK, live=live)
    estimator_graph(block, vector_source(observations(LINK, 1), repeat=True))[0].run()
    assert isinstance(block.failure, ZeroDivisionError)


BLAS_SCRIPT = """
from gnuradio import dwchanest
from threadpoolctl import threadpool_info
import dwchanest as dw
from support.estimating import estimator_graph, observations, small_link, vector_source

def show():
    print(max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"))

link, estimate = small_link(), dw.Estimator.estimate
dw.Estimator.estimate = lambda *arguments: show() or estimate(*arguments)
show()
for _ in range(2):
    estimator_graph(dwchanest.vem_estimator(link), vector_source(observations(link, 1)))[0].run()
    show()
"""


def test_blas_has_one_thread_while_a_graph_runs_and_gets_its_own_back(root):
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", BLAS_SCRIPT]
    output = subprocess.check_output(command, env=env, cwd=root / "tests", text=True, timeout=100)
    before, *later = output.split()
    assert later == ["1", before, "1", before]
