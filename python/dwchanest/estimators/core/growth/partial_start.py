"""A first path from a part of the frame, where the parts' phases hide it in the whole.

Chains with unknown phases, or a jump of the phase in mid-frame, leave no peak in any direction, and
the frame would pass for clusters. One chain, or one half of the symbols, still shows the path.
"""

import numpy as np

from dwchanest.estimators.core import detection
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.types import ComplexArray, FloatArray

MOST_CHAINS = 4


def partial_start(ideal: IdealLink, y: ComplexArray) -> FloatArray | None:
    """Return the parameters (1, size) of such a path in the scaled frame `y`, or None."""
    problem, (symbols, chains, _) = ideal.problem, y.shape
    frame, found = problem.space.frame(1), [problem.no_paths.points]
    parts = [np.s_[:, chain] for chain in range(min(chains, MOST_CHAINS) * (chains > 1))]
    parts += [np.s_[: symbols // 2], np.s_[symbols // 2 :]] * ideal.in_time
    least = detection.least_share(problem.prior.threshold, problem.space.samples)
    for part in parts:
        alone = np.zeros_like(y)
        alone[part] = y[part]
        if frame.load(alone):
            found += problem.pursue(frame, most=2, least_share=least, least_energy=0, depth=0.5)[:1]
    parameters = ideal.units.parameters(np.concatenate(found))
    if not len(parameters):
        return None

    # Shapes (L, P, R): each beam's match with each path, and the path's energy there.
    atoms, white = ideal.atoms(parameters)[0], ideal.whitener @ y
    match, own = np.sum(atoms.conj() * white, axis=3), np.sum(abs(atoms) ** 2, axis=3) + 1e-30
    by_chain = np.sum(abs(match.sum(axis=1)) ** 2 / own.sum(axis=1), axis=1)
    heads, head_energies = match.sum(axis=2).cumsum(axis=1), own.sum(axis=2).cumsum(axis=1)
    tails = abs(heads[:, -1:] - heads) ** 2 / (head_energies[:, -1:] - head_energies + 1e-30)
    by_step = np.max(abs(heads) ** 2 / head_energies + tails, axis=1)
    best = int(np.argmax(explained := np.maximum(by_chain, by_step)))
    whole = abs(heads[best, -1]) ** 2 / head_energies[best, -1]
    at_delay = np.sum(abs(match[best]) ** 2 / own[best])
    hidden = explained[best] > max(2 * whole, 2 * SETTINGS.least_plane_share * at_delay)
    return parameters[best : best + 1] if hidden else None
