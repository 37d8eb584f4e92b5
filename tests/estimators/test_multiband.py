import numpy as np
import pytest

import dwchanest as dw
from support.hardware import make_link

S = dw.Sounding.preset("paper-random")
SCENE = dw.Paths(
    [-32, 66, -4, 24], [60, 27, 7, -39], [1e-9, 3e-9, 5e-9, 8e-9], [0.9, 0.7, 0.6j, -0.3]
)


def test_the_error_is_within_a_decibel_of_the_bound():
    estimator, truth = dw.Estimator(S, "multiband"), SCENE.channel(S, S.pilot_carriers)
    estimates = [estimator.estimate(dw.simulate(S, SCENE, snr_db=10, seed=i)) for i in range(30)]
    errors = [10 ** (dw.nmse_db(e.channel(S.pilot_carriers), truth) / 10) for e in estimates]
    assert 10 * np.log10(np.mean(errors)) < dw.cramer_rao(S, SCENE, snr_db=10).pilot_nmse_db + 1


def test_angles_survive_an_unknown_frequency_response():
    response = np.exp(2j * np.pi * np.random.default_rng(0).random(16))
    estimate = dw.Estimator(S, "multiband").estimate(
        dw.simulate(S, SCENE, snr_db=10, seed=0) * response
    )
    assert np.sort(estimate.paths.aod_deg) == pytest.approx(np.sort(SCENE.aod_deg), abs=0.1)
    assert np.sort(estimate.paths.aoa_deg) == pytest.approx(np.sort(SCENE.aoa_deg), abs=0.15)
    assert estimate.poor_fit


def test_reaching_the_cap_is_reported():
    estimate = dw.Estimator(S, "multiband", max_paths=2).estimate(
        dw.simulate(S, SCENE, snr_db=10, seed=0)
    )
    assert (len(estimate.paths), estimate.capped) == (2, True)


def test_one_sample_a_pilot_is_refused():
    with pytest.raises(ValueError, match="use the coherent method"):
        dw.Estimator(make_link(4, 4, symbols=1), "multiband")
