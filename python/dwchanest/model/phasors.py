"""Complex exponentials: quick in single precision, and interpolated from a few nodes."""

import math
from typing import Any

import numpy as np

from dwchanest.model.types import ComplexArray, FloatArray


def phasors(cycles: FloatArray, dtype: Any = np.complex128) -> ComplexArray:
    """Return exp(j2π·cycles). Whole cycles are dropped in double precision, whatever `dtype`."""
    result = np.empty(cycles.shape, dtype)
    real = result.real
    phase = (cycles - np.rint(cycles)).astype(real.dtype, copy=False)
    phase *= 2 * math.pi
    np.cos(phase, out=real)
    np.sin(phase, out=result.imag)
    return result


def nodes_needed(phase_rad: float, tolerance: float, most: int) -> int:
    """Return how many Chebyshev nodes, up to `most`, give exp(j·phase·x) on |x| ≤ 1.

    The error with n nodes is at most 2·(phase/2)ⁿ/n!.
    """
    count, error = 1, phase_rad
    while error > tolerance and count < most:
        count += 1
        error *= phase_rad / 2 / count
    return count


def chebyshev(points: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Return `count` nodes over the span of `points`, and weights (points, count) from them."""
    middle, half = (points.max() + points.min()) / 2, np.ptp(points) / 2
    angles = (np.arange(count) + 0.5) * np.pi / count
    at = np.arccos(np.clip((points - middle) / (half or 1), -1, 1))
    orders = np.arange(1, count)
    weights = 1 + 2 * np.cos(np.outer(at, orders)) @ np.cos(np.outer(orders, angles))
    return middle + half * np.cos(angles), weights / count
