import numpy as np
import pytest

import dwchanest as dw
from dwchanest.estimators.baselines.per_pilot_merge import match_across_pilots
from dwchanest.model.observation import observe_channel
from support.baselines import PER_PILOT, TWO_PATHS, baseline, small_sounding


@pytest.mark.parametrize("method", PER_PILOT)
def test_pilots_keep_their_own_fit_and_other_carriers_get_the_merged_paths(method):
    s = small_sounding()
    # No set of paths gives each pilot a random phase, so only the pilots' own fits can follow.
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random((8, 1, 1)))
    truth = phases * TWO_PATHS.channel(s, s.pilot_carriers)
    estimate = baseline(s, method).estimate(observe_channel(s, truth))
    band, is_pilot = estimate.channel(), np.isin(s.carriers, s.pilot_carriers)
    assert dw.nmse_db(band[is_pilot], truth) < -30
    assert np.array_equal(band[~is_pilot], estimate.paths.channel(s)[~is_pilot])
    assert estimate.channel(s.pilot_carriers[[3, 0, 3]]) == pytest.approx(band[is_pilot][[3, 0, 3]])


@pytest.mark.parametrize("method", PER_PILOT)
def test_merging_gains_most_of_what_more_pilots_offer(method):
    s, carriers = small_sounding(pilots=16), [-7, 9]
    estimate = baseline(s, method).estimate(dw.simulate(s, TWO_PATHS, snr_db=5, seed=3))
    merged_db = dw.nmse_db(estimate.paths.channel(s, carriers), TWO_PATHS.channel(s, carriers))
    assert merged_db < dw.cramer_rao(s, TWO_PATHS, snr_db=5).nmse_db + 4


def test_a_strong_direction_that_one_pilot_alone_found_is_dropped():
    cosines = np.zeros((10, 2, 2))
    cosines[:, 0] = [0.3, -0.2] + 0.01 * np.linspace(-1, 1, 10)[:, None]
    cosines[4, 1] = [-0.7, 0.6]
    strength = np.tile([1.0, 0.0], (10, 1))
    strength[4, 1] = 100
    merged = match_across_pilots(cosines, strength, np.array([0.1, 0.1]))
    assert merged == pytest.approx(np.array([[0.3, -0.2]]))


def test_nearly_equal_atoms_do_not_get_huge_cancelling_gains():
    s = dw.Sounding.preset("paper")
    estimator = baseline(s, "esprit", 5)
    for seed in range(10):
        estimate = estimator.estimate(dw.simulate(s, TWO_PATHS, snr_db=-5, seed=seed))
        assert abs(estimate.pilot_gains).max() < 3


def test_a_weak_path_needs_only_more_pilots_than_chance_would_give():
    cosines = np.random.default_rng(1).uniform(-1, 1, (100, 1, 2))
    cosines[:8] = [0.3, -0.2]
    strength = (np.arange(100) < 25)[:, None] * 1.0
    merged = match_across_pilots(cosines, strength, np.array([0.1, 0.1]))
    assert merged == pytest.approx(np.array([[0.3, -0.2]]))
