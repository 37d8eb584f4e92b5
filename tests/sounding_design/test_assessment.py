from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe
from support.hardware import HALF_WAVE_M, irregular_plane, make_link

DIGITAL = dict(kind="identity", switched=False)


def warned(report, text):
    return any(text in warning for warning in report.warnings)


def test_full_arrays_and_a_full_band_have_the_textbook_figures():
    s = make_link(32, (8, 4), (1, 32), 32, beams=dict(kind="identity"), sample_rate=1e8)
    s = replace(s, pilot_carriers=s.carriers, pilots=np.ones((32, 1, 64)))
    report = dw.assess(s)
    assert report.tx.azimuth_resolution_deg == pytest.approx(np.degrees(0.886 / 16), rel=0.01)
    assert report.tx.elevation_resolution_deg == np.inf
    assert report.rx.elevation_resolution_deg == pytest.approx(12.8, abs=0.1)
    assert report.rx.azimuth_resolution_deg == pytest.approx(26.3, abs=0.1)
    assert report.delay_resolution_s == pytest.approx(0.886 / 1e8, rel=0.01)
    assert [report.tx.sidelobe_db, report.delay_sidelobe_db] == pytest.approx([-13.3] * 2, abs=0.2)
    assert report.rx.sidelobe_db == pytest.approx(-11.3, abs=0.2)
    assert report.delay_range_s == pytest.approx(64 / 1e8)
    assert (report.pilot_overhead, report.time_overhead) == pytest.approx((1, 24 / 88))
    assert not report.warnings
    assert "plane, and cannot tell front from back" in report.notes[1]


def test_the_papers_pilots_alias_every_9_ns():
    paper = dw.Sounding.preset("paper")
    report = dw.assess(paper)
    assert report.delay_range_s == pytest.approx(1 / 110e6)
    assert warned(report, "alias delays every 9.091 ns")
    assert not dw.assess(paper, delay_spread_s=8e-9).warnings
    assert warned(dw.assess(paper, delay_spread_s=50e-9), "outlasts the prefix")


def test_one_stray_pilot_does_not_hide_an_alias():
    s = make_link(4, 4, pilots=32, fft_len=256, cp_len=64)
    report = dw.assess(replace(s, pilot_carriers=np.r_[-120:128:8, 3]))
    assert report.delay_range_s == pytest.approx(32 / s.sample_rate, rel=0.01)


def test_squint_is_the_shift_and_the_loss_of_a_steered_beam():
    s = make_link(64, 1, sample_rate=3e9)
    report, azimuths = dw.assess(s), np.arange(55, 62, 0.002)
    beam = s.tx.steering(60e9, 60)[0, :, 0].conj() / 64
    level = abs(beam @ s.tx.steering(61.5e9, azimuths)[0])
    assert report.tx.squint_deg == pytest.approx(60 - azimuths[level.argmax()], abs=0.01)
    assert report.tx.squint_loss_db == pytest.approx(-20 * np.log10(level[2500]), abs=0.01)
    assert report.rx.squint_deg == 0


@pytest.mark.parametrize("shape", [(1, 8), (8, 1), (4, 4)])
def test_elements_a_wavelength_apart_have_grating_lobes_beyond_30_degrees(shape):
    report = dw.assess(make_link(dw.Array.planar(*shape, 2 * HALF_WAVE_M), 8))
    assert report.tx.field_of_view_deg == pytest.approx(30, abs=0.5)
    assert warned(report, "transmit array has grating lobes")
    assert not warned(report, "receive array has grating lobes")


def test_a_sparse_irregular_plane_has_no_grating_lobes():
    sparse = dw.Array(3 * irregular_plane(24).positions_m)
    assert not warned(dw.assess(make_link(sparse, 1, symbols=48)), "grating")


def test_a_null_that_all_beams_share_is_a_blind_direction():
    s = make_link(16, 1, symbols=48, sample_rate=1e8)
    toward = s.tx.steering(60e9, 25)[0].conj() / 4
    report = dw.assess(replace(s, precoder=s.precoder - toward @ toward.conj().T @ s.precoder))
    assert np.array(report.tx.blind_deg) == pytest.approx(np.array([[25, 0]]), abs=0.7)
    assert warned(report, "blind toward 1 spot")
    assert not dw.assess(s).tx.blind_deg


def test_two_ends_that_sweep_in_step_are_blind_to_many_pairs_of_directions():
    report = dw.assess(make_link(16, 16, beams=dict(kind="dft", bits=0)))
    assert not report.tx.blind_deg
    assert report.blind_share > 0.4
    assert warned(report, "pairs of departure and arrival")


def test_beams_on_one_row_of_a_plane_cannot_see_elevation():
    report = dw.assess(make_link((4, 4), 1, (4, 1), beams=DIGITAL))
    assert report.tx.elevation_resolution_deg == np.inf
    assert warned(report, "transmit beams confuse")


def test_the_expected_error_is_what_the_estimator_achieves():
    s, paths = make_link(16, 8, (1, 2)), dw.Paths([-20, 30], [10, -40], [2e-9, 7e-9], [1, 0.6j])
    estimator = dw.Estimator(s)
    found = [estimator.estimate(dw.simulate(s, paths, snr_db=15, seed=n)) for n in range(40)]
    errors = [10 ** (dw.nmse_db(one.channel(), paths.channel(s)) / 10) for one in found]
    expected_db = dw.assess(s, snr_db=15, paths=paths).nmse_db
    assert 10 * np.log10(np.mean(errors)) == pytest.approx(expected_db, abs=1)


@given(
    st.tuples(*[st.sampled_from([1, 2, 5, (2, 3)])] * 2),
    st.sampled_from([(1, 1, 0), (1, 2, 3), (7, 5, 0), (3, 2, 17)]),
    st.sampled_from(["random", "identity", "dft"]),
    st.sampled_from([1e-12, 1e9]),
)
def test_any_sounding_is_assessed_without_nan_at_any_scale(arrays, sizes, kind, scale):
    symbols, pilots, cp_len = sizes
    carriers, beams = CarrierRecipe("even", pilots), BeamRecipe(kind, 1, switched=True)
    s = make_link(
        *arrays, symbols=symbols, pilot_carriers=carriers, fft_len=17, cp_len=cp_len, precoder=beams
    )
    report = dw.assess(replace(s, pilots=s.pilots * scale, combiner=s.combiner * scale))
    assert "nan" not in repr(asdict(report)).replace("nmse", "")
    assert report.delay_range_s == pytest.approx(dw.assess(s).delay_range_s)


def test_a_delay_spread_of_5_gets_a_question_about_units():
    with pytest.raises(ValueError, match=r"delay_spread_s.*nanoseconds"):
        dw.assess(make_link(4, 4), delay_spread_s=5)
