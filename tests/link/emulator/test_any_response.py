"""The emulator on curved waves and on arrays that are not flat, against the channel's formula."""

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.link.emulator.channel import Channel
from support.links import RATE, SPACING_M, heard, in_band, link

LINE = dw.Array.linear(48, SPACING_M)
AZIMUTH_DEG, TABLE_HZ = np.arange(-60, 61, 2.0), np.linspace(-0.5, 0.5, 9) * RATE


def chamber():
    frequency_hz = link().carrier_hz + TABLE_HZ
    table = dw.Array.linear(8, SPACING_M).steering(frequency_hz, AZIMUTH_DEG).transpose(2, 0, 1)
    return dw.Array.measured(AZIMUTH_DEG, table, frequency_hz=frequency_hz)


@pytest.mark.parametrize("make", [lambda: LINE, lambda: dw.Array.circular(24, 0.03), chamber])
def test_near_paths_give_the_channel_of_the_formula(make):
    s, x = link(tx=LINE, rx=make()), in_band(2, 1024)
    paths = dw.Paths.line_of_sight([0.4, 2], [20, -45], [-10, 50], gain=[1, 0.5j])
    got = np.fft.fft(heard(Channel(s, paths), np.pad(x, ((0, 0), (0, 1024)))))
    carriers = s.carriers[abs(s.carriers) < 0.4 * s.fft_len]
    bins = carriers * (2048 // s.fft_len)
    between = s.combiner.T @ paths.channel(s, carriers) @ s.precoder
    wanted = np.einsum("krt,tk->rk", between, np.fft.fft(x, 2048)[:, bins])
    assert dw.nmse_db(got[:, bins], wanted) < -70
