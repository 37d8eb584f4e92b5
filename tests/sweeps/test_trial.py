from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.estimators.baselines.omp_delay import OmpDelay
from dwchanest.sweeps.plan import BOUND, Method, Point
from dwchanest.sweeps.scenes import TimeSteps
from dwchanest.sweeps.trial import Trial, run_trial
from support.baselines import TWO_PATHS, small_sounding


def trial_of(*methods, number=0, truth=TWO_PATHS, sounding=None):
    scene = TimeSteps((truth,))
    point = Point(
        settings={}, sounding=sounding or small_sounding(), scene=scene, snr_db=10, methods=methods
    )
    return Trial.at(point, number, methods)


def outcome_of_reporting(monkeypatch, paths, **trial):
    real = OmpDelay.estimate
    monkeypatch.setattr(OmpDelay, "estimate", lambda *args: replace(real(*args), paths=paths))
    return run_trial(trial_of(Method("stub", "omp-delay"), **trial))[0]


def test_a_gain_a_tenth_too_high_scores_minus_20_db(monkeypatch):
    louder = dw.Paths(**vars(TWO_PATHS) | {"gain": 1.1 * TWO_PATHS.gain})
    outcome = outcome_of_reporting(monkeypatch, louder)
    for figure in ("nmse_db", "pilot_nmse_db", "merged_nmse_db", "signal_nmse_db"):
        assert outcome[figure] == pytest.approx(-20)
    assert (outcome["path_count"], outcome["right_count"]) == (2, 1)


def test_each_true_path_is_paired_with_the_nearest_estimate(monkeypatch):
    found = dw.Paths([21.2, 70, -27.5], [-8.7, 0, 40.3], 0, 1)
    outcome = outcome_of_reporting(monkeypatch, found)
    assert outcome["aod_error_deg"] == pytest.approx(3 / np.sqrt(2))
    assert outcome["aoa_error_deg"] == pytest.approx(4 / np.sqrt(2))
    assert outcome["right_count"] == 0


def test_angles_are_compared_as_the_arrays_see_them(monkeypatch):
    behind, mirrored = dw.Paths(50, 150, 0, 1), dw.Paths(0, 30, 0, 1)
    outcome = outcome_of_reporting(monkeypatch, mirrored, truth=behind, sounding=small_sounding(1))
    assert (outcome["aod_error_deg"], outcome["aoa_error_deg"]) == pytest.approx((0, 0), abs=1e-9)


def test_no_paths_score_0_db_and_count_as_broadside(monkeypatch):
    outcome = outcome_of_reporting(monkeypatch, dw.Paths(), truth=dw.Paths(10, -20, 0, 1))
    assert outcome["nmse_db"] == 0
    assert (outcome["aod_error_deg"], outcome["aoa_error_deg"]) == pytest.approx((10, 20))


def test_an_efficient_estimator_meets_every_column_of_the_bound():
    methods = Method("ours", "coherent"), BOUND
    ours, bound = zip(*(run_trial(trial_of(*methods, number=n)) for n in range(60)), strict=True)
    for figure in ("nmse_db", "pilot_nmse_db", "signal_nmse_db"):
        mean = np.mean([10 ** (outcome[figure] / 10) for outcome in ours])
        assert 10 * np.log10(mean) == pytest.approx(bound[0][figure], abs=1)
    for figure in ("aod_error_deg", "aoa_error_deg"):
        rms = np.sqrt(np.mean([outcome[figure] ** 2 for outcome in ours]))
        assert rms == pytest.approx(bound[0][figure], rel=0.25)


def test_a_fault_in_one_method_spares_the_others(monkeypatch):
    monkeypatch.setattr(OmpDelay, "estimate", lambda *_: 1 / 0)
    broken, sound = run_trial(trial_of(Method("a", "omp-delay"), Method("b", "esprit")))
    assert broken == {"error": "ZeroDivisionError: division by zero"}
    assert sound["nmse_db"] < -20


def test_a_worker_with_another_release_refuses():
    with pytest.raises(RuntimeError, match="install the same"):
        run_trial(replace(trial_of(BOUND), release="0.1"))
