from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.model.recipe import BeamRecipe
from support.baselines import SPACING_M, TWO_PATHS, baseline, pilot_nmse_db, small_sounding

SUITABLE = {
    "a few neighbours": dict(
        precoder=BeamRecipe("identity", 4), combiner=BeamRecipe("identity", 5)
    ),
    "transmit elements in turn": dict(precoder=BeamRecipe("identity", 1, switched=True)),
    "receive elements in turn": dict(
        symbols=48, precoder=BeamRecipe("identity", 3), combiner=BeamRecipe("identity", 2, True)
    ),
    "elements out of order": dict(combiner=np.eye(8)[:, [4, 2, 5, 3, 6]]),
    "as many mixtures as elements": dict(combiner=BeamRecipe("dft", 8)),
    "an octave of squint": dict(sample_rate=40e9, carrier_hz=42e9, cp_len=0, fft_len=1024),
}


@pytest.mark.parametrize("method", ["esprit", "esprit-mdl"])
@pytest.mark.parametrize("beams", SUITABLE)
def test_without_noise_the_paths_are_exact(method, beams):
    s = small_sounding(**SUITABLE[beams])
    estimate = baseline(s, method).estimate(dw.simulate(s, TWO_PATHS))
    assert estimate.paths.aod_deg == pytest.approx(TWO_PATHS.aod_deg, abs=1e-3)
    assert estimate.paths.aoa_deg == pytest.approx(TWO_PATHS.aoa_deg, abs=1e-3)
    assert estimate.paths.gain == pytest.approx(TWO_PATHS.gain, abs=1e-3)
    assert pilot_nmse_db(estimate, TWO_PATHS) < -80


def test_one_pilot_comes_close_to_its_bound():
    s = small_sounding(pilots=1)
    estimator = baseline(s, "esprit")
    frames = [dw.simulate(s, TWO_PATHS, snr_db=10, seed=seed) for seed in range(60)]
    errors = [10 ** (pilot_nmse_db(estimator.estimate(y), TWO_PATHS) / 10) for y in frames]
    assert 10 * np.log10(np.mean(errors)) < dw.cramer_rao(s, TWO_PATHS, snr_db=10).pilot_nmse_db + 2


def test_mdl_counts_the_paths_on_most_pilots():
    s = small_sounding(pilots=50)
    estimate = baseline(s, "esprit-mdl").estimate(dw.simulate(s, TWO_PATHS, snr_db=10, seed=1))
    assert np.mean(estimate.pilot_counts == 2) > 0.85


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (dict(combiner=BeamRecipe("random", 4)), "the combiner mixes 8 elements into 4"),
        (dict(precoder=BeamRecipe("random", 4)), "4 independent mixture.* of the 8"),
        (dict(symbols=5), "5 independent mixture.* of the 8"),
        (dict(combiner=np.eye(8)[:, [0, 1, 3]]), "evenly spaced"),
        (dict(tx=1, rx=1), "two or more elements"),
    ],
)
def test_beams_that_do_not_suit_are_refused_with_the_reason(changes, reason):
    with pytest.raises(ValueError, match=reason):
        baseline(small_sounding(**changes), "esprit-mdl")


def test_the_transmit_line_may_be_uneven():
    uneven = dw.Array(np.c_[-np.array([0, 1, 2.5, 3.2, 5, 6, 7.7, 9]) * SPACING_M, np.zeros(8)])
    s = replace(small_sounding(), tx=uneven)
    assert pilot_nmse_db(baseline(s, "esprit").estimate(dw.simulate(s, TWO_PATHS)), TWO_PATHS) < -80


def test_a_missing_or_impossible_path_count_is_refused():
    with pytest.raises(ValueError, match="give num_paths, or use esprit-mdl"):
        dw.Estimator(small_sounding(), "esprit")
    with pytest.raises(ValueError, match="only 7 apart with 8 elements"):
        dw.Estimator(small_sounding(), "esprit", num_paths=8)
