"""Warnings of directions that look alike, and the field of view that settles them."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.estimators.ambiguity import Ambiguity
from dwchanest.model.presets import PRESETS

WAVE_M = 299_792_458.0 / 28e9
WIDE = dw.Array.linear(16, WAVE_M)
SIX_BY_FOUR = dw.Array(np.indices((6, 4)).reshape(2, -1).T * [0.94 * WAVE_M, 0.79 * WAVE_M])


def link(rx, combiner=None, sample_rate=1e7):
    return dw.Sounding(
        carrier_hz=28e9,
        sample_rate=sample_rate,
        fft_len=64,
        cp_len=16,
        pilot_carriers=[-30, -23, -12, -3, 2, 15, 19, 29],
        tx=dw.Array.linear(1, 1e-3),
        rx=rx,
        precoder=np.ones((1, 1)),
        combiner=np.eye(rx.elements) if combiner is None else combiner,
        pilots=np.ones((4, 1, 8)),
    )


def frame(s, azimuth_deg, elevation_deg=0, snr_db=10, seed=0):
    path = dw.Paths(0, azimuth_deg, 2 / s.sample_rate, 1, 0, elevation_deg)
    return dw.simulate(s, path, snr_db=snr_db, seed=seed)


def estimator(kind, s, **options):
    if kind == "tracker":
        return dw.Tracker(s, **options).update
    return dw.Estimator(s, kind, **options).estimate


def angles_in(warning):
    return sorted(map(float, re.findall(r"(-?[\d.]+)°", warning)))


@pytest.mark.parametrize("kind", ["coherent", "multiband", "omp", "tracker"])
def test_a_grating_lobe_is_named_with_its_direction(kind):
    s = link(WIDE)
    warnings = estimator(kind, s)(frame(s, 20)).warnings
    (warning,) = [each for each in warnings if "receive array has grating lobes" in each]
    twin_deg = np.degrees(np.arcsin(np.sin(np.radians(20)) - 1))
    for wanted_deg in (20, twin_deg):
        assert abs(np.array(angles_in(warning)) - wanted_deg).min() < 0.6


def test_a_plane_lists_its_lobes_in_both_angles():
    s = link(SIX_BY_FOUR)
    y, z = 0.5 - np.array([0, 1, 0]) / 0.94, 0.5 - np.array([0, 0, 1]) / 0.79
    azimuth_deg, elevation_deg = np.degrees([np.arcsin(y / np.sqrt(1 - z * z)), np.arcsin(z)])
    (warning,) = dw.Estimator(s).estimate(frame(s, azimuth_deg[0], 30, 40)).warnings
    for wanted_deg in (*azimuth_deg, *elevation_deg):
        assert abs(np.array(angles_in(warning)) - wanted_deg).min() < 0.2


def test_squint_tells_the_lobes_apart_over_a_wide_band():
    s = link(WIDE, sample_rate=2e9)
    estimate = dw.Estimator(s).estimate(frame(s, -41))
    assert not estimate.warnings
    assert estimate.paths.aoa_deg == pytest.approx([-41], abs=0.2)


@pytest.mark.parametrize("kind", ["coherent", "multiband", "tracker"])
@pytest.mark.parametrize(
    ("array", "view", "direction"),
    [
        (WIDE, 29, (20, 0)),
        (WIDE, (-70, -10), (-41, 0)),
        (SIX_BY_FOUR, {"rx": [(-30, 30), (-35, 35)]}, (25, 28)),
    ],
)
def test_a_field_of_view_picks_the_lobe_and_ends_the_warning(kind, array, view, direction):
    s = link(array)
    run = estimator(kind, s, field_of_view_deg=view)
    for seed in range(4):
        estimate = run(frame(s, *direction, seed=seed))
        assert not estimate.warnings
        assert [*estimate.paths.aoa_deg, *estimate.paths.aoa_el_deg] == pytest.approx(
            direction, abs=1
        )


def test_a_source_outside_the_view_stays_on_its_edge_and_is_named():
    s = link(dw.Array.linear(8, WAVE_M / 2))
    estimate = dw.Estimator(s, field_of_view_deg=30).estimate(frame(s, 33))
    assert abs(estimate.paths.aoa_deg).max() <= 30 + 1e-6
    assert any("edge of the receive array's field of view" in each for each in estimate.warnings)


@pytest.mark.parametrize("beams", [2, 3])
def test_few_fixed_beams_give_no_wrong_direction_in_silence(beams):
    rng = np.random.default_rng(beams)
    s = link(dw.Array.linear(16, WAVE_M / 2), np.exp(2j * np.pi * rng.random((16, beams))))
    run, wrong = dw.Estimator(s).estimate, 0
    for seed, azimuth_deg in enumerate(rng.uniform(-60, 60, 30)):
        estimate = run(frame(s, azimuth_deg, snr_db=-2, seed=seed))
        if (abs(estimate.paths.aoa_deg[:1] - azimuth_deg) > 6).any():
            wrong += 1
            assert any("beams are too few" in each for each in estimate.warnings)
    assert wrong


def test_presets_and_half_wavelength_arrays_are_never_tested():
    arrays = [dw.Array.linear(count, WAVE_M / 2) for count in (2, 3, 8)]
    arrays.append(dw.Array.planar(2, 2, WAVE_M / 2))
    for s in [*map(dw.Sounding.preset, PRESETS), *map(link, arrays)]:
        assert Ambiguity(s).warnings(None) == ()


def test_the_transmit_end_is_named_too():
    s = replace(link(WIDE), tx=WIDE, precoder=np.eye(16), pilots=np.eye(16)[..., None] * np.ones(8))
    y = dw.simulate(s, dw.Paths(20, 10, 1e-7, 1), snr_db=0, seed=0)
    (warning,) = dw.Estimator(s, field_of_view_deg={"rx": 25}).estimate(y).warnings
    assert "transmit array has grating lobes" in warning


@pytest.mark.parametrize(
    ("view", "cause"),
    [
        (0, "give degrees"),
        ((30, -30), "give degrees"),
        ("wide", "give degrees"),
        ([(-30, 30), (0, 120)], "give degrees"),
        ({"receive": 30}, "choose from tx, rx"),
        ((120, 170), "holds no direction"),
    ],
)
def test_a_bad_field_of_view_is_refused(view, cause):
    with pytest.raises(ValueError, match=cause):
        dw.Estimator(link(WIDE), "multiband", field_of_view_deg=view)
