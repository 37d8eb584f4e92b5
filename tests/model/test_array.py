import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.model.response import response_of
from support.soundings import arrays

LIGHT_M_S = 299_792_458.0


def test_a_line_has_the_papers_sign():
    steering = dw.Array.linear(4, LIGHT_M_S / 120e9).steering(60e9, 30)
    assert steering[0, :, 0] == pytest.approx([1, -1j, -1, 1j])


def test_a_plane_counts_along_rows_and_downward():
    assert dw.Array.planar(2, 3, 0.5).positions_m[5].tolist() == [0, -1, -0.5]


def test_squint_moves_the_beam_at_the_band_edge():
    array, angles_deg = dw.Array.linear(64, LIGHT_M_S / 120e9), np.linspace(40, 50, 2001)
    weights = array.steering(60e9, 45)[0, :, 0].conj()
    peak_deg = angles_deg[abs(weights @ array.steering(61e9, angles_deg)[0]).argmax()]
    assert peak_deg == pytest.approx(np.degrees(np.arcsin(np.sqrt(0.5) * 60 / 61)), abs=0.005)


@given(arrays(), st.floats(-180, 180), st.floats(-90, 90))
def test_the_reported_direction_gives_the_same_response(array, azimuth_deg, elevation_deg):
    cosines = response_of(array).coordinates(np.array([azimuth_deg]), np.array([elevation_deg]))
    reported = array.steering(60e9, *response_of(array).angles(cosines))
    assert reported == pytest.approx(array.steering(60e9, azimuth_deg, elevation_deg), abs=1e-6)


def test_a_line_reports_its_cone_angle():
    array = dw.Array.linear(4, 2.5e-3)
    cosines = response_of(array).coordinates(np.array([90.0]), np.array([60.0]))
    assert np.ravel(response_of(array).angles(cosines)) == pytest.approx([30, 0])


def test_a_cosine_pattern_halves_the_power_at_sixty_degrees():
    array = dw.Array.linear(2, 2.5e-3, dw.ElementPattern.cosine(1))
    power = abs(array.steering(60e9, [0, 60, 170])[0, 0]) ** 2
    assert power == pytest.approx([1, 0.5, 1e-4], rel=1e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dw.Array.linear(0, 1e-3), "1 or more"),
        (lambda: dw.Array.linear(2.5, 1e-3), "whole number"),
        (lambda: dw.Array.linear(4, 0), "above zero"),
        (lambda: dw.Array.linear(4, 1e308), "metres"),
        (lambda: dw.Array.planar(10**6, 10**6, 1e-3), "limit"),
        (lambda: dw.Array([[0, 0], [0, 0]]), "same position"),
        (lambda: dw.Array([0, 1, 2]), "shape"),
        (lambda: dw.ElementPattern([1, 0], [0], [[0], [0]]), "rising"),
    ],
)
def test_a_bad_array_is_refused_with_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
