"""Whether a frame's symbols hold their pilots: the proof that it is a frame, and a whole one."""

import math
from dataclasses import dataclass

import numpy as np

from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# More pilots and transmit chains than these only add to a proof that is already overwhelming.
MOST_PILOTS = 96
MOST_TX_CHAINS = 16
# In standard deviations. A sounding that expects less than the first cannot prove anything.
DECISIVE = 6.0
CONVINCING = 3.5
# Paths that the preamble's beams missed make right symbols score less than expected.
LEAST_SHARE = 0.25
# A false preamble seems noisy, which must not excuse its symbols. At least this share of their
# power counts as signal, about that of the weakest frames that are found.
LEAST_SIGNAL = 0.1
# A frame broke where its score falls to less than half, by this many standard deviations.
BREAK_DEVIATIONS = 4.5
# Or where its last few symbols should score much, and score no more than noise.
# One alone may have seen only paths that the preamble missed.
SHORTEST_TAIL, LONGEST_TAIL = 2, 8
LIKE_NOISE = 2.0
# Symbols needed to know the score's level and scatter before a break.
SHORTEST_HEAD = 4
# The least scatter assumed, as a share of the level: with and without allowing for fades.
SCATTER_BEYOND_FADES = 0.15
SCATTER_WITH_FADES = 0.3
# A symbol with this many times the usual power holds a burst; one with this share of the noise
# was zeroed.
BURST, ZEROED = 4.0, 0.05
# Steps of timing are sought up to this many samples: a larger one makes the scores fall. They must
# gain so many deviations, and the clock must slip no more than so many samples in a frame.
LARGEST_STEP, STEP_DEVIATIONS, LARGEST_SLIP = 3, 5.0, 8.0
STEPS_A_SAMPLE = 8
# Of the delay profile, which the timing is measured on.
MOST_PEAKS, WEAKEST_PEAK = 6, 0.02
MOST_RX_CHAINS = 4


@dataclass(frozen=True, eq=False)
class Evidence:
    """Scores of the symbols in standard deviations of a wrong symbol's score, whose mean is 0.

    Attributes:
        scores: one for each symbol.
        expected: what each would score if it were right, given its power.
        telling: False for a symbol that is zeroed, or drowned in a burst.
    """

    scores: FloatArray
    expected: FloatArray
    telling: np.ndarray

    def total(self, symbols: int) -> float:
        """Return the score of the first `symbols` together."""
        return _together(self.scores[:symbols])

    def confirms(self, symbols: int) -> bool:
        """Whether the first `symbols` are right, as far as this sounding can show."""
        expected = _together(self.expected[:symbols])
        return expected < DECISIVE or self.total(symbols) > min(LEAST_SHARE * expected, CONVINCING)

    def broken(self) -> bool:
        """Whether the symbols turn wrong, or fall silent, part of the way through."""
        scores, expected = self.scores[self.telling], self.expected[self.telling]
        for tail in range(SHORTEST_TAIL, min(LONGEST_TAIL, len(scores) // 2) + 1):
            if (
                _together(expected[-tail:]) > 2 * DECISIVE
                and _together(scores[-tail:]) < LIKE_NOISE
            ):
                return True
        return _falls(scores, expected, SCATTER_BEYOND_FADES) or _falls(
            scores, np.ones(len(scores)), SCATTER_WITH_FADES
        )


class PilotCheck:
    """Divides each symbol by its pilots and asks if the rest is a channel with known delays.

    It needs no angles or gains, so it holds for any beams.
    """

    def __init__(self, sounding: Sounding, first_delay: int) -> None:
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

    def score(self, y: ComplexArray, shape: FloatArray, noise: float, slip: float) -> Evidence:
        """Score each symbol of a frame.

        Args:
            y: finite, shape (P, R, K), and scaled so that its noise has the power `noise`.
            shape: the delay profile.
            noise: of one sample.
            slip: by how many samples, either way, an unknown clock may have moved the symbols.
        """
        y = y[..., self._chosen].astype(complex)
        # How a channel with this profile is correlated from pilot to pilot.
        taps = np.flatnonzero(shape > 1e-3 * shape.max())
        turns = np.exp(-2j * np.pi * self._frequencies[:, None] * (taps + self._first_delay))
        likeness = (turns * (shape[taps] / shape[taps].sum())) @ turns.conj().T
        np.fill_diagonal(likeness, 0)
        test = likeness * np.sinc(2 * slip * (self._frequencies[:, None] - self._frequencies))

        count = len(y)
        found, variance, expected = np.zeros((3, count))
        powers = np.mean(abs(y) ** 2, axis=1)
        overlap = (test * likeness.conj()).real
        for sent in self._pilots.transpose(1, 0, 2):
            channel = np.multiply(y, sent.conj()[:, None], order="C")
            found += np.mean(np.sum(channel.conj() * (channel @ test.T), axis=2).real, axis=1)
            weight = abs(sent) ** 2
            # Chains that hear one path are as one, so they do not lessen the variance.
            variance += np.sum((powers * weight) @ abs(test) ** 2 * (powers * weight), axis=1)
            expected += np.sum(weight @ overlap * weight, axis=1)
        sent_power = self._power.mean(axis=1)
        measured = powers.mean(axis=1)
        expected *= np.maximum(measured - noise, LEAST_SIGNAL * measured) / np.where(
            sent_power, sent_power, 1
        )
        deviation = np.sqrt(np.where(variance > 0, variance, np.inf))
        # A zeroed buffer and a burst say nothing of whether the symbols beneath them are right.
        usual = np.percentile(measured, 75)
        telling = (measured < BURST * usual) & (measured > ZEROED * min(noise, usual))
        return Evidence(found / deviation, expected / deviation, telling)

    def timing_step(self, y: ComplexArray, shape: FloatArray, slip: float) -> int:
        """Return by how many samples the symbols turn late within the frame; 0 if they do not.

        Each symbol's delay profile is matched to `shape` at every lateness. A line through the
        symbols, as a clock that slips by up to `slip` samples gives, is tried with and without
        a step.
        """
        # A clock somewhat beyond its limit must not pass for a step.
        count, slope_reach = len(y), math.ceil(2 * slip * STEPS_A_SAMPLE)
        if slip > LARGEST_SLIP or count < 2 * SHORTEST_HEAD:
            return 0
        reach = slope_reach + LARGEST_STEP * STEPS_A_SAMPLE
        match = self._matches(y[:, :MOST_RX_CHAINS, self._chosen], shape, reach)
        symbols, steps = np.arange(count), np.arange(-LARGEST_STEP, LARGEST_STEP + 1)
        lines = np.rint(np.outer(np.arange(-slope_reach, slope_reach + 1), symbols + 1) / count)
        along = match[symbols, reach + lines.astype(int)[:, None] + STEPS_A_SAMPLE * steps[:, None]]
        plain = along[:, LARGEST_STEP]
        # By line, step and the first symbol after it, which leaves the frame a head.
        tails = np.cumsum((along - plain[:, None])[..., ::-1], axis=2)[..., ::-1]
        totals = (plain.sum(axis=1)[:, None, None] + tails)[..., 1:]
        line, step, first = np.unravel_index(totals.argmax(), totals.shape)
        stepped = np.where(symbols > first, along[line, step], plain[line])
        gains = stepped - plain[plain.sum(axis=1).argmax()]
        scatter = math.sqrt(np.sum(np.diff(gains, prepend=0) ** 2) / 2)
        return int(steps[step]) if gains.sum() > STEP_DEVIATIONS * scatter else 0

    def _matches(self, y: ComplexArray, shape: FloatArray, reach: int) -> FloatArray:
        """Return each symbol's share of power on the paths, when late by −reach to reach steps."""
        peaks = np.flatnonzero((shape >= np.roll(shape, 1)) & (shape > np.roll(shape, -1)))
        peaks = peaks[np.argsort(-shape[peaks])][:MOST_PEAKS]
        peaks = peaks[shape[peaks] > WEAKEST_PEAK * shape.max()]
        before, at, after = np.log(
            shape.take(peaks + np.c_[-1:2], mode="wrap") + 1e-3 * shape[peaks]
        )
        delays = peaks + self._first_delay + (after - before) / (2 * (2 * at - before - after))
        delays = delays[:, None] + np.arange(-reach, reach + 1) / STEPS_A_SAMPLE
        waves = np.exp(2j * np.pi * self._frequencies[:, None] * delays.ravel())
        channels = y[:, :, None] * self._pilots[:, None, :MOST_RX_CHAINS].conj()
        taps = channels.reshape(-1, len(waves)).astype(np.complex64) @ waves.astype(np.complex64)
        power = np.sum(abs(taps.reshape(len(y), -1, *delays.shape)) ** 2, axis=(1, 2), dtype=float)
        return power / (np.sum(abs(channels) ** 2, axis=(1, 2, 3))[:, None] + 1e-300)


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
