"""Lining up frames that each have their own gain, phase, delay and drift."""

from collections.abc import Iterable

import numpy as np

from dwchanest.model.frequencies import GRID_TOLERANCE
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

DELAY_STEPS_PER_SAMPLE = 4
# From a start within an eighth of a sample, this many Gauss-Newton steps reach the noise.
_STEPS = 6


def phase_slopes(sounding: Sounding, drift: bool) -> FloatArray:
    """Return the phase that a unit of each timing error adds, shape (errors, P, K).

    The errors are a delay in samples and, with `drift`, the radians by which the phase and the
    samples by which the delay grow over the frame.
    """
    time = (np.arange(sounding.symbols) + 0.5)[:, None] / sounding.symbols - 0.5
    by_delay = -2 * np.pi * sounding.offsets_hz(sounding.pilot_carriers) / sounding.sample_rate
    slopes = np.array(np.broadcast_arrays(by_delay, time, time * by_delay))
    return slopes if drift else slopes[:1]


def delay_profile(sounding: Sounding, values: ComplexArray) -> FloatArray:
    """Return the power of `values` (rows, K) against delay, summed over rows.

    The delays go once round the pilots' period, in steps of 1 / DELAY_STEPS_PER_SAMPLE samples.
    """
    grid = np.zeros(DELAY_STEPS_PER_SAMPLE * sounding.fft_len, complex)
    if len(values) > values.shape[1]:
        values = np.asarray(np.linalg.qr(values, mode="r"))  # fewer rows with the same profile
    places = sounding.offsets_hz(sounding.pilot_carriers) / sounding.sample_rate * sounding.fft_len
    if abs(places - sounding.pilot_carriers).max() > 2 * GRID_TOLERANCE:  # measured, on no grid
        turns = np.fft.fftfreq(len(grid), 1)
        return np.array([np.sum(abs(values @ np.exp(2j * np.pi * places * t)) ** 2) for t in turns])
    power = np.zeros(len(grid))
    for row in values:
        grid[sounding.pilot_carriers] = row
        power += abs(np.fft.ifft(grid, norm="forward")) ** 2
    return power


def peak_step(profile: FloatArray) -> int:
    """Return the signed index of a delay profile's peak; of equal aliases, the nearest to 0."""
    steps = np.fft.fftfreq(len(profile), 1 / len(profile)).round().astype(int)
    tied = profile >= (1 - 1e-9) * profile.max()
    return int(steps[tied][abs(steps[tied]).argmin()])


def average_frames(
    sounding: Sounding, frames: Iterable[ComplexArray], drift: bool
) -> tuple[ComplexArray, int]:
    """Return the weighted mean of frames of one still channel, at unit power, and their count.

    Each frame is turned to match those before it, so memory does not grow with their number.
    """
    slopes = phase_slopes(sounding, drift)
    total, count = np.zeros(sounding.observation_shape, complex), 0
    for frame in frames:
        if frame.any():
            total += _aligned(sounding, frame, total, slopes) if count else frame
            count += 1
    return total / (np.sqrt(np.mean(abs(total) ** 2)) or 1.0), count


def _aligned(
    sounding: Sounding, frame: ComplexArray, reference: ComplexArray, slopes: FloatArray
) -> ComplexArray:
    product = np.sum(frame * reference.conj(), axis=1)
    weight = np.sum(abs(reference) ** 2, axis=1).ravel()
    basis = np.vstack([np.ones(weight.size), slopes.reshape(len(slopes), -1)])
    inverse = np.linalg.pinv((basis * weight) @ basis.T / weight.sum(), 1e-10)
    errors = np.zeros(len(basis))
    errors[1] = peak_step(delay_profile(sounding, product)) / DELAY_STEPS_PER_SAMPLE
    for _ in range(_STEPS):
        left = product.ravel() * np.exp(-1j * errors @ basis)
        if not (common := left.sum()):
            break
        errors[0] += np.angle(common)
        errors += np.clip(inverse @ basis @ (left / common).imag, -1, 1)
    return frame * np.exp(-1j * errors @ basis).reshape(len(frame), 1, -1)
