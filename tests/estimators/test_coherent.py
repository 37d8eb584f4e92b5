from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.model.observation import paths_nmse_db
from dwchanest.model.recipe import CarrierRecipe
from support.hardware import irregular_plane, make_link, scattered_paths

ROOM = dw.Sounding.preset("room")
SCENE = dw.Paths([-32, -4, 24], [60, 7, -39], [1e-9, 4.3e-9, 7e-9], [0.9, 0.6j, -0.4])
FIELDS = ("aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg", "delay_s", "gain")


def pilot_error(s, estimate, paths):
    truth = paths.channel(s, s.pilot_carriers)
    return 10 ** (dw.nmse_db(estimate.channel(s.pilot_carriers), truth) / 10)


@pytest.mark.parametrize(
    "s",
    [
        make_link(16, 8, symbols=32),
        make_link(32, 16, (8, 8), beams=dict(switched=False)),
        make_link((4, 4), (2, 4), (1, 2), symbols=32),
        make_link(irregular_plane(12), 1, symbols=48),
        make_link(1, 8, (1, 8), symbols=2, pilots=32, beams=dict(kind="identity")),
    ],
    ids=["one chain", "fixed", "planes", "irregular to one element", "one element to digital"],
)
def test_the_error_is_within_a_decibel_of_the_bound(s):
    rng, estimator, ratios = np.random.default_rng(0), dw.Estimator(s), []
    for _ in range(40):
        paths = scattered_paths(rng, 3, 12e-9)
        estimate = estimator.estimate(dw.simulate(s, paths, snr_db=15, seed=rng))
        bound_db = dw.cramer_rao(s, paths, snr_db=15).pilot_nmse_db
        ratios.append(pilot_error(s, estimate, paths) / 10 ** (bound_db / 10))
    assert abs(10 * np.log10(np.mean(ratios))) < 1


@pytest.mark.parametrize("method", ["coherent", "multiband"])
def test_error_bars_cover_the_truth_nineteen_times_in_twenty(method):
    s = make_link((3, 4), (2, 4), (1, 2), symbols=32)
    paths = replace(SCENE, aod_el_deg=[20, -35, 5], aoa_el_deg=[-10, 40, 25])
    estimator, scores = dw.Estimator(s, method), {name: [] for name in FIELDS}
    for seed in range(100):
        estimate = estimator.estimate(dw.simulate(s, paths, snr_db=10, seed=seed))
        for name, found in scores.items():
            error = getattr(estimate.paths, name)[:3] - getattr(paths, name)
            found += list(abs(error) / getattr(estimate.std, name)[:3])
    for name, found in scores.items():
        assert np.sqrt(np.mean(np.square(found))) == pytest.approx(1, abs=0.15), name
    assert 0.92 < np.mean(np.array([scores[name] for name in FIELDS[:5]]) < 1.96) < 0.98


def test_reported_deviations_are_the_bound():
    estimate = dw.Estimator(ROOM).estimate(dw.simulate(ROOM, SCENE, noise_var=1e-3, seed=0))
    bound = dw.cramer_rao(ROOM, SCENE, noise_var=1e-3)
    assert estimate.noise_var == pytest.approx(1e-3, rel=0.05)
    for name in FIELDS:
        np.testing.assert_allclose(getattr(estimate.std, name), getattr(bound.std, name), rtol=0.05)


@pytest.mark.parametrize("method", ["coherent", "multiband"])
@pytest.mark.parametrize("s", [dw.Sounding.preset("paper-random"), make_link(8, 8, (1, 2), 32)])
def test_noise_yields_a_path_in_at_most_one_frame_in_a_hundred(s, method):
    estimator, rng = dw.Estimator(s, method), np.random.default_rng(0)
    frames = (dw.simulate(s, dw.Paths(), noise_var=1, seed=rng) for _ in range(1000))
    assert sum(len(estimator.estimate(y).paths) > 0 for y in frames) <= 10


def test_an_echo_beyond_the_prefix_is_found_unless_a_range_shuts_it_out():
    paths = dw.Paths([10, -40], [5, 30], [2e-9, 150e-9], [1, 0.3])
    y = dw.simulate(ROOM, paths, snr_db=10, seed=0)
    assert dw.Estimator(ROOM).estimate(y).paths.delay_s == pytest.approx(paths.delay_s, abs=2e-11)
    assert dw.Estimator(ROOM, delay_range_s=(0, 70e-9)).estimate(y).paths.delay_s.max() < 72e-9


def test_an_aliased_delay_is_wrapped_with_a_gain_that_fits_the_pilots():
    s, paths = dw.Sounding.preset("paper-random"), dw.Paths(10, 20, 20e-9, 1j)
    estimate = dw.Estimator(s).estimate(dw.simulate(s, paths))
    assert estimate.paths.delay_s == pytest.approx([20e-9 - 32 / 1.76e9], abs=1e-13)
    assert pilot_error(s, estimate, paths) < 1e-8


@pytest.mark.parametrize("angle_deg", [-90, -86, 86, 90])
def test_squint_tells_the_two_ends_of_the_grid_apart(angle_deg):
    paths = dw.Paths(angle_deg, -angle_deg, 5e-9, 1)
    found = dw.Estimator(ROOM).estimate(dw.simulate(ROOM, paths, snr_db=10, seed=0)).paths
    assert [*found.aod_deg, *found.aoa_deg] == pytest.approx([angle_deg, -angle_deg], abs=1.5)


def test_ignoring_squint_costs_accuracy():
    y = dw.simulate(ROOM, SCENE, snr_db=10, seed=0)
    aware, blind = (dw.Estimator(ROOM, squint=squint).estimate(y) for squint in (True, False))
    assert pilot_error(ROOM, blind, SCENE) > 5 * pilot_error(ROOM, aware, SCENE)


def test_the_element_pattern_is_divided_out():
    s = make_link(16, dw.Array.linear(8, 2.5e-3, dw.ElementPattern.cosine(4)), (2, 2))
    found = dw.Estimator(s).estimate(dw.simulate(s, SCENE)).paths
    assert found.gain == pytest.approx(SCENE.gain, abs=1e-3)


def test_reaching_the_cap_is_reported():
    y = dw.simulate(ROOM, SCENE, snr_db=10, seed=0)
    two, three = (dw.Estimator(ROOM, max_paths=count).estimate(y) for count in (2, 3))
    assert (len(two.paths), two.capped, len(three.paths), three.capped) == (2, True, 3, False)


def test_four_fixed_beams_seldom_mislead_the_search():
    s = make_link(64, 32, (4, 4), pilots=16, beams=dict(switched=False, bits=0))
    rng, estimator, right = np.random.default_rng(0), dw.Estimator(s), 0
    for _ in range(20):
        paths = scattered_paths(rng, 4)
        estimate = estimator.estimate(dw.simulate(s, paths, snr_db=15, seed=rng))
        right += pilot_error(s, estimate, paths) < 0.01
    assert right >= 16  # A greedy search alone gets about half.


def test_eight_pilots_do_not_put_two_sidelobes_in_the_place_of_a_path():
    s = make_link(16, 16, symbols=64, pilots=8)
    rng, estimator = np.random.default_rng(0), dw.Estimator(s)
    for _ in range(60):
        paths = scattered_paths(rng, 3, 12e-9)
        found = estimator.estimate(dw.simulate(s, paths, snr_db=10, seed=rng)).paths
        assert paths_nmse_db(s, found, paths) < -15


def test_equal_paths_in_a_short_frame_do_not_mask_each_other():
    s = make_link(1, 1, symbols=1, pilot_carriers=CarrierRecipe("even", 24, 12), cp_len=60)
    paths = dw.Paths(0, 0, np.array([3, 14, 27, 39, 52]) / s.sample_rate, [1, 1j, -1, 1, -1j])
    assert len(dw.Estimator(s).estimate(dw.simulate(s, paths, snr_db=30, seed=0)).paths) == 5


@pytest.mark.parametrize("name", ["room", "testbed"])
def test_oscillator_drift_is_fitted_with_the_paths(name):
    s, rng, losses_db = (
        replace(dw.Sounding.preset(name), preamble=True),
        np.random.default_rng(0),
        [],
    )
    paths = replace(SCENE, delay_s=np.array([3, 11.4, 30]) / s.sample_rate)
    time, estimator = np.linspace(-0.5, 0.5, s.symbols)[:, None], dw.Estimator(s)
    for _ in range(8):
        y = dw.simulate(s, paths, snr_db=10, seed=rng)
        walk = np.cumsum(rng.normal(0, 0.05, time.shape), axis=0)
        phase = time * (2 + 2 * np.pi * 0.8 * s.pilot_carriers / s.fft_len) + walk - walk.mean()
        drifting = estimator.estimate(y * np.exp(1j * phase)[:, None])
        steady = dw.Estimator(s, drift=False).estimate(y)
        assert len(drifting.paths) == 3
        losses_db.append(
            10 * np.log10(pilot_error(s, drifting, paths) / pilot_error(s, steady, paths))
        )
    assert np.mean(losses_db) < 2


def test_threads_share_an_estimator():
    estimator = dw.Estimator(ROOM)
    frames = [dw.simulate(ROOM, SCENE, snr_db=10, seed=seed) for seed in range(12)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(estimator.estimate, frames))
    assert [e.paths for e in together] == [estimator.estimate(y).paths for y in frames]


@pytest.mark.parametrize(("scene", "limit_db"), [("l-room", -26), ("street-canyon", -22)])
def test_ray_traced_scenes(rays, scene, limit_db):
    steps, estimator = dw.read_rays(rays / f"nist-{scene}.json"), dw.Estimator(ROOM)
    errors_db = [
        paths_nmse_db(ROOM, estimator.estimate(dw.simulate(ROOM, p, snr_db=10, seed=0)).paths, p)
        for p in steps[:: len(steps) // 10]
    ]
    assert np.median(errors_db) < limit_db
