"""The recent samples of the receive chains, and the corrected stretches cut from them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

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

Rows: TypeAlias = ComplexArray | list[ComplexArray]
"""Samples as kernels take them: an array (R, n), or its rows."""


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

    Samples are lent for the length of a push, and read where they lie. Only those that are
    still needed afterwards are copied.

    Attributes:
        end: the place of the next sample.
        needed_from: earlier samples may be forgotten.
        tones: what every stretch but a plain `view` has subtracted.
    """

    def __init__(self, sounding: Sounding) -> None:
        self._data = self._spare = np.empty((sounding.rx_chains, 0), np.complex64)
        # The copy holds the places from `_first` to `_copied`, and the loan those from `_lent_at`.
        self._first = self._copied = self._lent_at = self.end = self.needed_from = 0
        self._lent: Sequence[ComplexArray] = ()
        self.tones: list[Tone] = []
        self._frame_len, self._demodulator = sounding.frame_len, Demodulator(sounding)
        edge = abs(sounding.pilot_carriers).max() / sounding.fft_len
        self._table = interpolator(float(edge))

    def borrow(self, chains: Sequence[ComplexArray]) -> None:
        """Take the next samples on loan. They count as far as `end` is then moved on."""
        self._lent = [np.ascontiguousarray(chain, np.complex64) for chain in chains]
        self._lent_at = self.end

    def give_back(self) -> None:
        """End the loan, and keep what is still needed of it."""
        if self.needed_from > self._copied:
            self._first = self._copied = min(self.needed_from, self.end)
        self._copy_to(self.end)
        self._lent = ()

    def restart(self) -> None:
        """Forget every sample."""
        self._first = self.needed_from = self.end

    @property
    def loan(self) -> tuple[int, Sequence[ComplexArray]]:
        """The place of the first lent sample, and all of them, even those after `end`."""
        return self._lent_at, self._lent

    def is_lent(self, start: int, stop: int) -> bool:
        """Whether the samples from `start` to `stop` count, and lie in the loan."""
        return self._lent_at <= start and stop <= self.end and bool(self._lent)

    def rows(self, start: int, stop: int) -> Rows:
        """Return a `view`, or the same as a list of chains where that saves a copy."""
        if self.is_lent(start, stop):
            return [chain[start - self._lent_at : stop - self._lent_at] for chain in self._lent]
        return self.view(start, stop)

    def view(self, start: int, stop: int) -> ComplexArray:
        """Return the samples from `start` to `stop`, shape (R, stop − start), to be read only."""
        low, high = max(start, self._first), min(stop, self.end)
        if (low, high) != (start, stop):
            padded = np.zeros((len(self._data), stop - start), np.complex64)
            if low < high:
                padded[:, low - start : high - start] = self.view(low, high)
            return padded
        if self._lent and self._lent_at <= start:
            return np.array(self.rows(start, stop))
        self._copy_to(stop)
        return self._data[:, start - self._first : stop - self._first]

    def cleaned_rows(self, start: int, stop: int) -> Rows:
        """Return `rows` without the tones."""
        return self.cleaned(start, stop) if self.tones else self.rows(start, stop)

    def cleaned(self, start: int, stop: int) -> ComplexArray:
        """Return a `view` without the tones."""
        raw = self.view(start, stop)
        return without_tones(raw, self.tones) if self.tones else raw

    def correct(self, stretches: list[tuple[Any, ...]]) -> list[bool]:
        """For each (raw, rows, start, *offsets), fill `rows` from the fractional `start` of `raw`.

        Returns:
            False for each that is plainly not clipped, which this pass shows at little cost.
        """
        return _kernels.correct_each(stretches, self._table)  # type: ignore[no-any-return]

    def pilots_of(self, raw: Rows, start: float, offsets: Offsets) -> ComplexArray:
        """Return y, shape (P, R, K), of the frame that `correct` would make."""
        return self._demodulator.corrected(raw, start, *offsets, self._table)

    def pilots(self, start: float, offsets: Offsets) -> ComplexArray:
        """Return y of the frame at the fractional place `start`."""
        return self.pilots_of(*self.around(start, self._frame_len, offsets), offsets)

    def corrected(self, count: int, start: float, offsets: Offsets) -> ComplexArray:
        """Return `count` corrected samples of each chain, from the fractional place `start` on."""
        raw, start = self.around(start, count, offsets)
        samples = np.empty((len(self._data), count), np.complex64)
        self.correct([(raw, samples, start, *offsets)])
        return samples

    def around(self, start: float, count: int, offsets: Offsets) -> tuple[Rows, float]:
        """Return all that `count` corrected samples are made of, and where they start in it."""
        first, stop = math.floor(start) - MARGIN, math.ceil(start + count * (1 + offsets.drift))
        return self.cleaned_rows(first, stop + MARGIN), start - first

    def _copy_to(self, stop: int) -> None:
        """Extend the copy with lent samples, up to the place `stop`."""
        if stop <= self._copied:
            return
        if stop > self._first + self._data.shape[1]:
            # The samples move to the spare array, so that a view in use stays right.
            first = min(max(self.needed_from, self._first), self._copied)
            kept = self._data[:, first - self._first : self._copied - self._first]
            size = max(2 * (stop - first), self._data.shape[1])
            if self._spare.shape[1] < size:
                self._spare = np.empty((len(kept), size), np.complex64)
            self._data, self._spare, self._first = self._spare, self._data, first
            self._data[:, : kept.shape[1]] = kept
        lent = slice(self._copied - self._lent_at, stop - self._lent_at)
        for row, chain in zip(self._data, self._lent, strict=True):
            row[self._copied - self._first : stop - self._first] = chain[lent]
        self._copied = stop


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
