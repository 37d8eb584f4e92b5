"""What all five baselines promise."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.model.observation import observe_channel
from dwchanest.model.recipe import BEAM_KINDS, BeamRecipe
from support.baselines import (
    BASELINES,
    SPACING_M,
    TWO_PATHS,
    baseline,
    pilot_nmse_db,
    small_sounding,
)

every_baseline = pytest.mark.parametrize("method", BASELINES)


@every_baseline
def test_the_paths_and_the_noise_level_are_found(method):
    s = small_sounding()
    noise_var = dw.noise_var_for_snr(s, TWO_PATHS, 10)
    estimate = baseline(s, method).estimate(dw.simulate(s, TWO_PATHS, noise_var=noise_var, seed=1))
    strongest = estimate.paths[:2]
    assert strongest.aod_deg == pytest.approx(TWO_PATHS.aod_deg, abs=1.2)
    assert strongest.aoa_deg == pytest.approx(TWO_PATHS.aoa_deg, abs=1.2)
    assert strongest.delay_s == pytest.approx(TWO_PATHS.delay_s, abs=0.15e-9)
    assert abs(strongest.gain) == pytest.approx(abs(TWO_PATHS.gain), abs=0.1)
    assert estimate.noise_var == pytest.approx(noise_var, rel=0.2)
    assert estimate.explained == pytest.approx(10 / 11, abs=0.03)
    assert np.isnan(estimate.std.aod_deg).all()


@every_baseline
@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_results_follow_the_scale_of_frame_pilots_and_beams(method, scale):
    s = small_sounding()
    y = dw.simulate(s, TWO_PATHS, snr_db=10, seed=1)
    plain = baseline(s, method).estimate(y)
    louder = baseline(s, method).estimate(y * scale)
    assert louder.channel() / scale == pytest.approx(plain.channel(), abs=1e-4)
    assert louder.noise_var / scale**2 == pytest.approx(plain.noise_var, rel=1e-4)
    scaled = replace(s, pilots=s.pilots * scale, combiner=s.combiner * scale)
    same = baseline(scaled, method).estimate(y * scale**2)
    assert same.channel() == pytest.approx(plain.channel(), abs=1e-4)


@every_baseline
def test_silence_gives_no_paths(method):
    s = small_sounding()
    estimate = baseline(s, method).estimate(np.zeros(s.observation_shape))
    assert len(estimate.paths) == 0
    assert not estimate.channel().any()
    assert (estimate.noise_var, estimate.explained, estimate.capped) == (0, 0, False)


@pytest.mark.parametrize("method", BASELINES[1:])
def test_noise_seldom_gives_a_path(method):
    s = small_sounding()
    estimator = baseline(s, method)
    frames = [dw.simulate(s, dw.Paths(), noise_var=1, seed=seed) for seed in range(40)]
    assert sum(len(estimator.estimate(y).paths) > 0 for y in frames) <= 3


@every_baseline
@pytest.mark.parametrize(("tx", "rx"), [(1, 12), (12, 1)])
def test_one_element_at_either_end_works(method, tx, rx):
    s = small_sounding(tx, rx, symbols=24)
    estimate = baseline(s, method).estimate(dw.simulate(s, TWO_PATHS, snr_db=20, seed=2))
    seen, unseen = ("aoa_deg", "aod_deg") if tx == 1 else ("aod_deg", "aoa_deg")
    assert getattr(estimate.paths, seen)[:2] == pytest.approx(getattr(TWO_PATHS, seen), abs=1.2)
    assert not getattr(estimate.paths, unseen).any()
    assert pilot_nmse_db(estimate, TWO_PATHS) < -20


@every_baseline
def test_a_planar_array_is_refused_with_the_methods_that_take_one(method):
    s = replace(small_sounding(), rx=dw.Array.planar(2, 4, SPACING_M))
    with pytest.raises(ValueError, match=r"linear arrays.*coherent or multiband"):
        baseline(s, method)


@every_baseline
def test_a_vertical_line_gives_elevations(method):
    s = replace(small_sounding(), rx=dw.Array.planar(8, 1, SPACING_M))
    truth = dw.Paths(10, 0, 3e-9, 1, aoa_el_deg=25)
    paths = baseline(s, method, 1).estimate(dw.simulate(s, truth, snr_db=20, seed=1)).paths
    assert (paths.aoa_deg[0], paths.aoa_el_deg[0]) == pytest.approx((0, 25), abs=1)


@every_baseline
def test_gains_leave_out_the_element_pattern(method):
    patch = dw.Array.linear(8, SPACING_M, dw.ElementPattern.cosine(2))
    s = replace(small_sounding(), tx=patch, rx=patch)
    estimate = baseline(s, method).estimate(dw.simulate(s, TWO_PATHS, snr_db=20, seed=1))
    assert abs(estimate.paths.gain[:2]) == pytest.approx(abs(TWO_PATHS.gain), abs=0.1)
    assert pilot_nmse_db(estimate, TWO_PATHS) < -25


@every_baseline
def test_a_calibration_takes_out_element_errors(method):
    s, errors = small_sounding(), np.exp(1j * np.random.default_rng(0).normal(size=(2, 8)))
    channel = errors[0, :, None] * TWO_PATHS.channel(s, s.pilot_carriers) * errors[1]
    calibration = dw.Calibration(rx_element_gain=errors[0], tx_element_gain=errors[1])
    estimate = baseline(s, method, calibration=calibration).estimate(observe_channel(s, channel))
    assert pilot_nmse_db(estimate, TWO_PATHS) < -25


@every_baseline
def test_max_paths_caps_the_search_and_says_so(method):
    s = small_sounding()
    y = dw.simulate(s, TWO_PATHS, snr_db=10, seed=1)
    estimate = baseline(s, method, max_paths=1).estimate(y)
    assert (len(estimate.paths), estimate.capped) == (1, True)
    assert not baseline(s, method).estimate(y).capped


@every_baseline
def test_delay_range_s_moves_the_search(method):
    s, late = small_sounding(), dw.Paths(10, 20, 20e-9, 1)
    estimator = baseline(s, method, 1, delay_range_s=(15e-9, 25e-9))
    paths = estimator.estimate(dw.simulate(s, late, snr_db=20, seed=1)).paths
    assert paths.delay_s[0] == pytest.approx(20e-9, abs=0.11e-9)
    with pytest.raises(ValueError, match="delay_range_s"):
        baseline(s, method, delay_range_s=(2e-9, 1e-9))


@every_baseline
@pytest.mark.filterwarnings("error")
@given(data=st.data())
def test_any_small_sounding_gives_a_finite_result_or_a_clear_refusal(method, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    def beams(elements):
        return BeamRecipe(pick(*BEAM_KINDS), pick(elements, 1), switched=pick(False, True))

    tx, rx = pick(5, 1, 2), pick(7, 1, 2)
    s = small_sounding(
        tx,
        rx,
        symbols=pick(11, 1, 3),
        pilots=pick(5, 1, 2),
        fft_len=pick(64, 13),
        cp_len=pick(8, 0),
        precoder=beams(tx),
        combiner=beams(rx),
    )
    if s.rx_chains > 1:
        last = pick(s.combiner[..., -1:], s.combiner[..., :1], 0 * s.combiner[..., :1])
        s = replace(s, combiner=np.concatenate([s.combiner[..., :-1], last], axis=-1))
    truth = dw.Paths([pick(90, 20), 20], [pick(-90, -35), -35], 1e-9, pick(1e-12, 1, 1e9))
    try:
        estimator = baseline(s, method, 1)
    except ValueError as error:
        assert "use " in str(error).split(";")[-1]
        return
    estimate = estimator.estimate(dw.simulate(s, truth, snr_db=pick(None, 0, 30), seed=1))
    assert np.isfinite(estimate.channel()).all()
    assert np.isfinite(estimate.noise_var)
    assert 0 <= estimate.explained <= 1
