"""Between pilots and samples: the OFDM frame of a sounding, with a unitary DFT."""

import numpy as np
import scipy.fft

from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import ComplexArray

# A fractional delay rings for a few samples before it arrives. More than this only wastes prefix.
MAX_BACKOFF = 8


def window_backoff(sounding: Sounding) -> int:
    """Return the samples by which the FFT window starts inside the prefix: about a sixteenth.

    Delays from minus this to the prefix's length less this leak nothing between symbols.
    """
    return min(-(-sounding.cp_len // 16), sounding.cp_len // 2, MAX_BACKOFF)


def modulate(sounding: Sounding) -> ComplexArray:
    """Return one frame, its preamble first if it has one: complex64, shape (T, frame_len)."""
    s = require_sounding(sounding)
    frame = np.empty((s.tx_chains, s.frame_len), np.complex64)
    if s.preamble:
        from dwchanest.link.preamble import waveform  # which may itself use this module

        frame[:, : s.preamble_len] = waveform(s)
    for chain, samples in enumerate(frame):
        grid = np.zeros((s.symbols, s.fft_len), complex)
        grid[:, s.pilot_carriers] = s.pilots[:, chain]
        bodies = scipy.fft.ifft(grid, norm="ortho", overwrite_x=True)
        symbols = samples[s.preamble_len :].reshape(s.symbols, s.symbol_len)
        symbols[:, : s.cp_len] = bodies[:, s.fft_len - s.cp_len :]
        symbols[:, s.cp_len :] = bodies
    return frame


def peak_scale(frame: ComplexArray, peak: float) -> float:
    """Return the one factor for all chains that makes the largest magnitude in `frame` `peak`.

    Estimated gains then include this factor, as they do every other gain of the radios.
    """
    return checks.positive_number("peak", peak) / float(abs(frame).max())


class Demodulator:
    """Takes the pilots out of aligned frames, whatever the other carriers hold."""

    def __init__(self, sounding: Sounding) -> None:
        self._sounding = s = require_sounding(sounding)
        backoff = window_backoff(s)
        self._window = slice(s.cp_len - backoff, s.symbol_len - backoff)
        ramp = np.exp(2j * np.pi * s.pilot_carriers * backoff / s.fft_len)
        self._weights = (ramp / np.sqrt(s.fft_len)).astype(np.complex64)

    def __call__(self, frames: ComplexArray) -> ComplexArray:
        """Return y, complex64 of shape (N, P, R, K), for N frames of shape (N, R, frame_len)."""
        s = self._sounding
        frames = np.asarray(checks.numeric_array("frames", frames), np.complex64)
        if frames.ndim != 3 or frames.shape[2] != s.frame_len:
            raise ValueError(
                f"frames has shape {frames.shape}; give (frames, chains, {s.frame_len} samples)"
            )
        count, chains, _ = frames.shape
        symbols = frames[..., s.preamble_len :].reshape(count, chains, s.symbols, s.symbol_len)
        spectra = scipy.fft.fft(symbols[..., self._window])
        with np.errstate(invalid="ignore", over="ignore"):
            y = spectra.take(s.pilot_carriers, axis=-1) * self._weights
        return np.ascontiguousarray(y.transpose(0, 2, 1, 3))
