"""Paths too faint for the whole search, sought where a rich scene makes them likely.

Floors and ceilings add echoes in the directions of known paths, some so close in delay that they
hide inside them. Searches for those are small, so noise passes a lower threshold just as seldom.
"""

import math

import numpy as np

from dwchanest.estimators.core.fitting import DOUBT, Fitting

# How far, in each coordinate, the search for echoes strays around a known direction.
ECHO_WIDTH = 2.0
LEAST_ECHO_THRESHOLD = 9.0
# In noise variances. Noise passes it for one path in 400.
SPLIT_THRESHOLD = 6.0
# Only a path this many thresholds strong can hide another that matters.
LEAST_HOST = 10.0
SPLIT_STEP = 0.5


def add_faint_paths(fitting: Fitting, keep: float) -> None:
    """Add echoes and split pairs. Paths stay on `keep`, if that is less than they were found on."""
    space = fitting.space
    area = ECHO_WIDTH ** space.seen[:-1].sum() * len(fitting.fit.gains)
    saving = max(math.log(space.tx.volume * space.rx.volume / area), 0)
    threshold = max(fitting.threshold() - saving, LEAST_ECHO_THRESHOLD)
    points, gains = fitting.search(threshold, echoes=True)
    if len(gains):
        fitting.add(points, gains)
        fitting.settle(min(keep, threshold))
    if len(space.delays.turns) > 3:
        _split_pairs(fitting, min(keep, threshold))


def discount_doubtful_paths(fitting: Fitting) -> None:
    """Scale each lone path's gain to its posterior mean, which allows that it may be noise."""
    fit = fitting.fit
    directions = fit.points[:, :-1]
    apart = np.linalg.norm(directions[:, None] - directions, axis=2)
    # A path with far more energy than evidence leans on others, and cannot be scaled alone.
    lone = (np.sum(apart < ECHO_WIDTH, axis=1) == 1) & (fit.energies < 2 * fit.evidence)
    threshold = fitting.threshold()
    evidence = np.maximum(fit.evidence / fit.noise_var + 1, threshold)
    odds_against = np.exp(threshold + DOUBT - evidence)
    # Each coordinate's error takes half a noise variance from what the path gets right.
    weights = (1 - fitting.space.coordinates / 2 / evidence) / (1 + odds_against)
    fitting.restore(fit._replace(gains=fit.gains * np.where(lone, weights, 1)))


def _split_pairs(fitting: Fitting, keep: float) -> None:
    """Split each path whose residual bends across the band, as an unresolved pair's does."""
    fit, turns = fitting.fit, fitting.space.delays.turns
    bend = np.linalg.qr(np.vander(turns, 3, increasing=True))[0][:, 2]
    bends = bend @ fitting.frame.pilot_projections()[:, : len(fit.gains)]
    scores = abs(bends * fit.gains) ** 2 * len(turns) / (fit.energies + 1e-300)
    hosts = fit.energies > LEAST_HOST * fitting.plan.threshold * fit.noise_var
    pairs = np.flatnonzero(hosts & (scores > fitting.bar(SPLIT_THRESHOLD)))[: fitting.room]
    if not len(pairs):
        return
    step = SPLIT_STEP * np.eye(fitting.space.coordinates)[-1]
    points, gains = fit.points.copy(), fit.gains.copy()
    points[pairs] -= step
    gains[pairs] /= 2
    fitting.fit = fit._replace(points=points, gains=gains)
    fitting.add(points[pairs] + 2 * step, gains[pairs])
    fitting.settle(min(keep, SPLIT_THRESHOLD))
    added = len(fitting.fit.gains) - len(fit.gains)
    if fit.residual - fitting.fit.residual < fitting.bar(SPLIT_THRESHOLD) * max(added, 0):
        fitting.restore(fit)
