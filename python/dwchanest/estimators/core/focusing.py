"""The search over range, for a wave that is too curved to be fitted from a flat start.

The residual at one delay is carried back to the pairs of elements. Each range's curvature is taken
out of it there, and the directions around a first guess are scanned.
"""

import itertools
import math

import numpy as np

from dwchanest.estimators.core.space import WIDTH_PER_CURVATURE, PathSpace
from dwchanest.estimators.ends import End
from dwchanest.model.phasors import phasors
from dwchanest.model.response import Flat
from dwchanest.model.sounding import per_symbol
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

# Between the ranges that are tried, in the units of `PathSpace.curvature_steps`.
RANGE_STEP = 0.8
# Of the frame as either end's elements see it: 128 MiB.
MOST_ENTRIES = 2**24
SINGLE = np.complex64


def focused(space: PathSpace, residual: ComplexArray, point: FloatArray) -> FloatArray:
    """Return the point, and then the curvatures, of the spherical wave that fits best near `point`.

    Both ends have one range, as for a line of sight or a wall's echo.

    Args:
        space: of flat arrays.
        residual: whitened, with the wave still in it, shape (P, R, K).
        point: of a plane wave that holds a part of it.
    """
    steps, ends = space.curvature_steps, (space.tx, space.rx)
    best, best_power = np.r_[point, 0 * steps], 0.0
    if residual[:, 0].size * max(len(end.turns) for end in ends) > MOST_ENTRIES:
        return best
    ats = [point[part] for part in space.parts]
    pairs = _at_elements(space, residual, ats, point[-1])
    tx, rx = (_Scan(end, at, space) for end, at in zip(ends, ats, strict=True))
    shape = len(ats[0]), len(ats[1])
    # Each mirror turns the sign of one way across the ray. A scatterer has no coupling.
    couplings = [np.eye(*shape) * signs for signs in itertools.product((1, -1), repeat=shape[1])]
    couplings = [np.zeros(shape), *couplings] if all(shape) else [np.zeros(shape)]
    fitted = np.where(steps > 0, steps, np.inf)
    step_per_m = RANGE_STEP / float(np.linalg.norm(1 / fitted))
    for per_m in np.arange(0, 1 / space.nearest_m, step_per_m):
        width = WIDTH_PER_CURVATURE * (per_m / step_per_m * RANGE_STEP + 1)
        (tx_grid, sent), (rx_grid, heard) = (scan.weights(per_m, width) for scan in (tx, rx))
        for coupling in couplings:
            turns = phasors(
                rx.across_m @ (coupling.T * (-per_m * tx.per_m)) @ tx.across_m.T, SINGLE
            )
            power = abs(heard @ (pairs * turns) @ sent.T)
            if power.max() > best_power:
                best_power, (v, u) = power.max(), np.unravel_index(power.argmax(), power.shape)
                own = np.r_[np.ones(np.count_nonzero(shape)), coupling.ravel()] * per_m / fitted
                best = np.r_[tx_grid[u], rx_grid[v], point[-1], own]
    return best


def _at_elements(
    space: PathSpace, residual: ComplexArray, ats: list[FloatArray], delay: float
) -> ComplexArray:
    """Return the match of each pair of elements with one plane wave, shape (rx, tx elements)."""
    symbols, factors = len(residual), []
    sent = space.pilots.conj() * phasors(space.delays.turns * delay)
    for end, at, values in zip((space.tx, space.rx), ats, (sent, residual), strict=True):
        beams = end.beams.conj().reshape(-1, values.shape[1], len(end.turns)).astype(SINGLE)
        elements = values.swapaxes(1, 2).astype(SINGLE) @ per_symbol(beams, symbols)
        elements *= phasors(-np.outer(1 + space.squints, end.turns @ at), SINGLE)
        factors.append(elements.reshape(-1, len(end.turns)))
    return factors[1].T @ factors[0]


class _Scan:
    """One end's directions around `at`.

    Attributes:
        per_m: turns of the carrier in a metre.
        across_m: each element's place across the ray, shape (elements, dimensions).
    """

    def __init__(self, end: End, at: FloatArray, space: PathSpace) -> None:
        assert isinstance(end.response, Flat)
        self._end, self._response, self._cosines = end, end.response, (at / end.reach)[None]
        self._distances = np.linalg.norm(end.grid - at, axis=1)
        self._steering = phasors((at - end.grid) @ end.turns.T, SINGLE)
        self.per_m = space.sounding.carrier_hz / SPEED_OF_LIGHT_M_S
        shortening = math.sqrt(max(1 - np.sum(self._cosines**2) / max(len(at), 1), 0))
        self.across_m = end.response.centred_m[end.used] * shortening

    def weights(self, per_m: float, width: float) -> tuple[FloatArray, ComplexArray]:
        """Return the directions within `width`, and the conjugate of each one's curved wave."""
        near, lead_m = self._distances <= width, self._response.lead_m
        lag_m = (lead_m(self._cosines) - lead_m(self._cosines, np.array([per_m])))[0]
        turns = phasors(self.per_m * lag_m[self._end.used], SINGLE)
        return self._end.grid[near], self._steering[near] * turns
