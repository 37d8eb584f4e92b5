"""Why a frame gave no paths: there was no signal, or a signal that no path explains."""

import math

import numpy as np

from dwchanest.estimators.core import detection
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.types import ComplexArray, FloatArray

# Noise passes this many Tracy-Widom scales above the largest eigenvalue's edge once in 10⁵.
EDGE_MARGIN = 3.0
# With fewer samples than this along the band, or fewer beams, any frame could be noise.
LEAST_SAMPLES = 4

SILENT = "No signal: the frame is all zeros. Check that the receiver is running and connected."
NOISE = (
    "No signal above the noise: the frame looks like white noise. Check that the transmitter is "
    "on, that both ends have the same sounding, and the gains."
)
UNEXPLAINED = (
    "There is a signal, but no path explains it: the arrays or beams are not those of the "
    "sounding. Check the elements' positions and order, and calibrate (`dwchanest calibrate`) or "
    "give a measured array."
)
UNDECIDED = (
    "No path explains the frame, and with so few subcarriers or beams a signal on an uncalibrated "
    "array cannot be told from noise. If the transmitter was on, calibrate or give a measured "
    "array; more subcarriers would tell."
)


def why_empty(space: PathSpace, white: ComplexArray) -> str:
    """Return the warning for a whitened frame (P, R, K) in which no path was found."""
    if not white.any():
        return SILENT
    if holds_signal(space, white):
        return UNEXPLAINED
    pilots = white.shape[2]
    return UNDECIDED if pilots < LEAST_SAMPLES or white.size < LEAST_SAMPLES**2 else NOISE


def holds_signal(space: PathSpace, white: ComplexArray) -> bool:
    """Return whether the frame differs from white noise, whatever the arrays and beams are.

    Any signal repeats across beams: at one delay, or at least with one shape over the band.
    """
    for stripped in without_pilots(space, white):
        rows = stripped.reshape(-1, white.shape[2])
        rows = rows[rows.any(axis=1)]
        if rows.size and (_has_common_shape(rows) or _has_common_delay(space, rows)):
            return True
    return False


def without_pilots(space: PathSpace, white: ComplexArray) -> ComplexArray:
    """Return the frame with each transmit chain's pilot phases removed, shape (T, P, R, K)."""
    return np.exp(-1j * np.angle(space.pilots)).swapaxes(0, 1)[:, :, None] * white


def delay_profile(space: PathSpace, rows: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Return the delay coordinates, and the energy at each with a free gain for each row."""
    delays = np.r_[space.delays.usual.points, space.delays.late.points]
    turns = 2 * np.pi * space.delays.turns
    batches = np.array_split(delays, 1 + len(delays) * (len(turns) + len(rows)) // 2**20)
    energy = [np.sum(abs(rows @ np.exp(1j * np.outer(turns, d))) ** 2, axis=0) for d in batches]
    return delays, np.concatenate(energy) / len(turns)


def _has_common_delay(space: PathSpace, rows: ComplexArray) -> bool:
    # One row's peak in delay is a path, which the search would have found.
    if min(rows.shape) < 2:
        return False
    delays, energy = delay_profile(space, rows)
    peak, total = energy.max(), np.vdot(rows, rows).real
    level = detection.threshold(float(np.ptp(delays)) * len(space.pilots[0]), 1, len(rows), 1e-4)
    freedom = rows.size - len(rows)
    # The noise level is read from the rest, whose own error needs a margin.
    return bool(peak > level * (1 + 3 / math.sqrt(freedom)) * (total - peak) / freedom)


def _has_common_shape(rows: ComplexArray) -> bool:
    if min(rows.shape) < 2:
        return False
    rows = rows if len(rows) < rows.shape[1] else rows.T
    values = np.linalg.eigvalsh(rows @ rows.conj().T)
    few, many = np.sqrt(rows.shape)
    edge = (few + many) ** 2 + EDGE_MARGIN * (few + many) * (1 / few + 1 / many) ** (1 / 3)
    freedom = (len(rows) - 1) * (rows.shape[1] - 1)
    return bool(values[-1] > edge * (1 + 3 / math.sqrt(freedom)) * values[:-1].sum() / freedom)
