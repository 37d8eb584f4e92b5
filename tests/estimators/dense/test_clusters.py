import pickle
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.estimators.coherent import Coherent
from dwchanest.model.recipe import BeamRecipe
from support.clusters import CLUSTERS, SPACING_M, error_db, estimated, link, rays


def test_clusters_have_their_directions_delays_spreads_and_powers():
    clusters = estimated()[2].clusters
    for aod, aoa, aod_spread, aoa_spread, delay_s, power in CLUSTERS:
        at = np.flatnonzero(abs(clusters.delay_s - delay_s) < 0.2e-9)[0]
        assert (clusters.aod_deg[at], clusters.aoa_deg[at]) == pytest.approx((aod, aoa), abs=4)
        assert clusters.aod_spread_deg[at] == pytest.approx(aod_spread, rel=0.5)
        assert clusters.aoa_spread_deg[at] == pytest.approx(aoa_spread, rel=0.5)
        assert clusters.power[at] == pytest.approx(power, rel=0.6)
        assert clusters.delay_spread_s[at] < 0.1e-9
        assert clusters.aod_el_spread_deg[at] == np.inf


def test_only_the_specular_path_is_a_path_and_the_fit_is_not_poor():
    estimate = estimated()[2]
    assert estimate.paths.aod_deg == pytest.approx([40], abs=0.3)
    assert estimate.diffuse_share == pytest.approx(0.8, abs=0.1)
    assert not estimate.poor_fit
    assert not estimate.warnings
    assert (np.diff(estimate.elbo) > 0).all()
    assert estimate.spreads.k_factor_db == pytest.approx(-6, abs=2)


def test_clusters_beat_plane_waves_and_know_their_error():
    truth, y, estimate = estimated()
    error = error_db(estimate, truth)
    assert error < error_db(Coherent(link()).plane_waves(y), truth) - 2
    assert estimate.expected_nmse_db == pytest.approx(error, abs=2)
    squares = np.sum(abs(estimate.channel() - truth.channel(link())) ** 2)
    assert 0.6 < estimate.channel_variance().sum() / squares < 1.6
    left = np.mean(abs(estimate.residual) ** 2) / np.mean(abs(y) ** 2)
    assert left == pytest.approx(1 - estimate.explained, rel=0.2)


def test_the_result_is_free_of_scale_and_can_be_pickled():
    _, y, estimate = estimated()
    small = pickle.loads(pickle.dumps(dw.Estimator(link()).estimate(y * 2.0**-40)))
    assert dw.nmse_db(small.channel() * 2.0**40, estimate.channel()) < -60


def test_a_path_inside_a_cluster_has_error_bars_that_count_it():
    estimator, errors = dw.Estimator(link()), []
    for seed in range(8):
        truth = rays(seed, paths=[(-20, 30, 5e-9, 2.5)])
        estimate = estimator.estimate(dw.simulate(link(), truth, snr_db=20, seed=seed))
        for name in ("aod_deg", "aoa_deg", "gain"):
            error = getattr(estimate.paths, name)[0] - getattr(truth, name)[0]
            errors.append(abs(error) / getattr(estimate.std, name)[0])
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.7


def test_sparse_scenes_never_try_clusters():
    coherent = Coherent(link())
    for seed in range(10):
        truth = rays(seed, [(0, 0, 30, 30, d * 1e-9, 2.0**-d) for d in range(2, 11)], count=1)
        assert not coherent.estimate(dw.simulate(link(), truth, snr_db=10, seed=seed)).clusters
    assert "fitter" not in vars(coherent.dense)


@pytest.mark.parametrize(
    "changes",
    [
        {"rx": dw.Array.planar(3, 12, SPACING_M)},
        {"precoder": BeamRecipe("dft", 1, switched=True), "combiner": BeamRecipe("dft", 16)},
        {"precoder": BeamRecipe("identity", 1, True), "combiner": BeamRecipe("identity", 16)},
    ],
    ids=["plane", "beam sweep", "digital"],
)
def test_other_soundings_gain_from_clusters(changes):
    s, truth = link(**changes), rays(1)
    y = dw.simulate(s, truth, snr_db=5, seed=1)
    estimate = dw.Estimator(s).estimate(y)
    assert estimate.diffuse_share > 0.5
    assert error_db(estimate, truth) < error_db(Coherent(s).plane_waves(y), truth)


@pytest.mark.parametrize(
    ("profile", "snr_db", "seed", "limit_db"),
    [("B", 10, 1, 0), ("C", 10, 4, -8), ("C", 30, 0, -10), ("D", 30, 1, -16)],
)
def test_the_3gpp_profiles_are_explained(profile, snr_db, seed, limit_db):
    s, truth = dw.Sounding.preset("room"), dw.cdl_paths(profile, 5e-9, seed=seed)
    estimate = dw.Estimator(s).estimate(dw.simulate(s, truth, snr_db=snr_db, seed=seed))
    carriers = s.carriers[32::64]
    assert dw.nmse_db(estimate.channel(carriers), truth.channel(s, carriers)) < limit_db
    assert not estimate.warnings


@pytest.mark.parametrize("error_rad", [0.4, 3.0])
def test_clusters_do_not_hide_element_errors(error_rad):
    rng, s = np.random.default_rng(0), link()
    tx, rx = (np.exp(1j * error_rad * rng.standard_normal((n, 1))) for n in (24, 16))
    real = replace(s, precoder=s.precoder * tx, combiner=s.combiner * rx)
    y = dw.simulate(real, rays(0, count=1), snr_db=20, seed=0)
    assert dw.Estimator(s).estimate(y).warnings


@pytest.mark.parametrize(("paths", "share"), [(4, 0.3), (2, 1.0)], ids=["late", "other codebook"])
def test_neither_clusters_nor_a_crowd_of_paths_hide_wrong_beams(paths, share):
    rng, s = np.random.default_rng([3, 58]), dw.Sounding.preset("testbed")
    angles, delays_s = rng.uniform(-60, 60, (2, paths)), rng.uniform(1, 4, paths) / s.sample_rate
    gains = rng.uniform(0.3, 1, paths) * np.exp(2j * np.pi * rng.random(paths))
    truth = dw.Paths(*angles, delays_s, gains)
    sent = (1 - share) * s.precoder + share * np.roll(s.precoder, 1 if share < 1 else 9, axis=0)
    y = dw.simulate(replace(s, precoder=sent), truth, snr_db=8, seed=3)
    estimate = Coherent(s).estimate(y)
    assert estimate.poor_fit
    assert "sounding" in " ".join(estimate.warnings)


def test_a_tracker_learns_fading_clusters_and_forgets_them_at_a_jump():
    rng, s = np.random.default_rng(0), dw.Sounding.preset("room")
    tracker, estimator, scene = dw.Tracker(s), dw.Estimator(s), dw.cdl_paths("A", 5e-9, seed=0)

    def gain_db(truth):
        y, carriers = dw.simulate(s, truth, snr_db=10, seed=rng), s.carriers[32::64]
        found = estimator.estimate(y), tracker.update(y)
        wanted = truth.channel(s, carriers)
        return np.subtract(*(dw.nmse_db(e.channel(carriers), wanted) for e in found))

    def faded():
        return replace(scene, gain=scene.gain * np.exp(2j * np.pi * rng.random(len(scene))))

    for _ in range(14):
        tracker.update(dw.simulate(s, faded(), snr_db=10, seed=rng))
    assert gain_db(faded()) > 2
    assert gain_db(dw.cdl_paths("D", 5e-9, seed=0)) == 0


def test_a_tracker_follows_clusters_that_turn_and_knows_its_error():
    rng, s = np.random.default_rng(1), dw.Sounding.preset("room")
    tracker, scene, carriers = dw.Tracker(s), dw.cdl_paths("C", 5e-9, seed=1), s.carriers[32::64]
    for frame in range(14):
        gain = scene.gain * np.exp(2j * np.pi * rng.random(len(scene)))
        truth = replace(scene, gain=gain, aod_deg=scene.aod_deg + frame)
        estimate = tracker.update(dw.simulate(s, truth, snr_db=10, seed=rng))
    error_db = dw.nmse_db(estimate.channel(carriers), truth.channel(s, carriers))
    assert error_db < -7
    assert estimate.expected_nmse_db == pytest.approx(error_db, abs=3)


def test_beams_use_the_clusters():
    truth, _, estimate = estimated()
    beams = dw.beamform(link(), estimate, noise_var=1.0)
    from_paths = dw.beamform(link(), estimate.paths, noise_var=1.0)
    assert beams.rate == pytest.approx(beams.rate_on(estimate, 1.0))
    assert beams.rate_on(estimate, 1.0) > from_paths.rate_on(estimate, 1.0)
    alone = replace(estimate, paths=dw.Paths())
    best = dw.beamform(link(), truth[1:], noise_var=1.0).rate
    assert dw.beamform(link(), alone, noise_var=1.0).rate_on(truth[1:], 1.0) > best - 1
