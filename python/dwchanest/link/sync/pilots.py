"""Whether a frame's symbols hold their pilots: the proof that it is a frame, and a whole one."""

import math
from dataclasses import dataclass

import numpy as np

from dwchanest.link.ofdm import Demodulator
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# More pilots and transmit chains than these only add to a proof that is already overwhelming.
MOST_PILOTS = 96
MOST_TX_CHAINS = 16
# In standard deviations. A sounding that promises less than the first cannot prove anything.
DECISIVE = 6.0
CONVINCING = 3.5
# Paths that the preamble's beams missed make right symbols score less than they promise.
LEAST_SHARE = 0.25
# A false preamble seems noisy, which must not excuse its symbols. At least this share of their
# power counts as signal, about that of the weakest frames that are found.
LEAST_SIGNAL = 0.1
# A frame broke where its score falls to less than half, by this many standard deviations.
BREAK_DEVIATIONS = 4.5
# Or where so few last symbols that this misses them promise much, and score no more than noise.
# One alone may have seen only paths that the preamble missed.
SHORTEST_TAIL, LONGEST_TAIL = 2, 8
LIKE_NOISE = 2.0
# Symbols needed to know the score's level and scatter before a break.
SHORTEST_HEAD = 4
# The least scatter assumed, as a share of the level: with and without allowing for fades.
SCATTER_BEYOND_FADES = 0.15
SCATTER_WITH_FADES = 0.3


@dataclass(frozen=True, eq=False)
class Evidence:
    """Scores of the symbols in standard deviations of a wrong symbol's score, whose mean is 0.

    Attributes:
        scores: one for each symbol.
        promised: what each would score if it were right, given its power.
    """

    scores: FloatArray
    promised: FloatArray

    def total(self, symbols: int) -> float:
        """Return the score of the first `symbols` together."""
        return _together(self.scores[:symbols])

    def confirms(self, symbols: int) -> bool:
        """Whether the first `symbols` are right, as far as this sounding can show."""
        promised = _together(self.promised[:symbols])
        return promised < DECISIVE or self.total(symbols) > min(LEAST_SHARE * promised, CONVINCING)

    def broken(self) -> bool:
        """Whether the symbols turn wrong, or fall silent, part of the way through."""
        for tail in range(SHORTEST_TAIL, min(LONGEST_TAIL, len(self.scores) // 2) + 1):
            promised = _together(self.promised[-tail:])
            if promised > 2 * DECISIVE and _together(self.scores[-tail:]) < LIKE_NOISE:
                return True
        return _falls(self.scores, self.promised, SCATTER_BEYOND_FADES) or _falls(
            self.scores, np.ones(len(self.scores)), SCATTER_WITH_FADES
        )


class PilotCheck:
    """Divides each symbol by its pilots and asks if the rest is a channel with known delays.

    It needs no angles or gains, so it holds for any beams.
    """

    def __init__(self, sounding: Sounding, first_delay: int) -> None:
        self._demodulate = Demodulator(sounding)
        order = np.argsort(abs(sounding.pilot_carriers), kind="stable")
        self._chosen = order[:MOST_PILOTS]
        self._frequencies = sounding.pilot_carriers[self._chosen] / sounding.fft_len
        self._first_delay = first_delay
        pilots = sounding.pilots[:, :, self._chosen]
        self._chains = sounding.tx_chains
        self._pilots = pilots[:, :MOST_TX_CHAINS] / (abs(pilots).max() or 1)
        self._power = np.sum(abs(pilots / (abs(pilots).max() or 1)) ** 2, axis=1)

    @property
    def decisive(self) -> bool:
        """Whether the pilots can expose a false frame, given a channel of few paths."""
        pairs = len(self._chosen) * (len(self._chosen) - 1)
        return pairs * len(self._pilots) / self._chains > (8 * DECISIVE) ** 2

    def weigh(self, frame: ComplexArray, shape: FloatArray, noise: float, slip: float) -> Evidence:
        """Score each symbol of a corrected `frame`, shape (R, frame_len).

        Args:
            frame: scaled so that its noise has the power `noise`.
            shape: the delay profile.
            noise: of one sample.
            slip: by how many samples, either way, an unknown clock may have moved the symbols.
        """
        y = self._demodulate(frame[None])[0][..., self._chosen].astype(complex)
        y[~np.isfinite(y)] = 0
        # How a channel with this profile is correlated from pilot to pilot.
        taps = np.flatnonzero(shape > 1e-3 * shape.max())
        turns = np.exp(-2j * np.pi * self._frequencies[:, None] * (taps + self._first_delay))
        likeness = (turns * (shape[taps] / shape[taps].sum())) @ turns.conj().T
        np.fill_diagonal(likeness, 0)
        test = likeness * np.sinc(2 * slip * (self._frequencies[:, None] - self._frequencies))

        count = len(y)
        found, variance, promised = np.zeros((3, count))
        powers = np.mean(abs(y) ** 2, axis=1)
        overlap = (test * likeness.conj()).real
        for sent in self._pilots.transpose(1, 0, 2):
            channel = y * sent.conj()[:, None]
            found += np.mean(np.sum(channel.conj() * (channel @ test.T), axis=2).real, axis=1)
            weight = abs(sent) ** 2
            # Chains that hear one path are as one, so they do not lessen the variance.
            variance += np.sum((powers * weight) @ abs(test) ** 2 * (powers * weight), axis=1)
            promised += np.sum(weight @ overlap * weight, axis=1)
        sent_power = self._power.mean(axis=1)
        heard = powers.mean(axis=1)
        promised *= np.maximum(heard - noise, LEAST_SIGNAL * heard) / np.where(
            sent_power, sent_power, 1
        )
        deviation = np.sqrt(np.where(variance > 0, variance, np.inf))
        return Evidence(found / deviation, promised / deviation)


def _together(scores: FloatArray) -> float:
    return float(scores.sum()) / math.sqrt(len(scores))


def _falls(scores: FloatArray, expected: FloatArray, least_scatter: float) -> bool:
    """Whether `scores` follow `expected` in a head of the frame, and are far less in its tail."""
    heads = np.arange(SHORTEST_HEAD, len(scores))
    sums = np.cumsum([expected**2, scores * expected, scores**2], axis=1)
    weight, matched, energy = sums[:, heads - 1]
    tail_weight, tail_matched, _ = sums[:, -1:] - sums[:, heads - 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        level, tail_level = matched / weight, tail_matched / tail_weight
        # Few symbols give a poor variance, so their own is inflated as Student's t would be.
        variance = (energy - level * matched) / (heads - 3)
        variance = np.maximum(variance, np.maximum(least_scatter**2 * level * matched / heads, 1))
        fall = (level - tail_level) / np.sqrt(variance * (1 / weight + 1 / tail_weight))
    return bool(np.any((fall > BREAK_DEVIATIONS) & (tail_level < level / 2)))
