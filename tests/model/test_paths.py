import cmath
import math

import numpy as np
import pytest

import dwchanest as dw
from support.hardware import make_link, scattered_paths


def test_the_channel_is_the_formula_element_by_element():
    s, paths = make_link((2, 3), 2), scattered_paths(np.random.default_rng(0), 3)
    offset_hz = -17 * s.sample_rate / s.fft_len

    def response(position_m, azimuth_deg, elevation_deg):
        az, el = math.radians(azimuth_deg), math.radians(elevation_deg)
        direction = [math.cos(el) * math.cos(az), math.cos(el) * math.sin(az), math.sin(el)]
        return cmath.exp(2j * math.pi * (60e9 + offset_hz) * (position_m @ direction) / 299_792_458)

    expected = [
        [
            sum(
                paths.gain[i]
                * cmath.exp(-2j * math.pi * offset_hz * paths.delay_s[i])
                * response(rx_m, paths.aoa_deg[i], paths.aoa_el_deg[i])
                * response(tx_m, paths.aod_deg[i], paths.aod_el_deg[i])
                for i in range(3)
            )
            for tx_m in s.tx.positions_m
        ]
        for rx_m in s.rx.positions_m
    ]
    assert paths.channel(s, [-17])[0] == pytest.approx(np.array(expected))
    assert paths.channel(s)[32 - 17] == pytest.approx(np.array(expected))


def test_no_paths_make_a_zero_channel():
    channel = dw.Paths().channel(make_link(4, 2))
    assert channel.shape == (64, 2, 4)
    assert not channel.any()


def test_one_number_stands_for_every_path():
    paths = dw.Paths([1, 2, 3], 5, 0, 1)
    assert paths[1:] == dw.Paths([2, 3], [5, 5], [0, 0], [1, 1])
    assert len(paths[0]) == 1


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (dict(delay_s=5), "nanoseconds"),
        (dict(aoa_el_deg=120), "zenith"),
        (dict(aod_deg=[1, 2], gain=[1, 2, 3]), "one value a path"),
        (dict(gain=np.nan), "NaN"),
        (dict(aod_deg=1j), "real"),
        (dict(gain="1"), "not numbers"),
    ],
)
def test_bad_paths_are_refused_with_their_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        dw.Paths(**(dict(aod_deg=0, aoa_deg=0, delay_s=0, gain=1) | fields))


def test_a_channel_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="fewer subcarriers"):
        dw.Paths(0, 0, 0, 1).channel(make_link(1024, 1024, fft_len=4096))
