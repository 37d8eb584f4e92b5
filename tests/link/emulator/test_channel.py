import gc
import tracemalloc
import warnings
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.link.emulator.channel import Channel, flush_len
from dwchanest.link.ofdm import Demodulator, modulate
from dwchanest.model.calibration import real_hardware
from dwchanest.model.preamble import beam_plan
from support.hardware import random_hardware
from support.links import RATE, SPACING_M, ahead, exact, heard, in_band, link, links, noise, scene

FIXED, SWITCHED = link(), link(switched=True)
ARRAYS = {
    "one element": 1,
    "line": 64,
    "long line": 512,
    "plane": dw.Array.planar(4, 8, SPACING_M),
    "irregular": dw.Array(np.random.default_rng(0).uniform(-0.04, 0.04, (12, 2))),
}


def observed(channel, frames=1):
    s = channel.sounding
    samples = heard(channel, np.tile(modulate(s), frames), np.arange(frames) * s.frame_len)
    return Demodulator(s)(samples.reshape(s.rx_chains, frames, -1).transpose(1, 0, 2))


def through(precoders, combiners, x, delay=0):
    """Return `x` along `ahead(delay)`, with the beams of each sample given."""
    sent = np.einsum("net,tn->n", precoders, x)
    return combiners.sum(axis=1).T * np.pad(sent, (delay, 0))[: len(sent)]


def signal(count):
    return noise(np.random.default_rng(2), 2, count)


@pytest.mark.parametrize("name", ARRAYS)
def test_any_array_is_within_70_db_of_exact_delays(name):
    s, paths = link(tx=ARRAYS[name], rx=ARRAYS[name]), scene([0.5, 3.27, 17.9, 40.5])
    x = in_band(2, 1500)
    assert dw.nmse_db(heard(Channel(s, paths), x), exact(s, paths, x)) < -70


@pytest.mark.parametrize("delay", [0.1, 0.25, 0.5, 0.9])
def test_a_delay_is_exact_on_every_carrier_of_the_stated_band(delay):
    s = link(1, 1, (1, 1), precoder=[[1]], combiner=[[1]])
    channel, band = Channel(s, ahead(delay)), np.linspace(-0.42, 0.42, 500)
    response = channel.process(np.eye(1, 200))[0]
    got = np.exp(-2j * np.pi * np.outer(band, np.arange(200) - channel.latency - delay)) @ response
    assert 20 * np.log10(abs(got - 1).max()) < -70


@pytest.mark.parametrize("symbols", [1, 4])
@pytest.mark.parametrize("delays", [[-8, -0.6], [5.5, 300.3, 2500.7], np.linspace(0, 700, 30)])
def test_delays_may_be_slightly_negative_or_far_beyond_the_prefix(delays, symbols):
    s, paths = link(64, 32, symbols=symbols), scene(delays)
    x = np.pad(in_band(2, 1500), ((0, 0), (0, 2600)))
    assert dw.nmse_db(heard(Channel(s, paths), x), exact(s, paths, x)) < -70


def test_the_earliest_path_from_end_fire_is_still_causal():
    s, x = link(256, 256, symbols=1), in_band(2, 1000)
    paths = dw.Paths([-90, 90], [-90, 90], -8 / RATE, 1)
    assert dw.nmse_db(heard(Channel(s, paths), x), exact(s, paths, x)) < -70


def test_squint_moves_the_beam_at_the_band_edge():
    line = dw.Array.linear(128, SPACING_M)
    s = link(line, 1, (1, 1), precoder=line.steering(60e9, 60)[0].conj() / 128, combiner=[[1]])
    spectrum = np.fft.fft(Channel(s, dw.Paths(60, 0, 0, 1)).process(np.eye(1, 200))[0])
    slip = np.pi * 0.4 * RATE * SPACING_M * np.sin(np.pi / 3) / 299_792_458
    assert abs(spectrum[[0, 80]]) == pytest.approx(
        [1, np.sin(128 * slip) / np.sin(slip) / 128], 1e-3
    )
    assert abs(spectrum[80]) < 0.5


def test_each_path_turns_at_its_own_doppler_shift():
    paths, x = scene([1.5, 2.5, 30], doppler_hz=[2e6, -5e5, 2e6]), in_band(2, 5000)
    assert dw.nmse_db(heard(Channel(FIXED, paths), x), exact(FIXED, paths, x)) < -70


@pytest.mark.parametrize("preamble", [False, True])
def test_switched_beams_patterns_and_hardware_errors_give_the_models_observation(preamble):
    plane = dw.Array.planar(4, 4, SPACING_M, dw.ElementPattern.cosine(2))
    s = link(plane, plane, switched=True, fft_len=256, cp_len=64, preamble=preamble)
    paths, hardware = scene([15.2, 20.7, 33.3]), random_hardware(s, np.random.default_rng(0), 20, 4)
    actual, factor = real_hardware(s, hardware)
    y = observed(Channel(s, paths, impairments=dw.Impairments(hardware=hardware)))[0]
    assert dw.nmse_db(y * factor, dw.simulate(actual, paths)) < -70


@pytest.mark.parametrize("delay", [0, 7, 200])
def test_the_precoder_acts_when_a_sample_is_sent_and_the_combiner_when_it_is_heard(delay):
    s, x = SWITCHED, signal(1000)
    symbol = np.arange(1000) // s.symbol_len % s.symbols
    wanted = through(s.precoder[symbol], s.combiner[symbol], x, delay)
    assert dw.nmse_db(heard(Channel(s, ahead(delay)), x), wanted) < -70


def test_beams_start_again_at_each_mark_and_follow_the_preambles_plan():
    s = link(switched=True, preamble=True)
    x, (starts, symbols) = signal(3 * s.frame_len), beam_plan(s)
    since = np.r_[0:123, 0:1000, 0 : x.shape[1] - 1123] % s.frame_len
    symbol = symbols[np.searchsorted(starts, since, "right") - 1]
    wanted = through(s.precoder[symbol], s.combiner[symbol], x)
    assert dw.nmse_db(heard(Channel(s, ahead()), x, [123, 1123]), wanted) < -70


def test_each_end_can_be_held_and_let_go_on_given_samples():
    s, x, matrix = SWITCHED, signal(900), noise(np.random.default_rng(3), 16, 2)
    symbol = np.arange(900) // s.symbol_len % s.symbols
    precoders, combiners = s.precoder[symbol], s.combiner[symbol]
    precoders[100:500], combiners[33:301], combiners[301:] = matrix, s.combiner[2], s.combiner[0]
    channel = Channel(s, ahead(9))
    channel.set_precoder(None, at=500)
    channel.set_precoder(matrix, at=100)
    channel.set_combiner(2, at=33)
    channel.steer_receiver(0, at=301 + channel.latency)
    assert dw.nmse_db(heard(channel, x), through(precoders, combiners, x, 9)) < -70


def test_the_receiver_is_steered_on_its_own_clock():
    s = link(1, 1, (1, 1), symbols=2, precoder=[[1]], combiner=[[[1]], [[-1]]])
    faults = dw.Impairments(start_samples=500, clock_ppm=5000, overflows=[(1000, 300)])
    channel = Channel(s, ahead(), impairments=faults)
    channel.steer_receiver(0)
    channel.steer_receiver(1, at=4000)
    assert np.argmax(channel.process(np.ones((1, 5000)))[0].real < -0.5) in (3700, 3701)


def test_steps_play_one_a_frame_over_and_over():
    s = link(switched=True, fft_len=128, cp_len=48)
    steps = [scene([16.5, 20]), dw.Paths(), scene([25.25], seed=1)]
    for y, paths in zip(observed(Channel(s, steps), 6), steps * 2, strict=True):
        np.testing.assert_allclose(y, dw.simulate(s, paths), atol=0.02)


@pytest.mark.parametrize(
    ("marks", "gains"), [([], [1, 2, 3, 1, 2]), ([320, 1280], [1, 1, 1, 1, 2]), ([0], [1] * 5)]
)
def test_gaps_between_marked_frames_use_up_no_steps(marks, gains):
    s = link(1, 1, (1, 1), precoder=[[1]], combiner=[[1]])
    got = heard(Channel(s, [ahead(gain=g) for g in (1, 2, 3)]), np.ones((1, 1600)), marks)
    np.testing.assert_allclose(got[0], np.repeat(gains, 320), atol=1e-2)


@pytest.mark.parametrize(("marks", "change"), [([], 100), ([0], 320)])
def test_new_paths_wait_for_the_next_frame_only_if_frames_are_marked(marks, change):
    s = link(1, 1, (1, 1), precoder=[[1]], combiner=[[1]])
    channel = Channel(s, ahead(delay=30))
    before = channel.process(np.ones((1, 100)), marks)
    channel.set_paths(ahead(gain=2j, doppler_hz=1e6))
    got = np.hstack([before, channel.process(np.ones((1, 700)))])[0, channel.latency :]
    n = np.arange(len(got))
    old, new = (n >= 30) & (n < change + 30), 2j * np.exp(2j * np.pi * 1e6 * (n - change) / RATE)
    np.testing.assert_allclose(got, old + new * (n >= change), atol=1e-2)


@pytest.mark.parametrize("elements", [2, 8])
def test_noise_is_white_at_the_antennas_and_follows_the_combiner(elements):
    s = link(rx=elements, switched=True, symbols=2)
    got = heard(Channel(s, dw.Paths(), 0.3), np.zeros((2, 400 * s.frame_len)))
    for symbol, combiner in enumerate(s.combiner):
        samples = got.reshape(3, 400, 2, -1)[:, :, symbol].reshape(3, -1)
        assert dw.nmse_db(np.cov(samples), 0.3 * combiner.T @ combiner.conj()) < -33
        assert abs(np.corrcoef(samples[0, 1:], samples[0, :-1])[0, 1]) < 0.02


def test_noise_takes_the_gain_and_delay_of_its_chain():
    s = link(1, 1, (1, 2), combiner=[[1, 1]])
    hardware = dw.Calibration(rx_chain_gain=[1, 2j], rx_chain_delay_s=[0, 2.5 / RATE])
    y = observed(Channel(s, dw.Paths(), 1.0, impairments=dw.Impairments(hardware=hardware)), 300)
    ratio = np.sum(y[:, :, 1] * y[:, :, 0].conj(), (0, 1)) / np.sum(abs(y[:, :, 0]) ** 2, (0, 1))
    np.testing.assert_allclose(ratio, 2j * np.exp(-5j * np.pi * s.pilot_carriers / 64), atol=0.15)


def test_an_snr_holds_for_each_step_and_an_empty_step_keeps_the_noise():
    s = link(switched=True, symbols=200)
    weak, strong = ahead(5, 1e-6), ahead(5, 1e-5)
    steps = [dw.Paths(), weak, strong, dw.Paths()]
    frames = observed(Channel(s, steps, snr_db=7), 4)
    for y, paths, like in zip(frames, steps, [weak, weak, strong, strong], strict=True):
        snr = np.var(dw.simulate(s, like)) / np.var(y - dw.simulate(s, paths))
        assert 10 * np.log10(snr) == pytest.approx(7, abs=0.3)


def test_the_seed_decides_the_noise_and_a_reset_repeats_it():
    channel, x = Channel(FIXED, ahead(), 1.0, seed=5), signal(500)
    first = channel.process(x)
    channel.set_combiner(np.zeros((8, 3)))
    channel.reset()
    np.testing.assert_array_equal(channel.process(x), first)
    assert (
        dw.nmse_db(
            Channel(FIXED, dw.Paths(), 1.0, 6).process(x),
            Channel(FIXED, dw.Paths(), 1.0, 5).process(x),
        )
        > 0
    )


@given(
    links(),
    st.booleans(),
    st.lists(st.integers(0, 1500), max_size=12),
    st.sets(st.integers(0, 1499), max_size=3),
)
def test_the_output_is_the_same_to_the_bit_for_any_cut(s, impaired, cuts, marks):
    steps = [scene([-2.5, 90.1, 400], doppler_hz=[0, 0, 1e6]), dw.Paths(), scene([3.3], seed=1)]
    faults = dw.Impairments(
        hardware=random_hardware(s, np.random.default_rng(0)),
        start_samples=77,
        clock_ppm=-900,
        cfo_hz=3e6,
        phase_noise_dbc_hz=-80,
        dc_offset=0.1j,
        full_scale=30,
        adc_bits=12,
        overflows=[(200, 90)],
        overflow_period=500,
    )
    whole, cut = (
        Channel(
            s,
            steps * (s.frame_len > 40) or steps[0],
            snr_db=10,
            impairments=faults if impaired else None,
        )
        for _ in range(2)
    )
    x, pieces, times = noise(np.random.default_rng(0), s.tx_chains, 1500), [], []
    for a, b in pairwise([0, *sorted(cuts), 1500]):
        pieces.append(cut.process(x[:, a:b], [mark - a for mark in marks if a <= mark < b]))
        times += cut.time_marks
    np.testing.assert_array_equal(np.hstack(pieces), whole.process(x, marks))
    assert np.isfinite(np.hstack(pieces)).all()
    assert times == whole.time_marks


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_the_output_scales_with_the_gains(scale):
    paths, x = scene([1.5, 9.2]), signal(600)
    scaled = dw.Paths(**vars(paths) | {"gain": paths.gain * scale})
    got, unit = (Channel(SWITCHED, one, snr_db=10).process(x) for one in (scaled, paths))
    assert dw.nmse_db(got / scale, unit) < -100


@pytest.mark.parametrize("s", [FIXED, SWITCHED])
def test_nan_spoils_only_the_samples_near_it(s):
    x, paths = signal(3000), scene([1.5, 9.2])
    clean = heard(Channel(s, paths), x)
    x[0, 1000] = np.nan
    spoilt = np.flatnonzero((heard(Channel(s, paths), x) != clean).any(axis=0))
    assert 800 < spoilt.min() < 1000 < spoilt.max() < 1200


def test_memory_stays_flat_while_paths_and_beams_keep_changing():
    channel, x, rng = Channel(SWITCHED, ahead(), 0.1), modulate(SWITCHED), np.random.default_rng(0)

    def held_after(frames):
        for frame in range(frames):
            if frame % 100 == 0:
                channel.set_paths([ahead(3), ahead(40)] if frame else ahead())
            channel.set_precoder(noise(rng, 16, 2))
            channel.process(x, [0])
            channel.take_changes()
        gc.collect()  # This also empties the interpreter's lists of spare objects.
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early = held_after(200)
        assert held_after(400) < early + 30_000
    finally:
        tracemalloc.stop()


@given(links())
def test_the_flush_delivers_the_last_frame_and_is_shorter_than_any_sizeable_frame(s):
    channel = Channel(s, ahead(), impairments=dw.Impairments(clock_ppm=40))
    got = channel.process(np.zeros((s.tx_chains, s.frame_len + flush_len(s))))
    assert got.shape[1] > channel.output_sample(s.frame_len - 1)
    assert flush_len(s) < max(s.frame_len, 50)


def test_only_pilots_outside_the_exact_band_get_a_warning():
    with pytest.warns(UserWarning, match="3 of the 16 pilots lie outside ±107"):
        Channel(dw.Sounding.preset("paper"), ahead())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name in ("room", "testbed"):
            Channel(dw.Sounding.preset(name), ahead())


@pytest.mark.parametrize(
    ("attempt", "complaint"),
    [
        (lambda: Channel("room", ahead()), "give a Sounding"),
        (lambda: Channel(FIXED, None), "give a Paths"),
        (lambda: Channel(FIXED, []), "sequence of paths is empty"),
        (lambda: Channel(FIXED, [ahead(), ahead(-9)]), "8 samples before zero"),
        (lambda: Channel(link(chains=(32, 1)), dw.Paths(0, 0, 1e-2, 1)), "shorter delays"),
        (lambda: Channel(FIXED, ahead(), -1), "noise_var is -1"),
        (lambda: Channel(FIXED, ahead(), 1, snr_db=3), "give one of them"),
        (lambda: Channel(FIXED, ahead(), seed=-1), "seed is -1"),
        (lambda: Channel(FIXED, ahead()).process(np.zeros(5)), "2 transmit chains"),
        (lambda: Channel(FIXED, ahead()).process(signal(5), [5]), "a start is 5"),
        (lambda: Channel(SWITCHED, ahead()).set_combiner(4), "symbol is 4"),
        (lambda: Channel(FIXED, ahead()).set_precoder(np.ones((16, 1))), r"give \(16, 2\)"),
    ],
)
def test_bad_input_is_named(attempt, complaint):
    with pytest.raises(ValueError, match=complaint):
        attempt()


@pytest.mark.parametrize("held", ["neither", "precoder", "combiner"])
def test_one_frames_plan_serves_the_next_only_while_nothing_changes(held):
    s = dw.Sounding.preset("testbed")
    paths = dw.Paths([10, -40], [25, 5], [3e-8, 4e-6], [1, 0.5j], doppler_hz=[0, 900])
    x = noise(np.random.default_rng(0), 1, 9 * s.frame_len)

    def heard(scene):
        channel = Channel(s, scene)
        if held != "neither":
            getattr(channel, f"set_{held}")(3)
        channel.set_precoder(5, at=7 * s.frame_len + 11)
        first, second = np.split(x, [3 * s.frame_len + 77], axis=1)
        return np.hstack([channel.process(first), channel.process(second, [s.frame_len])])

    reused = heard(paths)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Channel, "_repeating", lambda *_: None)
        np.testing.assert_array_equal(reused, heard(paths))
