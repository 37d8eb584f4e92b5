"""The receiving radio: its own clock and oscillator, its converter, and the samples it loses."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dwchanest._kernels import resample
from dwchanest.link.emulator.faults import FaultStage, parse_fault
from dwchanest.link.emulator.history import Tape
from dwchanest.link.emulator.impairments import PHASE_NOISE_OFFSET_HZ, Impairments
from dwchanest.link.emulator.interpolation import HALF_WIDTH, pulse
from dwchanest.model.observation import simulate
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

RESAMPLER_LAG = HALF_WIDTH + 2
"""Samples that a receiver with a clock offset holds back, to interpolate between them."""
# Straight lines between this many pulses a sample are right to −100 dB.
_PHASES = 256


class Radio:
    """Applies `Impairments` to what leaves the combiner.

    Samples are numbered in three ways: as they arrive, on the receiver's clock, and as they are
    put out, which leaves out the lost ones.

    Args:
        scene: sets the signal's level, which the sizes of faults refer to. Without it that is 1.

    Attributes:
        rate: samples on the receiver's clock for each that arrives.
        time_marks: for the first sample ever put out, and the first after each overflow, its
            output number and its time as (whole seconds, fraction). From the last `process` only.
    """

    def __init__(
        self,
        sounding: Sounding,
        impairments: Impairments,
        rng: np.random.Generator,
        scene: Paths | None = None,
    ) -> None:
        self._faults, self._rng = impairments, rng
        faults = [parse_fault(line) for line in impairments.faults]
        rms = _signal_rms(sounding, scene) if faults and scene else 1.0
        self._losses = [fault for fault in faults if fault.kind == "lose"]
        self._stages = [
            FaultStage(sounding, fault, rms, np.random.default_rng(rng.integers(2**63)))
            for fault in faults
        ]
        self._sample_rate = sounding.sample_rate
        self.rate = 1 + impairments.clock_ppm * 1e-6
        self.time_marks: list[tuple[int, tuple[int, float]]] = []
        self._arrived = self._clock = self._put_out = 0
        self._next_unmarked = -1
        self._wander = 0.0
        self._tape = Tape(sounding.rx_chains, -HALF_WIDTH)
        self._tape.extend(HALF_WIDTH)[:] = 0
        times = np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
        self._table = pulse(times).astype(np.float32)

    def process(self, arriving: ComplexArray) -> ComplexArray:
        """Return the next output for the next samples, shape (R, count), which it may overwrite."""
        faults = self._faults
        samples = self._resample(arriving) if faults.clock_ppm else arriving
        # NaN and infinity are signals like any other here: they pass through.
        with np.errstate(invalid="ignore", over="ignore"):
            if faults.cfo_hz or faults.phase_noise_dbc_hz is not None:
                samples *= self._oscillator(samples.shape[1])
            if np.any(faults.dc_offset):
                samples += np.asarray(faults.dc_offset, np.complex64).reshape(-1, 1)
            for stage in self._stages:
                stage.apply(samples, self._clock + np.arange(samples.shape[1]))
            if faults.full_scale is not None:
                _convert(samples.view(np.float32), faults.full_scale, faults.adc_bits)
        return self._lose(samples)

    def output_number(self, arrival: int) -> int | None:
        """Return the output sample nearest to an arriving one, or None if that is lost."""
        clock = round(arrival * self.rate)
        period = self._faults.overflow_period
        cycles, within = divmod(clock, period) if period else (0, clock)
        lost = 0
        for first, count in self._faults.overflows:
            if first <= within < first + count:
                return None
            lost += count * (cycles + (within >= first))
        for loss in self._losses:
            if loss.acts_at(np.array(clock)):
                return None
            if clock > loss.at:
                lost += loss.count * (1 + ((clock - loss.at) // loss.period if loss.period else 0))
        return clock - lost

    def _resample(self, arriving: ComplexArray) -> ComplexArray:
        self._tape.extend(arriving.shape[1])[:] = arriving
        self._arrived += arriving.shape[1]
        stop = max(math.floor((self._arrived - HALF_WIDTH - 1) * self.rate), self._clock)
        samples = np.empty((len(arriving), stop - self._clock), np.complex64)
        drift = 1 / self.rate - 1
        resample(self._tape.samples, self._tape.first, samples, self._clock, drift, self._table)
        self._tape.forget(math.floor(stop / self.rate) - HALF_WIDTH - 1)
        return samples

    def _oscillator(self, count: int) -> ComplexArray:
        turns = np.arange(self._clock, self._clock + count) * (
            self._faults.cfo_hz / self._sample_rate
        )
        if self._faults.phase_noise_dbc_hz is not None:
            # A random walk of v turns² a second has the level v / f² at an offset f.
            level = 10 ** (self._faults.phase_noise_dbc_hz / 10)
            step = PHASE_NOISE_OFFSET_HZ * math.sqrt(level / self._sample_rate)
            walk = np.cumsum(np.r_[self._wander, step * self._rng.standard_normal(count)])
            self._wander = walk[-1]
            turns += walk[:-1]
        phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        return np.stack([np.cos(phase), np.sin(phase)], axis=1).view(np.complex64)[:, 0]

    def _lose(self, samples: ComplexArray) -> ComplexArray:
        start, self._clock = self._clock, self._clock + samples.shape[1]
        self.time_marks, kept = [], []
        for low, high in self._kept(start, self._clock):
            if low != self._next_unmarked:
                self.time_marks.append((self._put_out, self._time(low)))
            self._next_unmarked = high
            part = samples[:, low - start : high - start]
            if self._losses:
                clock = np.arange(low, high)
                part = part[:, ~np.any([loss.acts_at(clock) for loss in self._losses], axis=0)]
            self._put_out += part.shape[1]
            kept.append(np.ascontiguousarray(part) if self._losses else part)
        return kept[0] if len(kept) == 1 else np.concatenate([samples[:, :0], *kept], axis=1)

    def _kept(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Yield the stretches from `start` to `stop` that lie between overflows."""
        period = self._faults.overflow_period
        for cycle in range(start - start % period, stop, period) if period else [0]:
            for first, count in self._faults.overflows:
                if start < min(cycle + first, stop):
                    yield start, min(cycle + first, stop)
                start = max(start, cycle + first + count)
        if start < stop:
            yield start, stop

    def _time(self, clock: int) -> tuple[int, float]:
        seconds, fraction = divmod(self._faults.start_time_s, 1)
        more, samples = divmod(clock, self._sample_rate)
        carry, fraction = divmod(fraction + samples / self._sample_rate, 1)
        return int(seconds + more + carry), fraction


def _signal_rms(sounding: Sounding, scene: Paths) -> float:
    filled = len(sounding.pilot_carriers) / sounding.fft_len
    return math.sqrt(np.mean(abs(simulate(sounding, scene)) ** 2) * filled)


def _convert(parts: np.ndarray, full_scale: float, bits: int | None) -> None:
    """Clip in place, and round to two's complement codes, whose highest is a step short."""
    if bits is None:
        np.clip(parts, -full_scale, full_scale, out=parts)
    else:
        half = 2 ** (bits - 1)
        parts[:] = np.clip(np.rint(parts * (half / full_scale)), -half, half - 1)
        parts *= full_scale / half
