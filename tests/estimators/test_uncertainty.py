import pickle
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from support.hardware import make_link

SCENE = dw.Paths([-30, 20], [40, -10], [2e-9, 9e-9], [1, 0.6j])
CLOSE_PAIR = dw.Paths([20, 24], [-10, -7], [2e-9, 2.3e-9], [1, 0.8j])


@pytest.mark.parametrize(
    ("method", "paths", "beams"),
    [
        ("coherent", SCENE, None),
        ("coherent", CLOSE_PAIR, None),
        ("coherent", SCENE, dict(kind="identity")),
        ("multiband", SCENE, None),
    ],
    ids=["random beams", "a close pair", "half of the elements", "multiband"],
)
def test_each_entrys_variance_is_its_mean_squared_error(method, paths, beams):
    s = make_link(8, 8, (4, 4), symbols=8, beams=beams)
    carriers, estimator = s.carriers[::40], dw.Estimator(s, method)
    found = [estimator.estimate(dw.simulate(s, paths, snr_db=25, seed=i)) for i in range(200)]
    errors = np.mean([abs(e.channel(carriers) - paths.channel(s, carriers)) ** 2 for e in found], 0)
    promised = np.mean([e.channel_variance(carriers) for e in found[:5]], axis=0)
    assert np.percentile(abs(10 * np.log10(promised / errors)), 90) < 1.5
    assert abs(10 * np.log10(promised.sum() / errors.sum())) < 0.7


def test_the_expected_nmse_is_the_bound_and_survives_pickling():
    s = dw.Sounding.preset("paper-random")
    estimate = dw.Estimator(s).estimate(dw.simulate(s, SCENE, snr_db=10, seed=0))
    bound_db = dw.cramer_rao(s, SCENE, snr_db=10).nmse_db
    assert pickle.loads(pickle.dumps(estimate)).expected_nmse_db == pytest.approx(bound_db, abs=0.4)


def test_paths_too_faint_to_report_are_counted():
    s, rng, gaps_db = make_link(16, 8, (1, 2), symbols=32), np.random.default_rng(0), []
    for _ in range(9):
        gain = np.logspace(0, -2.5, 30) * np.exp(2j * np.pi * rng.random(30))
        paths = dw.Paths(*rng.uniform(-60, 60, (2, 30)), rng.uniform(0, 25e-9, 30), gain)
        estimate = dw.Estimator(s).estimate(dw.simulate(s, paths, snr_db=10, seed=rng))
        gaps_db.append(estimate.expected_nmse_db - dw.nmse_db(estimate.channel(), paths.channel(s)))
    assert abs(np.median(gaps_db)) < 2


def test_the_gains_error_bar_counts_the_slope_of_the_element_pattern():
    s = make_link(1, dw.Array.linear(3, 2.5e-3, dw.ElementPattern.cosine(12)), (1, 3), symbols=2)
    s, path = replace(s, combiner=np.eye(3)), dw.Paths(0, 45, 2e-9, 1)
    estimator = dw.Estimator(s)
    found = [estimator.estimate(dw.simulate(s, path, snr_db=20, seed=i)) for i in range(200)]
    error = np.sqrt(np.mean([abs(e.paths.gain[0] - 1) ** 2 for e in found]))
    assert np.mean([e.std.gain[0] for e in found]) == pytest.approx(error, rel=0.15)


def test_a_baseline_says_that_it_has_no_covariance():
    s = dw.Sounding.preset("paper")
    estimate = dw.Estimator(s, "esprit-mdl").estimate(dw.simulate(s, SCENE, snr_db=20, seed=0))
    assert np.isnan(estimate.expected_nmse_db)
    with pytest.raises(ValueError, match="no covariance"):
        estimate.channel_variance()
