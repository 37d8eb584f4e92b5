import numpy as np
import pytest
from gnuradio import blocks, dwchanest, gr

from dwchanest.link.emulator.channel import flush_len
from dwchanest.link.ofdm import modulate
from support.graphs import Bench
from support.links import link

LINK = link()


@pytest.mark.parametrize(
    ("s", "frames", "most_items"),
    [(LINK, 5, 37), (LINK, 500, 10**7), (link(fft_len=8191, symbols=11), 2, 10**7)],
)
def test_frames_are_numbered_on_every_chain_and_followed_by_zeros(s, frames, most_items):
    bench = Bench(None, dwchanest.sounding_source(s, frames))
    wanted = np.pad(np.tile(modulate(s), frames), ((0, 0), (0, flush_len(s))))
    np.testing.assert_array_equal(bench.run(most_items), wanted)
    assert (
        bench.tags(0)
        == bench.tags(1)
        == [(n * s.frame_len, "frame_start", n) for n in range(frames)]
    )


def test_it_is_endless_by_default():
    head = blocks.head(gr.sizeof_gr_complex, 1000 * LINK.frame_len)
    s = link(chains=(1, 1))
    np.testing.assert_array_equal(
        Bench(None, dwchanest.sounding_source(s), head).run(), np.tile(modulate(s), 1000)
    )


def test_no_frames_are_no_samples():
    assert Bench(None, dwchanest.sounding_source(LINK, 0)).run().size == 0


def test_a_peak_scales_all_chains_alike():
    source = dwchanest.sounding_source(LINK, 1, peak=0.5)
    got = Bench(None, source).run()[:, : LINK.frame_len]
    assert abs(got).max() == pytest.approx(0.5)
    np.testing.assert_allclose(got, source.scale * modulate(LINK), atol=1e-7)


def test_a_restarted_graph_sends_the_same_again():
    bench = Bench(None, dwchanest.sounding_source(LINK, 3))
    first, tags = bench.run(), bench.tags()
    np.testing.assert_array_equal(bench.run(), first)
    assert bench.tags() == tags


@pytest.mark.parametrize("options", [dict(frames=-1), dict(frames=2.5), dict(peak=0)])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        dwchanest.sounding_source(LINK, **options)
