from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from support.hardware import (
    chain_responses,
    irregular_plane,
    make_link,
    random_hardware,
    scattered_paths,
    with_coupling_and_ripple,
)


def weights(beams):
    return beams.analog_tx @ beams.digital_tx, beams.analog_rx @ beams.digital_rx


def rate(channel, beams, noise_var):
    """The log-determinant formula, on the full channel matrices."""
    f, w = weights(beams)
    g = np.linalg.svd(w, full_matrices=False)[0].swapaxes(1, 2) @ channel @ f
    gram = np.eye(g.shape[1]) + g @ g.conj().swapaxes(1, 2) / noise_var
    return np.linalg.slogdet(gram)[1].mean() / np.log(2)


@pytest.mark.parametrize(
    ("tx", "rx"), [(64, 32), ((8, 8), (4, 8)), (irregular_plane(40), irregular_plane(24, 1))]
)
def test_beams_from_estimated_paths_reach_97_percent_of_the_digital_rate(tx, rx):
    s, rng, shares = make_link(tx, rx, (4, 4), symbols=32), np.random.default_rng(1), []
    estimator = dw.Estimator(s)
    for _ in range(4):
        paths = scattered_paths(rng, 5)
        found = estimator.estimate(dw.simulate(s, paths, snr_db=10, seed=rng)).paths
        beams, channel = dw.beamform(s, found, streams=2, noise_var=50), paths.channel(s)
        gains = np.linalg.svd(channel, compute_uv=False)[:, :2]
        shares.append(rate(channel, beams, 50) / np.log2(1 + gains**2 / 100).sum(axis=1).mean())
        assert beams.rate_on(paths, 50) == pytest.approx(rate(channel, beams, 50))
    assert np.mean(shares) > 0.97


def test_one_path_at_broadside_gets_the_whole_array_gain():
    beams = dw.beamform(make_link(16, 8), dw.Paths(0, 0, 3e-9, 0.5), noise_var=2)
    assert beams.gains == pytest.approx(0.5 * np.sqrt(16 * 8), rel=1e-4)
    assert beams.digital_rate == pytest.approx(np.log2(1 + 0.25 * 128 / 2))


def test_ignoring_squint_loses_what_the_array_factor_says_at_the_band_edge():
    s, path = make_link(64, 1, sample_rate=3e9), dw.Paths(50, 0, 0, 1)
    gains = dw.beamform(s, path, noise_var=1, squint=False).gains[:, 0]
    turn = np.pi * np.sin(np.radians(50)) * s.offsets_hz()[0] / 60e9
    assert gains[0] / 8 == pytest.approx(np.sin(32 * turn) / np.sin(turn / 2) / 64, abs=0.01)


def test_spare_chains_hold_the_beam_on_its_path_across_a_wide_band():
    s, path = make_link(64, 32, (4, 4), sample_rate=7e9), dw.Paths(50, -45, 0, 1)
    aware, unaware = (dw.beamform(s, path, noise_var=10, squint=on) for on in (True, False))
    assert aware.gains.min() > 0.85 * np.sqrt(64 * 32)
    assert unaware.gains.min() < 0.3 * np.sqrt(64 * 32)


def test_a_single_chain_widens_its_beam_for_a_wide_band():
    s, path = make_link(64, 1, sample_rate=10e9), dw.Paths(55, 0, 0, 1)
    aware, unaware = (dw.beamform(s, path, noise_var=0.1, squint=on) for on in (True, False))
    assert aware.rate > 1.1 * unaware.rate


def test_few_bits_land_on_their_levels_and_beat_plain_rounding():
    s, paths = make_link(32, 16, (3, 3)), scattered_paths(np.random.default_rng(2), 4)
    coarse, fine = (dw.beamform(s, paths, 2, noise_var=20, bits=bits) for bits in (2, 0))
    assert np.allclose((coarse.analog_tx * np.sqrt(32)) ** 4, 1)
    assert np.allclose((coarse.analog_rx * np.sqrt(16)) ** 4, 1)
    f, w = (
        np.linalg.qr(1j ** np.round(np.angle(analog) * 2 / np.pi))[0]
        for analog in (fine.analog_tx, fine.analog_rx)
    )
    gains = np.linalg.svd(w.T @ paths.channel(s) @ f, compute_uv=False)[:, :2]
    assert fine.rate > coarse.rate > 1.01 * np.log2(1 + gains**2 / 40).sum(axis=1).mean()


def test_water_filling_switches_off_a_stream_that_equal_power_keeps():
    s, paths = make_link(16, 16, (2, 2)), dw.Paths([0, 30], [0, -30], 0, [1, 0.01])
    filled, equal = (dw.beamform(s, paths, 2, noise_var=10, equal_power=on) for on in (0, 1))
    assert not filled.gains[:, 1].any()
    assert np.sum(abs(weights(equal)[0]) ** 2, axis=1) == pytest.approx(0.5)
    assert filled.rate > equal.rate


def test_weights_undo_a_calibration():
    s, rng = make_link(16, 8, (2, 3)), np.random.default_rng(3)
    hardware, paths = random_hardware(s, rng, phase_deg=90), scattered_paths(rng, 3)
    hardware = with_coupling_and_ripple(s, hardware, rng)
    beams = dw.beamform(s, paths, 2, noise_var=1, calibration=hardware)
    tx_chain, rx_chain = chain_responses(hardware, s.offsets_hz())
    f = hardware.tx_coupling * hardware.tx_element_gain @ beams.analog_tx
    w = hardware.rx_coupling * hardware.rx_element_gain @ beams.analog_rx
    f, w = (
        f @ (tx_chain.T[..., None] * beams.digital_tx),
        w @ (rx_chain.T[..., None] * beams.digital_rx),
    )
    assert np.allclose(w.swapaxes(1, 2) @ paths.channel(s) @ f, beams.gains[:, None] * np.eye(2))
    assert beams.rate > 0.9 * dw.beamform(s, paths, 2, noise_var=1).rate


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_the_rate_does_not_depend_on_scale(scale):
    s, paths = make_link(16, 8, (2, 2)), scattered_paths(np.random.default_rng(4), 3)
    scaled = dw.beamform(s, replace(paths, gain=paths.gain * scale), 2, noise_var=scale**2)
    assert scaled.rate == pytest.approx(dw.beamform(s, paths, 2, noise_var=1).rate, rel=1e-4)


@given(st.data())
def test_any_link_gets_constant_modulus_unit_power_and_parallel_streams(data):
    tx, rx = data.draw(st.tuples(*[st.sampled_from([1, 2, 7])] * 2))
    chains = [data.draw(st.integers(1, min(size, 3))) for size in (tx, rx)]
    streams, count = data.draw(st.integers(1, min(chains))), data.draw(st.integers(1, 3))
    angles = st.lists(st.sampled_from([-90, 0, 20, 90]), min_size=count, max_size=count)
    paths = dw.Paths(data.draw(angles), data.draw(angles), 1e-9, 1)
    s = make_link(tx, rx, chains, pilots=1, fft_len=data.draw(st.sampled_from([3, 17])), cp_len=0)
    noise_var, bits = data.draw(st.sampled_from([0, 1, 1e30])), data.draw(st.integers(0, 2))
    beams = dw.beamform(s, paths, streams, noise_var=noise_var, bits=bits)
    f, w = weights(beams)
    assert np.allclose(abs(beams.analog_tx), tx**-0.5) and np.allclose(
        abs(beams.analog_rx), rx**-0.5
    )
    assert np.sum(abs(f) ** 2, axis=(1, 2)) == pytest.approx(1, rel=1e-4)
    delivered = w.swapaxes(1, 2) @ paths.channel(s) @ f
    assert np.allclose(delivered, beams.gains[:, None] * np.eye(streams), atol=1e-5)
    assert 0 <= beams.rate <= beams.digital_rate * (1 + 1e-6) + 1e-9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(paths=dw.Paths()), "there are no paths"),
        (dict(paths=dw.Paths(0, 0, 0, 0)), "there are no paths"),
        (dict(streams=3), "2 transmit and 4 receive chains.*at most 2"),
        (dict(streams=0), "streams is 0"),
        (dict(noise_var=np.nan), "noise_var"),
        (dict(bits=17), "bits is 17"),
        (dict(calibration=dw.Calibration(tx_chain_gain=[1])), "tx_chain_gain has 1 values"),
    ],
)
def test_an_impossible_request_gets_a_clear_answer(change, message):
    request = dict(paths=dw.Paths(0, 0, 0, 1), noise_var=1) | change
    with pytest.raises(ValueError, match=message):
        dw.beamform(make_link(8, 8, (2, 4)), **request)
