"""Least squares and LMMSE."""

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.model.observation import observe_channel, whitener
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe
from support.clusters import error_db, link, rays

DIGITAL = {"precoder": BeamRecipe("identity", 1, True), "combiner": BeamRecipe("identity", 16)}


def test_least_squares_is_exact_on_digital_pilots_and_linear_between_them():
    s, truth = link(**DIGITAL, pilot_carriers=CarrierRecipe("even", 32)), rays(0, count=2)
    estimate, (a, b) = dw.Estimator(s, "ls").estimate(dw.simulate(s, truth)), s.pilot_carriers[:2]
    ends = truth.channel(s, [a, b])
    assert np.allclose(estimate.channel([a, b, a - 1]), ends[[0, 1, 0]])
    assert np.allclose(estimate.channel([a + 1])[0], 0.75 * ends[0] + 0.25 * ends[1])


def test_least_squares_through_switched_beams_is_a_projection():
    s, truth = link(), rays(0, count=2)
    y = dw.simulate(s, truth)
    found = dw.Estimator(s, "ls").estimate(y).channel(s.pilot_carriers)
    assert np.allclose(observe_channel(s, found), y)
    assert abs(np.vdot(found, truth.channel(s, s.pilot_carriers) - found)) < 1e-6


def test_lmmse_with_given_rays_is_the_dense_formula():
    s = link(pilots=PilotRecipe("qpsk", 12))
    truth = rays(0, [(0, 0, 20, 20, d * 1e-9, 1 / d) for d in range(1, 25)], count=1)
    y = dw.simulate(s, truth, snr_db=-5, seed=0)
    estimate = dw.Estimator(s, "lmmse", covariance=truth).estimate(y)
    assert estimate.noise_var == pytest.approx(dw.noise_var_for_snr(s, truth, -5), rel=0.15)
    mix = whitener(s.combiner)
    atoms = np.array([(mix @ dw.simulate(s, truth[i])).ravel() for i in range(len(truth))]).T
    gram = atoms.conj().T @ atoms + estimate.noise_var * np.eye(len(truth))
    gains = truth.gain * np.linalg.solve(gram, atoms.conj().T @ (mix @ y).ravel())
    assert error_db(estimate, dw.Paths(truth.aod_deg, truth.aoa_deg, truth.delay_s, gains)) < -22


def test_training_comes_close_to_the_true_covariance():
    draws = [rays(seed) for seed in range(11)]
    y, *frames = (dw.simulate(link(), draw, snr_db=5, seed=n) for n, draw in enumerate(draws))
    told = dw.Estimator(link(), "lmmse", covariance=draws[1:]).estimate(y)
    trained = dw.Estimator(link(), "lmmse", training=frames).estimate(y)
    assert error_db(trained, draws[0]) - 1.5 < error_db(told, draws[0]) < -6


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"covariance": rays(0), "training": []}, "give one of them"),
        ({"covariance": dw.Paths()}, "no power"),
        ({"covariance": np.eye(3)}, "give a Paths"),
        ({"training": []}, "no signal"),
        ({"training": 3}, "give frames"),
        ({"training": np.ones((2, 3, 4, 5))}, "shape"),
    ],
)
def test_lmmse_refuses_a_covariance_that_is_none(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        dw.Estimator(link(), "lmmse", **options)
