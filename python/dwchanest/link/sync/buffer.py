"""The recent samples of the receive chains, and the corrected stretches cut from them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dwchanest import _kernels
from dwchanest.link.ofdm import Demodulator
from dwchanest.link.preamble import BAND_SHARE
from dwchanest.link.sync.tones import Tone, without_tones
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# Delays that the interpolator knows within one sample: rounding to them costs −63 dB.
PHASES = 1024
# Taps times the unused share of the band that keep the interpolator's error near −55 dB.
TAPS_TIMES_GAP = 3.0
FEW_TAPS = 16
MOST_TAPS = 32
# Kept on each side of a stretch, for the interpolator and for small moves of the cut.
MARGIN = MOST_TAPS


class Offsets(NamedTuple):
    """What to take out of a stretch of samples.

    Attributes:
        drift: the samples wanted are 1 + drift apart.
        phase: the carrier's at the first of them, in turns.
        turns: the carrier offset, in turns a received sample.
        dc: each chain's DC offset, complex64.
    """

    drift: float
    phase: float
    turns: float
    dc: ComplexArray


class SampleBuffer:
    """Samples by their place in the stream. Those before `restart` and after `end` are zeros.

    Attributes:
        end: the place of the next sample.
        needed_from: earlier samples may be forgotten.
        tones: what every stretch but a plain `view` has subtracted.
    """

    def __init__(self, sounding: Sounding) -> None:
        self._data = np.empty((sounding.rx_chains, 0), np.complex64)
        self._first = self.end = self.needed_from = 0
        self.tones: list[Tone] = []
        self._frame_len, self._demodulator = sounding.frame_len, Demodulator(sounding)
        edge = abs(sounding.pilot_carriers).max() / sounding.fft_len
        self._table = interpolator(float(edge))

    def append(self, chains: Sequence[ComplexArray], start: int, stop: int) -> None:
        """Add samples `start` to `stop` of each chain."""
        # Moving a little early keeps the work within one stretch of memory, and so in the cache.
        spent = min(self.needed_from, self.end) - self._first
        full = self.end + stop - start > self._first + self._data.shape[1]
        if full or 2 * spent > self.end - self._first:
            self._make_room(stop - start)
        at = self.end - self._first
        for row, chain in enumerate(chains):
            self._data[row, at : at + stop - start] = chain[start:stop]
        self.end += stop - start

    def restart(self) -> None:
        """Forget every sample."""
        self._first = self.needed_from = self.end

    def view(self, start: int, stop: int) -> ComplexArray:
        """Return the samples from `start` to `stop`, shape (R, stop − start), to be read only."""
        if self._first <= start and stop <= self.end:
            return self._data[:, start - self._first : stop - self._first]
        padded = np.zeros((len(self._data), stop - start), np.complex64)
        low, high = max(start, self._first), min(stop, self.end)
        if low < high:
            padded[:, low - start : high - start] = self.view(low, high)
        return padded

    def cleaned(self, start: int, stop: int) -> ComplexArray:
        """Return a `view` without the tones."""
        raw = self.view(start, stop)
        return without_tones(raw, self.tones) if self.tones else raw

    def correct(self, rows: Sequence[ComplexArray], start: float, offsets: Offsets) -> None:
        """Fill `rows` with the samples from the fractional place `start` on, less their offsets."""
        raw, start = self._around(start, len(rows[0]), offsets)
        _kernels.correct(raw, list(rows), start, *offsets, self._table)

    def pilots(self, start: float, offsets: Offsets) -> ComplexArray:
        """Return y, shape (P, R, K), of the frame that `correct` would make."""
        raw, start = self._around(start, self._frame_len, offsets)
        return self._demodulator.corrected(raw, start, *offsets, self._table)

    def corrected(self, count: int, start: float, offsets: Offsets) -> ComplexArray:
        """Return `count` samples of each chain, as `correct` makes them."""
        samples = np.empty((len(self._data), count), np.complex64)
        self.correct(list(samples), start, offsets)
        return samples

    def _around(self, start: float, count: int, offsets: Offsets) -> tuple[ComplexArray, float]:
        """Return all that `count` corrected samples are made of, and where they start in it."""
        first, stop = math.floor(start) - MARGIN, math.ceil(start + count * (1 + offsets.drift))
        return self.cleaned(first, stop + MARGIN), start - first

    def _make_room(self, count: int) -> None:
        first = min(max(self.needed_from, self._first), self.end)
        kept = self.view(first, self.end)
        if kept.shape[1] + count > self._data.shape[1]:
            self._data = np.empty((len(kept), 2 * (kept.shape[1] + count)), np.complex64)
        for row, samples in zip(self._data, kept, strict=True):
            row[: len(samples)] = samples
        self._first = first


@lru_cache(maxsize=8)
def interpolator(edge: float) -> FloatArray:
    """Return least-squares taps (PHASES + 1, taps) for a band of ±`edge` cycles a sample.

    Row p gives the value p / PHASES after the last sample of the first half of the taps.
    """
    band = min(max(2 * edge, BAND_SHARE), 1 - TAPS_TIMES_GAP / MOST_TAPS)
    half = (FEW_TAPS if FEW_TAPS * (1 - band) >= TAPS_TIMES_GAP else MOST_TAPS) // 2
    places = np.arange(1 - half, half + 1)[:, None]
    wanted = np.sinc(band * (places - np.arange(PHASES + 1) / PHASES))
    taps = np.linalg.solve(np.sinc(band * (places - places.T)), wanted)
    return np.ascontiguousarray(taps.T, np.float32)
