import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.model.spreads import SPREAD_FIELDS, spreads_of
from support.measured import WIFI_HZ, channel


@given(st.floats(-180, 180), st.floats(1e-9, 1e9), st.floats(0.1, 1))
def test_two_paths_have_the_closed_forms_wherever_they_point(centre_deg, scale, ratio):
    azimuths_deg = (centre_deg + np.array([-10, 10]) + 180) % 360 - 180
    paths = dw.Paths(0, azimuths_deg, [5e-9, 25e-9], [scale, 1j * scale * ratio])
    found, p = spreads_of(paths, SPREAD_FIELDS), ratio**2 / (1 + ratio**2)
    length_squared = 1 - 4 * p * (1 - p) * math.sin(math.radians(10)) ** 2
    assert found.aoa_deg == pytest.approx(math.degrees(math.sqrt(-math.log(length_squared))))
    assert found.delay_s * 1e9 == pytest.approx(20 * math.sqrt(p * (1 - p)))
    assert found.k_factor_db == pytest.approx(-20 * math.log10(ratio))
    assert found.aod_deg == pytest.approx(0, abs=1e-5)


def test_one_path_has_no_spread_and_no_path_has_no_figures():
    one = spreads_of(dw.Paths(3, 4, 5e-9, 2), SPREAD_FIELDS)
    assert (one.delay_s, one.k_factor_db) == (0, math.inf)
    assert np.isnan(list(vars(spreads_of(dw.Paths(), SPREAD_FIELDS)).values())).all()


def test_an_angle_that_no_array_sees_has_no_spread():
    csi = dw.Csi(
        channel(WIFI_HZ, tx=1), "frame,carrier,rx,tx", WIFI_HZ, rx=dw.Array.linear(3, 0.028)
    )
    found = dw.Estimator(csi.sounding).estimate(csi.frames[0]).spreads
    assert [math.isnan(x) for x in (found.aoa_deg, found.aod_deg, found.aoa_el_deg)] == [0, 1, 1]
