import numpy as np
import pytest
from gnuradio import blocks, digital, dwchanest, fft, gr
from hypothesis import given, settings
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.link.ofdm import modulate
from support.graphs import Bench, tag
from support.links import link, links, noise, scene

LINK = link(chains=(2, 2))


def frames(s, count):
    """Return frames whose pilots are those of `s` times 1, 2 and so on, on the receive chains."""
    return np.hstack([modulate(s)[[0] * s.rx_chains] * (n + 1) for n in range(count)])


def assert_frames(got, s, factors):
    wanted = np.multiply.outer(factors, s.pilots[:, [0] * s.rx_chains])
    np.testing.assert_allclose(got.reshape(-1, *s.observation_shape), wanted, atol=1e-4)


@settings(max_examples=15)
@given(links(), st.sampled_from([13, 1000, 10**7]))
def test_each_whole_frame_gives_one_vector_for_any_size_and_cut(s, most_items):
    x = frames(s, 5)[:, :-1]
    assert_frames(Bench(x, dwchanest.pilot_extractor(s)).run(most_items), s, [1, 2, 3, 4])


@pytest.mark.parametrize("fft_len", [16384, 16381])
def test_a_frame_may_be_larger_than_any_buffer(fft_len):
    s = link(chains=(1, 1), fft_len=fft_len, symbols=11, preamble=False)
    assert_frames(Bench(frames(s, 2), dwchanest.pilot_extractor(s)).run(), s, [1, 2])


@pytest.mark.parametrize("most_items", [1, 50, 10**7])
def test_tags_place_the_frames_and_move_to_their_vectors(most_items):
    one, two, three, four = np.split(frames(LINK, 4), 4, axis=1)
    x = np.hstack([one[:, :99], one, two[:, :200], three, one, one[:, :5], four, one])
    tags = [tag(99, value=7), tag(419, value=8), tag(619, value={"frame": 9}), tag(1264, value="x")]
    tags += [tag(700, "note", 1), tag(1000, "between frames", 1)]
    extractor = dwchanest.pilot_extractor(LINK)
    bench = Bench(x, extractor, tags=tags)
    assert_frames(bench.run(most_items), LINK, [1, 3, 4])
    assert bench.tags() == [
        (0, "frame_start", 7),
        (1, "frame_start", {"frame": 9}),
        (1, "note", 1),
        (2, "frame_start", "x"),
    ]
    assert extractor.dropped == 1


def test_nan_spoils_its_own_frame_alone():
    x = frames(LINK, 3)
    x[1, LINK.frame_len + 50] = np.nan
    got = Bench(x, dwchanest.pilot_extractor(LINK)).run().reshape(3, -1)
    assert np.isnan(got[1]).any()
    assert_frames(got[::2], LINK, [1, 3])


def test_a_restart_forgets_half_a_frame():
    bench = Bench(frames(LINK, 3)[:, :-100], dwchanest.pilot_extractor(LINK))
    for _ in range(2):
        assert_frames(bench.run(), LINK, [1, 2])


@pytest.mark.parametrize("input_kind", ["samples", "shifted vectors", "plain vectors"])
@pytest.mark.parametrize("fft_len", [64, 63])
def test_it_finds_the_pilots_that_the_stock_ofdm_blocks_send_among_data(input_kind, fft_len):
    pilots = [-21, -7, 7, 21]
    s = link(chains=(1, 1), fft_len=fft_len, pilot_carriers=pilots)
    data = [k for k in range(-26, 27) if k not in pilots]
    size, item = len(data) * s.symbols, gr.sizeof_gr_complex
    chain = [
        blocks.stream_to_tagged_stream(item, 1, size, "length"),
        digital.ofdm_carrier_allocator_cvc(
            fft_len, [data], [pilots], s.pilots[:, 0].tolist(), [], "length"
        ),
        fft.fft_vcc(fft_len, False, [], True),
        digital.ofdm_cyclic_prefixer(fft_len, s.symbol_len, 0, "length"),
        blocks.multiply_const_cc(fft_len**-0.5),
    ]
    vectors, shifted = "vectors" in input_kind, "shifted" in input_kind
    if vectors:
        chain += [
            blocks.keep_m_in_n(item, fft_len, s.symbol_len, s.cp_len),
            blocks.stream_to_vector(item, fft_len),
            fft.fft_vcc(fft_len, True, [], shifted),
        ]
    extractor = dwchanest.pilot_extractor(s, vectors=vectors, shifted=shifted)
    payload = noise(np.random.default_rng(0), 1, 30 * size)
    assert_frames(Bench(payload, *chain, extractor).run(), s, [1] * 30)


@pytest.mark.parametrize("preamble", [False, True])
def test_behind_the_source_and_the_emulator_every_frame_is_the_models_and_none_is_added(preamble):
    s = link(switched=True, fft_len=256, cp_len=64, preamble=preamble)
    paths = scene([14.5, 30.2])
    bench = Bench(
        None,
        dwchanest.sounding_source(s, 7),
        dwchanest.channel_emulator(s, paths),
        dwchanest.pilot_extractor(s),
    )
    got = bench.run().reshape(-1, *s.observation_shape)
    assert dw.nmse_db(got, np.array([dw.simulate(s, paths)] * 7)) < -70
    assert bench.tags() == [(n, "frame_start", n) for n in range(7)]


def test_an_odd_vector_that_would_inflate_the_buffer_beyond_the_limit_is_refused():
    s = link(1, 1, (1, 7), symbols=401, fft_len=1024, pilot_carriers=np.arange(401))
    with pytest.raises(ValueError, match="even number of symbols or pilots"):
        dwchanest.pilot_extractor(s)
