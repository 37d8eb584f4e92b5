from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dwchanest as dw
from support.hardware import (
    gain_error,
    irregular_plane,
    make_link,
    random_hardware,
    record_source,
)

ANGLES = ("aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg")


def measure(s, hardware, rng, count=6, snr_db=20, frames=2):
    """Return recordings, and their angles as keywords."""
    angles = {
        name: rng.permutation(np.linspace(-reach, reach, count))
        for name, reach in zip(ANGLES, (50, 50, 25, 25), strict=True)
    }
    each = [{name: values[m] for name, values in angles.items()} for m in range(count)]
    return [record_source(s, hardware, one, snr_db, rng, frames) for one in each], angles


def calibrated(s, seed=0, phase_deg=20, **how):
    rng = np.random.default_rng(seed)
    hardware = random_hardware(s, rng, phase_deg, delay_samples=3)
    recordings, angles = measure(s, hardware, rng, **how)
    return hardware, dw.calibrate(s, recordings, **angles)


def parts(calibration):
    return {name: value for name, value in vars(calibration).items() if value is not None}


@pytest.mark.parametrize(
    "s",
    [
        make_link(8, 8, (2, 3)),
        make_link((3, 3), (2, 4), (1, 2), symbols=24, preamble=True),
        make_link(irregular_plane(5), irregular_plane(4), (2, 2)),
        make_link(8, 6, (4, 3), beams=dict(switched=False, bits=0)),
    ],
    ids=["lines", "planes with drift", "irregular", "fixed beams"],
)
def test_noiseless_recordings_give_every_gain_and_delay(s):
    hardware, report = calibrated(s, snr_db=200)
    for name, true in parts(hardware).items():
        found = getattr(report.calibration, name)
        if "gain" in name:
            assert gain_error(found, true) < 1e-4
            assert np.mean(abs(found) ** 2) == pytest.approx(1)
        else:
            assert found == pytest.approx(true - true[0], abs=1e-4 / s.sample_rate)
    assert not report.warnings


def test_elements_may_have_any_phase_and_one_may_be_dead():
    s, rng = make_link(12, 12, symbols=48), np.random.default_rng(2)
    hardware = random_hardware(s, rng, phase_deg=300)
    hardware = replace(hardware, rx_element_gain=hardware.rx_element_gain * (np.arange(12) != 5))
    recordings, angles = measure(s, hardware, rng)
    found = dw.calibrate(s, recordings, **angles).calibration
    assert gain_error(found.tx_element_gain, hardware.tx_element_gain) < 0.02
    assert gain_error(found.rx_element_gain, hardware.rx_element_gain) < 0.02


def test_the_stated_deviations_are_the_real_errors():
    s, ratios = make_link(8, 8, (1, 2)), []
    for seed in range(4):
        hardware, report = calibrated(s, seed, snr_db=5, frames=1)
        for name in ("tx_element_gain", "rx_element_gain"):
            error = gain_error(getattr(report.calibration, name), getattr(hardware, name))
            ratios.append(error**2 / np.mean(report.std[name] ** 2))
    assert 0.7 < np.mean(ratios) < 1.4


def test_ten_drifting_frames_are_10_db_better_than_one():
    s = make_link(8, 8, (1, 2), preamble=True)
    one, ten = (calibrated(s, snr_db=3, frames=frames)[1] for frames in (1, 10))
    assert one.error_db - ten.error_db == pytest.approx(10, abs=1)
    assert ten.frames == (10,) * 6


def test_one_recording_refreshes_the_chains_and_keeps_the_elements():
    s, rng = make_link(16, 8, (2, 4)), np.random.default_rng(3)
    hardware, first = calibrated(s)
    elements = {name: value for name, value in vars(hardware).items() if "element" in name}
    restarted = replace(random_hardware(s, rng, delay_samples=9), **elements)
    frame = record_source(s, restarted, dict(aod_deg=10, aoa_deg=-5), 20, rng)[0]
    report = dw.calibrate(s, [frame], aod_deg=10, aoa_deg=-5, keep_elements=first.calibration)
    assert np.array_equal(report.calibration.tx_element_gain, first.calibration.tx_element_gain)
    assert gain_error(report.calibration.rx_chain_gain, restarted.rx_chain_gain) < 0.03
    assert gain_error(report.calibration.tx_chain_gain, restarted.tx_chain_gain) < 0.03
    assert not report.warnings


def test_elements_that_no_beam_uses_are_named_and_left_ideal():
    s = make_link(8, 4, (3, 4), beams=dict(kind="identity", switched=False))
    report = calibrated(s)[1]
    assert "no beam uses 5 of 8 transmit elements" in report.warnings[0]
    assert np.isinf(report.std["tx_element_gain"][3:]).all()
    assert report.calibration.tx_element_gain[3:] == pytest.approx(1)


def test_a_fully_digital_array_needs_one_recording_and_no_warning():
    s = make_link(1, 8, (1, 8), beams=dict(kind="identity", switched=False))
    hardware, report = calibrated(s, count=1)
    true = hardware.rx_chain_gain * hardware.rx_element_gain
    assert gain_error(report.calibration.rx_chain_gain, true) < 0.03
    assert report.calibration.rx_element_gain == pytest.approx(1)
    assert not report.warnings


def test_too_few_angles_are_reported_and_not_guessed():
    report = calibrated(make_link(24, 4, (1, 2), symbols=8, sample_rate=1e8), count=1)[1]
    assert "24 of 24 transmit elements cannot be told apart" in report.warnings[0]
    assert "toward other directions" in report.warnings[-1]
    assert np.isfinite(report.std["rx_chain_gain"]).all()


def test_one_pilot_carrier_cannot_show_a_delay():
    report = calibrated(make_link(4, 4, (1, 2), pilots=1, symbols=32))[1]
    assert any("the delay of receive chains" in warning for warning in report.warnings)
    assert not report.calibration.rx_chain_delay_s.any()


def test_a_wrong_angle_is_pinned_on_its_recording_and_a_wrong_sign_is_refused():
    s, rng = make_link(8, 8, (1, 2), symbols=24), np.random.default_rng(4)
    hardware = random_hardware(s, rng)
    recordings, angles = measure(s, hardware, rng)
    report = dw.calibrate(
        s, recordings, **angles | {"aoa_deg": angles["aoa_deg"] + 9 * np.eye(6)[2]}
    )
    assert [warning[:11] for warning in report.warnings] == ["recording 2"]
    assert gain_error(report.calibration.rx_element_gain, hardware.rx_element_gain) < 0.03
    with pytest.raises(ValueError, match="transmit azimuths reversed; check their signs"):
        dw.calibrate(s, recordings, **angles | {"aod_deg": -angles["aod_deg"]})


@settings(max_examples=12)
@given(st.tuples(*[st.sampled_from([1, 3])] * 4), st.booleans(), st.sampled_from([1e-12, 1e9]))
def test_any_sounding_gives_a_finite_calibration_or_a_clear_error(sizes, drift, scale):
    tx, rx, symbols, pilots = sizes
    s, rng = make_link(tx, rx, (1, min(rx, 2)), symbols, pilots), np.random.default_rng(5)
    recordings, angles = measure(s, random_hardware(s, rng), rng, count=3, snr_db=40)
    try:
        report = dw.calibrate(s, scale * np.array(recordings), drift=drift, **angles)
    except ValueError as error:
        assert "record" in str(error)
    else:
        assert not np.isnan(report.error_db)
        assert not any(np.isnan(values).any() for values in report.std.values())


NOISE = np.random.default_rng(6).normal(size=(2, 16, 1, 24)).view(complex)


@pytest.mark.parametrize(
    ("recordings", "aod_deg", "message"),
    [
        ([], 0, "no recordings"),
        (list(NOISE), [0, 1, 2], "there are 2 recordings"),
        ([NOISE[0], 0 * NOISE], 0, "recording 1 has no frames, or only silent"),
        ([NOISE[0] * np.nan], 0, "NaN"),
        ([NOISE[0, :3]], 0, "has shape"),
        (["left.sigmf-meta"], 0, "dwchanest calibrate"),
        (list(NOISE), 0, "does not stand out of the noise"),
    ],
)
def test_bad_recordings_are_refused_with_the_cause(recordings, aod_deg, message):
    with pytest.raises(ValueError, match=message):
        dw.calibrate(make_link(4, 4), recordings, aod_deg=aod_deg, aoa_deg=0)
