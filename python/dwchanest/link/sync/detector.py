"""Measures one preamble whose timing and carrier offset are roughly known."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dwchanest import _kernels
from dwchanest.link.preamble import BAND_SHARE, chirp_spectra, directions, swept_bins
from dwchanest.link.sync.buffer import Offsets, Rows, SampleBuffer
from dwchanest.link.sync.repetitions import Repetitions, Stretches
from dwchanest.link.sync.search import Candidate, noise_threshold
from dwchanest.model.preamble import Layout, preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# Noise passes for a path about once in 3 million delays.
PATH_DEVIATIONS = 5.0
# The two chirps of a pair saw the same channel, so they may differ by no more than this share of
# their energy, noise aside. A carrier offset that is wrong by a tenth of a turn a slot reaches it.
MOST_MISMATCH = 0.2
# In radians: the deviation of the phase between two chirps times the square root of a measurement's
# strength; and what phase noise and a moving scene leave of it at any SNR.
PHASE_SCATTER, PAIR_PHASE_FLOOR = 1.7, 0.02
# Single precision leaves errors about this far below the strongest path.
ROUNDING = 1e-12
SILENCE = 1e-38
# Over the usual level. Fourth powers of more would overflow.
LARGEST_SAMPLE = 1e8
# The chirps' shift is found to an eighth of a sample, well within what their phase can resolve.
OVERSAMPLING = 8
# Two preambles are alike if they correlate within this factor of what they should, and this far
# above noise.
CORRELATION_SHARE = 0.8
CORRELATION_DEVIATIONS = 6.0
# A pair of a chain with more than this many times the usual noise counts for less: it was hit by a
# burst, or its chain is faulty. Noise below this share of the power is not told apart.
OUTLYING_NOISE = 4.0
LEAST_NOISE = 1e-3
# The share of a slot, around its start, in which both chirps are far from DC.
DC_FREE_SHARE = 0.6
# A slot's mean is left out if it lies this many times further from the others than the best does.
OUTLYING_DC = 3.0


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
        """Return `samples` times the gain, with zeros for those that are not of any signal."""
        with np.errstate(invalid="ignore", over="ignore"):
            scaled = samples * np.float32(self.gain)
            return np.where(abs(scaled) < LARGEST_SAMPLE, scaled, np.complex64(0))


def level_of(raw: ComplexArray) -> Level:
    """Return a level that brings `raw` near 1, with no DC."""
    exponent = math.frexp(float(abs(_finite(raw[:, ::7])).mean(dtype=float)))[1]
    return Level(2.0 ** -min(max(exponent, -100), 100), np.zeros(len(raw), np.complex64))


@dataclass(frozen=True, eq=False)
class Measurement:
    """What one preamble showed.

    Attributes:
        start: the place at which it was taken to start.
        turns: its carrier offset, in turns a sample.
        variance: of `turns`.
        level: that it was measured at.
        profile: the power at each delay from `PreambleDetector.first_delay` on, less noise.
        peak: the index of the highest.
        noise: the noise power of one sample, in the profile's units.
        signal: likewise, the preamble's power.
        threshold: the power that a path must have in the profile to be more than noise.
        present: whether there is a path and, if they must, both chirps agree on it.
        alike: whether they do.
        probe: the complex gain at the probed delay, for each pair and chain.
    """

    start: float
    turns: float
    variance: float
    level: Level
    profile: FloatArray
    peak: int
    noise: float
    signal: float
    threshold: float
    present: bool
    alike: bool
    probe: ComplexArray

    @property
    def strength(self) -> float:
        """The energy of the strongest path over the noise."""
        return float(self.profile[self.peak]) / self.noise


class PreambleDetector:
    """Turns a preamble into a delay profile, summed over its beams and the chains.

    Attributes:
        first_delay: of a profile, in samples. The prefix lies in the profile's middle.
        usable: float32, 1 for each chain to measure on and 0 for the others.
        expects_alike: whether a pair's chirps must agree. With late beams they do not.
    """

    def __init__(self, sounding: Sounding, buffer: SampleBuffer) -> None:
        self._layout = layout = preamble_layout(sounding)
        self._buffer, self._preambles = buffer, Repetitions(buffer)
        self.usable, self.expects_alike = np.ones(sounding.rx_chains, np.float32), True
        self._terms = layout.pairs * sounding.rx_chains
        self._chains = np.arange(self._terms) % sounding.rx_chains
        self.first_delay = (layout.prefix_len - layout.chirp_len) // 2
        # The taper keeps a strong path's sidelobes 43 dB down, where they pass for no path.
        bins = np.fft.fftfreq(layout.chirp_len, 1 / layout.chirp_len)
        taper = 0.54 + 0.46 * np.cos(2 * np.pi * bins / swept_bins(layout))
        shift = np.exp(2j * np.pi * bins * self.first_delay / layout.chirp_len)
        spectra = chirp_spectra(layout).conj() * taper * shift
        # A transmitter's carrier leakage would look like a path at every delay.
        spectra[:, 0] = 0
        spectra /= np.linalg.norm(spectra[0]) * np.sqrt(layout.chirp_len)
        self._spectra = spectra.astype(np.complex64)
        falling_first = directions(layout)[:, 0].astype(bool).tolist()
        self._filter = _kernels.PairFilter(self._spectra, falling_first, layout.prefix_len)
        self._signal_share = swept_bins(layout) / (2 * layout.chirp_len**2)
        self._dc_weights = _dc_weights(layout)

    @property
    def usable_count(self) -> int:
        """How many chains are measured on."""
        return self.usable.tolist().count(1)

    def measure(
        self, start: float, turns: float, drift: float, level: Level, probed: int = 0
    ) -> Measurement:
        """Measure the preamble at `start`, and probe index `probed` of its profile."""
        samples = self._cut(start, turns, drift, level)
        size = self._layout.chirp_len
        power, agree, probe, weight = self._filtered(samples, level.gain, probed)
        lead = cmath.phase(np.dot(power * power, agree))
        shared = (agree * cmath.rect(1, -lead)).real
        # What a pair's chirps do not share is noise, summed over `terms` powers at each delay.
        unshared = power - shared
        floor = float(unshared.sum()) / size
        profile = power + shared
        if not self.expects_alike:
            floor, lead = float(np.median(power)), 0.0
            profile = 2 * power - floor
        peak = int(profile.argmax())
        floor = max(floor, ROUNDING * float(profile[peak]), SILENCE)
        profile -= floor
        # Chains that share their noise make it scatter more.
        scatter = float(np.dot(unshared, unshared)) / size / floor**2 - 1
        scatter *= self.expects_alike
        terms = 1 / min(max(scatter, 1 / self._terms), 1)
        threshold = floor * (noise_threshold(terms, PATH_DEVIATIONS) - 1)
        alike = bool(unshared[peak] < 2 * floor + MOST_MISMATCH * profile[peak])
        phase_variance = PHASE_SCATTER**2 * floor / weight / max(float(profile[peak]), floor)
        phase_variance += PAIR_PHASE_FLOOR**2 if self.expects_alike else 1
        return Measurement(
            start=start,
            turns=turns + lead / (2 * math.pi * self._layout.slot_len),
            variance=phase_variance / (math.tau * self._layout.slot_len) ** 2,
            level=level,
            profile=profile,
            peak=peak,
            noise=floor / weight,
            signal=float(profile.sum()) * self._signal_share / weight,
            threshold=threshold,
            present=bool(profile[peak] > threshold) and (alike or not self.expects_alike),
            alike=alike,
            probe=probe,
        )

    def acquire(self, candidate: Candidate, drift: float) -> Measurement:
        """Measure a preamble that the search found, with nothing known of its level."""
        start = math.floor(candidate.start) - self._layout.prefix_len // 2
        raw = _finite(self._buffer.cleaned(start, start + self._layout.total_len))
        level = Level(level_of(raw).gain, self._dc(raw))
        turns = candidate.turns
        # Chirps that saw different beams could be aligned on different paths.
        for _ in range(2 if self.expects_alike else 0):
            turns += self._chirp_shift(start, turns, drift, level)
        return self.measure(start, self.measure(start, turns, drift, level).turns, drift, level)

    def correlate_with_next(
        self, measured: Measurement, start: float, period: float, more: int
    ) -> float | None:
        """Compare the preamble at `start` with the next one, far more cheaply than by `measure`.

        So many `more` may be compared after it with the same `measured`.

        Returns:
            The turns by which the carrier's phase rose over `period`; or None unless the two are
            as alike, and as strong, as `measured` leads one to expect.
        """
        lag, count, level = round(period), self._layout.total_len, measured.level
        whole = Stretches(0, 0, 1, count, lag, lag + count + 1)
        product, energy, _, _ = self._preambles.at(
            start, (period, more), whole, level.dc, level.gain, self.usable
        )
        samples, signal = self.usable_count * count, measured.signal
        # Whole samples miss the peak of the chirps' correlation.
        missed = math.pi * BAND_SHARE * (period - lag)
        expected = signal * samples * (math.sin(missed) / missed if missed else 1)
        alike = abs(product) > CORRELATION_SHARE * expected
        clear = abs(product) > CORRELATION_DEVIATIONS * energy / math.sqrt(samples)
        if not (
            alike and clear and energy * CORRELATION_SHARE < (signal + measured.noise) * samples
        ):
            return None
        return cmath.phase(product) / math.tau + measured.turns * (period - lag)

    def refined_level(self, measured: Measurement, weight: float) -> Level:
        """Return the level of `measured`, with its DC moved by `weight` toward the preamble's."""
        first, level = round(measured.start), measured.level
        shown = self._dc(self._buffer.cleaned_rows(first, first + self._layout.total_len))
        if not cmath.isfinite(shown.sum()):
            return level
        return Level(level.gain, level.dc + np.float32(weight) * (shown - level.dc))

    def _filtered(
        self, samples: ComplexArray, gain: float, probed: int
    ) -> tuple[FloatArray, ComplexArray, ComplexArray, float]:
        """Return the pair filter's power, agreement and probe, and the sum of its weights."""
        size = self._layout.chirp_len
        power, agree = np.empty(size), np.empty(size, complex)
        probe, energies = np.empty(self._terms, np.complex64), np.empty((2, self._terms))
        weights = self.usable[self._chains]
        self._filter.run(samples, weights * gain, probed, power, agree, probe, energies)
        if not math.isfinite(power.sum()):
            samples = _finite(samples)
            self._filter.run(samples, weights * gain, probed, power, agree, probe, energies)
        if not math.isfinite(power.sum()):
            power[:] = agree[:] = energies[:] = 0
        noise = (energies[0] - energies[1])[live := energies[0] > 0]
        if self.expects_alike and len(noise) and noise.max() > OUTLYING_NOISE * noise.min():
            usual = max(np.sort(noise)[len(noise) // 4], LEAST_NOISE * np.median(energies[0, live]))
            if noise.max() > (limit := OUTLYING_NOISE * usual):
                weights[live] *= limit / np.maximum(noise, limit)
                self._filter.run(samples, weights * gain, probed, power, agree, probe, energies)
        return power, agree, probe, float(np.dot(weights, weights))

    def _dc(self, raw: Rows) -> ComplexArray:
        """Average each chain around the starts of the slots, where both chirps are far from DC.

        A plain mean would also take up the signal that a carrier offset has moved there. Slots
        that stand out, as in a burst, are left out.
        """
        layout, width = self._layout, len(self._dc_weights)
        first, count = layout.prefix_len + layout.slot_len - width // 2, 2 * layout.pairs - 2
        dc = np.empty(len(raw), np.complex64)
        _kernels.agreed_means(raw, first, layout.slot_len, count, self._dc_weights, OUTLYING_DC, dc)
        return dc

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
        samples = samples[self.usable > 0]
        slots = samples.reshape(len(samples), layout.pairs, 2, -1)[..., layout.prefix_len :]
        ways = directions(layout)
        ordered = slots[:, np.arange(layout.pairs)[:, None], ways]
        taps = scipy.fft.ifft(scipy.fft.fft(ordered) * self._spectra).astype(complex)
        # No chain or pair counts for more because it is noisy.
        each = abs(taps) ** 2
        floors = (
            np.median(each, axis=(2, 3), keepdims=True)
            + LEAST_NOISE * each.mean(axis=(1, 2, 3), keepdims=True)
            + SILENCE
        )
        taps /= np.sqrt(floors)
        power = np.sum(each / floors, axis=(0, 1))
        noise = np.median(power, axis=1, keepdims=True) * noise_threshold(self._terms, 2)
        spectra = scipy.fft.fft(taps * (1 - noise / np.maximum(power, noise + 1e-300)))
        cross = np.sum(spectra[:, :, 1] * spectra[:, :, 0].conj(), axis=0)
        # The phase from a pair's rising to its falling chirp has the sign of their order.
        by_order = [cross[ways[:, 0] == first].sum(axis=0) for first in (0, 1)]
        size = OVERSAMPLING * layout.chirp_len
        match = abs(scipy.fft.ifft(scipy.fft.fftshift(by_order, axes=1), size)).sum(axis=0)
        shift = ((int(match.argmax()) + size // 2) % size - size // 2) / OVERSAMPLING
        return shift * swept_bins(layout) / (2 * layout.chirp_len**2)


def _dc_weights(layout: Layout) -> FloatArray:
    half = DC_FREE_SHARE * layout.slot_len / 2
    weights = np.cos(np.pi / 2 * np.arange(-int(half), int(half) + 1) / half) ** 2
    return np.repeat(weights[:, None] / weights.sum(), 2, axis=1).astype(np.float32)


def _finite(samples: ComplexArray) -> ComplexArray:
    return np.where(np.isfinite(samples), samples, np.complex64(0))
