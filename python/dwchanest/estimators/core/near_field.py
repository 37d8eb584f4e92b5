"""The step that curves paths, where the residual or a clump of plane waves asks for it.

A plane wave takes only part of a curved one, and the search finds the rest as further paths at the
same delay. The step puts curvature in their place.
"""

import math

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.focusing import focused
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray


def curve_paths(
    ascent: Ascent, hosts: dict[int, float], new_points: FloatArray, new_gains: ComplexArray
) -> bool | None:
    """Add the new paths, with `hosts` and every clump curved, if that beats plane waves.

    Args:
        ascent: the fit.
        hosts: paths, each with the share of its energy that curvature would explain.
        new_points: from a search.
        new_gains: theirs.

    Returns:
        Whether the step was accepted; None if there was nothing to curve.
    """
    q, space = ascent.posterior, ascent.space
    points, gains = np.concatenate([q.points, new_points]), np.concatenate([q.gains, new_gains])
    powers, table = abs(gains) ** 2, np.zeros((len(gains), len(space.curvature_steps) + 1))
    if q.curvatures is not None:
        table[: len(q.gains)] = q.curvatures
    beside, parts = _at_delay_of(points, powers, space.clump_width)
    whole = ~parts.any(axis=1)
    clumps = np.flatnonzero(whole & parts.any(axis=0))
    if not (hosts or len(clumps)):
        return None
    # New paths far away at the same delay may be sidelobes, and wait for the fit.
    waiting = whole & beside[:, [*hosts, *clumps]].any(axis=1)
    waiting[: len(q.gains)] = False
    waves = ascent.problem.curved_waves
    plain = ascent.frame.explain(points, (gains * ~waiting)[:, None], table, waves)
    noise_var = plain / space.samples

    # From its strongest part, the fit of a strongly curved wave can end on a part of the aperture.
    for host in clumps[table[clumps, -1] == 0]:
        weights = powers * (parts[:, host] | (np.arange(len(gains)) == host))
        points[host] = weights @ points / weights.sum()
    # Where one path is curved, so may be all that are strong enough to show as much.
    shown = max(hosts.values(), default=0) + abs(table[:, :-1]).max() ** 2
    shown += powers[~whole].sum() / powers.max()
    energies = powers * ((1 - plain) / powers.sum() / noise_var)
    table[(table[:, -1] == 0) & (energies * shown > SETTINGS.curvature_cost), -1] = 1.0
    table[[*hosts, *clumps], -1] = 1.0
    kept, ridge = whole & ~waiting, np.concatenate([q.ridge, np.zeros(len(new_gains))])
    ascent.refine(points[kept], gains[kept], ridge[kept], table[kept])
    most = plain + np.sum(~whole) * ascent.threshold() * noise_var
    lost = len(clumps) and ascent.posterior.residual > most
    if lost and not _focus(ascent, points[clumps[powers[clumps].argmax()]]):
        _add_at_delays(ascent, points[clumps, -1])
    if ascent.posterior.residual > most:
        return ascent.accept(math.inf)
    ascent.prune_and_merge(ascent.threshold())
    return ascent.accept(SETTINGS.least_rise)


def has_clump(points: FloatArray, width: float) -> bool:
    """Return whether several of a search's `points` may be parts of its first one's wave."""
    if len(points) < 3:
        return False
    # Every frame asks, and plain floats are quicker than NumPy at this size.
    first, *others = points.tolist()
    beside = [point for point in others if abs(point[-1] - first[-1]) < RESOLUTION / 3]
    return sum(math.dist(point, first) < width for point in beside) > 1


def _focus(ascent: Ascent, point: FloatArray) -> bool:
    """Put one focused wave in the place of all at the delay of `point`, if it leaves less."""
    tried = ascent.posterior
    rest = tried.only(np.flatnonzero(abs(tried.points[:, -1] - point[-1]) > RESOLUTION / 3))
    ascent.restore(rest)
    place, own = np.split(focused(ascent.space, ascent.frame.residual(), point), [len(point)])
    table = (
        np.zeros((len(rest.gains), len(own) + 1)) if rest.curvatures is None else rest.curvatures
    )
    ascent.refine(
        np.vstack([rest.points, place]),
        np.append(rest.gains, 0),
        np.append(rest.ridge, 0),
        np.vstack([table, np.append(own, 1 + np.mean(own**2))]),
    )
    if ascent.posterior.residual < tried.residual - ascent.threshold() * tried.noise_var:
        return True
    ascent.restore(tried)
    return False


def _add_at_delays(ascent: Ascent, delays: FloatArray) -> None:
    """Search again for what a clump held beside its wave: opposite walls' echoes come together."""
    points, gains = ascent.search(ascent.threshold())
    wanted = abs(points[:, -1:] - delays).min(axis=1) < RESOLUTION / 3
    ascent.add(points[wanted], gains[wanted])


def _at_delay_of(
    points: FloatArray, powers: FloatArray, width: float
) -> tuple[BoolArray, BoolArray]:
    """Return whether each path is at each stronger one's delay, and whether also near it."""
    apart = abs(points[:, None] - points)
    beside = (apart[:, :, -1] < RESOLUTION / 3) & (powers[:, None] < powers)
    return beside, beside & (np.linalg.norm(apart, axis=2) < width)
