"""The fit for frames that plane waves on an ideal array do not describe.

Element errors, near sources and uneven frequency responses make a free fit split a real path into
a clump of wrong ones. The cautious fit first fits the strong, distinct peaks alone, then holds
them still while weaker paths take up what is left.
"""

import numpy as np

from dwchanest.estimators.core.fitting import Fitting
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.estimate import POOR_MISFIT
from dwchanest.model.types import FloatArray, IntArray

# So many paths this close to a peak, in resolutions, are more than most scenes of echoes give.
CLUMP = 5
CLUMP_BEAMS = 1.5
CLUMP_DELAYS = 3.0
# Paths whose own energies add to this many times their sum's are cancelling each other.
INFLATED = 1.5
# Main paths have at least this share of the strongest one's energy, and others this of the frame's.
MAIN_SHARE = 0.05
LEAST_SHARE = 3e-4
# Main paths correlate less than this. The others' gains are held back by this share.
DISTINCT = 0.3
FILL_STIFFNESS = 0.2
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
    turns = np.linalg.norm(fit.points[:, :-1] - peak[:-1], axis=1) / RESOLUTION
    lags = abs(fit.points[:, -1] - peak[-1]) / RESOLUTION
    if not wrong and np.sum(np.hypot(turns / CLUMP_BEAMS, lags / CLUMP_DELAYS) < 1) < CLUMP:
        return False
    inflated = fit.energies.sum() > INFLATED * fit.overlap.real.sum()
    if not wrong:
        return bool(inflated or turns[fit.strongest] > 1 / 2)
    alone = np.max(abs(fit.overlap.sum(axis=1)) ** 2 / (fit.energies + 1e-300))
    split = fit.energies[fit.strongest] * INFLATED < alone
    return bool(inflated or split or turns[fit.strongest] > 1 / 8)


def fit_cautiously(fitting: Fitting) -> float:
    """Replace the fit with the cautious one; return the misfit of its main paths."""
    fitting.restore(fitting.space.nothing)
    points, gains = fitting.search(fitting.plan.threshold)
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    distinct = ~np.tril(apart < RESOLUTION, -1).any(axis=1)
    fitting.add(points[distinct], gains[distinct])
    while len(spare := _not_main(fitting)):
        fitting.drop(spare[:1])
    fitting.remove_drift()
    misfit = fitting.misfit()

    for _ in range(MOST_FILLS):
        points, gains = fitting.search(fitting.threshold(), least_energy=LEAST_SHARE)
        if not len(gains):
            break
        fitting.add(points, gains, FILL_STIFFNESS, rounds=0)
    return misfit


def _not_main(fitting: Fitting) -> IntArray:
    """Return the paths that are weak or close to a stronger one, weakest first."""
    energies = fitting.fit.energies
    shadowed = ((fitting.fit.correlation > DISTINCT) & (energies[:, None] < energies)).any(axis=1)
    spare = np.flatnonzero(shadowed | (energies < MAIN_SHARE * energies.max(initial=0)))
    return spare[np.argsort(energies[spare])]
