"""A first path from a part of the frame, where the parts' phases hide it in the whole.

Chains with unknown phases, or a phase that jumps or turns in the frame, leave no peak in any
direction, and the frame would pass for clusters. One chain, or a run of symbols, shows a path.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dwchanest.estimators.core import detection
from dwchanest.estimators.core.growth.fit import Model
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.growth.path_steps import start_model
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.hardware import Stage
from dwchanest.model.types import ComplexArray

MOST_CHAINS = 4
# The share of its delay's energy that a path must hold with a free gain for each chain, and with a
# free phase for each symbol. Clusters reach a third, and on one chain two thirds.
BY_CHAIN, BY_SYMBOL = 0.5, 0.8


def partial_start(ideal: IdealLink, y: ComplexArray) -> Model | None:
    """Return a model of one such path in the scaled frame `y`, or None."""
    problem, (symbols, chains, _) = ideal.problem, y.shape
    frame, found = problem.space.frame(1), [problem.no_paths.points]
    parts: list[Any] = []
    # Chains that steer show a path whatever their phases, and one alone may see no direction.
    if has_chains := chains > 1 and Stage.RX_CHAIN not in ideal.steering_stages:
        parts += [np.s_[:, chain] for chain in range(min(chains, MOST_CHAINS))]
    if ideal.in_time:
        runs = (run for count in (2, 4) for run in np.array_split(np.arange(symbols), count))
        parts += [np.s_[run[0] : run[-1] + 1] for run in runs if len(run)]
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
    energies, at_delay = own.sum(axis=(1, 2)), np.sum(abs(match) ** 2 / own, axis=(1, 2))
    whole = abs(match.sum(axis=(1, 2))) ** 2 / energies
    by_chain = np.sum(abs(match.sum(axis=1)) ** 2 / own.sum(axis=1), axis=1) * has_chains
    by_symbol = np.sum(abs(match.sum(axis=2)), axis=1) ** 2 / energies * ideal.in_time
    for explained, share in ((by_chain, BY_CHAIN), (by_symbol, BY_SYMBOL)):
        hidden = (explained > np.maximum(2 * whole, share * at_delay)) & (
            at_delay > at_delay.max() / 2
        )
        if hidden.any():
            path, free = parameters[[np.argmax(explained * hidden)]], explained is by_symbol
            model = start_model(ideal, y, path, free_phases=free)
            if free:
                return replace(model, phases=np.zeros(symbols), phase_cost=SETTINGS.fault_cost)
            return model
    return None
