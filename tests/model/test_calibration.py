"""A calibration has the same meaning wherever it is used."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.estimators.estimator import METHODS
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.ofdm import Demodulator, modulate
from support.hardware import (
    digital_link,
    make_link,
    observe,
    random_hardware,
    with_coupling_and_ripple,
    with_weak_chain,
)

PATHS = dw.Paths([-20, 33], [15, -42], [1e-9, 5e-9], [1, 0.6j])


def faulty(s, loss_db):
    rng = np.random.default_rng(0)
    hardware = with_coupling_and_ripple(s, random_hardware(s, rng), rng)
    return with_weak_chain(hardware, 1, loss_db), rng


def error_db(s, estimate):
    return dw.nmse_db(estimate.channel(s.pilot_carriers), PATHS.channel(s, s.pilot_carriers))


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("ls", "lmmse")])
def test_every_method_does_nearly_as_well_on_calibrated_hardware(method):
    s = digital_link(4, 6, symbols=8, pilots=16)
    hardware, rng = faulty(s, 25)
    options = dict(num_paths=2) if method == "esprit" else {}
    if "esprit" in method:
        with pytest.raises(ValueError, match="far noisier"):
            dw.Estimator(s, method, calibration=hardware, **options)
        hardware = faulty(s, 0)[0]
    ideal = dw.Estimator(s, method, **options).estimate(dw.simulate(s, PATHS, snr_db=15, seed=0))
    estimator = pickle.loads(pickle.dumps(dw.Estimator(s, method, calibration=hardware, **options)))
    found = estimator.estimate(observe(s, hardware, PATHS, 15, rng))
    assert error_db(s, found) < max(error_db(s, ideal) + 5, -18)
    assert found.sounding == s


def test_least_squares_and_training_frames_are_calibrated_too():
    s = digital_link(4, 6, symbols=8, pilots=16)
    hardware, rng = faulty(s, 0)
    frames = [observe(s, hardware, PATHS, 20, rng) for _ in range(3)]
    assert error_db(s, dw.Estimator(s, "ls", calibration=hardware).estimate(frames[0])) < -18
    trained = dw.Estimator(s, "lmmse", calibration=hardware, training=frames[1:])
    assert error_db(s, trained.estimate(frames[0])) < -30


@pytest.mark.parametrize("loss_db", [20, 200])
def test_the_estimator_meets_the_calibrated_bound_and_the_tracker_passes_it(loss_db):
    s = make_link(8, 8, (1, 3))
    hardware, rng = faulty(s, loss_db)
    frames = [observe(s, hardware, PATHS, 10, rng) for _ in range(16)]
    estimator, tracker = (kind(s, calibration=hardware) for kind in (dw.Estimator, dw.Tracker))
    found = [estimator.estimate(y) for y in frames]
    assert not any(each.warnings for each in found)
    noise_var = np.mean([each.noise_var for each in found])
    bound_db = dw.cramer_rao(s, PATHS, noise_var=noise_var, calibration=hardware).pilot_nmse_db
    mean_db = 10 * np.log10(np.mean([10 ** (error_db(s, each) / 10) for each in found]))
    assert mean_db == pytest.approx(bound_db, abs=1.5)
    assert bound_db > dw.cramer_rao(s, PATHS, noise_var=noise_var).pilot_nmse_db + 1
    tracked = [tracker.update(y, 1e-4 * number) for number, y in enumerate(frames)]
    assert error_db(s, tracked[-1]) < mean_db


@pytest.mark.parametrize("name", ["rx_chain_gain", "rx_element_gain"])
@pytest.mark.parametrize("gain", [0, 1e-3, 0.05])
def test_a_gain_near_zero_weighs_its_element_down_without_a_noise_figure(name, gain):
    s, gains = digital_link(2, 6), np.where(np.arange(6) == 2, gain, 1)
    y = dw.simulate(s, PATHS) * gains[:, None] + dw.simulate(s, dw.Paths(), noise_var=0.05, seed=0)
    found = dw.Estimator(s, calibration=dw.Calibration(**{name: gains})).estimate(y)
    assert len(found.paths) == 2 and error_db(s, found) < -28 and not found.warnings


def test_the_emulator_imitates_coupling_responses_and_noise_figures():
    s = make_link(4, 4, (2, 2), symbols=64, fft_len=128, cp_len=64)
    hardware, rng = faulty(s, 10)
    late = replace(PATHS, delay_s=PATHS.delay_s + 12e-9)

    def heard(paths, noise_var):
        faults = dw.Impairments(hardware=hardware)
        channel = Channel(s, paths, noise_var, impairments=faults)
        stream = channel.process(np.pad(modulate(s), ((0, 0), (0, channel.latency))), [0])
        return Demodulator(s)(stream[None, :, channel.latency :])[0]

    assert dw.nmse_db(heard(late, 0), observe(s, hardware, late, 300, rng)) < -45
    powers = [
        np.mean(abs(y) ** 2, axis=(0, 2))
        for y in (heard(dw.Paths(), 1), observe(s, hardware, late, -60, rng))
    ]
    assert powers[0][1] / powers[0][0] == pytest.approx(powers[1][1] / powers[1][0], rel=0.2)
