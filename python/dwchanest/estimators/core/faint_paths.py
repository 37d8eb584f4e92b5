"""Paths too faint for the whole search, sought where a rich scene makes them likely.

Floors and ceilings add echoes in the directions of known paths, some so close in delay that they
hide inside them. Searches for those are small, so noise passes a lower threshold just as seldom.
"""

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.settings import SETTINGS


def add_echoes(ascent: Ascent, keep: float) -> None:
    """Search the known directions again. It gains 0.1 dB on the L-shaped room.

    Args:
        ascent: the fit.
        keep: the evidence on which a path stays, if less than a new one needs.
    """
    threshold = ascent.prior.echo_threshold(ascent.weak_paths(), len(ascent.posterior.gains))
    points, gains = ascent.search(threshold, echoes=True)
    if len(gains):
        ascent.add(points, gains)
        ascent.prune_and_merge(min(keep, threshold))
        ascent.accept()


def split_pairs(ascent: Ascent, keep: float) -> None:
    """Split each path whose residual bends across the band, as an unresolved pair's does.

    It gains 0.1 dB on the L-shaped room.
    """
    q, turns = ascent.posterior, ascent.space.delays.turns
    if len(turns) <= 3:
        return
    bends = ascent.problem.bend @ ascent.frame.pilot_projections()[:, : len(q.gains)]
    scores = abs(bends * q.gains) ** 2 * len(turns) / (q.energies + 1e-300)
    # Only a strong path can hide another that matters.
    hosts = ~ascent.prior.is_weak(q.energies / q.noise_var)
    bent = scores > ascent.least_energy(SETTINGS.split_threshold)
    pairs = np.flatnonzero(hosts & bent)[: ascent.room]
    if not len(pairs):
        return
    step = np.eye(ascent.space.coordinates)[-1]
    points, gains = q.points.copy(), q.gains.copy()
    points[pairs] -= step / 2
    gains[pairs] /= 2
    ascent.posterior = q._replace(points=points, gains=gains)
    ascent.add(points[pairs] + step, gains[pairs])
    ascent.prune_and_merge(min(keep, SETTINGS.split_threshold))
    ascent.accept()


def with_posterior_mean_gains(ascent: Ascent) -> Posterior:
    """Return the paths with each lone one's gain scaled by the chance that it is real.

    It gains 0.3 dB on `paper-random` at −10 dB.
    """
    q, threshold = ascent.posterior, ascent.threshold()
    apart = np.linalg.norm(q.points[:, None, :-1] - q.points[:, :-1], axis=2)
    # A path with far more energy than evidence leans on others, and cannot be scaled alone.
    lone = (np.sum(apart < SETTINGS.echo_width, axis=1) == 1) & (q.energies < 2 * q.evidence)
    evidence = np.maximum(q.evidence / q.noise_var + 1, threshold)
    odds_against = np.exp(threshold + SETTINGS.rich_scene_nats - evidence)
    # Each coordinate's error takes half a noise variance from what the path gets right.
    weights = (1 - ascent.space.coordinates / 2 / evidence) / (1 + odds_against)
    return q._replace(gains=q.gains * np.where(lone, weights, 1))
