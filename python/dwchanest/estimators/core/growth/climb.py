"""Ascent of the ELBO with paths and parts in competition.

Each step takes what raises the bound most, so a fault that one part explains is not first spread
over false paths. Whatever no longer pays is then removed, and each fault is weighed against its
rivals once more when all the paths are known.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dwchanest.estimators.core.growth import path_steps
from dwchanest.estimators.core.growth.fit import Fit, Model
from dwchanest.estimators.core.growth.grown import Grown
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.growth.noise_levels import noise_proposals
from dwchanest.estimators.core.growth.proposals import Proposal, hardware_proposals, key_of
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.estimate import POOR_MISFIT
from dwchanest.model.types import ComplexArray


class Climb:
    """The grown fit of one frame.

    Attributes:
        best: the last accepted fit.
        elbo: the bound after each accepted step.
        capped: whether a path was found for which there was no room.
        finished: whether the ascent ended before its step limit.
    """

    def __init__(
        self, ideal: IdealLink, y: ComplexArray, start: Model, tolerance: float | None = None
    ) -> None:
        """Fit `start` to the frame `y`, which is scaled to unit energy."""
        self._ideal, self.capped, self.finished = ideal, False, False
        self.best = Grown(
            Fit(ideal, y, start, 1e-3 / y.size), tolerance or SETTINGS.rough_tolerance
        )
        self.elbo = [self.best.elbo]
        self._tried: set[object] = set()
        self._fault_trials = 0

    @property
    def gave_up(self) -> bool:
        """Whether so many faults were tried that none of them can be the whole cause."""
        spent = self.best.fit.work.entries > SETTINGS.most_fault_work
        return spent or self._fault_trials >= SETTINGS.most_fault_trials

    @property
    def is_lost(self) -> bool:
        """Whether faults pile up, or the trials have run out, and the fit is still poor."""
        model = self.best.model
        faults = sum(part.cost >= SETTINGS.fault_cost for part in model.parts)
        faults += sum(bool(levels.count) for levels in model.noise.axes)
        faults += bool(model.phase_cost)
        return (self.gave_up or faults > 3) and self.best.misfit > POOR_MISFIT

    def run(self, most_plain_paths: float = math.inf) -> Climb:
        """Climb until no step pays, or `most_plain_paths` are passed with no part grown."""
        for _ in range(SETTINGS.most_growth_steps):
            if not (self._remove() or self._grow() or self._collapse() or self._exchange()):
                self.finished = True
                break
            outgrown = len(self.best.evidence) > most_plain_paths and not self.best.has_grown
            if outgrown and not self._collapse():
                return self
            if self.is_lost or self.best.fit.work.entries > 3 * SETTINGS.most_fault_work:
                return self
        self._accept(Grown(self.best.fit, SETTINGS.tolerance))
        self._merge_cancelling()
        return self

    def add_paths(self, searches: int = 3) -> Climb:
        """Climb by plane waves alone, for a few `searches`."""
        for _ in range(searches):
            points, parameters, _ = path_steps.new_paths(self.best)
            taken = np.flatnonzero(path_steps.distinct(self._ideal.problem.space, points))
            taken = taken[: self._ideal.problem.max_paths - len(self.best.evidence)]
            model = path_steps.with_paths(self._ideal, self.best.model, parameters[taken])
            if not len(taken) or not self._accept(_fitted(self.best, model)):
                break
        return self

    def prune(self) -> Climb:
        """Remove whatever does not pay for itself."""
        while self._remove():
            pass
        return self

    def _accept(self, trial: Grown, least_rise: float = 0.0) -> bool:
        if not trial.elbo > self.best.elbo + least_rise:
            return False
        self.best = trial
        self.elbo.append(trial.elbo)
        return True

    def _merge_cancelling(self) -> None:
        """Make one path of those whose gains cancel, and forget the steps that they had gained.

        The prior has no such paths, but an ascent may pass through them. On a microstrip line, an
        echo at −45 dB that the line disperses would be a pair at −13 dB.
        """
        while fewer := path_steps.without_cancelling_path(self.best):
            self.best = Grown(self.best.fit.on(fewer), SETTINGS.tolerance)
            self.elbo = [*(bound for bound in self.elbo if bound < self.best.elbo), self.best.elbo]

    def _remove(self) -> bool:
        for _, key, model in sorted(path_steps.removals(self.best), key=lambda p: -p.rise):
            if key not in self._tried:
                self._tried.add(key)
                if self._accept(_fitted(self.best, model)):
                    return True
        return False

    def _grow(self) -> bool:
        proposals = self._proposals(self.best)
        while proposals := [p for p in proposals if p.key not in self._tried]:
            trials = _rivals_fitted(self.best, proposals)
            self._tried |= {key for key, trial in trials.items() if trial.elbo <= self.best.elbo}
            self._fault_trials += sum(
                not _changes_paths(self.best.model, t.model) for t in trials.values()
            )
            key = max(trials, key=lambda key: trials[key].elbo)
            self._tried.add(key)
            if self._accept(trials[key]):
                return True
        return False

    def _collapse(self) -> bool:
        """Put a part in the place of all the paths that line up with stronger ones."""
        kept = path_steps.not_in_line(self.best)
        key = "collapse", len(self.best.model.parts)
        if len(kept) > len(self.best.evidence) - 2 or key in self._tried or self.gave_up:
            return False
        self._tried.add(key)
        return self._replace_by_part(self.best.model.only(kept), frozenset())

    def _replace_by_part(self, model: Model, barred: frozenset[object]) -> bool:
        """Accept the smaller `model` with the best part not `barred`, if the bound rises."""
        without = _fitted(self.best, model)
        # A rival must explain about as much as what it replaces.
        needed = (without.fit.energy - self.best.fit.energy) / without.fit.noise_var / 4
        rivals = [
            p._replace(rise=p.rise * SETTINGS.part_preference)
            for p in hardware_proposals(without.fit, needed)
            if p.rise > needed and p.key not in barred
        ]
        trials = _rivals_fitted(without, sorted(rivals, key=lambda p: -p.rise)).values()
        self._fault_trials += len(trials)
        best = max([without, *trials], key=lambda trial: trial.elbo)
        while len(model.gains) < len(self.best.evidence) and (fewer := _without_weakest(best)):
            best = fewer
        return self._accept(best, SETTINGS.least_rise)

    def _exchange(self) -> bool:
        """Put another part in the place of one fault, or of all that were found."""
        model = self.best.model
        faults = [part for part in model.parts if part.cost >= SETTINGS.fault_cost]
        groups = [faults] * (len(faults) > 1) + [[part] for part in faults]
        for group in groups:
            removed = frozenset(map(key_of, group))
            if ("exchange", removed) in self._tried or self.gave_up:
                continue
            self._tried.add(("exchange", removed))
            parts = tuple(part for part in model.parts if part not in group)
            barred = removed if len(group) == 1 else frozenset()
            if self._replace_by_part(replace(model, parts=parts), barred):
                return True
        return False

    def _proposals(self, grown: Grown) -> list[Proposal]:
        """Return every step with a predicted rise, the largest first."""
        fit, problem = grown.fit, self._ideal.problem
        parts: list[Proposal] = []
        points, parameters, rises = path_steps.new_paths(grown)
        room = problem.max_paths - len(grown.evidence)
        self.capped = len(rises) > 0 and room <= 0
        if fit.energy > problem.least_share:
            parts += path_steps.curvature_and_doppler(grown)
            if not self.gave_up:
                parts += noise_proposals(fit)
            if len(grown.evidence) and not self.gave_up:
                rival = rises.max(initial=0) / SETTINGS.part_preference
                parts += hardware_proposals(fit, max([rival, *(p.rise for p in parts)]))
        least = problem.least_share / fit.noise_var
        proposals = [
            p._replace(rise=p.rise * SETTINGS.part_preference)
            for p in parts
            if p.rise > (least if least > 1 else 0) and p.key not in self._tried
        ]
        if len(rises) and room > 0:
            rival = min(max((p.rise for p in proposals), default=0), rises[0])
            taken = np.flatnonzero(path_steps.distinct(problem.space, points) & (rises >= rival))
            model = path_steps.with_paths(self._ideal, fit.model, parameters[taken[:room]])
            key = "paths", len(self.elbo)
            proposals.append(Proposal(float(rises[0]), key, model))
        return sorted(proposals, key=lambda proposal: -proposal.rise)


def _fitted(start: Grown, model: Model) -> Grown:
    return Grown(start.fit.on(model), SETTINGS.rough_tolerance)


def _rivals_fitted(start: Grown, proposals: list[Proposal]) -> dict[object, Grown]:
    """Fit the first of `proposals`, and if it is a fault, the others that score nearly as much.

    While the paths are still off, a general part scores more than the simple one that is right.
    """
    rivals = proposals[:1]
    if rivals and not _changes_paths(start.model, rivals[0].model):
        close = [p for p in proposals if p.rise > SETTINGS.rival_share * rivals[0].rise]
        rivals = close[: SETTINGS.most_rivals] or rivals
    trials, highest = {}, -math.inf
    for rise, key, model in sorted(rivals, key=lambda proposal: _weights(proposal.model)):
        # A general part is slow to fit, and seldom gains much more than was predicted.
        general = _weights(model) - _weights(start.model) > 8
        if not general or 0.6 * rise > highest - start.elbo:
            trials[key] = _fitted(start, model)
            highest = max(highest, trials[key].elbo)
    return trials


def _without_weakest(grown: Grown) -> Grown | None:
    """Return the fit without its weakest path, if that raises the bound."""
    if len(grown.evidence) < 2 or not grown.weak_paths:
        return None
    fewer = _fitted(grown, grown.model.only(np.sort(np.argsort(grown.evidence)[1:])))
    return fewer if fewer.elbo > grown.elbo else None


def _weights(model: Model) -> int:
    return sum(part.weights.size for part in model.parts)


def _changes_paths(before: Model, after: Model) -> bool:
    return not np.array_equal(before.mask, after.mask)
