"""Measures one preamble whose timing and carrier offset are roughly known."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dwchanest import _kernels
from dwchanest.link.preamble import BAND_SHARE, chirp_spectra, directions, swept_bins
from dwchanest.link.sync.buffer import Offsets, SampleBuffer
from dwchanest.link.sync.search import Candidate, noise_ceiling
from dwchanest.model.preamble import Layout, preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# Noise passes for a path about once in 3 million delays.
PATH_DEVIATIONS = 5.0
# The two chirps of a pair saw the same channel, so they may differ by no more than this share of
# their energy, noise aside. A carrier offset that is wrong by a tenth of a turn a slot reaches it.
MOST_MISMATCH = 0.2
# Single precision leaves errors about this far below the strongest path.
ROUNDING = 1e-12
SILENCE = 1e-38
# The chirps' shift is found to an eighth of a sample, well within what their phase can resolve.
OVERSAMPLING = 8
# A glance passes within this factor of what it should show, and this far above noise.
GLANCE_SHARE = 0.8
GLANCE_DEVIATIONS = 6.0
# The share of a slot, around its start, in which both chirps are far from DC.
DC_FREE_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Level:
    """Where the samples lie.

    Attributes:
        gain: brings them near 1, so that their squares fit single precision.
        dc: each chain's DC offset, complex64.
    """

    gain: float
    dc: ComplexArray

    def scaled(self, samples: ComplexArray) -> ComplexArray:
        """Return `samples` times the gain, with zeros for those that are not finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            return _finite(samples * np.float32(self.gain))


@dataclass(frozen=True, eq=False)
class Hearing:
    """What one preamble showed.

    Attributes:
        start: the place at which it was taken to start.
        turns: its carrier offset, in turns a sample.
        level: that it was heard at.
        profile: the power at each delay from `Listener.first_delay` on, with noise taken off.
        peak: the index of the highest.
        noise: the noise power of one sample, in the profile's units.
        signal: likewise, the preamble's power.
        ceiling: the power that a path must have in the profile to be more than noise.
        present: whether there is a path, and both chirps agree on it.
        probe: the complex gain at the probed delay, for each pair and chain.
    """

    start: float
    turns: float
    level: Level
    profile: FloatArray
    peak: int
    noise: float
    signal: float
    ceiling: float
    present: bool
    probe: ComplexArray

    @property
    def strength(self) -> float:
        """The energy of the strongest path over the noise."""
        return float(self.profile[self.peak]) / self.noise


class Listener:
    """Turns a preamble into a delay profile, summed over its beams and the chains.

    Attributes:
        first_delay: of a profile, in samples. The prefix lies in the profile's middle.
    """

    def __init__(self, sounding: Sounding, buffer: SampleBuffer) -> None:
        self._layout = layout = preamble_layout(sounding)
        self._buffer = buffer
        self._terms = layout.pairs * sounding.rx_chains
        self.first_delay = (layout.prefix_len - layout.chirp_len) // 2
        # The taper keeps a strong path's sidelobes 43 dB down, where they pass for no path.
        bins = np.fft.fftfreq(layout.chirp_len, 1 / layout.chirp_len)
        taper = 0.54 + 0.46 * np.cos(2 * np.pi * bins / swept_bins(layout))
        shift = np.exp(2j * np.pi * bins * self.first_delay / layout.chirp_len)
        spectra = chirp_spectra(layout).conj() * taper * shift
        spectra /= np.linalg.norm(spectra[0]) * np.sqrt(layout.chirp_len)
        self._spectra = spectra.astype(np.complex64)
        falling_first = directions(layout)[:, 0].astype(bool).tolist()
        self._filter = _kernels.PairFilter(self._spectra, falling_first, layout.prefix_len)
        self._signal_share = swept_bins(layout) / (2 * self._terms * layout.chirp_len**2)
        self._dc_weights = _dc_weights(layout)

    def hear(
        self, start: float, turns: float, drift: float, level: Level, probed: int = 0
    ) -> Hearing:
        """Measure the preamble at `start`, and probe index `probed` of its profile."""
        samples = self._cut(start, turns, drift, level)
        size = self._layout.chirp_len
        power, agree = np.empty(size), np.empty(size, complex)
        probe = np.empty(self._terms, np.complex64)
        self._filter.run(samples, level.gain, probed, power, agree, probe)
        if not math.isfinite(power.sum()):
            self._filter.run(_finite(samples), level.gain, probed, power, agree, probe)
            if not math.isfinite(power.sum()):
                power[:] = agree[:] = 0
        lead = cmath.phase(np.dot(power * power, agree))
        shared = (agree * cmath.rect(1, -lead)).real
        # What a pair's chirps do not share is noise, summed over `terms` powers at each delay.
        unshared = power - shared
        floor = float(unshared.sum()) / size
        profile = power + shared
        peak = int(profile.argmax())
        floor = max(floor, ROUNDING * float(profile[peak]), SILENCE)
        profile -= floor
        # Chains that share their noise make it scatter more.
        scatter = float(np.dot(unshared, unshared)) / size / floor**2 - 1
        terms = 1 / min(max(scatter, 1 / self._terms), 1)
        ceiling = floor * (noise_ceiling(terms, PATH_DEVIATIONS) - 1)
        agreed = unshared[peak] < 2 * floor + MOST_MISMATCH * profile[peak]
        return Hearing(
            start=start,
            turns=turns + lead / (2 * math.pi * self._layout.slot_len),
            level=level,
            profile=profile,
            peak=peak,
            noise=floor / self._terms,
            signal=float(profile.sum()) * self._signal_share,
            ceiling=ceiling,
            present=bool(profile[peak] > ceiling and agreed),
            probe=probe,
        )

    def first_hearing(self, candidate: Candidate, drift: float) -> Hearing:
        """Measure a preamble that the search found, with nothing known of its level."""
        start = math.floor(candidate.start) - self._layout.prefix_len // 2
        raw = _finite(self._buffer.view(start, start + self._layout.total_len))
        exponent = math.frexp(float(abs(raw).mean(dtype=float)))[1]
        level = Level(2.0 ** -min(max(exponent, -100), 100), self._dc(raw))
        turns = candidate.turns
        for _ in range(2):
            turns += self._chirp_shift(start, turns, drift, level)
        return self.hear(start, self.hear(start, turns, drift, level).turns, drift, level)

    def glance(self, hearing: Hearing, start: float, period: float) -> float | None:
        """Compare the preamble at `start` with the next one, at a fraction of the cost of `hear`.

        Returns:
            The turns by which the carrier's phase rose over `period`; or None unless the two are
            as alike, and as strong, as `hearing` leads one to expect.
        """
        first, lag, count = round(start), round(period), self._layout.total_len
        raw, level = self._buffer.view(first, first + lag + count + 1), hearing.level
        product, energy = _kernels.correlate_prefixes(
            raw, 0, 0, 1, count, lag, level.dc, level.gain
        )
        samples, signal = len(raw) * count, hearing.signal
        # Whole samples miss the peak of the chirps' correlation.
        missed = math.pi * BAND_SHARE * (period - lag)
        expected = signal * samples * (math.sin(missed) / missed if missed else 1)
        alike = abs(product) > GLANCE_SHARE * expected
        clear = abs(product) > GLANCE_DEVIATIONS * energy / math.sqrt(samples)
        if not (alike and clear and energy * GLANCE_SHARE < (signal + hearing.noise) * samples):
            return None
        return cmath.phase(product) / math.tau + hearing.turns * (period - lag)

    def refined_level(self, hearing: Hearing, weight: float) -> Level:
        """Return the level of `hearing`, with its DC moved by `weight` toward the preamble's."""
        first, level = round(hearing.start), hearing.level
        shown = self._dc(self._buffer.view(first, first + self._layout.total_len))
        if not cmath.isfinite(shown.sum()):
            return level
        return Level(level.gain, level.dc + np.float32(weight) * (shown - level.dc))

    def _dc(self, raw: ComplexArray) -> ComplexArray:
        # A row at a time: BLAS would copy the matrix, and start threads for it.
        with np.errstate(all="ignore"):
            return np.array([np.dot(row, self._dc_weights) for row in raw])

    def _cut(self, start: float, turns: float, drift: float, level: Level) -> ComplexArray:
        """Return the preamble, corrected about its middle so that `drift` moves no delay."""
        count = self._layout.total_len
        phase = -turns * count / 2 * (1 + drift)
        offsets = Offsets(drift, phase, turns, level.dc)
        return self._buffer.corrected(count, start - drift * count / 2, offsets)

    def _chirp_shift(self, start: float, turns: float, drift: float, level: Level) -> float:
        """Return the carrier offset that is left, from how far the two chirps lie apart.

        Whole responses are compared, since each chirp's highest peak may be another path's.
        """
        layout = self._layout
        samples = level.scaled(self._cut(start, turns, drift, level))
        slots = samples.reshape(len(samples), layout.pairs, 2, -1)[..., layout.prefix_len :]
        ways = directions(layout)
        ordered = slots[:, np.arange(layout.pairs)[:, None], ways]
        taps = scipy.fft.ifft(scipy.fft.fft(ordered) * self._spectra).astype(complex)
        power = np.sum(abs(taps) ** 2, axis=(0, 1))
        noise = np.median(power, axis=1, keepdims=True) * noise_ceiling(self._terms, 2)
        spectra = scipy.fft.fft(taps * (1 - noise / np.maximum(power, noise + 1e-300)))
        cross = np.sum(spectra[:, :, 1] * spectra[:, :, 0].conj(), axis=0)
        # The phase from a pair's rising to its falling chirp has the sign of their order.
        by_order = [cross[ways[:, 0] == first].sum(axis=0) for first in (0, 1)]
        size = OVERSAMPLING * layout.chirp_len
        match = abs(scipy.fft.ifft(scipy.fft.fftshift(by_order, axes=1), size)).sum(axis=0)
        shift = ((int(match.argmax()) + size // 2) % size - size // 2) / OVERSAMPLING
        return shift * swept_bins(layout) / (2 * layout.chirp_len**2)


def _dc_weights(layout: Layout) -> ComplexArray:
    """Return weights that average a preamble between the chirps' passages through DC.

    A plain mean would also take up the signal that a carrier offset has moved there.
    """
    slots = (np.arange(layout.total_len) - layout.prefix_len) / layout.slot_len
    nearest = np.round(slots)
    weights = np.cos(np.pi * np.minimum(abs(slots - nearest) / DC_FREE_SHARE, 0.5)) ** 2
    weights *= (nearest > 0) & (nearest < 2 * layout.pairs)
    return (weights / weights.sum()).astype(np.complex64)


def _finite(samples: ComplexArray) -> ComplexArray:
    return np.where(np.isfinite(samples), samples, np.complex64(0))
