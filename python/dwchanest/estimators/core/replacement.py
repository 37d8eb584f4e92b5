"""Ways out of a wrong fit, for soundings on which a greedy search can be misled.

With few fixed beams or few pilots, several wrong paths can explain a frame almost as well as one
right one. With few samples, each of several equal paths passes for noise that hides the others.
"""

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.types import IntArray


def replace_paths(ascent: Ascent) -> bool:
    """Try other sets of paths, and keep each that raises the bound; return whether that ended.

    With four fixed beams on 64 and 32 elements, 97% of frames come out right in place of 33%.
    """
    tries = 0
    while True:
        for removed, added in _moves(ascent):
            if tries == SETTINGS.most_replacements:
                return False
            tries += 1
            _try(ascent, removed, added)
            if ascent.accept(SETTINGS.least_rise):
                break
        else:
            return True


def _moves(ascent: Ascent) -> list[tuple[tuple[int, ...], int]]:
    """Return which paths to remove and how many to seek, the most doubtful paths first."""
    q, plan = ascent.posterior, ascent.problem.plan
    correlation = q.correlation - np.eye(len(q.gains))
    groups: list[IntArray] = []
    for path in np.argsort(q.evidence / (q.energies + 1e-300)):
        near = abs(q.points - q.points[path]) < RESOLUTION
        if plan.few_beams:
            # Stand-ins for one path share its delay, even where they do not resemble each other.
            linked = np.argsort(-correlation[path])[: np.sum(correlation[path] > SETTINGS.linked)]
            groups.append(np.flatnonzero(near[:, -1]))
            groups += [np.sort(np.append(linked[:count], path)) for count in (1, 0, len(linked))]
        if plan.few_pilots and len(aligned := np.flatnonzero(near[:, :-1].all(axis=1))) > 1:
            groups += [aligned, *(np.unique([path, other]) for other in aligned[:4])]
    moves = [(tuple(group), min(len(group), 3)) for group in groups]
    if plan.few_samples:
        room = ascent.space.samples / (ascent.space.coordinates + 2) - len(q.gains)
        moves += [((), count) for count in (2, 4, 6) if count <= room]
    return list(dict.fromkeys(moves))


def _try(ascent: Ascent, removed: tuple[int, ...], added: int) -> None:
    """Put `added` paths from a new search, however weak, in the place of those `removed`."""
    q = ascent.posterior
    ascent.restore(q.only(np.delete(np.arange(len(q.gains)), removed)))
    for _ in range(added):
        ascent.add(*ascent.search(0.0, most=1))
    ascent.prune_and_merge(ascent.prior.threshold)
