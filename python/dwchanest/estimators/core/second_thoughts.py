"""Ways out of a wrong fit, for soundings on which a greedy search can be misled.

With few fixed beams or few pilots, several wrong paths can explain a frame almost as well as one
right one. With few samples, each of several equal paths passes for noise that hides the others.
"""

import numpy as np

from dwchanest.estimators.core.fitting import LINKED, Fitting
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.model.types import IntArray

MOST_TRIES = 60
MOST_REPLACEMENTS = 3
MOST_PARTNERS = 4
LOOK_AHEAD_PATHS = (2, 4, 6)
# A change must lower minus the log evidence by this much, so that equal fits do not take turns.
WORTHWHILE = 1.0


def reconsider(fitting: Fitting) -> None:
    """Try other sets of paths, and keep each that the evidence prefers."""
    tries = 0
    while tries < MOST_TRIES:
        best = fitting.fit
        for removed, added in _moves(fitting)[: MOST_TRIES - tries]:
            tries += 1
            _try(fitting, removed, added)
            if fitting.cost() < fitting.cost(best) - WORTHWHILE:
                break
            fitting.restore(best)
        else:
            return


def _moves(fitting: Fitting) -> list[tuple[tuple[int, ...], int]]:
    """Return which paths to remove and how many to seek, the most doubtful paths first."""
    fit, plan = fitting.fit, fitting.plan
    correlation = fit.correlation - np.eye(len(fit.gains))
    groups: list[IntArray] = []
    for path in np.argsort(fit.evidence / (fit.energies + 1e-300)):
        near = abs(fit.points - fit.points[path]) < RESOLUTION
        if plan.few_beams:
            # Stand-ins for one path share its delay, even where they do not resemble each other.
            linked = np.argsort(-correlation[path])[: np.sum(correlation[path] > LINKED)]
            groups.append(np.flatnonzero(near[:, -1]))
            groups += [np.sort(np.append(linked[:count], path)) for count in (1, 0, len(linked))]
        if plan.few_pilots and len(aligned := np.flatnonzero(near[:, :-1].all(axis=1))) > 1:
            groups += [aligned, *(np.unique([path, other]) for other in aligned[:MOST_PARTNERS])]
    moves = [(tuple(group), min(len(group), MOST_REPLACEMENTS)) for group in groups]
    if plan.few_samples:
        room = fitting.space.samples / (fitting.space.coordinates + 2) - len(fit.gains)
        moves += [((), count) for count in LOOK_AHEAD_PATHS if count <= room]
    return list(dict.fromkeys(moves))


def _try(fitting: Fitting, removed: tuple[int, ...], added: int) -> None:
    """Put `added` paths from a new search, however weak, in the place of those `removed`."""
    fit = fitting.fit
    kept = np.delete(np.arange(len(fit.gains)), removed)
    fitting.restore(fit.only(kept))
    for _ in range(added):
        fitting.add(*fitting.search(0.0, most=1))
    fitting.settle(fitting.plan.threshold)
