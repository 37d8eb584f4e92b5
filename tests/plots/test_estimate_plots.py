from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.plots.delay_profile import delay_profile
from support.clusters import estimated
from support.measured import WIFI_HZ, channel
from support.recordings import TWO_PATHS, small_sounding

ONE, ULA, UPA = None, dw.Array.linear(3, 0.028), dw.Array.planar(2, 2, 0.028)
PROFILE = "Power-delay profile"
PATHS = dw.Paths([-25, 35], [40, -10], [20e-9, 230e-9], [1, 0.5j])


def estimate_of(tx, rx, hz=WIFI_HZ, paths=PATHS, **options):
    H = np.ones((len(hz), rx.elements if rx else 1, tx.elements if tx else 1), complex)
    s = dw.Csi(H, "carrier,rx,tx", hz, tx, rx).sounding
    return dw.Estimator(s, **options).estimate(dw.simulate(s, paths, noise_var=1e-3, seed=0))


def panels(figure):
    return {panel.get_title(): panel for panel in figure.axes if panel.get_title()}


@pytest.mark.parametrize(
    ("tx", "rx", "hz", "titles"),
    [
        (ONE, ONE, WIFI_HZ, [PROFILE]),
        (ONE, ULA, WIFI_HZ, ["Arrivals over delay", PROFILE]),
        (ONE, ULA, WIFI_HZ[:1], ["Arrivals"]),
        (ONE, UPA, WIFI_HZ, ["Angles", "Arrivals over delay", PROFILE]),
        (ULA, UPA, WIFI_HZ, ["Arrivals", "Departures over delay", "Arrivals over delay", PROFILE]),
    ],
)
def test_only_what_the_sounding_can_see_is_drawn(tx, rx, hz, titles):
    assert list(panels(estimate_of(tx, rx, hz).plot())) == titles


def test_maps_hold_the_paths_with_95_percent_bars():
    estimate = estimate_of(ULA, ULA)
    drawn = panels(estimate.plot())
    x_bars, _, dots = drawn["Angles"].collections
    assert np.allclose(dots.get_offsets()[::-1], [[-25, 40], [35, -10]], atol=0.5)
    widths = np.ptp(np.array(x_bars.get_segments())[..., 0], axis=1)
    assert np.allclose(widths, 2 * 1.96 * estimate.std.aod_deg)
    dots = drawn["Arrivals over delay"].collections[-1]
    assert np.allclose(dots.get_offsets()[::-1], [[20, 40], [230, -10]], atol=0.5)


def test_a_path_that_was_left_out_shows_in_the_residual():
    figure = replace(estimate_of(ONE, ONE, max_paths=1), warnings=("mind this",)).plot()
    curves = {line.get_label(): line.get_data() for line in panels(figure)[PROFILE].lines}
    delays_ns, power_db = curves["residual"]
    assert delays_ns[power_db.argmax()] == pytest.approx(230, abs=10)
    assert power_db.max() == pytest.approx(-6, abs=0.5)
    assert any("mind this" in text.get_text() for text in figure.texts)


@pytest.mark.parametrize(("kind", "mark"), [("png", b"PNG"), ("pdf", b"PDF"), ("svg", b"xml")])
def test_each_format_is_written_even_with_no_paths(tmp_path, kind, mark):
    estimate_of(ONE, ONE, paths=dw.Paths()).plot(tmp_path / f"a.{kind}")
    assert mark in (tmp_path / f"a.{kind}").read_bytes()[:8]


def test_the_profile_of_even_subcarriers_is_a_windowed_inverse_dft():
    hz = 5e9 + np.arange(32) * 1e6
    H = channel(hz, 1, 1).ravel()
    window = np.hanning(34)[1:-1]
    csi = dw.Csi(H, "carrier", hz)
    found = delay_profile(csi.sounding, csi.frames[0], np.arange(32) / 32e6)
    assert np.allclose(found, abs(np.fft.ifft(H * window) * 32 / window.sum()) ** 2)


@pytest.mark.parametrize("switched", [False, True])
def test_the_pilots_values_are_taken_out_of_the_profile(switched):
    s = small_sounding(
        precoder={"chains": 2, "switched": switched}, combiner={"switched": switched}
    )
    delays_s = np.arange(0, 9e-9, 1e-10)
    found = delay_profile(s, dw.simulate(s, TWO_PATHS[0]), delays_s)
    assert delays_s[found.argmax()] == pytest.approx(TWO_PATHS.delay_s[0], abs=2e-10)


@pytest.mark.parametrize("paths", [1, 0])
def test_clusters_are_ellipses_and_count_in_the_frames_profile(paths):
    _, y, estimate = estimated()
    figure = replace(estimate, paths=estimate.paths[:paths], std=std_of(estimate, paths)).plot()
    clusters, ellipse = estimate.clusters, panels(figure)["Angles"].patches[-1]
    assert ellipse.center == (clusters.aod_deg[0], clusters.aoa_deg[0])
    assert ellipse.height == 2 * clusters.aoa_spread_deg[0]
    assert f"{len(clusters)} clusters" in figure.texts[0].get_text()
    if paths:
        delays_ns, drawn_db = panels(figure)[PROFILE].lines[0].get_data()
        wanted_db = 10 * np.log10(delay_profile(estimate.sounding, y, delays_ns * 1e-9))
        assert np.ptp(drawn_db - wanted_db) < 0.01


def std_of(estimate, count):
    return replace(estimate.std, **{k: v[:count] for k, v in vars(estimate.std).items()})
