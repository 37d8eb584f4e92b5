import numpy as np
import pmt
import pytest
from gnuradio import blocks, dwchanest, gr
from gnuradio.dwchanest._messages import beams_message, pdu

import dwchanest as dw
from dwchanest.link.emulator.channel import Channel
from support.graphs import Bench, post, tag
from support.links import RATE, ahead, exact, in_band, link, noise, scene

FIXED, SWITCHED, PATHS = link(), link(switched=True), scene([0.4, 21.7])
X = in_band(2, 4000).astype(np.complex64)
FAULTS = dw.Impairments(
    start_samples=70_000, clock_ppm=1000, cfo_hz=1e5, overflows=[(71_000, 500)], start_time_s=5.25
)


def assert_exact(got, block, s, paths):
    assert got.shape[1] == X.shape[1]
    assert dw.nmse_db(got[:, block.latency :], exact(s, paths, X)[:, : -block.latency]) < -70


def test_it_is_a_sync_block_that_delays_any_signal_exactly():
    block = dwchanest.channel_emulator(FIXED, PATHS)
    assert isinstance(block, gr.sync_block)
    assert_exact(Bench(X, block).run(), block, FIXED, PATHS)


@pytest.mark.parametrize("faults", [None, FAULTS])
@pytest.mark.parametrize("s", [FIXED, SWITCHED])
def test_any_cut_and_any_restart_give_the_librarys_output_noise_included(s, faults):
    steps = [PATHS, ahead(3)]
    block = dwchanest.channel_emulator(s, steps, 0.1, seed=4, impairments=faults)
    bench = Bench(X, block, tags=[tag(100), tag(777)])
    wanted = Channel(s, steps, 0.1, 4, faults).process(X, [100, 777])
    for most_items in (10**7, 61):
        np.testing.assert_array_equal(bench.run(most_items), wanted)


@pytest.mark.parametrize("most_items", [10**7, 13])
def test_tags_move_by_the_latency_and_come_once_on_every_output(most_items):
    block = dwchanest.channel_emulator(SWITCHED, PATHS)
    bench = Bench(X, block)
    shared = [tag(0), tag(500, "note", "a")]
    bench.sources[0].set_data(X[0].tolist(), [*shared, tag(500, "note", "b")])
    bench.sources[1].set_data(X[1].tolist(), [*shared, tag(1999, "second", 2)])
    bench.run(most_items)
    wanted = [(0, "frame_start", 0), (500, "note", "a"), (500, "note", "b"), (1999, "second", 2)]
    for port in range(3):
        assert bench.tags(port) == [(n + block.latency, *rest) for n, *rest in wanted]


def test_tags_stay_on_their_samples_through_impairments_and_an_overflow_renews_rx_time():
    block = dwchanest.channel_emulator(FIXED, ahead(), impairments=FAULTS)
    x, places = np.zeros((2, 4000)), [100, 1000, 3000]
    x[:, places] = 1
    bench = Bench(x, block, tags=[tag(place, value=place) for place in places])
    got = abs(bench.run()[0])
    assert bench.tags(2) == [
        (0, "rx_time", (5, 0.25)),
        (got[:71_000].argmax(), "frame_start", 100),
        (71_000, "rx_time", (5, pytest.approx(0.25 + 71_500 / RATE, abs=1e-15))),
        (71_000 + got[71_000:].argmax(), "frame_start", 3000),
    ]


def test_paths_change_by_message_and_bad_messages_are_counted():
    block = dwchanest.channel_emulator(FIXED, ahead())
    fields = {name: values for name, values in vars(PATHS).items() if name != "gain"}
    post(block, "paths", pdu(fields, PATHS.gain))
    post(block, "paths", pdu(fields | {"delay_s": -PATHS.delay_s}, PATHS.gain))
    post(block, "paths", pmt.from_long(3))
    post(block, "beams", beams_message(np.zeros((16, 2)), np.ones((3, 3))))
    assert_exact(Bench(X, block, tags=[tag(5, "beams", 1)]).run(), block, FIXED, PATHS)
    assert block.bad_messages == 4


class Caller(gr.sync_block):
    """Passes samples on, and makes a call before it passes the one at `at`."""

    def __init__(self, at, call):
        super().__init__("caller", [np.complex64], [np.complex64])
        self.at, self.call = at, call

    def work(self, input_items, output_items):
        left = self.at - self.nitems_read(0)
        if left == 0:
            self.call()
        count = min(len(output_items[0]), left if left > 0 else self.at)
        output_items[0][:count] = input_items[0][:count]
        return count


def test_setters_change_the_paths_and_the_noise_while_it_runs():
    s = link(1, 1, (1, 1), precoder=[[1]], combiner=[[1]])
    block = dwchanest.channel_emulator(s, ahead())

    def change():
        block.set_paths(ahead(gain=3))
        block.set_noise_var(0.01)

    got = Bench(np.ones((1, 600_000)), block, Caller(5000, change)).run()[0]
    np.testing.assert_allclose(got[1000:5000], 1, atol=1e-3)
    assert (got[-50_000:].mean(), got[-50_000:].var()) == pytest.approx((3, 0.01), rel=0.02)


def test_an_snr_set_later_is_as_one_given_at_first():
    later = dwchanest.channel_emulator(FIXED, PATHS, noise_var=5)
    later.set_snr_db(12)
    first = dwchanest.channel_emulator(FIXED, PATHS, snr_db=12)
    np.testing.assert_array_equal(Bench(X, later).run(), Bench(X, first).run())


def test_a_beams_message_replaces_switched_beams_and_is_echoed():
    block, store = dwchanest.channel_emulator(SWITCHED, PATHS), blocks.message_debug()
    message = beams_message(FIXED.precoder, FIXED.combiner, frame=3)
    post(block, "beams", message)
    bench = Bench(X, block, tags=[tag(1000)])
    bench.top.msg_connect(block, "applied", store, "store")
    assert_exact(bench.run(), block, FIXED, PATHS)
    assert store.num_messages() == 1
    assert pmt.equal(store.get_message(0), message)


def test_beams_tags_act_on_their_samples_and_an_empty_one_restores_the_soundings():
    precoder = noise(np.random.default_rng(5), 16, 2)
    tags = [tag(1001, "beams", beams_message(precoder)), tag(2002, "beams", pmt.make_dict())]
    channel = Channel(SWITCHED, PATHS)
    channel.set_combiner(1)
    channel.set_precoder(precoder, at=1001)
    channel.set_precoder(None, at=2002)
    block = dwchanest.channel_emulator(SWITCHED, PATHS, hold_combiner=1)
    np.testing.assert_array_equal(Bench(X, block, tags=tags).run(), channel.process(X))


def test_holding_the_combiner_leaves_only_the_transmitter_switching():
    held = dwchanest.channel_emulator(SWITCHED, PATHS, hold_combiner=2)
    fixed = dwchanest.channel_emulator(link(switched=True, combiner=SWITCHED.combiner[2]), PATHS)
    assert dw.nmse_db(Bench(X, held).run(), Bench(X, fixed).run()) < -100


def test_paths_may_come_from_a_file(tmp_path):
    path = tmp_path / "paths.csv"
    path.write_text("aod_deg,aoa_deg,delay_ns,gain\n10,-20,3,0.5\n")
    block = dwchanest.channel_emulator(FIXED, str(path))
    assert_exact(Bench(X, block).run(), block, FIXED, dw.Paths(10, -20, 3e-9, 0.5))


def test_a_ray_file_plays_one_step_a_frame(rays):
    s, path = dw.Sounding.preset("room"), rays / "nist-l-room.json"
    chain = dwchanest.channel_emulator(s, path), dwchanest.pilot_extractor(s)
    got = (
        Bench(None, dwchanest.sounding_source(s, 4), *chain).run().reshape(4, *s.observation_shape)
    )
    for y, paths in zip(got, dw.read_rays(path), strict=False):
        assert dw.nmse_db(y, dw.simulate(s, paths)) < -50


def test_building_and_running_the_blocks_leaves_standard_output_alone(capfd):
    Bench(None, dwchanest.sounding_source(FIXED, 1), dwchanest.channel_emulator(FIXED, PATHS)).run()
    assert capfd.readouterr().out == ""
