"""The first path of a frame in which every symbol has its own unknown phase.

Only magnitudes add across symbols then. The delays come from each beam's own profile, and at the
likeliest of them every pair of directions is scored by Σ_p |atom_pᴴ y_p|. Once one path has set
the phases, the ordinary search finds the rest.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.emptiness import delay_profile, without_pilots
from dwchanest.estimators.core.growth.climb import Climb
from dwchanest.estimators.core.growth.fit import Fit
from dwchanest.estimators.core.growth.link import SINGLE, IdealLink
from dwchanest.estimators.core.growth.path_steps import start_model
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.sounding import per_symbol
from dwchanest.model.types import ComplexArray, FloatArray

# The strongest delays on the grid, at each of which all directions are scored.
DELAYS = 4


class FreePhaseSearch:
    """Starts the grown fit of such frames on one sounding."""

    def __init__(self, ideal: IdealLink) -> None:
        self._ideal, self._space = ideal, ideal.problem.space

    def start(self, y: ComplexArray, cost: float) -> Climb:
        """Return the best plane waves in the scaled frame `y`; free phases `cost` so many nats."""
        ideal, phases, starts = self._ideal, np.zeros(len(y)), []
        for point in self._candidates(ideal.whitener @ y):
            model = start_model(ideal, y, ideal.units.parameters(point[None]), free_phases=True)
            # Any gain will do to set the phases.
            starts.append(replace(model, gains=np.ones(1, complex), phases=phases, phase_cost=cost))
        if not cost:
            # The phases may be nearly equal after all.
            ascent = Ascent(ideal.problem, y, slot=1)
            points = ascent.search(2 * ascent.threshold())[0]
            locked = start_model(ideal, y, ideal.units.parameters(points), free_phases=True)
            if len(points):
                starts.insert(0, replace(Fit(ideal, y, locked, 1e-9).model, phases=phases))
        # Paths at one delay can pass for others, so starts are tried until one leaves no doubt.
        best = Climb(ideal, y, starts[0]).add_paths(SETTINGS.free_phase_searches)
        for model in starts[1 : 2 if cost else None]:
            if len(best.best.evidence) and best.best.misfit < 1.3 and not best.best.weak_paths:
                break
            climb = Climb(ideal, y, model).add_paths(SETTINGS.free_phase_searches)
            best = max(best, climb, key=lambda climb: climb.best.elbo)
        return best

    @cached_property
    def _tables(self) -> tuple[ComplexArray, ComplexArray]:
        """Each grid direction's factor: sent (P, U, K), and heard (P or 1, V, R, K)."""
        ideal, space, s = self._ideal, self._space, self._ideal.sounding
        frequency_hz = s.carrier_hz + ideal.offsets_hz
        factors = []
        for index, end in enumerate((space.tx, space.rx)):
            points = np.zeros((len(end.grid), space.coordinates))
            points[:, space.parts[index]] = end.grid
            parameters = ideal.units.parameters(points)
            part = (ideal.layout.tx, ideal.layout.rx)[index]
            response = ideal.layout.responses[index]
            values = response.evaluate(parameters[:, part], frequency_hz, dtype=SINGLE)[:, 0]
            # A point's delay is that between the arrays' centres.
            lead = np.exp(-2j * np.pi * parameters[:, ideal.layout.delay, None] * ideal.offsets_hz)
            factors.append(values * lead[:, None].astype(SINGLE))
        sent = (per_symbol(s.precoder, s.symbols) @ s.pilots).astype(SINGLE)
        tx = (factors[0].transpose(2, 0, 1) @ sent.transpose(2, 1, 0)).transpose(2, 1, 0)
        rx = ideal.combiner.swapaxes(1, 2).astype(SINGLE)[:, None] @ factors[1]
        return np.ascontiguousarray(tx), rx

    def _candidates(self, white: ComplexArray) -> FloatArray:
        """Return the points that explain most with a free phase for each symbol, best first."""
        space, (tx, rx) = self._space, self._tables
        rows = without_pilots(space, white).reshape(-1, white.shape[2])
        delays, energy = delay_profile(space, rows)
        snapshots = np.sum(rx.conj() * white.astype(SINGLE)[:, None], axis=2)
        heard = np.broadcast_to(np.sum(abs(rx) ** 2, axis=2), snapshots.shape)
        norms = np.tensordot(abs(tx) ** 2, heard, ([0, 2], [0, 2]))
        norms += 1e-3 * norms.mean()
        found = []
        for delay in delays[np.argsort(-energy)[:DELAYS]]:
            turned = snapshots * np.exp(2j * np.pi * space.delays.turns * delay).astype(SINGLE)
            scores = np.zeros(norms.shape, np.float32)
            for sent, look in zip(tx, turned, strict=True):
                scores += abs(sent.conj() @ look.T)
            scores = scores**2 / norms
            for index in np.argsort(-scores, axis=None)[: SETTINGS.free_phase_starts]:
                u, v = np.unravel_index(index, scores.shape)
                found.append((scores[u, v], np.r_[space.tx.grid[u], space.rx.grid[v], delay]))
        points = np.array([point for _, point in sorted(found, key=lambda pair: -pair[0])])
        near = (abs(points[:, None] - points) < 1.5).all(axis=2)
        return points[~np.tril(near, -1).any(axis=1)][: SETTINGS.free_phase_starts]
