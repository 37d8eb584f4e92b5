"""Whether a plain fit might gain from any further part. It costs about a fifth of a search."""

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.elbo import complexity
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.types import ComplexArray, FloatArray

# The degree of `FrameScores`' smooth polynomials.
SMOOTH_MODES = 3


def parts_promise_more(ascent: Ascent, points: FloatArray, gains: ComplexArray) -> bool:
    """Return whether a part promises the bound more than the new paths at `points` do.

    The frame must hold the residual of the accepted paths alone.
    """
    q, frame, space = ascent.posterior, ascent.frame, ascent.space
    if not len(q.gains) or q.residual < ascent.problem.least_share:
        return False
    unit, least = 1 / q.noise_var, ascent.problem.least_share
    best_path = all_paths = 0.0
    hosts = [q.strongest]
    if len(gains):
        energies = abs(gains) ** 2 * (unit * q.energies.sum() / np.vdot(q.gains, q.gains).real)
        best_path = max(ascent.prior.gain(float(energies.max())), 0)
        all_paths = max(float(energies.sum()) - len(gains) * ascent.prior.threshold, best_path)
        # A path that the model does not describe shows as new ones at its own delay.
        beside = abs(q.points[:, -1] - points[energies.argmax(), -1]) < RESOLUTION / 2
        if beside.any() and (host := int(np.argmax(beside * q.energies))) != q.strongest:
            hosts.append(host)

    def beats(energy: float, parameters: float, cost: float, rival: float) -> bool:
        return (
            energy > least and unit * energy - complexity(unit * energy, parameters) > cost + rival
        )

    fault, (symbols, chains, pilots) = SETTINGS.fault_cost, space.sounding.observation_shape
    sides = int(space.seen[:-1].sum())
    in_time = symbols > 1 and not space.sounding.measured
    for host in hosts:
        curvature, doppler = frame.path_scores(host, q.gains[host])
        by_beam, beams, _, _ = frame.structure(q.points[host])
        rival = best_path / SETTINGS.part_preference
        if (
            beats(curvature, sides * (sides + 1) / 2, SETTINGS.curvature_cost, rival)
            or (in_time and beats(doppler, 1, fault, rival))
            or beats(by_beam, 2 * beams, fault / 2, all_paths)
        ):
            return True
    by_symbol, by_chain, by_pilot, slow, smooth, noise = frame.frame_scores(SETTINGS.outlier_cost)
    return (
        beats(by_chain, 4 * chains, fault, best_path)
        or beats(smooth, 2 * SMOOTH_MODES, fault, best_path)
        or (in_time and beats(slow, 2 * SMOOTH_MODES, fault, best_path))
        or beats(by_symbol, 2 * symbols, fault / 2, all_paths)
        or beats(by_pilot, 2 * pilots, fault / 2, all_paths)
        or noise > fault + all_paths
    )


def fits_no_direction(ascent: Ascent) -> bool:
    """Return whether the strongest path holds little of the energy at its own delay."""
    q = ascent.posterior
    by_beam, beams, _, _ = ascent.frame.structure(q.points[q.strongest])
    beside = abs(q.points[:, -1] - q.points[q.strongest, -1]) < RESOLUTION / 2
    whole = by_beam - beams * q.noise_var + q.overlap.real[np.ix_(beside, beside)].sum()
    # Drift's random walk lets even a wrong direction hold about half.
    share = SETTINGS.least_plane_share + ascent.problem.drift / 2
    return bool(q.energies[q.strongest] < share * whole)


def has_coincident_paths(ascent: Ascent) -> bool:
    """Return whether weaker paths line up with the strongest, as a fault's false paths do.

    They can explain a fault so well that the residual shows nothing. A fault of one array puts them
    at the same delay and in the same direction at the other end, a curved wave in a clump, and a
    filter in the same directions on both sides in delay.
    """
    q, space = ascent.posterior, ascent.space
    offsets = q.points - q.points[q.strongest]
    apart, alike = abs(offsets), RESOLUTION / 3
    if np.count_nonzero(apart[:, -1] < 3 * RESOLUTION) < 2:
        return False
    tx, rx = (apart[:, part].max(axis=1, initial=0) for part in space.parts)
    nearer, wider = np.minimum(tx, rx), np.maximum(tx, rx)
    exactly = np.maximum(nearer, apart[:, -1]) < alike / 4
    beside = (apart[:, -1] < alike) & ((nearer < alike) | (wider < 2 * RESOLUTION))
    lags = offsets[(wider < alike / 2) & (apart[:, -1] < 3 * RESOLUTION), -1]
    return bool(exactly.sum() > 1 or beside.sum() > 2 or (len(lags) > 2 and lags.min() < 0))


def paths_come_in_groups(q: Posterior, space: PathSpace) -> bool:
    """Return whether several paths each have another that differs in one end's direction alone.

    Scenes all but never do that to within the error bars, and a fault of that end's array does.
    """
    if not all(space.seen[part].any() for part in space.parts):
        return False
    variances = np.einsum("laa->la", q.covariance)[:, : space.coordinates]
    allowed = np.minimum(3 * np.sqrt(variances[:, None] + variances), RESOLUTION / 12)
    same = (abs(q.points[:, None] - q.points) < allowed) | ~space.seen
    for part in space.parts:
        alike = same[:, :, -1] & same[:, :, part].all(axis=2)
        leaders = (alike.sum(axis=1) > 1) & ~np.tril(alike, -1).any(axis=1)
        if np.count_nonzero(leaders) > 1:
            return True
    return False
