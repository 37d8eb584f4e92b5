import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.model.spreads import SPREAD_FIELDS, spreads_of
from support.measured import WIFI_HZ, channel

ROOM = dw.Sounding.preset("room")


@given(st.floats(-180, 180), st.floats(1e-9, 1e9), st.floats(0.1, 1))
def test_two_paths_have_the_closed_forms_wherever_they_point(centre_deg, scale, ratio):
    azimuths_deg = (centre_deg + np.array([-10, 10]) + 180) % 360 - 180
    paths = dw.Paths(0, azimuths_deg, [5e-9, 25e-9], [scale, 1j * scale * ratio])
    found, p = spreads_of(ROOM, paths, SPREAD_FIELDS), ratio**2 / (1 + ratio**2)
    length_squared = 1 - 4 * p * (1 - p) * math.sin(math.radians(10)) ** 2
    assert found.aoa_deg == pytest.approx(math.degrees(math.sqrt(-math.log(length_squared))))
    assert found.delay_s * 1e9 == pytest.approx(20 * math.sqrt(p * (1 - p)))
    assert found.k_factor_db == pytest.approx(-20 * math.log10(ratio))
    assert found.aod_deg == pytest.approx(0, abs=1e-5)


def test_one_path_has_no_spread_and_no_path_has_no_figures():
    one = spreads_of(ROOM, dw.Paths(3, 4, 5e-9, 2), SPREAD_FIELDS)
    assert (one.delay_s, one.k_factor_db) == (0, math.inf)
    assert np.isnan(list(vars(spreads_of(ROOM, dw.Paths(), SPREAD_FIELDS)).values())).all()


def test_an_angle_that_no_array_sees_has_no_spread():
    csi = dw.Csi(
        channel(WIFI_HZ, tx=1), "frame,carrier,rx,tx", WIFI_HZ, rx=dw.Array.linear(3, 0.028)
    )
    found = dw.Estimator(csi.sounding).estimate(csi.frames[0]).spreads
    assert [math.isnan(x) for x in (found.aoa_deg, found.aod_deg, found.aoa_el_deg)] == [0, 1, 1]


def test_unresolved_paths_add_in_amplitude_as_their_channels_do():
    direct = dw.Paths(0, 0, 2e-9, 1)
    echo = dw.Paths([20, 20.1], [-30, -30.1], [9e-9, 9.02e-9], [0.5, -0.5])
    names = "aod_deg", "aoa_deg", "delay_s", "gain"
    both = dw.Paths(*(np.r_[getattr(direct, name), getattr(echo, name)] for name in names))
    ratio = np.mean(abs(echo.channel(ROOM, ROOM.carriers[4::8])) ** 2)
    found = spreads_of(ROOM, both, SPREAD_FIELDS)
    assert ratio < 0.02 and found.k_factor_db == pytest.approx(-10 * math.log10(ratio), abs=0.2)
    assert found.delay_s == pytest.approx(7e-9 * math.sqrt(ratio) / (1 + ratio), rel=0.03)


def test_paths_at_one_delay_from_two_directions_stay_apart():
    found = spreads_of(ROOM, dw.Paths(0, [-20, 20], 5e-9, [1, -0.5]), SPREAD_FIELDS)
    assert found.k_factor_db == pytest.approx(20 * math.log10(2))
