"""Choosing phase-shifter settings that minimise a smooth cost."""

from collections.abc import Callable

import numpy as np

from dwchanest.model.types import BoolArray, FloatArray

Cost = Callable[[FloatArray], tuple[float, FloatArray]]
"""From phases in radians to a cost of about 1 and its gradient, both flat."""

# Rounding all phases at once wastes what the others could make up for, so it goes in stages.
_ROUNDING_STAGES = 8
# A step that gains less than this share of the cost ends the descent.
_TOLERANCE = 1e-6


def descend(
    cost: Cost, phases: FloatArray, steps: int, free: BoolArray | None = None
) -> tuple[float, FloatArray]:
    """Return the cost and the phases after at most `steps` L-BFGS steps on the `free` ones."""
    from scipy.optimize import minimize  # slow to import

    moving = np.ones(len(phases), bool) if free is None else free
    phases = phases.copy()

    def of_moving(values: FloatArray) -> tuple[float, FloatArray]:
        phases[moving] = values
        value, gradient = cost(phases)
        return value, gradient[moving]

    options = dict(maxiter=steps, ftol=_TOLERANCE, gtol=1e-12)
    best = minimize(of_moving, phases[moving], jac=True, method="L-BFGS-B", options=options)
    phases[moving] = best.x
    return float(best.fun), phases


def round_in_stages(cost: Cost, phases: FloatArray, bits: int, steps: int) -> FloatArray:
    """Return `phases` on the 2**bits levels of a phase shifter; 0 bits leaves them alone.

    Each stage fixes the phases that lie nearest to a level, and lets the rest take `steps` steps.
    """
    if not bits:
        return phases
    level = 2 * np.pi / 2**bits
    free = np.ones(len(phases), bool)
    for stages_left in range(_ROUNDING_STAGES, 0, -1):
        rounded = level * np.round(phases / level)
        distance = np.where(free, abs(phases - rounded), np.inf)
        share = 1 if stages_left == 1 else 1 / 3
        free[np.argsort(distance, kind="stable")[: int(np.ceil(share * free.sum()))]] = False
        phases = np.where(free, phases, rounded)
        if not free.any():
            break
        phases = descend(cost, phases, steps, free)[1]
    return phases
