"""Curved waves, against the exact length of every ray from element to element."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dwchanest as dw
from dwchanest.model.layout import Layout

LIGHT_M_S = 299_792_458.0
SPACING_M = 2.5e-3
ARRAYS = {
    "lines": (dw.Array.linear(64, SPACING_M), dw.Array.linear(32, SPACING_M)),
    "planes": (dw.Array.planar(8, 12, 2 * SPACING_M), dw.Array.planar(10, 9, 2 * SPACING_M)),
    "circle and volume": (
        dw.Array.circular(40, 0.03),
        dw.Array(np.random.default_rng(0).uniform(0, 0.04, (20, 3))),
    ),
}


def link(tx, rx, symbols=8):
    rng = np.random.default_rng(0)
    return dw.Sounding(
        carrier_hz=60e9,
        sample_rate=1.76e9,
        fft_len=32,
        cp_len=32,
        pilot_carriers=[-15, -9, -2, 0, 5, 14],
        tx=tx,
        rx=rx,
        precoder=np.exp(2j * np.pi * rng.random((symbols, tx.elements, 2))),
        combiner=np.exp(2j * np.pi * rng.random((symbols, rx.elements, 2))),
        pilots=np.exp(2j * np.pi * rng.random((symbols, 2, 6))),
    )


def centred(array):
    return array.positions_m - array.positions_m.mean(axis=0)


def unit_vectors(azimuth_deg, elevation_deg):
    """Rows: along the ray, toward more azimuth, and toward more elevation."""
    return Rotation.from_euler("ZY", [azimuth_deg, -elevation_deg], degrees=True).as_matrix().T


def exact(s, lengths_m):
    frequency_hz = s.carrier_hz + s.offsets_hz()
    return np.exp(-2j * np.pi * frequency_hz[:, None, None] * lengths_m / LIGHT_M_S)


def touching(s, path, centres_m):
    """Give `path` the gain and delay of a plane wave `centres_m` long at the centroids."""
    out = unit_vectors(path.aod_deg[0], path.aod_el_deg[0])[0]
    back = unit_vectors(path.aoa_deg[0], path.aoa_el_deg[0])[0]
    delay_s = (centres_m - centred(s.tx)[0] @ out - centred(s.rx)[0] @ back) / LIGHT_M_S
    return replace(path, delay_s=delay_s, gain=np.exp(-2j * np.pi * s.carrier_hz * delay_s))


def mirrored(s, range_m, departure, arrival, across):
    """The lengths and the path of a ray whose unit vectors at both ends are joined by `across`."""
    t, r = centred(s.tx) @ unit_vectors(*departure).T, centred(s.rx) @ unit_vectors(*arrival).T
    gaps = np.c_[range_m - r[:, 0], r[:, 1:] @ across.T][:, None] - t
    angles = departure[0], arrival[0], 0, 1, departure[1], arrival[1]
    path = dw.Paths(*angles, 0, range_m, range_m, across / range_m)
    return np.linalg.norm(gaps, axis=2), touching(s, path, range_m)


@pytest.mark.parametrize("arrays", ARRAYS)
def test_any_mirror_echo_matches_exact_geometry(arrays):
    s, rng = link(*ARRAYS[arrays]), np.random.default_rng(1)
    for sign in (1, -1, 1, -1):
        turn = rng.uniform(0, 2 * np.pi)
        across = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) * [1, sign]
        departure, arrival = rng.uniform([-180, -70], [180, 70], (2, 2))
        lengths_m, path = mirrored(s, 1.5, departure, arrival, across)
        assert dw.nmse_db(path.channel(s), exact(s, lengths_m)) < -55
        layout = Layout(s.tx, s.rx)
        seen = layout.to_paths(layout.from_paths(path), path.gain)
        # Two lines see one entry of four, and lose a part of the third-order term.
        assert dw.nmse_db(seen.channel(s), path.channel(s)) < (-30 if arrays == "lines" else -150)


@pytest.mark.parametrize("arrays", ARRAYS)
def test_a_line_of_sight_joins_two_upright_arrays_in_a_room(arrays):
    s, way = link(*ARRAYS[arrays]), 2.0 * unit_vectors(25, 15)[0]
    turn = Rotation.from_euler("z", 180 + 25 + 40, degrees=True)
    gaps = way + turn.apply(centred(s.rx))[:, None] - centred(s.tx)
    path = dw.Paths.line_of_sight(2.0, 25, -40, aod_el_deg=15, aoa_el_deg=-15)
    truth = exact(s, np.linalg.norm(gaps, axis=2))
    assert path.delay_s == pytest.approx([2 / LIGHT_M_S])
    assert dw.nmse_db(touching(s, path, 2.0).channel(s), truth) < -60
    uncoupled = replace(touching(s, path, 2.0), cross_curvature_per_m=0)
    assert dw.nmse_db(uncoupled.channel(s), truth) > -20


def test_a_point_scatterer_is_exact_at_any_range():
    s = link(*ARRAYS["planes"])
    out = np.linalg.norm(0.1 * unit_vectors(30, 10)[0] - centred(s.tx), axis=1)
    back = np.linalg.norm(0.4 * unit_vectors(-50, -20)[0] - centred(s.rx), axis=1)
    path = touching(s, dw.Paths(30, -50, 0, 1, 10, -20, tx_range_m=0.1, rx_range_m=0.4), 0.5)
    assert dw.nmse_db(path.channel(s), exact(s, back[:, None] + out)) < -200


def test_the_frame_is_the_channel_through_the_beams():
    s = link(*ARRAYS["lines"])
    paths = dw.Paths.line_of_sight([1, 3], [10, -40], [20, 5], gain=[1, 1j])
    channel = paths.channel(s, s.pilot_carriers)
    wanted = np.einsum("pmr,kmn,pnt,ptk->prk", s.combiner, channel, s.precoder, s.pilots)
    assert np.allclose(dw.simulate(s, paths), wanted)


def test_doppler_turns_the_symbols_about_the_middle_only_on_request():
    s, path = link(*ARRAYS["lines"], symbols=3), dw.Paths(10, 20, 0, 1, doppler_hz=1e6)
    still = dw.simulate(s, replace(path, doppler_hz=0))
    turns = np.exp(2j * np.pi * 1e6 * np.array([-1, 0, 1]) * 64 / 1.76e9)
    assert np.allclose(dw.simulate(s, path, doppler=True), still * turns[:, None, None])
    assert np.array_equal(dw.simulate(s, path), still)


def test_the_bound_on_range_is_the_closed_form_at_broadside():
    array, one = dw.Array.linear(64, SPACING_M), dw.Array.linear(1, SPACING_M)
    s = replace(
        link(one, array),
        pilot_carriers=[0],
        precoder=np.ones((1, 1)),
        combiner=np.eye(64),
        pilots=np.ones((1, 1, 1)),
    )
    std = dw.cramer_rao(s, dw.Paths(0, 0, 0, 1, rx_range_m=5), noise_var=0.01).std
    phases = 2 * np.pi * 60e9 / LIGHT_M_S * centred(array)[:, 1] ** 2 / 2
    assert std.rx_range_m == pytest.approx([5**2 * np.sqrt(0.01 / (2 * 64 * phases.var()))], 1e-3)
    assert np.isinf([std.tx_range_m, std.doppler_hz]).all()


def test_the_bound_on_a_gain_counts_the_slope_of_the_element_pattern():
    array = dw.Array.linear(2, SPACING_M, dw.ElementPattern.cosine(4))
    s = link(dw.Array.linear(1, SPACING_M), array)
    s = replace(s, combiner=np.eye(2))
    point = np.array([61.0, 1.0, 1.0, 0.0])

    def frame(x):
        return dw.simulate(s, dw.Paths(0, x[0], x[1] * 1e-9, x[2] + 1j * x[3])).ravel()

    slopes = np.array([frame(point + step) - frame(point - step) for step in 1e-5 * np.eye(4)])
    variances = np.diag(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real / 4e-10)) * 1e-4
    std = dw.cramer_rao(s, dw.Paths(0, 61, 1e-9, 1), noise_var=1e-4).std
    assert [*std.aoa_deg, *std.gain] == pytest.approx(
        np.sqrt([variances[0], variances[2:].sum()]), 1e-3
    )


def test_beams_focus_on_a_near_source():
    s, near = link(*ARRAYS["lines"]), dw.Paths.line_of_sight(0.5)
    focused = dw.beamform(s, near, 2, noise_var=1)
    steered = dw.beamform(s, dw.Paths(0, 0, 0, 1), 2, noise_var=1)
    assert focused.rate_on(near, 1) == pytest.approx(focused.rate)
    # So near, one line of sight carries two streams.
    assert focused.gains.min() > 0
    assert focused.rate > 1.5 * steered.rate_on(near, 1)


def test_slices_keep_the_curvature():
    paths = dw.Paths.line_of_sight([1, 2, 4])
    assert paths[1] == dw.Paths.line_of_sight(2)
    assert paths[[2, 0]].cross_curvature_per_m[:, 1, 1].tolist() == [0.25, 1]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dw.Paths(0, 0, 0, 1, tx_range_m=0), "inf for a plane wave"),
        (lambda: dw.Paths(0, 0, 0, 1, rx_range_m=np.nan), "NaN"),
        (lambda: dw.Paths(0, 0, 0, 1, cross_curvature_per_m=0.5), "2×2"),
        (lambda: dw.Paths([0, 1], 0, 0, 1, cross_curvature_per_m=np.ones((3, 2, 2))), "shapes"),
        (lambda: dw.Paths.line_of_sight(-2), "above zero"),
    ],
)
def test_a_bad_curvature_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_file_gives_a_line_of_sight_beside_a_scatterer(tmp_path):
    header = "aod_deg,aoa_deg,delay_ns,gain,los_range_m,rx_range_m\n"
    (tmp_path / "a.csv").write_text(header + "10,20,0,1,2,\n0,0,0,1,,3\n")
    paths = dw.read_paths(tmp_path / "a.csv")
    assert paths[0] == dw.Paths.line_of_sight(2, 10, 20, delay_s=0)
    assert paths[1] == dw.Paths(0, 0, 0, 1, rx_range_m=3)
    (tmp_path / "a.csv").write_text(header + "10,20,0,1,2,3\n")
    with pytest.raises(ValueError, match="rx_range_m too"):
        dw.read_paths(tmp_path / "a.csv")
