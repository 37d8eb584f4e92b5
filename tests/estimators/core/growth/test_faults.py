"""Faults are written here straight onto the frame, without the model's own parts."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from support.hardware import make_link
from support.links import noise

DIGITAL = make_link(4, 4, (4, 4), symbols=16, pilots=24, beams=dict(kind="identity"))
HYBRID = make_link(8, 8, (1, 2), symbols=32, pilots=24)
SCENE = dw.Paths([12, -35, 45], [-20, 40, 8], [1e-9, 3.7e-9, 7.6e-9], [1, 0.6j, -0.35])


def turn(cycles):
    return np.exp(2j * np.pi * cycles)


def estimate_with(s, before=None, after=None, sent=None, paths=SCENE, **options):
    """Faults act `before` or `after` the noise, as functions of (y, p, r, f); `sent` of (t, f)."""
    rng, f = np.random.default_rng(0), s.pilot_carriers / s.fft_len
    axes = np.arange(s.symbols)[:, None, None], np.arange(s.rx_chains)[:, None], f
    real = replace(s, pilots=s.pilots * sent(np.arange(s.tx_chains)[:, None], f)) if sent else s
    y = dw.simulate(real, paths, doppler=True)
    y = before(y, *axes) if before else y
    y = y + dw.simulate(s, dw.Paths(), noise_var=dw.noise_var_for_snr(s, paths, 25), seed=rng)
    return dw.Estimator(s, **options).estimate(after(y, *axes) if after else y)


def assert_mended(estimate, cause, paths=SCENE):
    assert len(estimate.warnings) == 1
    assert cause in estimate.warnings[0]
    assert not estimate.poor_fit
    assert estimate.paths.aod_deg == pytest.approx(paths.aod_deg, abs=0.5)
    assert estimate.paths.aoa_deg == pytest.approx(paths.aoa_deg, abs=0.5)
    found, truth = estimate.channel(), paths.channel(estimate.sounding)
    assert dw.nmse_db(found * np.vdot(found, truth) / np.vdot(found, found), truth) < -30
    assert (np.diff(estimate.elbo) > 0).all()


def jamming(y):
    return 3 * y.std() * noise(np.random.default_rng(1), *y.shape)


COMMON = {
    "droop": (dict(before=lambda y, p, r, f: y * np.sinc(f) ** 4), "filter's droop"),
    "spur": (dict(after=lambda y, p, r, f: y + jamming(y) * (f == f[7])), "A spur"),
    "burst": (dict(after=lambda y, p, r, f: y + jamming(y) * (abs(p - 6) < 2)), "symbols 5 to 7"),
    "AGC": (dict(after=lambda y, p, r, f: y * np.where(p > 10, 0.5j, 1)), "gain steps by"),
    "zeros": (dict(after=lambda y, p, r, f: y * (p != 4)), "only zeros in symbol 4"),
    "late chain": (dict(before=lambda y, p, r, f: y * turn(-3 * f * (r == 1))), "3.0 samples"),
    "dead chain": (dict(before=lambda y, p, r, f: y * (r != 1)), "chain 1 is dead"),
    "silent chain": (dict(after=lambda y, p, r, f: y * (r != 0)), "chain 0 is dead"),
    "noisy chain": (dict(after=lambda y, p, r, f: y + jamming(y) / 8 * (r == 1)), "chain 1 is"),
}


@pytest.mark.parametrize("s", [DIGITAL, HYBRID], ids=["digital", "hybrid"])
@pytest.mark.parametrize("fault", COMMON)
def test_a_fault_is_mended_and_named(s, fault):
    how, cause = COMMON[fault]
    estimate = estimate_with(s, **how)
    if fault == "late chain" and s.rx_chains == 2:  # Either chain may be taken as on time.
        assert len(estimate.paths) == 3
        assert cause in estimate.warnings[0]
    else:
        assert_mended(estimate, cause)


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (lambda t, f: turn(-5 * f * (t == 2)), "Transmit chain 2 is 5.0 samples"),
        (lambda t, f: np.where(t == 1, 0.25, 1), "Transmit chain 1 is 12."),
    ],
)
def test_a_fault_of_a_transmit_chain_is_mended_and_named(sent, cause):
    assert_mended(estimate_with(DIGITAL, sent=sent), cause)


def test_lost_samples_are_named_with_their_number():
    estimate = estimate_with(DIGITAL, after=lambda y, p, r, f: y * turn(f * (p > 9)))
    assert_mended(estimate, "1.0 samples in symbols 10 to 15, so samples were lost")


def test_each_paths_doppler_shift_is_reported_with_its_error_bar():
    paths = replace(
        SCENE, doppler_hz=np.array([0.3, -0.2, 0.1]) * HYBRID.sample_rate / HYBRID.frame_len
    )
    estimate = estimate_with(HYBRID, paths=paths)
    assert_mended(estimate, "Doppler", paths)
    assert (abs(estimate.paths.doppler_hz - paths.doppler_hz) < 4 * estimate.std.doppler_hz).all()
    assert (estimate.std.doppler_hz < 0.05 * abs(paths.doppler_hz)).all()
    assert estimate.paths.gain == pytest.approx(paths.gain, abs=0.03)


@pytest.mark.parametrize(
    ("after", "cause"),
    [
        (lambda y, p, r, f: y * turn((r > 1) / 6), "tilt of the phases"),
        (lambda y, p, r, f: y[:, [2, 3, 0, 1]], "only in the order"),
        (lambda y, p, r, f: y[:, [0, 1, 1, 3]], "doubled"),
        (lambda y, p, r, f: y * turn(0.03 * p * (r == 2)), "another oscillator"),
    ],
)
def test_a_fault_that_leaves_the_angles_in_doubt_is_a_poor_fit(after, cause):
    estimate = estimate_with(DIGITAL, after=after)
    assert (len(estimate.paths), estimate.poor_fit) == (3, True)
    assert any(cause in text and "calibrate" in text for text in estimate.warnings)


def test_element_errors_widen_the_error_bars_instead_of_adding_paths():
    rng = np.random.default_rng(0)
    real = replace(HYBRID, combiner=HYBRID.combiner * turn(rng.normal(0, 0.05, (8, 1))))
    estimate = dw.Estimator(HYBRID).estimate(dw.simulate(real, SCENE, snr_db=25, seed=rng))
    assert "receive elements differ" in estimate.warnings[0]
    assert (abs(estimate.paths.aoa_deg - SCENE.aoa_deg) < 3 * estimate.std.aoa_deg).all()
    assert (estimate.std.aoa_deg > 10 * dw.cramer_rao(HYBRID, SCENE, snr_db=25).std.aoa_deg)[0]


@pytest.mark.parametrize("symbol_phase", ["free", "locked"])
def test_a_new_phase_in_every_symbol_is_fitted_and_named_unless_expected(symbol_phase):
    s, phases = make_link(8, 8, symbols=64, pilots=24), np.random.default_rng(1).random((64, 1, 1))
    estimate = estimate_with(s, lambda y, *_: y * turn(phases), symbol_phase=symbol_phase)
    if symbol_phase == "free":
        assert not estimate.warnings
        estimate = replace(estimate, warnings=("jumps or turns",))
    assert_mended(estimate, "jumps or turns")


@pytest.mark.parametrize("s", [DIGITAL, HYBRID, dw.Sounding.preset("testbed")])
def test_clean_frames_get_no_warning(s):
    estimator, rng = dw.Estimator(s), np.random.default_rng(0)
    for snr_db in np.linspace(0, 50, 60):
        delay_s = (np.array([2, 8, 15]) + rng.random(3)) / s.sample_rate
        paths = dw.Paths(*rng.uniform(-60, 60, (2, 3)), delay_s, [1, 0.6j, -0.35])
        assert not estimator.estimate(dw.simulate(s, paths, snr_db=snr_db, seed=rng)).warnings


def test_a_frame_of_another_sounding_is_not_passed_as_good():
    other = replace(HYBRID, combiner=HYBRID.combiner[::-1], precoder=HYBRID.precoder[::-1])
    estimate = dw.Estimator(HYBRID).estimate(dw.simulate(other, SCENE, snr_db=25, seed=0))
    assert estimate.warnings
    assert estimate.poor_fit or not len(estimate.paths)


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (lambda p, r, f: turn(-3 * f * (r == 2)), "chain 2 is 3.0 samples"),
        (lambda p, r, f: np.exp(2j * r), "The receive chains"),
        (lambda p, r, f: np.where(p > 20, -1, 1), "jumps or turns|gain steps"),
        (lambda p, r, f: np.exp(0.3j * p), "jumps or turns"),
    ],
)
def test_a_fault_that_leaves_no_peak_is_not_taken_for_clusters(factor, cause):
    room = dw.Sounding.preset("room")
    estimate = estimate_with(room, after=lambda y, *axes: y * factor(*axes))
    assert re.search(cause, estimate.warnings[0])
    assert not len(estimate.clusters)
    assert estimate.paths.aoa_deg == pytest.approx(SCENE.aoa_deg, abs=0.1)
