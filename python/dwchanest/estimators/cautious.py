"""The fit for frames that plane waves on an ideal array do not describe.

Element errors, near sources and uneven frequency responses make a free fit split a real path into
a clump of wrong ones. The cautious fit first fits the strong, distinct peaks alone, then holds
them still while weaker paths take up what is left.
"""

import numpy as np

from dwchanest.estimators.estimate import POOR_MISFIT
from dwchanest.estimators.fitting import CLOSE, STIFFNESS_STEPS, Fitting
from dwchanest.estimators.grids import RESOLUTION
from dwchanest.model.types import FloatArray, IntArray

# So many paths within one and a half beams of a peak are more than a scene of echoes gives.
CLUMP = 4
# Paths whose own energies add to this many times their sum's are cancelling each other.
INFLATED = 1.5
# Main paths have at least this share of the strongest one's energy, and others this of the frame's.
MAIN_SHARE = 0.05
LEAST_SHARE = 3e-4
MOST_FILLS = 8


def has_gone_astray(fitting: Fitting, peak: FloatArray, misfit: float) -> bool:
    """Return whether the model is wrong and has spoilt the fit.

    Args:
        fitting: holds the free fit.
        peak: the point at which one path alone best explains the frame.
        misfit: of the free fit.
    """
    fit = fitting.fit
    wrong = misfit > POOR_MISFIT or fitting.capped
    if len(fit.gains) < (2 if wrong else CLUMP):
        return False
    apart = np.linalg.norm(fit.points - peak, axis=1)
    if not wrong and np.sum(apart < 1.5 * RESOLUTION) < CLUMP:
        return False
    turned = np.linalg.norm(fit.points[fit.strongest, :-1] - peak[:-1])
    inflated = fit.energies.sum() > INFLATED * fit.overlap.real.sum()
    return bool(inflated or turned > RESOLUTION / (8 if wrong else 2))


def fit_cautiously(fitting: Fitting) -> float:
    """Replace the fit with the cautious one; return the misfit of its main paths."""
    fitting.restore(fitting.space.nothing)
    points, gains = fitting.search(fitting.plan.threshold)
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    distinct = ~np.tril(apart < RESOLUTION, -1).any(axis=1)
    fitting.add(points[distinct], gains[distinct])
    while len(spare := _not_main(fitting)):
        fitting.drop(spare[:1])
    misfit = fitting.misfit()

    for _ in range(MOST_FILLS):
        points, gains = fitting.search(fitting.threshold(), least_energy=LEAST_SHARE)
        if not len(gains):
            break
        fitting.add(points, gains, STIFFNESS_STEPS[-1], rounds=0)
    return misfit


def _not_main(fitting: Fitting) -> IntArray:
    """Return the paths that are weak or close to a stronger one, weakest first."""
    energies = fitting.fit.energies
    shadowed = ((fitting.fit.correlation > CLOSE) & (energies[:, None] < energies)).any(axis=1)
    spare = np.flatnonzero(shadowed | (energies < MAIN_SHARE * energies.max(initial=0)))
    return spare[np.argsort(energies[spare])]
