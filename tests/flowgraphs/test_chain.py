"""What goes wrong with flowgraphs in general must not go wrong with the whole chain."""

import gc
import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dwchanest, gr
from gnuradio.dwchanest._backlog import MAX_WAITING
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.link.ofdm import Demodulator
from dwchanest.link.sync.synchroniser import Synchroniser
from support.companion import finish, start
from support.estimating import PATHS, Reader, assert_finds, small_link
from support.graphs import Bench

LINKS = {"tags": small_link(), "preamble": small_link(preamble=True)}
BOTH = pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)


def chain(link, frames=None, impairments=None, reader=None, **options):
    """Return the graph, its receiver and the reader of its paths. Nothing else is referred to."""
    top, reader = gr.top_block(), reader or Reader()
    source = dwchanest.sounding_source(link, frames)
    channel = dwchanest.channel_emulator(link, PATHS, snr_db=30, impairments=impairments)
    receiver = dwchanest.receiver(link, **options)
    top.connect(source, channel)
    for port in range(link.rx_chains):
        top.connect((channel, port), (receiver, port))
    top.msg_connect(receiver, "paths", reader, "in")
    return top, receiver, reader


@BOTH
def test_results_do_not_depend_on_how_the_stream_is_cut(link):
    results = []
    for most_items in (10**7, 1009, 97):
        top, _, reader = chain(link, 6)
        top.run(most_items)
        assert reader.column("frame") == list(range(6))
        assert_finds(reader.pdus[-1])
        results.append(np.concatenate(reader.column("aoa_deg") + reader.column("vector")))
    np.testing.assert_allclose(results[1:], [results[0]] * 2, atol=1e-3)


@BOTH
def test_a_file_ends_the_run_with_every_whole_frame_reported(link, tmp_path):
    channel = dwchanest.channel_emulator(link, PATHS, snr_db=30)
    heard = Bench(None, dwchanest.sounding_source(link, 5), channel).run()[:, channel.latency :]
    top, receiver, reader = gr.top_block(), dwchanest.receiver(link), Reader()
    for port, samples in enumerate(heard):
        samples[: int(4.5 * link.frame_len)].tofile(tmp_path / f"{port}.cf32")
        top.connect(blocks.file_source(8, str(tmp_path / f"{port}.cf32")), (receiver, port))
    top.msg_connect(receiver, "paths", reader, "in")
    top.run()
    assert reader.column("frame") == list(range(4))
    assert_finds(reader.pdus[-1])


@BOTH
def test_each_message_has_the_time_of_its_own_first_sample(link):
    gap = int(2.5 * link.frame_len), 2 * link.frame_len
    top, _, reader = chain(link, 8, dw.Impairments(start_time_s=1000.5, overflows=[gap]))
    top.run()
    assert reader.column("frame") == [0, 1, 5, 6, 7]
    assert reader.column("dropped") == [0, 0, 3, 3, 3]
    latency = dwchanest.channel_emulator(link, PATHS).latency
    for values in reader.pdus:
        seconds, fraction = values["rx_time"]
        sample = (seconds - 1000 + fraction - 0.5) * link.sample_rate - latency
        assert sample == pytest.approx(
            values["frame"] * link.frame_len, abs=3 * link.preamble + 0.01
        )
        assert_finds(values)


@pytest.mark.parametrize("preamble", [False, True])
def test_a_frame_larger_than_any_buffer_passes(preamble):
    carriers = [-3000, -2600, -1700, -500, 300, 1100, 2400, 3000]
    symbols = {"kind": "qpsk", "symbols": 40}
    link = small_link(fft_len=8192, pilot_carriers=carriers, pilots=symbols, preamble=preamble)
    top, _, reader = chain(link, 2)
    top.run()
    assert len(reader.pdus) == 2
    assert_finds(reader.pdus[1])


@BOTH
def test_blocks_that_nobody_refers_to_outlive_the_collector(link):
    top, receiver, reader = chain(link, 3)
    del receiver
    gc.collect()
    top.run()
    assert len(reader.pdus) == 3


@pytest.mark.parametrize(
    ("owner", "step"), [(Synchroniser, "push"), (Demodulator, "fill"), (dw.Estimator, "estimate")]
)
def test_an_exception_in_any_part_ends_an_endless_run(owner, step, monkeypatch, caplog):
    monkeypatch.setattr(owner, step, lambda *_: 1 / 0)
    top, receiver, _ = chain(LINKS["tags"])
    top.run()
    assert isinstance(receiver.failure, ZeroDivisionError)
    assert "failed: division by zero" in caplog.text


@BOTH
@pytest.mark.parametrize("live", [False, True])
def test_the_chain_stops_and_starts_again(link, live):
    top, receiver, reader = chain(link, track=True, live=live)
    for _ in range(2):
        top.start()
        reader.wait_for(len(reader.pdus) + 5)
        top.stop()
        top.wait()
        assert_finds(reader.pdus[-1])
    assert receiver.failure is None


def test_the_chain_goes_on_after_lock_and_unlock():
    top, receiver, reader = chain(LINKS["tags"], track=True)
    top.start()
    reader.wait_for(5)
    top.lock()
    top.unlock()
    reader.wait_for(len(reader.pdus) + 1000)
    top.stop()
    top.wait()
    assert receiver.failure is None
    assert_finds(reader.pdus[-1])


def test_a_slow_reader_never_has_a_long_queue_and_misses_nothing():
    class Slow(Reader):
        longest = 0

        def handle(self, message):
            self.longest = max(self.longest, self.nmsgs(pmt.intern("in")))
            for _ in range(5):
                pmt.to_python(pmt.car(message))
            super().handle(message)

    top, _, reader = chain(LINKS["tags"], 500, reader=Slow(), track=True)
    top.run()
    assert reader.column("frame") == list(range(500))
    assert reader.longest <= MAX_WAITING


def test_frames_go_through_in_batches(monkeypatch):
    calls, work = [], dwchanest.pilot_extractor.general_work
    counted = lambda *arguments: calls.append(1) or work(*arguments)  # noqa: E731
    monkeypatch.setattr(dwchanest.pilot_extractor, "general_work", counted)
    top, _, reader = chain(LINKS["tags"], 1000, track=True)
    top.run()
    assert len(reader.pdus) == 1000
    assert len(calls) < 200


def test_an_unconnected_channel_port_of_the_receiver_costs_nothing(monkeypatch):
    monkeypatch.delattr(dw.Estimate, "channel")
    top, receiver, reader = chain(LINKS["tags"], 2)
    top.run()
    assert (len(reader.pdus), receiver.failure) == (2, None)


def test_the_receiver_passes_the_channel_on():
    top, receiver, _ = chain(LINKS["tags"], 1, channel_carriers=[3])
    top.msg_connect(receiver, "channel", reader := Reader(), "in")
    top.run()
    assert dw.nmse_db(reader.pdus[0]["vector"], PATHS.channel(LINKS["tags"], [3]).ravel()) < -30


@pytest.mark.filterwarnings("ignore:.*pilots lie outside")
@given(
    fft_len=st.sampled_from([1, 2, 7, 16, 31]),
    cp_len=st.sampled_from([0, 1, 7]),
    symbols=st.sampled_from([1, 3]),
    pilots=st.sampled_from([1, 5]),
    elements=st.sampled_from([1, 3]),
    track=st.booleans(),
)
def test_the_smallest_and_oddest_soundings_give_a_finite_message_a_frame(
    fft_len, cp_len, symbols, pilots, elements, track
):
    array = {"elements": elements, "spacing_m": 5e-3}
    link = small_link(
        fft_len=fft_len,
        cp_len=min(cp_len, fft_len),
        tx=array,
        rx=array,
        pilot_carriers={"kind": "even", "count": min(pilots, fft_len)},
        combiner={"kind": "random", "chains": elements},
        pilots={"kind": "qpsk", "symbols": symbols},
    )
    top, receiver, reader = chain(link, 3, track=track)
    top.run()
    assert receiver.failure is None
    assert reader.column("frame") == [0, 1, 2]
    assert np.isfinite(np.concatenate(reader.column("vector") + reader.column("delay_s"))).all()


PRIME_SCRIPT = """
import sys
from gnuradio import dwchanest, gr
from support.estimating import PATHS, peak_mb, small_link

link = small_link(
    fft_len=1021, cp_len=31, pilot_carriers={"kind": "random", "count": 101, "edge": 400},
    pilots={"kind": "qpsk", "symbols": 13}, combiner={"kind": "random", "chains": 3},
)
top, receiver = gr.top_block(), dwchanest.receiver(link, track=True)
channel = dwchanest.channel_emulator(link, PATHS, snr_db=20)
top.connect(dwchanest.sounding_source(link, 600), channel)
for port in range(3):
    top.connect((channel, port), (receiver, port))
top.msg_connect(receiver, "paths", dwchanest.paths_writer(link), "paths")
top.run()
assert not {"PyQt5", "pyqtgraph", "zmq", "matplotlib", "sigmf"} & set(sys.modules)
print(round(peak_mb()), file=sys.stderr)
"""


def test_prime_sizes_take_modest_memory_and_only_results_reach_standard_output(tmp_path):
    (tmp_path / "prime.py").write_text(PRIME_SCRIPT)
    output, errors = finish(start(tmp_path / "prime.py", cwd=tmp_path))
    rows = [json.loads(line) for line in output.splitlines()]
    assert len(rows) == 600
    assert rows[-1]["paths"][0]["aoa_deg"] == pytest.approx(PATHS.aoa_deg[0], abs=1)
    assert int(errors.split()[-1]) < 250
