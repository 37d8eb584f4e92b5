"""The ascent of the ELBO over paths alone: search, fit, prune, and again."""

import math
from collections.abc import Callable

from dwchanest.estimators.core import faint_paths
from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.emptiness import why_empty
from dwchanest.estimators.core.replacement import replace_paths
from dwchanest.estimators.core.report import UNFINISHED, Outcome
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.types import ComplexArray, FloatArray

WANDERING = (
    "The phase wanders over the frame, and so many paths at one delay cannot be told from that. "
    "Use more beams or bandwidth, or lock the radios."
)

Interruption = Callable[[Ascent, FloatArray, ComplexArray], bool]


def fit_plane_waves(
    ascent: Ascent, keep: float = math.inf, is_beaten: Interruption | None = None
) -> Outcome:
    """Add paths for as long as the bound rises.

    Args:
        ascent: the frame, and any paths that were accepted beforehand.
        keep: the evidence on which a path stays, if less than a new one needs.
        is_beaten: is shown each search's new points and gains before they are added, and ends the
            fit by returning True. If it takes a step of its own, the search is made again.
    """
    if not ascent.level:
        return _outcome(ascent)
    ascent.holds_drift = ascent.problem.drift and not len(ascent.posterior.gains)
    for _ in range(SETTINGS.most_searches):
        points, gains = ascent.search(ascent.threshold())
        has_paths = len(ascent.posterior.gains) > 0
        if has_paths and ascent.holds_drift and ascent.release_drift(points, gains):
            continue
        if is_beaten and not (has_paths and ascent.holds_drift):
            if len(gains) and has_paths:
                ascent.restore(ascent.posterior)
            steps = len(ascent.elbo)
            if is_beaten(ascent, points, gains):
                return _outcome(ascent)
            if len(ascent.elbo) > steps:
                continue
        if not len(gains):
            break
        ascent.add(points, gains)
        ascent.prune_and_merge(min(keep, ascent.threshold()))
        if not ascent.accept():
            if not (ascent.holds_drift and len(ascent.posterior.gains)):
                break
            ascent.release_drift(points[:0], gains[:0])
    else:
        return _outcome(ascent, UNFINISHED)

    if not ascent.capped:
        if ascent.problem.plan.few_beams or ascent.problem.plan.few_pilots:
            replace_paths(ascent)
        if ascent.weak_paths():
            faint_paths.add_echoes(ascent, keep)
            faint_paths.split_pairs(ascent, keep)
        ascent.capped = False
    outcome = _outcome(ascent)
    if keep == math.inf and ascent.weak_paths():
        return outcome._replace(posterior=faint_paths.with_posterior_mean_gains(ascent))
    return outcome


def _outcome(ascent: Ascent, *warnings: str) -> Outcome:
    q = ascent.posterior
    if not len(q.gains):
        warnings += (why_empty(ascent.space, ascent.frame.whitened()),)
    if doubtful := ascent.drift_hides_paths():
        warnings += (WANDERING,)
    elbo = tuple(ascent.elbo)
    return Outcome(q, ascent.level, ascent.misfit(), ascent.capped, elbo, warnings, doubtful)
