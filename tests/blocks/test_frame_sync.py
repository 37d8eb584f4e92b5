from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import dwchanest
from gnuradio.dwchanest import _sync_block
from gnuradio.dwchanest._tags import time_to_pmt

from dwchanest.link.ofdm import modulate
from support.air import ROOM, TESTBED, noise, on_air, receive
from support.estimating import small_link
from support.graphs import Bench, tag

SMALL = small_link()
N = SMALL.frame_len
X = noise(np.random.default_rng(0), 2, 6 * N)


def infos(bench, port=0):
    return [value for _, key, value in bench.tags(port) if key == "frame_start"]


@pytest.mark.parametrize("most_items", [7, 10**7])
def test_tagged_frames_are_cut_at_their_tags_on_every_chain(most_items):
    starts = [N + 50, 2 * N + 50, 3 * N + 50, 3 * N + 90, 5 * N]
    bench = Bench(
        X, dwchanest.frame_sync(SMALL), tags=[tag(at, value=n) for n, at in enumerate(starts)]
    )
    out = bench.run(most_items)
    assert np.array_equal(out, np.hstack([X[:, at : at + N] for at in np.delete(starts, 2)]))
    assert [offset for offset, _, _ in bench.tags(1)] == [0, N, 2 * N, 3 * N]
    assert [(info["frame"], info["dropped"]) for info in infos(bench, 1)] == [
        (0, 0),
        (1, 0),
        (3, 1),
        (4, 1),
    ]


def test_an_untagged_file_gives_its_whole_frames_and_the_run_ends():
    assert np.array_equal(Bench(X[:, :-1], dwchanest.frame_sync(SMALL)).run(), X[:, : 5 * N])


def test_tags_of_any_value_mark_frames_and_a_bad_time_is_skipped():
    tags = [tag(0, "rx_time", "noon"), tag(3, value="go"), tag(2 * N, value={"frame": 7})]
    bench = Bench(X, dwchanest.frame_sync(SMALL), tags=tags)
    bench.run()
    assert [(info["frame"], "rx_time" in info) for info in infos(bench)] == [(0, False), (7, False)]


@pytest.mark.parametrize("most_items", [4001, 10**7])
def test_a_preamble_gives_the_frames_of_the_library_to_the_end_of_the_file(most_items, monkeypatch):
    block = dwchanest.frame_sync(ROOM)
    monkeypatch.setattr(_sync_block, "PATIENCE_S", 1.0)
    samples, _ = on_air(ROOM, 11, start_samples=999, cfo_hz=2.4e6, clock_ppm=40)
    bench = Bench(samples, block)
    out, (frames, _) = bench.run(most_items), receive(ROOM, samples)
    assert len(frames) == block.frames == 11
    assert np.array_equal(out, np.hstack([frame.samples for frame in frames]))
    assert bench.tags(3) == [(n * ROOM.frame_len, "frame_start", frames[n].info) for n in range(11)]


def test_an_overflow_as_gr_uhd_tags_it_drops_one_frame():
    s = TESTBED
    samples, starts = on_air(s, 5, start_samples=999, cfo_hz=1e6)
    at, lost = starts[2] + 9000, 1500
    times = [(0, 0.5), (at, 0.5 + (at + lost) / s.sample_rate)]
    tags = [tag(place, "rx_time", time_to_pmt(77, fraction)) for place, fraction in times]
    block = dwchanest.frame_sync(s)
    bench = Bench(np.delete(samples, np.s_[at : at + lost], axis=1), block, tags=tags)
    bench.run()
    assert [info["frame"] for info in infos(bench)] == [0, 1, 3, 4] and block.dropped == 1
    fractions = [info["rx_time"][1] for info in infos(bench)]
    assert np.diff(fractions) * s.sample_rate / s.frame_len == pytest.approx([1, 2, 1], abs=1e-5)
    time = pmt.dict_ref(bench.sinks[0].tags()[0].value, pmt.intern("rx_time"), pmt.PMT_NIL)
    assert pmt.is_uint64(pmt.tuple_ref(time, 0)) and pmt.to_uint64(pmt.tuple_ref(time, 0)) == 77


@pytest.mark.parametrize("preamble", [False, True])
def test_a_frame_larger_than_the_buffers_passes(preamble):
    s = small_link(
        fft_len=1021, cp_len=101, pilots={"kind": "qpsk", "symbols": 499}, preamble=preamble
    )
    block = dwchanest.frame_sync(s)
    out = Bench(np.tile(modulate(s), (2, 2)), block).run()
    assert out.shape == (2, 2 * s.frame_len) and block.dropped == 0


@pytest.mark.parametrize("preamble", [False, True])
def test_a_restarted_graph_starts_afresh(preamble):
    s = replace(SMALL, preamble=preamble)
    bench = Bench(np.tile(modulate(s), (2, 4))[:, :-100], dwchanest.frame_sync(s))
    first, tags = bench.run(), bench.tags()
    assert first.shape == (2, 3 * s.frame_len)
    assert np.array_equal(bench.run(), first) and bench.tags() == tags
