"""Faults of receive chains and beams, from how far the two chirps of each pair disagree.

Both chirps of a pair pass one channel, so once each is divided by what was sent their difference
is noise, whatever the paths, beams and filters are. A hypothesis is a way to undo a fault: it
keeps white noise as it is, and it is scored by how much of that difference it removes.

    any mix of x and conj(x)            I and Q swapped, one stuck, or out of balance
    a delay of Q, swapped or not        one of them late, or interleaved out of step
    a frequency shift                   another oscillator
    a stretch left out of each pair     beams that switch late or early
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dwchanest.link.preamble import chirp_spectra, directions, swept_bins
from dwchanest.model.preamble import preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# A hypothesis' score is about the square of its standard deviations. Signal that a fault outside
# the family leaves is the same in every pair, which inflates the score some six times.
SIGNIFICANT = 60.0
# Good radios have images near −35 dB, which move no path.
WEAKEST_IMAGE = 10**-3.2
# The size of an image at which one rail is as good as absent, and at which the two are swapped.
STUCK_IMAGE, SWAPPED_IMAGE = 0.7, 2.0
RAIL_DELAYS = np.arange(-80, 81) / 20
# In subcarriers. Chains that see different paths differ by their Doppler shifts, which are less.
LEAST_OWN_OFFSET = 0.01
OVERSAMPLING = 8
# Beams are named if the chirps differ this many times more over one end of each pair than over the
# rest, and by this share of the signal.
BEAM_CONTRAST, LEAST_BEAM_SHARE = 3.0, 0.1
SHORTEST_STRETCH = 8
# The estimator mends a chain that is fewer samples late. A later one is named if its delay profile
# is this like the others', which must have an echo of this amplitude.
LEAST_CHAIN_DELAY, SAME_PROFILE, WEAKEST_ECHO = 8, 0.97, 0.3
# A tone is foreign if taking it out lessens the difference by this many times its noise.
FOREIGN_TONE = 20.0
# The noise counts as at least this share of the signal, lest rounding decide in a simulation.
LEAST_NOISE = 1e-3


@dataclass(frozen=True)
class Hypothesis:
    """One fault of one chain.

    Attributes:
        kind: swapped, stuck, imbalance, misaligned, late_rail or oscillator.
        size: the image's coefficient, Q's delay in samples, or an offset in cycles a sample.
        left: the energy of the difference once the fault is undone.
        score: see SIGNIFICANT.
    """

    kind: str
    size: complex
    left: float
    score: float


class ChirpPairs:
    """Compares the chirps of a preamble, shape (R, preamble_len), near 1 and free of DC."""

    def __init__(self, sounding: Sounding) -> None:
        self._layout = layout = preamble_layout(sounding)
        self._fft_len = sounding.fft_len
        self._bins = np.arange(swept_bins(layout)) - swept_bins(layout) // 2
        self._sent = chirp_spectra(layout)[directions(layout)][..., self._bins].astype(np.complex64)
        self._rising_first = directions(layout)[:, 0] == 0
        self._terms = layout.pairs * len(self._bins)

    def is_foreign(self, samples: ComplexArray, part: ComplexArray, turns: float) -> bool:
        """Whether the chirps agree better without `part`, at a carrier offset near `turns`."""
        count = self._layout.total_len
        both = np.stack([samples[:, :count], samples[:, :count] - part[:, :count]])
        spectra = self._spectra(both - both.mean(axis=2, keepdims=True), turns)
        first, second = self._channels(spectra)
        shared = abs(np.sum(second * first.conj(), axis=(2, 3), dtype=complex))
        # All that lies beside the chirps' band is unshared too.
        before, after = _power(spectra).sum(axis=(2, 3, 4), dtype=float) / 2 - shared
        gain = np.sum((before - after) / (before + LEAST_NOISE * shared[0] + 1e-30)) * self._terms
        return bool(gain > FOREIGN_TONE)

    def diagnose(
        self, preamble: ComplexArray, turns: float
    ) -> tuple[list[Hypothesis | None], FloatArray]:
        """Return each chain's best significant hypothesis, and the share that its chirps differ by.

        That share is 0 for a perfect chain and 1 for one that holds no preamble.
        """
        first, second = self._channels(self._spectra(np.stack([preamble, preamble.conj()]), turns))
        products = second[0] * first[0].conj()
        energy = np.sum(_power(first[0]) + _power(second[0]), axis=(1, 2), dtype=float) / 2 + 1e-30
        shared = products.sum(axis=(1, 2), dtype=complex)
        # The offset that is left is that of the chain most like the others.
        votes = shared / energy
        lead = np.angle(votes[(votes[:, None].conj() * votes).real.sum(axis=1).argmax()])
        differences = (first - second * np.complex64(cmath.rect(1, -lead))) / np.float32(2**0.5)
        plain, mirrored = _power(differences).sum(axis=2, dtype=float)
        mixed = np.sum(differences[0] * differences[1].conj(), axis=1, dtype=complex)
        rails = self._rail_delays(plain, mirrored, mixed, turns)
        best: list[Hypothesis | None] = []
        for chain, total in enumerate(energy):
            a, b, c = plain[chain].sum(), mirrored[chain].sum(), mixed[chain].sum()
            # Chirps that differ by more than unrelated ones do are not mended by becoming such.
            now = min(a, total) + 1e-30
            tried = [
                *self._mixes(a, b, c, now),
                *self._late_rails(rails[chain], now, total),
                *self._shifts(products[chain], lead, now, total),
            ]
            significant = [each for each in tried if each.score > SIGNIFICANT and a + b > 0]
            best.append(min(significant, key=lambda each: each.left, default=None))
        return best, 1 - abs(votes)

    def chain_delays(self, preamble: ComplexArray, turns: float) -> FloatArray:
        """Return by how many samples each chain has the delay profile of the others late, or 0.

        A profile of one peak proves nothing, since another beam may see another path.
        """
        size = self._layout.chirp_len
        first, second = self._channels(self._spectra(preamble, turns))
        taper = np.hamming(len(self._bins)).astype(np.float32)
        taps = scipy.fft.ifft(np.stack([first, second]) * taper, size)
        profiles = abs(np.sum(taps[1] * taps[0].conj(), axis=1, dtype=complex))
        profiles = np.maximum(profiles - 4 * np.median(profiles, axis=1, keepdims=True), 0) ** 0.5
        profiles /= np.linalg.norm(profiles, axis=1, keepdims=True) + 1e-300
        usual = profiles[(profiles @ profiles.T).sum(axis=1).argmax()]
        beside = np.roll(usual, -usual.argmax())[LEAST_CHAIN_DELAY // 2 : -LEAST_CHAIN_DELAY // 2]
        match = scipy.fft.irfft(scipy.fft.rfft(profiles) * scipy.fft.rfft(usual).conj())
        late = (match.argmax(axis=1) + size // 2) % size - size // 2
        copies = (match.max(axis=1) > SAME_PROFILE) & (match[:, 0] < SAME_PROFILE / 2)
        echoes = beside.max() > WEAKEST_ECHO * usual.max()
        return np.where(copies & echoes & (abs(late) >= LEAST_CHAIN_DELAY), late, 0.0)

    def wrong_beams(self, preamble: ComplexArray, turns: float) -> int:
        """Return how many samples of each pair's chirps had another pair's beams, if any.

        They are the first ones of the first chirp or, if negative, the last ones of the second.
        """
        size = self._layout.chirp_len
        first, second = self._channels(self._spectra(preamble, turns))
        spectra = np.zeros((*first.shape[:2], 2, size), np.complex64)
        spectra[..., self._bins] = (first - second)[:, :, None] * self._sent
        # Wrong beams spoil every pair and a burst only some, so a low quantile leaves that out.
        power = _power(scipy.fft.ifft(spectra, norm="ortho")).sum(axis=0)
        power = np.sort(power, axis=0)[len(power) // 4]
        signal = np.median((_power(first) + _power(second)).sum(axis=(0, 2))) / (2 * size)
        lengths, best = np.arange(SHORTEST_STRETCH, size - SHORTEST_STRETCH), (0.0, 0)
        for sign, end in ((1, power[0]), (-1, power[1, ::-1])):
            sums = np.cumsum(end, dtype=float)
            head = sums[lengths - 1] / lengths + 1e-30
            tail = (sums[-1] - sums[lengths - 1]) / (size - lengths) + 1e-30
            gains = size * math.log(sums[-1] / size + 1e-30)
            gains -= lengths * np.log(head) + (size - lengths) * np.log(np.maximum(tail, 1e-30))
            at = int(gains.argmax())
            excess, length = head[at] - tail[at], int(lengths[at])
            if head[at] > BEAM_CONTRAST * tail[at] and excess > LEAST_BEAM_SHARE * signal:
                best = max(best, (gains[at], sign * length))
        return best[1] if best[0] * self._layout.pairs > 2 * SIGNIFICANT else 0

    def _channels(self, spectra: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the channels that the first and the second chirps saw: (..., pairs, bins)."""
        channels = spectra[..., self._bins] * self._sent.conj()
        return channels[..., 0, :], channels[..., 1, :]

    def _spectra(self, samples: ComplexArray, turns: float) -> ComplexArray:
        """Return the chirps' spectra without the carrier offset: (..., pairs, 2, chirp_len)."""
        layout = self._layout
        phase = (-math.tau * (turns * np.arange(layout.total_len) % 1)).astype(np.float32)
        turned = samples * (np.cos(phase) + np.complex64(1j) * np.sin(phase))
        slots = turned.reshape(*samples.shape[:-1], layout.pairs, 2, -1)[..., layout.prefix_len :]
        return scipy.fft.fft(slots, norm="ortho")

    def _score(self, now: float, left: float, contrast: float) -> float:
        """`contrast` is the signal's share of the power, without which nothing can be told."""
        return self._terms * max(1 - left / now, 0) * contrast

    def _mixes(self, a: float, b: float, c: complex, now: float) -> Iterator[Hypothesis]:
        """The best x − image · conj(x) is the least eigenvector of the differences' covariance."""
        spread = math.hypot((a - b) / 2, abs(c))
        least, most = (a + b) / 2 - spread, (a + b) / 2 + spread + 1e-30
        image = c / (b - least) if b - least > 1e-9 * most else math.inf
        if abs(image) ** 2 > WEAKEST_IMAGE:
            kinds = {"swapped": SWAPPED_IMAGE, "stuck": STUCK_IMAGE, "imbalance": 0.0}
            kind = next(name for name, size in kinds.items() if abs(image) > size)
            yield Hypothesis(kind, image, least, self._score(now, least, 1 - least / most))

    def _rail_delays(
        self, plain: FloatArray, mirrored: FloatArray, mixed: ComplexArray, turns: float
    ) -> FloatArray:
        """Return the energies left, shape (R, 2, delays): with Q advanced, and also swapped.

        Advancing Q by τ makes x·cos θ − j·conj(x)·sin θ of x, with θ = πfτ, but for a delay.
        """
        groups = np.linspace(0, len(self._bins), min(len(self._bins), 64), False).astype(int)
        middles = np.add.reduceat(self._bins, groups) / np.diff(groups, append=len(self._bins))
        double = math.tau * (middles / self._layout.chirp_len + turns)[:, None] * RAIL_DELAYS
        a, b, c = (np.add.reduceat(part, groups, axis=1) for part in (plain, mirrored, mixed.imag))
        mean = np.sum(a + b, axis=1, keepdims=True) / 2
        change = (a - b) / 2 @ np.cos(double) - c @ np.sin(double)
        return np.stack([mean + change, mean - change], axis=1)

    def _late_rails(self, energies: FloatArray, now: float, total: float) -> Iterator[Hypothesis]:
        for kind, left in zip(("late_rail", "misaligned"), energies, strict=True):
            delay, least = RAIL_DELAYS[left.argmin()], left.min()
            # A short delay is an image of (πfτ)², and a swap with one is a plain swap.
            if abs(delay) > 0.5 or (kind == "late_rail" and delay):
                yield Hypothesis(kind, delay, least, self._score(now, least, 1 - least / total))

    def _shifts(
        self, products: ComplexArray, lead: float, now: float, total: float
    ) -> Iterator[Hypothesis]:
        """An offset turns the second chirp against the first, and moves the two apart."""
        layout, rising = self._layout, self._rising_first
        size = OVERSAMPLING * layout.chirp_len
        by_order = np.stack([products[rising].sum(axis=0), products[~rising].sum(axis=0).conj()])
        match = abs(scipy.fft.ifft(by_order, size, norm="forward")).sum(axis=0)
        shift = math.remainder(match.argmax(), size) / OVERSAMPLING
        offset, left = shift * len(self._bins) / (2 * layout.chirp_len**2), total - match.max()
        if abs(offset) * layout.slot_len < 0.25:
            shared = complex(products.sum(dtype=complex))
            offset = math.remainder(cmath.phase(shared) - lead, math.tau) / math.tau
            offset, left = offset / layout.slot_len, total - abs(shared)
        if abs(offset) * self._fft_len > LEAST_OWN_OFFSET:
            yield Hypothesis("oscillator", offset, left, self._score(now, left, 1 - left / total))


def _power(values: ComplexArray) -> FloatArray:
    return np.square(values.real) + np.square(values.imag)
