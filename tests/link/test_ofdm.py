import numpy as np
import pytest
from hypothesis import given

import dwchanest as dw
from dwchanest.link.ofdm import Demodulator, modulate, peak_scale, window_backoff
from dwchanest.link.preamble import waveform
from support.links import link, links, noise


def by_formula(s, carriers, values):
    """Return the symbols (chains, samples) that hold `values` (P, chains, carriers)."""
    tones = np.exp(2j * np.pi * np.outer(carriers, np.arange(-s.cp_len, s.fft_len)) / s.fft_len)
    return np.hstack(values @ tones) / np.sqrt(s.fft_len)


@given(links())
def test_a_frame_is_each_symbols_prefix_and_body_under_a_unitary_dft(s):
    frame = modulate(s)
    assert frame.dtype == np.complex64
    np.testing.assert_allclose(frame, by_formula(s, s.pilot_carriers, s.pilots), atol=1e-6)


@given(links())
def test_the_demodulator_ignores_data_on_the_other_carriers(s):
    grid = noise(np.random.default_rng(0), 2, s.symbols, s.rx_chains, s.fft_len)
    y = Demodulator(s)(np.array([by_formula(s, s.carriers, frame) for frame in grid]))
    np.testing.assert_allclose(y, grid[..., s.pilot_carriers + s.fft_len // 2], atol=1e-5)


@pytest.mark.parametrize("fft_len", [64, 61])
def test_the_preamble_goes_first_and_is_skipped_on_the_way_back(fft_len):
    s = link(fft_len=fft_len, preamble=True, pilot_carriers=[30, -30, 0])
    frame = modulate(s)
    np.testing.assert_array_equal(frame[:, : s.preamble_len], waveform(s))
    np.testing.assert_allclose(Demodulator(s)(frame[None])[0], s.pilots, atol=1e-5)


@pytest.mark.parametrize(("delay", "clean"), [(-5, False), (-4, True), (60, True), (61, False)])
def test_delays_within_the_backed_off_prefix_only_turn_the_pilots(delay, clean):
    s = link(fft_len=256, cp_len=64)
    assert window_backoff(s) == 4
    y = Demodulator(s)(np.roll(modulate(s), delay, axis=1)[None])[0]
    wanted = s.pilots * np.exp(-2j * np.pi * s.pilot_carriers * delay / s.fft_len)
    assert (dw.nmse_db(y, wanted) < -100) == clean


def test_a_peak_is_met_with_one_factor_for_all_chains():
    frame = modulate(link())
    assert abs(frame * peak_scale(frame, 0.7)).max() == pytest.approx(0.7)
    with pytest.raises(ValueError, match="peak is 0"):
        peak_scale(frame, 0)


def test_frames_of_the_wrong_length_are_named():
    with pytest.raises(ValueError, match=r"\(1, 3, 319\).*320 samples"):
        Demodulator(link())(np.zeros((1, 3, 319)))
