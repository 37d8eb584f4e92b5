"""Between pilots and samples: the OFDM frame of a sounding, with a unitary DFT."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

from dwchanest._kernels import PilotPicker, correct_each
from dwchanest.link.preamble import waveform
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_waveform
from dwchanest.model.types import ComplexArray

# A fractional delay rings for a few samples before it arrives. More than this only wastes prefix.
MAX_BACKOFF = 8
# The kernel lays each window across the lanes of the widest vector.
SHORTEST_NATIVE_FFT = 16


def window_backoff(sounding: Sounding) -> int:
    """Return the samples by which the FFT window starts inside the prefix: about a sixteenth.

    Delays from minus this to the prefix's length less this leak nothing between symbols.
    """
    return min(-(-sounding.cp_len // 16), sounding.cp_len // 2, MAX_BACKOFF)


def modulate(sounding: Sounding) -> ComplexArray:
    """Return one frame, its preamble first if it has one: complex64, shape (T, frame_len)."""
    s = require_waveform(sounding)
    frame = np.empty((s.tx_chains, s.frame_len), np.complex64)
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
        self._sounding = s = require_waveform(sounding)
        backoff = window_backoff(s)
        self._window = slice(s.cp_len - backoff, s.symbol_len - backoff)
        ramp = np.exp(2j * np.pi * s.pilot_carriers * backoff / s.fft_len)
        self._weights = (ramp / np.sqrt(s.fft_len)).astype(np.complex64)
        self._picker = None
        if s.fft_len.bit_count() == 1 and s.fft_len >= SHORTEST_NATIVE_FFT:
            self._picker = PilotPicker(
                fft_len=s.fft_len,
                bins=(s.pilot_carriers % s.fft_len).tolist(),
                weights=self._weights.tolist(),
                first=s.preamble_len + self._window.start,
                symbol_len=s.symbol_len,
                symbols=s.symbols,
                frame_len=s.frame_len,
            )

    def __call__(self, frames: ComplexArray) -> ComplexArray:
        """Return y, complex64 of shape (N, P, R, K), for N frames of shape (N, R, frame_len)."""
        s = self._sounding
        frames = np.asarray(checks.numeric_array("frames", frames), np.complex64)
        if frames.ndim != 3 or frames.shape[2] != s.frame_len:
            raise ValueError(
                f"frames has shape {frames.shape}; give (frames, chains, {s.frame_len} samples)"
            )
        y = np.empty((len(frames), s.symbols, frames.shape[1], len(self._weights)), np.complex64)
        for frame, pilots in zip(frames, y, strict=True):
            self.fill(list(frame), pilots[None])
        return y

    def fill(self, chains: Sequence[ComplexArray], y: ComplexArray) -> None:
        """Write y (N, P, R, K) for R streams that each hold N frames; all are complex64."""
        if self._picker is not None:
            self._picker.pick(chains, y)
            return
        s = self._sounding
        for chain, samples in enumerate(chains):
            bodies = samples.reshape(len(y), s.frame_len)[:, s.preamble_len :]
            windows = bodies.reshape(len(y), s.symbols, s.symbol_len)[..., self._window]
            with np.errstate(invalid="ignore", over="ignore"):
                y[:, :, chain] = scipy.fft.fft(windows)[..., s.pilot_carriers] * self._weights

    def corrected(self, raw: ComplexArray | list[ComplexArray], *correction: Any) -> ComplexArray:
        """Return y (P, R, K) of one frame in `raw`, corrected as by the kernel `correct_each`.

        With a power-of-two FFT that takes one native pass, over the FFT windows alone.
        """
        s = self._sounding
        y = np.empty((s.symbols, len(raw), len(self._weights)), np.complex64)
        if self._picker is not None:
            self._picker.correct_and_pick(raw, y, *correction)
        else:
            frame = list(np.empty((len(raw), s.frame_len), np.complex64))
            correct_each([(raw, frame, *correction[:-1])], correction[-1])
            self.fill(frame, y[None])
        return y


class SpectrumReader:
    """Takes the pilots out of symbols that GNU Radio's FFT block has transformed.

    That block does not normalise, so its output is divided by √fft_len.
    """

    def __init__(self, sounding: Sounding, shifted: bool) -> None:
        """Take `shifted` for spectra that start at the lowest carrier, not at DC."""
        self._sounding = s = require_waveform(sounding)
        self._bins = (s.pilot_carriers + shifted * (s.fft_len // 2)) % s.fft_len

    def fill(self, chains: Sequence[ComplexArray], y: ComplexArray) -> None:
        """Write y (N, P, R, K) for R streams that each hold N·P spectra; all are complex64."""
        s = self._sounding
        for chain, spectra in enumerate(chains):
            y[:, :, chain] = spectra.reshape(len(y), s.symbols, s.fft_len)[..., self._bins]
        y.view(np.float32)[...] /= np.float32(np.sqrt(s.fft_len))
