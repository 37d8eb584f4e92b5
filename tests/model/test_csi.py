import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.model.sounding import delay_window_s
from support.measured import RAYS, SPACING_M, WIFI_HZ, channel, matrices_of

TX, RX = dw.Array.linear(2, SPACING_M), dw.Array.linear(3, SPACING_M)
SWEEPS = {
    "wifi": WIFI_HZ,
    "descending": WIFI_HZ[::-1],
    "shuffled": np.random.default_rng(1).permutation(WIFI_HZ),
    "logarithmic": np.geomspace(5.2e9, 5.4e9, 101),
    "random": 5.3e9 + np.random.default_rng(2).uniform(0, 40e6, 60),
    "two bands": np.r_[WIFI_HZ, WIFI_HZ + 20.1e6],
}


@pytest.mark.parametrize("name", SWEEPS)
def test_paths_are_found_at_any_frequencies_and_before_zero_too(name):
    hz = SWEEPS[name]
    csi = dw.Csi(channel(hz), "frame,carrier,rx,tx", hz, TX, RX)
    estimate = dw.Estimator(csi.sounding).estimate(csi.frames[0])
    u, v, delay_s, _ = np.transpose(RAYS).real
    assert np.allclose(estimate.paths.delay_s, delay_s, atol=2e-11)
    assert np.allclose(np.sin(np.radians(estimate.paths.aod_deg)), u, atol=1e-3)
    assert np.allclose(np.sin(np.radians(estimate.paths.aoa_deg)), v, atol=1e-3)
    fitted = estimate.channel(csi.sounding.pilot_carriers)
    assert dw.nmse_db(fitted, channel(hz, noise=0)[0]) < -65


@pytest.mark.parametrize("share", [-0.499, -0.3, 0.3, 0.499])
def test_the_whole_unambiguous_range_is_searched(share):
    delay_s = share / 312.5e3
    csi = dw.Csi(channel(WIFI_HZ, 1, 1, [(0, 0, delay_s, 1)]).ravel(), "carrier", WIFI_HZ)
    found = dw.Estimator(csi.sounding).estimate(csi.frames[0]).paths.delay_s
    assert np.allclose(np.exp(2j * np.pi * (found - delay_s) * 312.5e3), [1], atol=1e-4)
    assert abs(found[0]) < 0.51 / 312.5e3


def test_a_wide_logarithmic_sweep_sees_delays_that_its_mean_step_would_alias():
    hz, delay_s = np.geomspace(1e8, 1e10, 201), 100e-9
    csi = dw.Csi(channel(hz, 1, 1, [(0, 0, delay_s, 1)]).ravel(), "carrier", hz)
    found = dw.Estimator(csi.sounding).estimate(csi.frames[0]).paths.delay_s
    assert np.allclose(found, [delay_s], rtol=0, atol=1e-13)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 300), min_size=1, unique=True), st.sampled_from([0, 1e-3, 0.3]))
def test_no_frequency_is_moved(places, jitter):
    hz = 28e9 + 1e6 * (places + jitter * np.sin(places))
    s = dw.Csi(np.ones(len(hz), complex), "carrier", hz).sounding
    assert np.allclose(s.carrier_hz + s.offsets_hz(s.pilot_carriers), hz, rtol=1e-15, atol=0)


@pytest.mark.parametrize(
    ("hz", "range_s"),
    [
        (np.linspace(0, 10e9, 10_001), 1e-6),
        (1e9 + np.array([0, 2e6, 5e6, 7e6]), 1e-6),
        (np.linspace(27e9, 29e9, 1602).round(-3), 1601 / 2e9),
        # These share a grid of 62.5 kHz, but each band repeats long before that tells.
        (np.r_[WIFI_HZ, WIFI_HZ - 2768e6], 3.2e-6),
    ],
)
def test_the_delay_range_is_one_over_the_step(hz, range_s):
    s = dw.Csi(np.ones(len(hz), complex), "carrier", hz).sounding
    assert np.allclose(delay_window_s(s), (-range_s / 2, range_s / 2), rtol=1e-4, atol=0)


def test_the_channel_covers_the_gaps_of_a_grid():
    csi = dw.Csi(channel(WIFI_HZ), "frame,carrier,rx,tx", WIFI_HZ, TX, RX)
    at_dc = dw.Estimator(csi.sounding).estimate(csi.frames[0]).channel([0])
    assert dw.nmse_db(at_dc, channel([5.32e9], noise=0)[0]) < -60


@pytest.mark.parametrize("name", ["descending", "logarithmic"])
def test_a_measured_sounding_saves_and_loads(name, tmp_path):
    s = dw.Csi(channel(SWEEPS[name]), "frame,carrier,rx,tx", SWEEPS[name], TX, RX).sounding
    s.save(tmp_path / "s.toml")
    assert dw.Sounding.load(tmp_path / "s.toml") == s


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.permutations(range(6)))
def test_axes_may_come_in_any_order(order):
    H = channel(WIFI_HZ[:4], frames=10, noise=1)
    stored = np.stack([H.real, H.imag], -1).reshape(5, 2, 4, 3, 2, 2)
    names = np.array(["frame", "frame", "carrier", "rx", "tx", "part"])[order]
    csi = dw.Csi(stored.transpose(order), list(names), WIFI_HZ[:4], TX, RX)
    frames = np.arange(10) if order.index(0) < order.index(1) else np.r_[0:10:2, 1:10:2]
    assert np.array_equal(matrices_of(csi), H[frames])
    assert np.array_equal(csi.frames[-1], H[9].T)
    assert np.array_equal(csi.frames[3:8], list(csi.frames)[3:8])


def test_a_virtual_array_may_have_more_elements_than_a_radio_has_chains():
    rx = dw.Array.planar(17, 18, SPACING_M)
    paths, hz = dw.Paths(0, 20, 5e-9, 1, aoa_el_deg=-10), WIFI_HZ[:3]
    H = rx.steering(hz, 20, -10)[..., 0] * np.exp(-2j * np.pi * (hz - hz[1]) * 5e-9)[:, None]
    csi = dw.Csi(H, "carrier,rx", hz, rx=rx)
    assert np.allclose(csi.frames[0], dw.simulate(csi.sounding, paths))


def test_empty_guard_subcarriers_are_left_out():
    hz = 5.32e9 + np.arange(-32, 32) * 312.5e3
    H = channel(hz, frames=2) * np.isin(hz, WIFI_HZ)[:, None, None]
    H[:, 0] = np.nan
    with pytest.warns(UserWarning, match="8 of 64 subcarriers"):
        csi = dw.Csi(H, "frame,carrier,rx,tx", hz, TX, RX)
    assert np.array_equal(csi.frequencies_hz, WIFI_HZ)
    assert len(dw.Estimator(csi.sounding).estimate(csi.frames[0]).paths) == 2


def test_magnitudes_get_a_warning():
    with pytest.warns(UserWarning, match="H is real"):
        dw.Csi(np.ones(56), "carrier", WIFI_HZ)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(axes="frame,carrier,rx"), "give 4 names"),
        (dict(axes="frame,carier,rx,tx"), "did you mean 'carrier'"),
        (dict(axes="frame,rx,rx,tx"), "name carrier once"),
        (dict(axes="frame,carrier,tx,rx"), "tx has 2 elements but H has 3"),
        (dict(rx=None), r"rx=Array.linear\(3"),
        (dict(frequencies_hz=WIFI_HZ[1:]), "carrier axis has 56"),
        (dict(frequencies_hz=WIFI_HZ / 1e9), "GHz or MHz"),
        (dict(frequencies_hz=WIFI_HZ - 5.32e9), "offsets from the carrier"),
        (dict(frequencies_hz=WIFI_HZ.round(-6)), "more than once"),
        (dict(times_s=[0, 1]), "2 values for 1 frames"),
    ],
)
def test_a_wrong_description_is_refused(change, message):
    right = dict(axes="frame,carrier,rx,tx", frequencies_hz=WIFI_HZ, tx=TX, rx=RX)
    with pytest.raises(ValueError, match=message):
        dw.Csi(channel(WIFI_HZ), **right | change)
