"""Spurs: steady tones, found in a frame's spectrum and subtracted from its samples.

A tone between subcarriers leaks into every pilot, and it repeats as a cyclic prefix does, with
the phase of another carrier offset. So it must go before anything is measured.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dwchanest.model.types import ComplexArray

# Of a chain's power. A weaker tone spoils one or two pilots, which the estimator discounts.
WEAKEST_TONE = 10**-2.4
MOST_TONES = 6
# The symbols' own spectral lines are tried too, and rejected. So many of them end the search.
MOST_REJECTED = 3
# A tone halfway between two bins of a periodogram shows this share of its power.
SCALLOPING = 0.4
# The frequency is searched within this many bins of the frame's DFT, in steps of an eighth.
REACH_BINS, OVERSAMPLING = 4, 8
_BLOCKS = 16 * REACH_BINS


@dataclass(frozen=True)
class Tone:
    """A tone's frequency in cycles a sample, and its share of the power where it is strongest."""

    frequency: float
    share: float

    @property
    def level_db(self) -> float:
        """Its power against all the rest."""
        return 10 * math.log10(self.share / (1 - self.share))


def find_tones(
    frame: ComplexArray, is_foreign: Callable[[ComplexArray, ComplexArray], bool]
) -> list[Tone]:
    """Return the tones in `frame`, shape (R, n), finite and near 1.

    `is_foreign(samples, tone)` says whether that part of those samples is no part of the signal.
    """
    rest, tones, rejected = _centred(frame), list[Tone](), list[int]()
    size, power = scipy.fft.next_fast_len(frame.shape[1]), None
    while len(tones) < MOST_TONES and len(rejected) < MOST_REJECTED:
        if power is None:
            power = abs(scipy.fft.fft(rest, size)) ** 2
            power = (power / (power.sum(axis=1, keepdims=True) + 1e-30)).max(axis=0)
        for bin_ in rejected:
            power[np.arange(bin_ - REACH_BINS, bin_ + REACH_BINS + 1) % size] = 0
        if not power[peak := int(power.argmax())] > SCALLOPING * WEAKEST_TONE:
            break
        tone, part = _fitted(rest, math.remainder(peak / size, 1))
        if tone.share > WEAKEST_TONE and is_foreign(rest, part):
            tones.append(tone)
            rest, power = rest - part, None
        else:
            rejected.append(peak)
    return follow_tones(frame, tones) if len(tones) > 1 else tones


def follow_tones(frame: ComplexArray, tones: Sequence[Tone]) -> list[Tone]:
    """Return `tones` as they are in another `frame`, less those that have ceased."""
    rest, kept = _centred(frame), []
    for known in tones:
        tone, part = _fitted(rest, known.frequency)
        if tone.share > WEAKEST_TONE / 2:
            kept.append(tone)
            rest -= part
    return kept


def without_tones(samples: ComplexArray, tones: Sequence[Tone]) -> ComplexArray:
    """Return `samples` (R, n) less the least-squares fit of `tones`. Zeros and NaN stay."""
    valid = np.isfinite(samples) & (samples != 0)
    rest = np.where(valid, samples, np.complex64(0))
    counts = np.maximum(valid.sum(axis=1, keepdims=True), 1).astype(np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = valid * (rest.sum(axis=1, keepdims=True) / counts)
        for tone in tones:
            wave = _wave(tone.frequency, samples.shape[1])
            amplitudes = np.sum((rest - mean) * wave.conj(), axis=1, keepdims=True) / counts
            rest -= valid * (amplitudes * wave)
    return np.where(valid, rest, samples)


def _centred(frame: ComplexArray) -> ComplexArray:
    return frame - frame.mean(axis=1, keepdims=True)


def _wave(frequency: float, count: int) -> ComplexArray:
    """Return exp(j2π · frequency · n), from √count exponentials."""
    steps = np.arange(math.isqrt(count) + 1)
    coarse, fine = np.exp(2j * np.pi * frequency * np.array([steps * len(steps), steps]))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


def _fitted(frame: ComplexArray, near: float) -> tuple[Tone, ComplexArray]:
    """Return the strongest tone within REACH_BINS of `near`, and its samples."""
    count = frame.shape[1]
    block = count // _BLOCKS
    turned = (frame * _wave(-near, count))[:, : block * _BLOCKS]
    sums = turned.reshape(len(frame), _BLOCKS, block).sum(axis=2).astype(complex)
    times = (np.arange(_BLOCKS) - (_BLOCKS - 1) / 2) * block
    offsets = np.linspace(-REACH_BINS, REACH_BINS, 2 * REACH_BINS * OVERSAMPLING + 1) / count
    waves = np.exp(-2j * np.pi * offsets[:, None] * times)
    best = np.sum(abs(sums @ waves.T) ** 2, axis=0).argmax()
    # One Newton step on the periodogram finishes it.
    level, slope = sums @ waves[best], sums @ (waves[best] * times)
    step = np.vdot(level, slope).imag / (np.vdot(level, level).real * times.var() + 1e-300)
    frequency = near + float(offsets[best] + step / math.tau)
    wave = _wave(frequency, count)
    amplitudes = np.mean(frame * wave.conj(), axis=1)
    shares = abs(amplitudes) ** 2 / (np.mean(abs(frame) ** 2, axis=1) + 1e-30)
    return Tone(frequency, min(float(shares.max()), 1 - 1e-6)), amplitudes[:, None] * wave
