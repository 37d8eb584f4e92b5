"""From directions found on each pilot alone to one list of paths, without the truth's help."""

import math

import numpy as np

from dwchanest.estimators.baselines.atoms import Atoms, energy, least_squares
from dwchanest.estimators.baselines.peaks import DelayGrid, climb
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

# Directions within this many resolution cells of each other may be one path.
_SAME_PATH_CELLS = 0.5
# A direction is a path if this share of the pilots agree on it, or if stray directions would
# gather so closely less often than this.
_ENOUGH_SHARE = 0.2
_BY_CHANCE = 0.001


def match_across_pilots(
    cosines: FloatArray, strength: FloatArray, resolution: FloatArray
) -> FloatArray:
    """Return the directions on which enough pilots agree, best supported first, shape (paths, 2).

    Args:
        cosines: each pilot's directions, shape (K, L, 2).
        strength: the energy of each, shape (K, L); 0 marks an empty place.
        resolution: of each cosine, shape (2,).
    """
    cells = float(np.prod(np.maximum(2 / resolution, 1)))
    free = strength.copy()
    centres, support = [], []
    while free.any():
        seed = np.unravel_index(free.argmax(), free.shape)
        centre = cosines[seed]
        for _ in range(2):  # the seed may lie at its group's edge, so gather again from the middle
            members = _nearest_on_each_pilot((cosines - centre) / resolution, free)
            centre = free[members] @ cosines[members] / free[members].sum()
        if _is_a_path(len(members[0]), len(cosines), np.count_nonzero(free), cells):
            centres.append(centre)
            support.append(len(members[0]) * np.sort(free[members])[len(members[0]) // 2])
        free[members] = free[seed] = 0
    return np.reshape(centres, (-1, 2))[np.argsort(support)[::-1]]


def delays_and_gains(
    atoms: Atoms, delays: DelayGrid, frame: ComplexArray, cosines: FloatArray
) -> tuple[FloatArray, ComplexArray]:
    """Return the delay and gain that best follow each direction's gains over the pilots."""
    shapes = atoms.at(atoms.pilots, cosines[None])
    weights = energy(shapes).T
    weighted = weights * least_squares(shapes, frame)[0].T
    columns = np.ascontiguousarray(weighted)[..., None]

    def matched(delay_s: FloatArray) -> ComplexArray:
        turns = np.exp(2j * np.pi * delay_s[..., None] * atoms.offsets_hz)
        return (turns @ columns)[..., 0]

    start_s = delays.delay_s[abs(weighted @ delays.matched).argmax(axis=1)]
    delay_s = climb(lambda trial_s: abs(matched(trial_s)), start_s, delays.step_s)
    return delay_s, matched(delay_s[:, None])[:, 0] / weights.sum(axis=1)


def _is_a_path(agreeing: int, pilots: int, strays: int, cells: float) -> bool:
    """Whether `agreeing` pilots are enough, where `strays` directions fall among `cells`."""
    if agreeing < min(pilots, 2):
        return False
    log_chance = math.log(cells) + agreeing * math.log(strays / cells) - math.lgamma(agreeing + 1)
    return agreeing >= _ENOUGH_SHARE * pilots or log_chance < math.log(_BY_CHANCE)


def _nearest_on_each_pilot(offset_cells: FloatArray, free: FloatArray) -> tuple[IntArray, IntArray]:
    """Return the pilot and place of each pilot's nearest free direction, if near enough."""
    distance = np.where(free > 0, np.hypot(offset_cells[..., 0], offset_cells[..., 1]), np.inf)
    pilots = np.flatnonzero(distance.min(axis=1) <= _SAME_PATH_CELLS)
    return pilots, distance[pilots].argmin(axis=1)
