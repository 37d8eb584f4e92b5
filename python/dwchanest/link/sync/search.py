"""Looks for a preamble at any time and carrier offset."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dwchanest.link.preamble import chirps, directions, swept_bins
from dwchanest.link.sync.buffer import SampleBuffer
from dwchanest.model.preamble import preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# In cycles a sample. Beyond it, too much of a chirp lies outside the band.
MAX_CARRIER_OFFSET = 0.2
# Preambles' worth of starting places that are tried at once.
HOP_PREAMBLES = 4
# A fade can make a shifted preamble score nearly as well as the true one. The pilots then decide
# among the peaks that have this share of the highest one's lead over noise.
RIVAL_SHARE = 0.6
MOST_CANDIDATES = 4
# Samples are clipped at this many times the median, lest a glitch drown the rest in rounding.
WIDEST_RANGE = 1e4
# Filter outputs this far below the largest sample's power are rounding errors, as in silence.
ROUNDING = 1e-11
# The spectrum is clipped at this many times its median, so that no tone drowns the chirps. Their
# own spectral lines stay below it.
HIGHEST_LINE = 8.0
_NORMAL_QUARTILE_GAP = 1.349


@dataclass(frozen=True)
class Candidate:
    """Where a preamble's strongest path may start, and its carrier offset in turns a sample."""

    start: float
    turns: float


def noise_threshold(terms: float, deviations: float) -> float:
    """Return how many times its mean a sum of `terms` noise powers rarely exceeds.

    It does so about as often as a normal variable exceeds `deviations` (Wilson and Hilferty).
    """
    return float((1 - 1 / (9 * terms) + deviations / (3 * math.sqrt(terms))) ** 3)


class Search:
    """Matched filters for both chirps, with their powers summed over slots and chains.

    Each output is divided by the power of those around it, and the threshold follows the scatter
    of the sum. So gains, tones, DC and noise that the chains share raise no alarms.

    Attributes:
        hop: how many starting places one `scan` tries.
        behind: it reads this many samples before the first of them,
        ahead: and this many from there on.
    """

    def __init__(self, sounding: Sounding, deviations: float) -> None:
        self._layout = layout = preamble_layout(sounding)
        self._deviations = deviations
        self._terms = 2 * layout.pairs * sounding.rx_chains
        self._shift_per_turn = 2 * layout.chirp_len**2 / swept_bins(layout)
        self._reach = math.ceil(MAX_CARRIER_OFFSET * self._shift_per_turn)
        slots = layout.prefix_len + layout.slot_len * np.arange(2 * layout.pairs)
        self._slots = [slots[directions(layout).ravel() == way] for way in (0, 1)]
        self.hop = HOP_PREAMBLES * layout.total_len
        self.behind = layout.total_len + layout.slot_len
        self.ahead = self.hop + 2 * layout.total_len + layout.slot_len
        self._size = scipy.fft.next_fast_len(self.behind + self.ahead)
        sweeps = chirps(layout)
        sweeps -= sweeps.mean(axis=1, keepdims=True)
        self._filters = scipy.fft.fft(sweeps.astype(np.complex64), self._size).conj()

    def scan(self, buffer: SampleBuffer, first: int) -> tuple[int, list[Candidate]]:
        """Look for the first preamble that starts within `hop` samples of `first`.

        Returns:
            Where to look on from, and what that preamble may be, likeliest first.
        """
        span, origin = self._layout.total_len, first - self.behind
        rising, falling = self._powers(buffer.view(origin, first + self.ahead))
        score = rising + _highest_within(falling, self._reach)
        tried = slice(self.behind, self.behind + self.hop)
        leading = (score == _highest_within(score, span)) & (score > 0)
        for peak in self.behind + np.flatnonzero(leading[tried]):
            level, threshold = self._noise(rising, falling, peak)
            if score[peak] > threshold:
                worthy = max(threshold, level + RIVAL_SHARE * (score[peak] - level))
                ups = self._rivals(score, peak, worthy)
                return origin + int(peak) + 1, [self._pair(falling, up, origin) for up in ups]
        return first + self.hop, []

    def strongest_in_loop(self, chain: ComplexArray) -> float | None:
        """Return where a preamble stands out in one chain's frame, taken as a loop."""
        ends = np.arange(-self.behind, self.ahead)
        best: tuple[float, float | None] = (0.0, None)
        for first in range(0, len(chain), self.hop):
            rising, falling = self._powers(chain.take(first + ends, mode="wrap")[None])
            score = rising + _highest_within(falling, self._reach)
            peak = self.behind + int(score[self.behind : self.behind + self.hop].argmax())
            if score[peak] > max(best[0], self._noise(rising, falling, peak)[1]):
                best = score[peak], self._pair(falling, peak, first - self.behind).start
        return best[1]

    def _powers(self, samples: ComplexArray) -> FloatArray:
        """Return the summed powers of the rising and of the falling chirps, for each start."""
        from scipy.ndimage import uniform_filter1d

        count = samples.shape[1]
        total = np.zeros((2, count), np.float32)
        for chain in samples:
            parts = np.nan_to_num(chain.view(np.float32), posinf=0, neginf=0)
            sizes = abs(parts)
            limit = min(
                float(sizes.max()), WIDEST_RANGE * float(np.median(sizes[::61])) or math.inf
            )
            if not limit:
                continue
            parts = np.clip(parts, -limit, limit) / np.float32(limit)
            spectrum = scipy.fft.fft(parts.view(np.complex64), self._size)
            heights = abs(spectrum)
            highest = np.float32(HIGHEST_LINE * np.median(heights[::13]) + ROUNDING * self._size)
            spectrum *= highest / np.maximum(heights, highest)
            outputs = scipy.fft.ifft(spectrum * self._filters, overwrite_x=True)[:, :count]
            power = outputs.real**2 + outputs.imag**2
            around = uniform_filter1d(power, 2 * self._layout.chirp_len)
            total += power / (abs(around) + ROUNDING * self._layout.chirp_len)
        starts = count - self._layout.total_len
        return np.array(
            [sum(total[way, at : at + starts] for at in self._slots[way]) for way in (0, 1)]
        )

    def _noise(self, rising: FloatArray, falling: FloatArray, peak: int) -> tuple[float, float]:
        """Return the usual score near `peak` without a preamble, and one that is rarely beaten."""
        near = slice(peak - 2 * self._layout.slot_len, peak + 2 * self._layout.slot_len)
        low, middle, high = np.percentile(rising[near] + falling[near], [25, 50, 75]).tolist()
        variance = ((high - low) / _NORMAL_QUARTILE_GAP) ** 2
        terms = max(min(middle**2 / variance, self._terms), 1) if variance else self._terms
        # The median of such a sum lies a third of a term below its mean. Silence counts as one.
        mean = max(middle * terms / (terms - 1 / 3), 1)
        return mean, mean * noise_threshold(terms, self._deviations)

    def _rivals(self, score: FloatArray, peak: int, worthy: float) -> list[int]:
        """Return `peak`, and the worthy ones around it that are not merely other paths."""
        first, apart = peak - self._layout.total_len, self._layout.slot_len // 2
        left = score[first : peak + self._layout.total_len].copy()
        found: list[int] = []
        while len(found) < MOST_CANDIDATES and left[best := int(left.argmax())] >= worthy:
            found.append(first + best)
            left[max(best - apart, 0) : best + apart] = 0
        return found

    def _pair(self, falling: FloatArray, up: int, origin: int) -> Candidate:
        """Join the peak of the rising chirps at `up` to that of the falling ones."""
        shift = int(falling[up - self._reach : up + self._reach + 1].argmax()) - self._reach
        return Candidate(origin + int(up) + shift / 2, shift / self._shift_per_turn)


def _highest_within(values: FloatArray, reach: int) -> FloatArray:
    from scipy.ndimage import maximum_filter1d

    return maximum_filter1d(values, 2 * reach + 1)
