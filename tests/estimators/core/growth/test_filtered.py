import numpy as np
import pytest

import dwchanest as dw
from support.links import noise

LINE = dw.Array.linear(3, 0.0615)
FREQUENCIES_HZ = 2.437e9 + 312.5e3 * np.r_[-26:0, 1:27]
PLACE = (FREQUENCIES_HZ - 2.437e9) / 8.125e6
# A card's filter turns the phase by a radian or two toward the band's edges.
FILTER = (1 - 0.15 * PLACE**2) * np.exp(-1j * (1.8 * PLACE**3 + 0.5 * PLACE**7))


def channel(aoa_deg, delay_s, gain):
    steering = LINE.steering(FREQUENCIES_HZ, aoa_deg)
    return np.sum(
        steering * gain * np.exp(-2j * np.pi * 8.125e6 * PLACE[:, None, None] * delay_s), 2
    )


def estimate(H, rng):
    H = H + 0.01 * noise(rng, *H.shape)
    csi = dw.Csi(H, "carrier,rx", FREQUENCIES_HZ, rx=LINE if H.shape[1] > 1 else None)
    return dw.Estimator(csi.sounding).estimate(csi.frames[0])


def test_a_cable_behind_a_filter_is_one_path():
    found = estimate(channel([0], 150e-9, 1)[:, :1] * FILTER[:, None], np.random.default_rng(0))
    assert len(found.paths) == 1
    assert "filter" in found.warnings[0]


def test_a_room_of_unresolved_echoes_is_one_path_and_a_cluster_with_honest_error_bars():
    rng, scores = np.random.default_rng(0), []
    for _ in range(20):
        delay_s = 100e-9 + np.r_[0, rng.exponential(50e-9, 60)]
        H = channel(np.r_[20, rng.uniform(-80, 80, 60)], delay_s, np.r_[1, 0.06 * noise(rng, 60)])
        found = estimate(H * FILTER[:, None], rng)
        scores.append([len(found.paths), (found.paths.aoa_deg[0] - 20) / found.std.aoa_deg[0]])
    counts, errors = np.transpose(scores)
    assert np.median(counts) == 1
    assert 0.3 < np.median(abs(errors)) < 1.5
    ratio = found.channel(found.sounding.pilot_carriers)[:, :, 0] / H
    assert np.median(abs(ratio / ratio[:, :1] - 1)) < 0.03


@pytest.mark.parametrize("response", [1, np.sinc(0.4 * PLACE)[:, None] ** 4], ids=["flat", "droop"])
def test_a_few_paths_are_not_taken_for_scatter(response):
    H = channel([-30, 10, 45], np.array([0, 70e-9, 160e-9]), np.array([1, 0.6j, -0.4]))
    found = estimate(H * response, np.random.default_rng(0))
    assert found.paths.aoa_deg == pytest.approx([-30, 10, 45], abs=1)
    assert not len(found.clusters)


def test_the_measured_room_is_as_good_as_music(measured):
    room = np.load(measured / "wifi-room.npz")
    H, truth = room["H"][:, 0], room["aoa_deg"]
    csi = dw.Csi(H, "frame,carrier,rx", room["frequencies_hz"], rx=LINE)
    found = [estimate.paths for estimate in map(dw.Estimator(csi.sounding).estimate, csi.frames)]
    grid = np.arange(-90, 90, 0.25)
    steering = LINE.steering(2.437e9, grid)[0].conj().T
    music = grid[[abs(steering @ np.linalg.svd(h.T)[0][:, 0]).argmax() for h in H]]
    assert np.median([len(paths) for paths in found]) <= 2
    errors = abs([paths.aoa_deg[0] for paths in found] - truth)
    assert np.median(errors) < np.median(abs(music - truth))


@pytest.mark.parametrize("length_mm", [100, 200])
def test_a_lines_dispersed_echo_is_one_faint_path_and_no_pair_that_cancels(measured, length_mm):
    c = dw.read_csi(measured / f"microstrip-{length_mm}mm.s2p")
    paths = dw.Estimator(c.sounding).estimate(c.frames[0]).paths
    # The echo has passed along the line three times.
    assert paths.delay_s / paths.delay_s[0] == pytest.approx([1, 3], abs=0.35)
    assert abs(paths.gain[1]) < 0.01
