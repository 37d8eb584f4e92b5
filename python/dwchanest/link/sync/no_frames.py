"""Why a stream gives no frames.

A hypothesis is a way to undo a fault, and its score is what the synchroniser itself then finds.
The one that gives the best frames is the diagnosis.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import scipy.fft

from dwchanest.link.sync import causes
from dwchanest.link.sync.detector import level_of
from dwchanest.link.sync.loops import MAX_CLOCK_OFFSET
from dwchanest.link.sync.search import MAX_CARRIER_OFFSET
from dwchanest.link.sync.synchroniser import Synchroniser, exchanged
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

Label = TypeVar("Label")

# A stretch of this many frames holds two periods and a whole frame, even at twice the rate.
FRAMES_EXAMINED = 4.5
# The stream repeats if its autocorrelation has a peak this many times the median around it.
REPEATS = 6.0
# A later hypothesis must gain this much SNR: small integers read well in either byte order.
BETTER_DB = 1.0
# Rates up to this many times the sounding's, or as many times lower, are tried.
FARTHEST_RATE = 3.0
# A live stream is examined after this many stretches with no frame, and then four times as
# seldom each time, but at least once in so many samples.
FIRST_WAIT, LONGEST_WAIT = 1, 2**26


def examined_len(sounding: Sounding) -> int:
    """Return how many samples of each chain a diagnosis wants."""
    return math.ceil(FRAMES_EXAMINED * sounding.frame_len)


def best_reading(
    sounding: Sounding, readings: Iterable[tuple[Label, ComplexArray]]
) -> tuple[Label, float] | None:
    """Return the label of the samples that give the best frames, and their SNR in dB."""
    best = None
    for label, samples in readings:
        synchroniser = Synchroniser(sounding, demodulate=True)
        frames = synchroniser.push(samples) + synchroniser.flush()
        snr_db = max((frame.info["snr_db"] for frame in frames), default=-math.inf)
        if snr_db > (best[1] + BETTER_DB if best else -math.inf):
            best = label, snr_db
    return best


def fault_behind(sounding: Sounding, samples: ComplexArray) -> str | None:
    """Return the fault of the radios that, once undone, lets frames be found in `samples`."""
    samples = level_of(samples).scaled(samples)
    best = best_reading(sounding, _hypotheses(sounding, samples, _period(sounding, samples)))
    return best[0] if best else None


def description(sounding: Sounding, samples: ComplexArray) -> str:
    """Return what `samples` hold instead of frames, where no fault of the radios explains that."""
    if not np.isfinite(samples).any():
        return "all the samples are NaN or infinite; check the program that wrote them"
    synchroniser = Synchroniser(sounding, demodulate=True)
    synchroniser.push(samples)
    synchroniser.flush()
    samples = level_of(samples).scaled(samples)
    if not (samples - samples[:, :1]).any():
        return "the samples never change; check that the receiver was streaming"
    if synchroniser.drop_cause is not None:
        return f"every frame is broken: {synchroniser.drop_cause}"
    if synchroniser.refused:
        return "the preamble is there, but other pilots follow it; give the transmitter's sounding"
    period = _period(sounding, samples)
    if period is None:
        return (
            "no preamble stands out from the noise; check that the transmitter was on, "
            "at this frequency, and raise the gain"
        )
    if abs(period - (sounding.frame_len - sounding.preamble_len)) < 2:
        return "the frames have no preamble; set preamble = true at the transmitter too"
    return (
        f"the signal repeats every {period:,.0f} samples, but holds no preamble of this sounding, "
        f"whose frames have {sounding.frame_len:,}; give the transmitter's sounding"
    )


class SearchMonitor:
    """Examines a live stream now and then, for as long as it gives no frames.

    Attributes:
        cause: of the latest examination that found one; None again once frames come.
        is_fault: whether that is a fault of the radios, rather than another signal.
    """

    def __init__(self, sounding: Sounding) -> None:
        self._sounding, self._wanted = sounding, examined_len(sounding)
        self.found_frames()

    def found_frames(self) -> None:
        """Note that frames are coming."""
        self.cause: str | None = None
        self.is_fault = False
        self._parts: list[ComplexArray] = []
        self._wait = self._left = FIRST_WAIT * self._wanted

    def push(self, chains: Sequence[ComplexArray]) -> bool:
        """Take samples that gave no frame, and return whether a cause has just been found."""
        count = len(chains[0])
        if self._left - count < self._wanted:
            first = max(self._left - self._wanted, 0)
            self._parts.append(np.array([chain[first : self._left] for chain in chains]))
        self._left -= count
        return self._left <= 0 and self.examine()

    def examine(self) -> bool:
        """Examine the samples kept so far, and return whether they show a cause."""
        s, parts, self._parts = self._sounding, self._parts, []
        self._wait = self._left = max(min(4 * self._wait, LONGEST_WAIT), self._wanted)
        if sum(part.shape[1] for part in parts) < 2 * s.frame_len:
            return False
        samples = np.hstack(parts)
        # Noise, as before the transmitter starts, is no fault and is not worth the time.
        if _period(s, level_of(samples).scaled(samples)) is None:
            return False
        if best_reading(s, [(None, samples)]):
            return False
        fault = fault_behind(s, samples)
        self.cause, self.is_fault = fault or description(s, samples), fault is not None
        return True


def _hypotheses(
    sounding: Sounding, samples: ComplexArray, period: float | None
) -> Iterator[tuple[str, ComplexArray]]:
    every_chain = range(sounding.rx_chains)
    swapped = exchanged(samples)
    yield causes.swapped(sounding, every_chain), swapped
    for step in (-1, 1):
        cause = causes.misaligned(causes.chains_named(sounding, every_chain))
        yield cause, swapped.real + np.complex64(1j) * np.roll(swapped.imag, step, axis=1)
    for turns in (-1.5 * MAX_CARRIER_OFFSET, 1.5 * MAX_CARRIER_OFFSET):
        wave = np.exp(-2j * np.pi * turns * np.arange(samples.shape[1])).astype(np.complex64)
        yield causes.mistuned(turns * sounding.sample_rate), samples * wave
    if period is not None and abs(period / sounding.frame_len - 1) > MAX_CLOCK_OFFSET:
        from scipy.signal import resample

        ratio = period / sounding.frame_len
        resampled = resample(samples, round(samples.shape[1] / ratio), axis=1)
        yield causes.wrong_rate(sounding, ratio), resampled


def _period(sounding: Sounding, samples: ComplexArray) -> float | None:
    """Return after how many samples the stream repeats, if it does so near a frame's length."""
    count = samples.shape[1]
    first = math.ceil(sounding.frame_len / FARTHEST_RATE)
    last = min(math.floor(sounding.frame_len * FARTHEST_RATE), count - first // 2)
    if last < first + 3:
        return None
    size = scipy.fft.next_fast_len(count + last)
    power = np.sum(abs(scipy.fft.fft(samples, size)) ** 2, axis=0, dtype=float)
    # A spur or DC repeats at every lag. The frames' own lines are many, and far lower.
    power = np.minimum(power, power.sum() / sounding.fft_len / 8)
    match = abs(scipy.fft.ifft(power)[first:last])
    peak = int(match[1:-1].argmax()) + 1
    if not match[peak] > REPEATS * np.median(match[max(peak - first, 0) : peak + first]):
        return None
    before, at, after = match[peak - 1 : peak + 2]
    return float(first + peak + (after - before) / (2 * (2 * at - before - after) + 1e-300))
