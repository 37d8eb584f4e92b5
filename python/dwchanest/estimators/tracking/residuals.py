"""The residuals of recent frames, in which a faint path adds up if its Doppler shift is known."""

from collections import deque
from typing import NamedTuple

import numpy as np

from dwchanest.estimators.tracking.timing import Timing
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

# Over this many frames of 1 ms, a path at walking pace stays within a 64-element beam.
MOST_FRAMES = 32
MOST_SAMPLES = 2**20
# Doppler shifts are tried at this many times their resolution, but no more than so many of them.
OVERSAMPLING = 4
MOST_SHIFTS = 512


class Residual(NamedTuple):
    """One frame's, whitened and on its scale of unit energy.

    It is kept in 16 bits, since fresh memory is a large part of a tracked frame's time.
    """

    parts: IntArray  # real and imaginary in turn, shape (P, R, 2 K)
    step: float
    time_s: float
    level: float
    noise_var: float
    reference: FloatArray  # the delay, log amplitude and phase of the reference path

    def unwhitened(self, unwhitener: ComplexArray | FloatArray) -> ComplexArray:
        """Return it in the frame's own units, shape (P, R, K)."""
        return unwhitener @ (self.parts * (self.step * self.level)).view(complex)


class Residuals(deque[Residual]):
    """The newest residuals."""

    def __init__(self, samples: float) -> None:
        super().__init__(maxlen=int(np.clip(MOST_SAMPLES // samples, 2, MOST_FRAMES)))


class DopplerSums:
    """Sums of residuals as a path with a steady Doppler shift would add up in them.

    Args:
        residuals: two or more.
        unlocked: whether the timing, the gain and the phase change from frame to frame.
        timing: of the sounding.

    Attributes:
        rates: of a path's phase that are tried, in radians a second.
        span_s: the time that the residuals cover.
    """

    def __init__(self, residuals: Residuals, unlocked: list[bool], timing: Timing) -> None:
        parts, steps, times_s, levels, noise_vars, references = zip(*residuals, strict=True)
        rows = np.array(parts, np.float32).view(np.complex64)
        self._shape, self._times_s = rows[0].shape, np.subtract(times_s, times_s[-1])
        delays, amplitudes, phases = (np.subtract(references, references[-1]) * unlocked).T
        noise_rms = np.sqrt(noise_vars)
        factors = timing.phasors(-delays) * (steps / noise_rms)[:, None]
        rows *= factors.astype(np.complex64)[:, None, None]
        self._rows = rows.reshape(len(rows), -1)
        # What a path of gain 1 in the newest frame gives in each row.
        self._sizes = np.exp(amplitudes + 1j * phases) * levels[-1] / np.array(levels) / noise_rms
        self._total = np.sum(abs(self._sizes) ** 2)
        self.span_s = -float(self._times_s[0])
        interval_s = float(np.median(np.diff(self._times_s)))
        half = int(min(OVERSAMPLING * (self.span_s / interval_s + 1), MOST_SHIFTS)) // 2
        self.rates = np.pi / interval_s * np.arange(-half, half) / half

    def _weights(self, rates: FloatArray | float) -> ComplexArray:
        turns = np.exp(1j * np.multiply.outer(rates, self._times_s))
        return (self._sizes * turns).conj() / self._total

    def likeliest(self, count: int) -> list[float]:
        """Return distinct rates whose sums hold most energy, best first."""
        gram = self._rows @ self._rows.conj().T
        np.fill_diagonal(gram, 0)
        weights = self._weights(self.rates)
        energy = np.sum(weights @ gram * weights.conj(), axis=1).real
        peaks = np.flatnonzero((energy >= np.roll(energy, 1)) & (energy >= np.roll(energy, -1)))
        return self.rates[peaks[np.argsort(-energy[peaks])[:count]]].tolist()

    def sum(self, rate: float) -> ComplexArray:
        """Return the frame in which a path at this rate has its newest gain, shape (P, R, K)."""
        return (self._weights(rate).astype(np.complex64) @ self._rows).reshape(self._shape)

    def take(self, atom: ComplexArray) -> tuple[float, complex, float]:
        """Remove a path with the frame `atom`; return its rate, its newest gain and its evidence.

        The evidence is its energy over all the residuals, in noise variances.
        """
        atom = atom.ravel().astype(np.complex64)
        energy = float(np.vdot(atom, atom).real)
        inner = self._rows @ atom.conj() / energy
        coarse = self.rates[abs(self._weights(self.rates) @ inner).argmax()]
        fine = coarse + (self.rates[1] - self.rates[0]) * np.linspace(-0.5, 0.5, 17)
        weights = self._weights(fine)
        best = abs(weights @ inner).argmax()
        gain = weights[best] @ inner
        self._rows -= np.outer((gain * self._total * weights[best].conj()).astype("F"), atom)
        return float(fine[best]), complex(gain), abs(gain) ** 2 * energy * self._total
