import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dwchanest as dw
from support.hardware import make_link
from support.soundings import awkward_scenes, awkward_soundings

S = make_link(8, 8, (1, 2))
Y = dw.simulate(S, dw.Paths([10, -30], [20, 5], [1e-9, 6e-9], [1, 0.5j]), snr_db=15, seed=0)
VEM = ["coherent", "multiband"]


@pytest.mark.parametrize("method", VEM)
@pytest.mark.parametrize("scale", [1e-100, 1e-12, 1e9, 1e100])
def test_results_do_not_depend_on_scale(method, scale):
    estimator = dw.Estimator(S, method)
    plain, scaled = estimator.estimate(Y), estimator.estimate(Y * scale)
    assert scaled.paths.aoa_deg == pytest.approx(plain.paths.aoa_deg, abs=1e-3)
    assert scaled.paths.gain / scale == pytest.approx(plain.paths.gain, rel=1e-4)
    assert scaled.noise_var / scale**2 == pytest.approx(plain.noise_var, rel=1e-4)


@pytest.mark.parametrize("method", VEM)
def test_silence_gives_no_paths(method):
    estimate = dw.Estimator(S, method).estimate(0 * Y)
    assert (len(estimate.paths), estimate.noise_var, estimate.explained) == (0, 0, 0)
    assert not estimate.channel().any()


@settings(max_examples=300)
@given(
    awkward_soundings(),
    awkward_scenes(),
    st.sampled_from([None, 10]),
    st.sampled_from([*VEM, "track"]),
)
@pytest.mark.filterwarnings("error")
def test_an_awkward_link_gives_a_finite_result_or_a_clear_error(s, paths, snr_db, method):
    y = dw.simulate(s, paths, snr_db=snr_db, seed=0)
    try:
        run = (
            dw.Tracker(s, drift=True).update
            if method == "track"
            else dw.Estimator(s, method).estimate
        )
    except ValueError as error:
        assert "needs two samples" in str(error)
        return
    run(y)
    estimate = run(y)
    numbers = [estimate.noise_var, estimate.explained, estimate.misfit]
    assert np.isfinite([*numbers, *np.concatenate(list(vars(estimate.paths).values())[:7])]).all()
    assert (np.concatenate(list(vars(estimate.std).values())) >= 0).all()
    if method == "coherent" and len(estimate.paths):
        left = np.linalg.norm(dw.simulate(s, estimate.paths) - y) / np.linalg.norm(y)
        assert left < (0.3 if snr_db is None and estimate.explained > 0.99 else 1.5)


@pytest.mark.parametrize("method", VEM)
def test_an_unseen_angle_is_zero_with_infinite_deviation(method):
    s = make_link(1, (4, 1), (1, 4), symbols=4, beams=dict(kind="identity"))
    estimate = dw.Estimator(s, method).estimate(dw.simulate(s, dw.Paths(9, 20, 0, 1, 0, 30)))
    paths, std = estimate.paths, estimate.std
    assert [*paths.aod_deg, *paths.aoa_deg, *paths.aoa_el_deg] == pytest.approx(
        [0, 0, 30], abs=0.01
    )
    assert np.isinf([std.aod_deg, std.aod_el_deg, std.aoa_deg]).all()
    assert np.isfinite(std.aoa_el_deg).all()


def test_an_estimate_can_be_sent_to_another_process():
    estimate = dw.Estimator(S).estimate(Y)
    assert pickle.loads(pickle.dumps(estimate)).paths == estimate.paths


def test_a_small_cap_leaves_room_for_nothing_but_the_strongest_path():
    assert dw.Estimator(S, max_paths=1).estimate(Y).paths.aod_deg == pytest.approx([10], abs=1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dw.Estimator("room"), "Sounding.preset"),
        (lambda: dw.Estimator(S, "coherant"), "did you mean 'coherent'"),
        (lambda: dw.Estimator(S, max_path=3), "did you mean 'max_paths'"),
        (lambda: dw.Estimator(S, max_paths=10**6), "limit"),
        (lambda: dw.Estimator(S, delay_range_s=(0, 5)), "alias"),
        (lambda: dw.Estimator(S, delay_range_s=5e-9), r"\(first, last\)"),
        (lambda: dw.Estimator(S, calibration="cal.toml"), "read_calibration"),
        (lambda: dw.Estimator(S, calibration=dw.Calibration(rx_chain_gain=[1])), "needs 2"),
        (lambda: dw.Estimator(S).estimate(Y.T), "symbols, receive chains, pilots"),
        (lambda: dw.Estimator(S).estimate(Y * np.nan), "NaN"),
        (lambda: dw.Estimator(S).estimate(None), "not numbers"),
        (lambda: dw.Estimator(make_link(4096, 4096, symbols=1024, fft_len=1024, pilots=48)), "GiB"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
