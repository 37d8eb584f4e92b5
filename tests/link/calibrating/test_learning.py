"""Calibration with no angles, among echoes, and on arrays as they really are."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from support.hardware import (
    HALF_WAVE_M,
    digital_link,
    gain_error,
    make_link,
    observe,
    random_hardware,
    scattered_paths,
    with_coupling_and_ripple,
    with_weak_chain,
)

UNSEEN = dw.Paths([-20, 33, 5], [15, -42, 50], [1e-9, 4e-9, 7e-9], [1, 0.6j, -0.4])


def bench(s, seed=0):
    rng = np.random.default_rng(seed)
    return with_coupling_and_ripple(s, random_hardware(s, rng), rng), rng


def level_scene(rng):
    return replace(scattered_paths(rng, 3), aod_el_deg=0, aoa_el_deg=0)


def source_with_echo(angle_deg, rng, delay_s=4e-9, gain=0.6):
    angles_deg = [angle_deg, angle_deg - np.copysign(rng.uniform(30, 70), angle_deg)]
    return dw.Paths(angles_deg, angles_deg, [0, delay_s], [1, gain * np.exp(7j * rng.random())])


def sines_off(s, hardware, report, rng):
    """Return the errors of the three sines of arrival in a scene that the calibration never saw."""
    found = dw.Estimator(s, calibration=report.calibration).estimate(
        observe(s, hardware, UNSEEN, 20, rng)
    )
    assert len(found.paths) == 3 and not found.warnings
    return np.sin(np.radians(found.paths.aoa_deg)) - np.sin(np.radians(UNSEEN.aoa_deg))


def test_ordinary_scenes_show_every_part_but_a_tilt_and_one_known_angle_shows_that():
    s = make_link(8, 8, (1, 2), 24, 24)
    hardware, rng = bench(s)
    tilt = np.exp(0.15j * np.arange(8))
    hardware = replace(hardware, rx_element_gain=hardware.rx_element_gain * tilt, rx_coupling=None)
    scenes = [UNSEEN, *(level_scene(rng) for _ in range(5))]
    recordings = [observe(s, hardware, scene, 25, rng) for scene in scenes]

    report = dw.calibrate(s, recordings)
    assert [warning[:13] for warning in report.warnings] == ["a common tilt"]
    assert abs(report.calibration.tx_coupling - hardware.tx_coupling).max() < 0.02
    assert report.calibration.rx_coupling is None
    assert np.ptp(sines_off(s, hardware, report, rng)) < 2e-3

    report = dw.calibrate(s, recordings, aod_deg=[-20] + 5 * [None], aoa_deg=[15] + 5 * [None])
    assert not report.warnings
    assert abs(sines_off(s, hardware, report, rng)).max() < 2e-3


def test_chains_with_any_phase_leave_no_false_paths_however_they_seem_tilted():
    s = digital_link(1, 6)
    hardware, rng = bench(s, 1)
    report = dw.calibrate(s, [[observe(s, hardware, level_scene(rng), 25, rng) for _ in range(8)]])
    assert report.frames == (8,)
    assert abs(sines_off(s, hardware, report, rng)).max() < 0.03


def test_one_still_scene_is_said_not_to_prove_a_response():
    s = make_link(4, 4, (1, 1), 16, 24)
    hardware, rng = bench(s)
    report = dw.calibrate(s, [[observe(s, hardware, UNSEEN, 25, rng) for _ in range(3)]])
    assert "cannot be told from a short echo" in report.warnings[1]


def test_noise_alone_is_refused():
    noise = np.random.default_rng(0).normal(size=(3, 16, 1, 24)).view(complex)
    with pytest.raises(ValueError, match="no path stands out"):
        dw.calibrate(make_link(4, 4), list(noise))


@pytest.mark.parametrize("delay_s", [4e-9, 1e-10])
def test_known_angles_tolerate_echoes_even_at_the_sources_own_delay(delay_s):
    s, angles_deg = digital_link(1, 8), np.linspace(-45, 45, 4)
    hardware, rng = bench(s, 1)
    scenes = [source_with_echo(angle, rng, delay_s) for angle in angles_deg]
    report = dw.calibrate(
        s, [observe(s, hardware, scene, 30, rng) for scene in scenes], aoa_deg=angles_deg
    )
    assert not report.warnings
    assert abs(sines_off(s, hardware, report, rng)).max() < 4e-3


@pytest.mark.parametrize("loss_db", [12, np.inf])
def test_a_weak_or_dead_chain_is_measured_and_costs_the_others_nothing(loss_db):
    s, rng, angles_deg = digital_link(1, 6), np.random.default_rng(0), [-30, 0, 40]
    hardware = with_weak_chain(random_hardware(s, rng, delay_samples=3), 0, min(loss_db, 12))
    alive = (np.arange(6) > 0) | np.isfinite(loss_db)
    hardware = replace(hardware, rx_chain_gain=hardware.rx_chain_gain * alive)
    recordings = [observe(s, hardware, dw.Paths(0, a, 0, 1), 25, rng) for a in angles_deg]
    report = dw.calibrate(s, recordings, aoa_deg=angles_deg)
    late_s = report.calibration.rx_chain_delay_s - hardware.rx_chain_delay_s
    assert np.ptp(late_s[1:]) * s.sample_rate < 0.02
    if alive[0]:
        assert report.calibration.rx_chain_noise_db[0] == pytest.approx(12, abs=2.5)
    else:
        assert [w[:35] for w in report.warnings] == ["receive element 0 (chain 0) is dead"]
    assert abs(sines_off(s, hardware, report, rng)).max() < 0.01


@pytest.mark.parametrize("end", ["tx", "rx"])
def test_a_droop_is_kept_at_the_end_where_the_noise_shows_it(end):
    s, rng = make_link(1, 1, symbols=64, pilots=24), np.random.default_rng(0)
    offsets = np.linspace(-0.5, 0.5, 99)
    droop = {f"{end}_chain_response": np.sinc(offsets[None]) ** 4}
    hardware = replace(
        random_hardware(s, rng), response_offsets_hz=offsets * s.sample_rate, **droop
    )
    frame = observe(s, hardware, dw.Paths(0, 0, 0, 1), 20, rng)
    found = dw.calibrate(s, [frame], aoa_deg=0).calibration
    levels = abs(getattr(found, f"{end}_chain_response")[0])
    assert gain_error(levels, np.sinc(found.response_offsets_hz / s.sample_rate) ** 4) < 0.04


def test_errors_that_change_with_direction_are_stated_and_not_taken_for_echoes():
    array = dw.Array.planar(3, 4, 0.9 * HALF_WAVE_M)
    s = make_link(1, array, (1, 12), 1, 32, dict(kind="identity", switched=False))
    hardware, rng = bench(s)
    hardware, angles_deg = replace(hardware, rx_coupling=None), [-35, 0, 30]
    errors = 1 + 0.15 * rng.normal(size=(3, 12, 2)).view(complex)
    recordings = [
        observe(s, hardware, dw.Paths(0, angle, 0, 1), 40, rng, each)
        for angle, each in zip(angles_deg, errors, strict=True)
    ]
    report = dw.calibrate(s, recordings, aoa_deg=angles_deg)
    found, mean = report.calibration, errors.mean(axis=0)[:, 0]
    true = hardware.rx_chain_gain * hardware.rx_element_gain * mean
    # No one gain is right for all three directions, so any within the errors' own size will do.
    assert gain_error(abs(found.rx_chain_gain), abs(true)) < 0.15
    assert found.rx_coupling is None
    assert report.error_db == pytest.approx(10 * np.log10(2 * 0.15**2), abs=3)
    assert any("Array.measured" in warning for warning in report.warnings)
    # The responses are right to far below those errors.
    ripple = np.log(abs(found.rx_chain_response[0] / found.rx_chain_response[1]))
    wanted = np.log(abs(hardware.rx_chain_response[0] / hardware.rx_chain_response[1]))
    wanted = np.interp(found.response_offsets_hz, hardware.response_offsets_hz, wanted)
    assert np.std(ripple - wanted) < 0.01


def test_the_beams_of_a_measured_array_are_calibrated_within_its_table():
    rng, azimuth_deg = np.random.default_rng(0), np.arange(5, 60, 2.0)
    line, beams = dw.Array.linear(8, HALF_WAVE_M), np.exp(7j * rng.random((8, 8)))
    table = dw.Array.measured(azimuth_deg, line.steering(60e9, azimuth_deg)[0].T @ beams)
    s = replace(
        make_link(1, 8, symbols=8, sample_rate=1e8), rx=table, combiner=np.eye(8)[..., None]
    )
    gains = np.exp(0.2 * rng.normal(size=16).view(complex))
    real = replace(s, rx=line, combiner=(beams * gains).T[..., None])
    recordings = [dw.simulate(real, dw.Paths(0, a, 0, 1), snr_db=30, seed=a) for a in (12, 30, 50)]
    report = dw.calibrate(s, recordings, aoa_deg=[None, 30, None])
    assert gain_error(report.calibration.rx_element_gain, gains) < 0.03


def test_a_near_source_is_said_to_bend_the_gains():
    s, angles_deg = make_link(1, 32, (1, 2), 32, 8), [-10, 10]
    rng = np.random.default_rng(0)
    hardware = random_hardware(s, rng, phase_deg=10)
    near = [dw.Paths(0, angle, 0, 1, rx_range_m=1.0) for angle in angles_deg]
    report = dw.calibrate(s, [observe(s, hardware, p, 20, rng) for p in near], aoa_deg=angles_deg)
    (warning,) = report.warnings
    assert float(re.search(r"source (\S+) m away", warning)[1]) == pytest.approx(1, rel=0.3)


def test_one_snapshot_does_not_claim_to_know_its_error():
    s = digital_link(1, 4, symbols=1, pilots=1)
    report = dw.calibrate(s, [np.array([1, 1j, -1, 2]).reshape(1, 4, 1)], aoa_deg=0)
    assert report.error_db == np.inf and "nothing checks the result" in report.warnings[0]


def test_seven_angles_of_a_routers_chamber_table_give_the_others(measured):
    rows = np.genfromtxt(measured / "talon-array.csv", delimiter=",", skip_header=1)
    rows = rows[~np.isnan(rows).any(axis=1) & (abs(rows[:, 0]) <= 60)]
    pan_deg, table = rows[:, 0], rows[:, 1::2] + 1j * rows[:, 2::2]
    # The positions are not published, so they come from the slope of each element's phase.
    places = np.arange(-8, 8, 0.01)
    phases = table * np.exp(-1j * np.angle(table[:, -1:]))
    match = abs(np.exp(-2j * np.pi * np.outer(places, np.sin(np.radians(pan_deg)))) @ phases)
    y_m = (places[match.argmax(axis=0)] + 1e-4 * np.arange(32)) * 2 * HALF_WAVE_M
    csi = dw.Csi(
        table[:, None],
        axes="frame,carrier,rx",
        frequencies_hz=[60e9],
        rx=dw.Array(np.c_[y_m, 0 * y_m]),
    )
    frames, given = list(csi.frames), np.arange(20, len(table) - 10, 20)
    report = dw.calibrate(csi.sounding, [frames[n] for n in given], aoa_deg=pan_deg[given])
    estimator = dw.Estimator(csi.sounding, calibration=report.calibration)
    found_deg = [estimator.estimate(y).paths.aoa_deg[0] for y in frames[2::4]]
    assert np.median(abs(found_deg - pan_deg[2::4])) < 0.5


def test_echoes_that_three_antennas_cannot_resolve_are_left_as_noise(measured):
    data, cables = np.load(measured / "wifi-room.npz"), np.exp([0j, 2.3j, -1.2j])
    places = np.flatnonzero(data["router"] == 3)[::4]
    array = dw.Array.linear(3, 299_792_458 / 2.437e9 / 2)
    links = [
        dw.Csi(h * cables, axes="frame,carrier,rx", frequencies_hz=data["frequencies_hz"], rx=array)
        for h in data["H"][places]
    ]
    recordings = [link.frames for link in links]
    report = dw.calibrate(links[0].sounding, recordings, aoa_deg=data["aoa_deg"][places])
    assert abs(np.angle(report.calibration.rx_chain_gain / cables, deg=True)).max() < 35
    assert any("most recordings leave" in warning for warning in report.warnings)
