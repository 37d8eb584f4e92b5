"""Whether a plain fit might gain from any further part. It costs about a fifth of a search."""

from typing import NamedTuple

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.elbo import complexity
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.types import ComplexArray, FloatArray

# The degree of `FrameScores`' smooth polynomials.
SMOOTH_MODES = 3


class Signs(NamedTuple):
    """What a fit shows of the parts that it lacks.

    Attributes:
        curved: the plane waves whose curvature would raise the bound more than new paths, each
            with the share of its energy that this would explain.
        faulty: whether any other part would.
        coincident: whether weaker paths line up with the strongest, as a fault's false paths do.
        clumped: whether they lie around it, as the parts of a curved wave do.
        gross: whether a part with few parameters explains more of the residual than of any cluster.
    """

    curved: dict[int, float]
    faulty: bool
    coincident: bool
    clumped: bool
    gross: bool = False

    @property
    def favour_a_part(self) -> bool:
        """Whether any part would raise the bound more than new paths."""
        return bool(self.curved) or self.faulty


NO_SIGNS = Signs({}, False, False, False)


def signs_of(ascent: Ascent, points: FloatArray, gains: ComplexArray) -> Signs:
    """Return the signs, beside the new paths at `points`.

    The frame must hold the residual of the accepted paths alone.
    """
    q, frame, space = ascent.posterior, ascent.frame, ascent.space
    if not len(q.gains):
        return NO_SIGNS
    if q.residual < ascent.problem.least_share:
        return Signs({}, False, *_false_path_signs(ascent))
    unit, least = 1 / q.noise_var, ascent.problem.least_share
    best_path = all_paths = 0.0
    hosts = [q.strongest]
    if len(gains):
        energies = unit * ascent.energies_of(gains)
        best_path = max(ascent.prior.gain(float(energies.max())), 0)
        all_paths = max(float(energies.sum()) - len(gains) * ascent.prior.threshold, best_path)
        # On a narrow band a room's paths share one delay, and those not yet found look like a
        # fault. One of them then holds a third of what a free gain explains; a false path, a tenth.
        if ascent.has_few_paths(len(gains)):
            all_paths = max(all_paths, SETTINGS.hidden_paths * float(energies.max()))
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
    curved, faulty, rival = {}, False, best_path / SETTINGS.part_preference
    for host in hosts:
        curvature, doppler = frame.path_scores(host, q.gains[host])
        by_beam, beams, _, _ = frame.structure(q.points[host])
        plane = q.curvatures is None or not q.curvatures[host, -1]
        if plane and beats(curvature, sides * (sides + 1) / 2, SETTINGS.curvature_cost, rival):
            curved[host] = curvature / q.energies[host]
        faulty |= in_time and beats(doppler, 1, fault, rival)
        faulty |= beats(by_beam, 2 * beams, fault / 2, all_paths)
    by_symbol, by_chain, by_pilot, slow, smooth, noise = frame.frame_scores(SETTINGS.outlier_cost)
    faulty = faulty or (
        beats(by_chain, 4 * chains, fault, best_path)
        or beats(smooth, 2 * SMOOTH_MODES, fault, best_path)
        or (in_time and beats(slow, 2 * SMOOTH_MODES, fault, best_path))
        or beats(by_symbol, 2 * symbols, fault / 2, all_paths)
        or (
            beats(by_pilot, 2 * pilots, fault / 2, all_paths)
            and not _may_be_echoes(ascent, points, by_pilot)
        )
        or noise > fault + all_paths
    )
    few = max(by_chain, smooth, slow * in_time, by_symbol * in_time - symbols * q.noise_var)
    gross = faulty and few > SETTINGS.gross_share * q.residual
    return Signs(curved, faulty, *_false_path_signs(ascent), gross)


def _may_be_echoes(ascent: Ascent, points: FloatArray, energy: float) -> bool:
    """Return whether echoes yet to be found may be what a free gain for each pilot explains.

    Those come after the strongest path, whereas an uneven response spreads over all delays.
    """
    q, usual = ascent.posterior, ascent.space.delays.usual
    if not len(points):
        pilots, energy = len(ascent.space.squints), energy / q.noise_var
        return (
            bool(ascent.weak_paths())
            and energy - complexity(energy, 2 * pilots) < ascent.threshold()
        )
    delays = points[:, -1]
    return q.points[q.strongest, -1] < delays.min() and delays.max() < usual.centre


def fits_no_direction(ascent: Ascent, least_share: float) -> bool:
    """Return whether the strongest path holds under `least_share` of the energy at its delay."""
    q = ascent.posterior
    by_beam, beams, _, _ = ascent.frame.structure(q.points[q.strongest])
    beside = abs(q.points[:, -1] - q.points[q.strongest, -1]) < RESOLUTION / 2
    whole = by_beam - beams * q.noise_var + q.overlap.real[np.ix_(beside, beside)].sum()
    # Drift's random walk lets even a wrong direction hold about half.
    share = least_share + ascent.problem.drift / 2
    return bool(q.energies[q.strongest] < share * whole)


def _false_path_signs(ascent: Ascent) -> tuple[bool, bool]:
    """Return `Signs.coincident` and `Signs.clumped`.

    False paths can explain a fault so well that the residual shows nothing. A fault of one array
    puts them at the same delay and in the same direction at the other end, and a filter in the same
    directions on both sides in delay.
    """
    q, space = ascent.posterior, ascent.space
    delays, alike = q.points[:, -1].tolist(), RESOLUTION / 3
    lags = [abs(delay - delays[q.strongest]) for delay in delays]
    if sum(lag < alike for lag in lags) < 2 and sum(lag < 3 * RESOLUTION for lag in lags) < 3:
        return False, False
    offsets = q.points - q.points[q.strongest]
    apart = abs(offsets)
    tx, rx = (apart[:, part].max(axis=1, initial=0) for part in space.parts)
    nearer, wider = np.minimum(tx, rx), np.maximum(tx, rx)
    exactly = np.maximum(nearer, apart[:, -1]) < alike / 4
    beside = (apart[:, -1] < alike) & (nearer < alike)
    clump = beside | ((apart[:, -1] < alike) & (wider < 2 * RESOLUTION))
    in_line = offsets[(wider < alike / 2) & (apart[:, -1] < 3 * RESOLUTION), -1]
    filtered = len(in_line) > 2 and in_line.min() < 0
    return bool(exactly.sum() > 1 or beside.sum() > 2 or filtered), bool(clump.sum() > 2)
