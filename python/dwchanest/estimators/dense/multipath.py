"""Dense multipath as a part of the coherent model: when it is tried, and when it is believed."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.growth.climb import Climb
from dwchanest.estimators.core.problem import Problem
from dwchanest.estimators.core.report import Outcome, Reporter
from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.fit import DenseFit, DenseFitter
from dwchanest.estimators.dense.report import dense_estimate
from dwchanest.estimators.dense.screen import Screen
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.estimators.dense.space import DenseSpace
from dwchanest.estimators.estimate import Estimate
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

LIKE_ERRORS = (
    "The clusters spread over all directions at single delays. Errors of the elements or chains, "
    "or beams other than the sounding's, do that to a path. Check the codebook and calibrate; if "
    "both are right, the clusters need more beams or more signal."
)


class Cloud(NamedTuple):
    """A fit with clusters.

    Attributes:
        ascent: the work on its frame.
        fit: its components.
        elbo: the bound after each accepted step, those of the paths before it included.
        like_errors: whether it is mostly what errors of the hardware would make of a few paths.
        is_scattering: whether it has several wide clusters that no fault would give.
        decisive: whether it is too rich for any set of paths, or any fault, to do better.
    """

    ascent: Ascent
    fit: DenseFit
    elbo: tuple[float, ...]
    like_errors: bool
    is_scattering: bool
    decisive: bool


class DenseMultipath:
    """The fit of clusters on one sounding. Its tables are built when a frame first needs them."""

    def __init__(self, problem: Problem, reporter: Reporter) -> None:
        self._problem, self.reporter = problem, reporter
        self.screen = Screen(problem.space)

    @cached_property
    def available(self) -> bool:
        """Whether the arrays are lines or planes, seen through enough beams, with squint."""
        space = self._problem.space
        return (
            space.squint
            and self.has_flat_arrays
            and space.pairs * len(space.squints) <= SETTINGS.most_cells
            and self.screen.beam_pairs >= SETTINGS.least_beam_pairs
        )

    @property
    def has_flat_arrays(self) -> bool:
        """Whether both arrays are lines, planes or single elements, with no measured table."""
        return self._problem.space.tx.native and self._problem.space.rx.native

    @cached_property
    def fitter(self) -> DenseFitter:
        """The fit itself."""
        problem = self._problem
        space = DenseSpace(problem.space, self.screen.beam_pairs)
        return DenseFitter(space, problem.prior, problem.max_paths, problem.least_share)

    def fit(self, ascent: Ascent) -> Cloud | None:
        """Return the fit with clusters from the paths so far; None if it has none."""
        q, space = ascent.posterior, self.fitter.space
        sure = ~(self.screen.doubtful(ascent, SETTINGS.path_margin) | self.screen.in_crowds(ascent))
        if len(sure) > 1:
            # Close neighbours leave little evidence even to a path that towers over them.
            second, first = np.sort(q.energies)[-2:]
            sure[q.strongest] |= first > SETTINGS.dominant * second
        paths = [
            Component(space, point, None, abs(gain) ** 2 + 1e-30, q.noise_var)
            for point, gain in zip(q.points[sure], q.gains[sure], strict=True)
        ]
        fit, bounds = self.fitter.fit(self.frame_of(ascent), paths, q.noise_var)
        if fit is None or not fit.each(False):
            return None
        before = [bound for bound in ascent.elbo if bound < fit.bound]
        elbo = (*before, *(bound for bound in bounds if bound > max(before, default=-np.inf)))
        return self.judged(ascent, fit, elbo)

    def judged(self, ascent: Ascent, fit: DenseFit, elbo: tuple[float, ...]) -> Cloud:
        """Return `fit` with what it looks like."""
        clusters, q = fit.each(False), ascent.posterior
        paths = [(c.centre, c.power) for c, _ in fit.each(True)]
        paths += zip(q.points, abs(q.gains) ** 2, strict=True)
        suspects = suspect_clusters([c for c, _ in clusters], paths)
        freedoms = np.array([s.freedom for _, s in clusters])
        like_errors = bool(freedoms[suspects].sum() > SETTINGS.suspect_share * freedoms.sum())
        by_directions = fit.posterior.log_evidence - fit.posterior.white_log_evidence()
        like_errors |= bool(by_directions < SETTINGS.direction_nats * freedoms.sum())
        like_errors &= bool(fit.each(True)) or _peak_level(fit) > SETTINGS.faint_cloud
        wide = freedoms[(freedoms > SETTINGS.wide_freedom) & ~suspects]
        several = len(wide) > 3 or np.count_nonzero(wide > SETTINGS.very_wide_freedom) > 1
        is_scattering = not like_errors and several and fit.bound > ascent.elbo[-1]
        decisive = bool(is_scattering and wide.sum() > SETTINGS.decisive_freedom)
        return Cloud(ascent, fit, elbo, like_errors, is_scattering, decisive)

    def frame_of(self, ascent: Ascent) -> ComplexArray:
        """Return the whitened frame, shape (P, R, K)."""
        return ascent.frame.whitened().reshape(self.fitter.space.shape)

    def estimate(self, cloud: Cloud, y: ComplexArray) -> Estimate:
        """Return `cloud` in the user's units. One that may be the hardware's is a poor fit."""
        estimate = dense_estimate(self.reporter, cloud.ascent, y, cloud.fit, cloud.elbo)
        if not cloud.like_errors:
            return estimate
        misfit = max(estimate.misfit, _peak_level(cloud.fit))
        return replace(estimate, misfit=misfit, warnings=(*estimate.warnings, LIKE_ERRORS))


class Handover:
    """The contest between paths and a cloud in one frame, as the search for paths goes on.

    Attributes:
        cloud: the fit with clusters, once one has been tried.
        has_won: whether it ended the search.
    """

    def __init__(self, dense: DenseMultipath, ascent: Ascent) -> None:
        self._dense, self._ascent = dense, ascent
        self.cloud: Cloud | None = None
        self.has_won, self._tried, self._paths = False, False, 0

    def is_won(self, proposed: float = np.inf) -> bool:
        """Return whether more paths cannot beat a cloud, after a search has `proposed` some."""
        ascent, dense = self._ascent, self._dense
        count = len(ascent.posterior.gains)
        added, self._paths = count - self._paths, count
        goes_on = proposed >= 2 * SETTINGS.doubtful_paths and not self._tried
        if goes_on and dense.screen.is_crowded(ascent) and dense.available:
            return self._try()
        if self.cloud and not self.cloud.like_errors:
            # Later paths are seldom stronger than the last ones.
            reach = (ascent.elbo[-1] - ascent.elbo[-2]) / max(added, 1) * ascent.room
            self.has_won = ascent.elbo[-1] + reach < self.cloud.fit.bound
        return self.has_won

    def rules_out_faults(self, points: FloatArray, gains: ComplexArray) -> bool:
        """Return whether clusters explain what looks like a fault."""
        ascent, dense = self._ascent, self._dense
        if not self._tried and dense.available and dense.screen.are_peaks(ascent, points, gains):
            self._try()
        return bool(self.cloud and self.cloud.is_scattering)

    def finish(self, misfit: float, climb: Climb | None) -> None:
        """Try a cloud if the finished search, and the grown fit if any, may have left one."""
        ascent, dense = self._ascent, self._dense
        if climb and climb.best.lacks_samples:
            # Its bound is of fewer samples than the cloud's, which may be made of the gaps.
            self.cloud = self.cloud if self.cloud and self.cloud.is_scattering else None
        elif not self._tried and dense.available:
            if climb:
                # A cluster can pass for a fault, whose fit has cost more than this one will.
                ascent.restore(ascent.posterior)
            if climb or ascent.capped or dense.screen.has_excess(ascent, misfit):
                self._try()

    def winner(self, fault_elbo: float | None) -> Cloud | None:
        """Return the cloud if it beats the finished paths, and any fit of a fault."""
        cloud = self.cloud
        if cloud is None:
            return None
        doubt = SETTINGS.bethe_bias * sum(s.freedom for _, s in cloud.fit.each(False))
        if cloud.fit.bound + doubt <= self._ascent.elbo[-1] and not self._is_hopeless():
            return None
        # Where both would blame the hardware and fit alike, the fault's warning says more.
        margin = cloud.like_errors * self._ascent.prior.cost
        if fault_elbo is not None and cloud.fit.bound <= fault_elbo + margin:
            return None
        return cloud

    def _is_hopeless(self) -> bool:
        """Whether the paths, though they fit a little better, are past use.

        They are if they ran out, if many are peaks of what is left at their delays, or if their
        own error bars put them no nearer than zero is.
        """
        ascent, q = self._ascent, self._ascent.posterior
        lead = ascent.elbo[-1] - (self.cloud.fit.bound if self.cloud else -np.inf)
        if lead > ascent.prior.cost * len(q.gains):
            return False
        if np.count_nonzero(self._dense.screen.doubtful(ascent)) > len(q.gains) / 3:
            return True
        outcome = Outcome(q, ascent.level, 1.0, False)
        return ascent.capped or self._dense.reporter.estimate(outcome).expected_nmse_db > 0

    def _try(self) -> bool:
        self._tried, self.cloud = True, self._dense.fit(self._ascent)
        self.has_won = bool(self.cloud and self.cloud.decisive)
        return self.has_won


def _peak_level(fit: DenseFit) -> float:
    """Return the power at the strongest cluster's delay, in noise variances."""
    space, power = fit.posterior.space, max(c.power for c, _ in fit.each(False))
    return 1 + power * space.atom_energy / (space.beam_pairs * fit.posterior.noise_var)


def suspect_clusters(clusters: list[Component], paths: list[tuple[FloatArray, float]]) -> BoolArray:
    """Return which clusters may be errors of the hardware, given paths' points and powers.

    Such errors keep a path's delay and scatter its power over all directions, whereas a rough
    surface scatters it about the path's own.
    """
    suspects = np.zeros(len(clusters), bool)
    for index, c in enumerate(clusters):
        widest, delay = c.space.widest[:-1], c.centre[-1]
        if c.spreads[-1] > SETTINGS.one_delay:
            continue
        flat = (c.spreads[:-1] > SETTINGS.flat_spread * widest) & (widest > SETTINGS.least_flat)
        diffuse = sum(o.power for o in clusters if abs(o.centre[-1] - delay) < SETTINGS.one_delay)
        offsets = [
            np.sum((point - c.centre)[:-1] ** 2 / (c.spreads[:-1] ** 2 + 1))
            for point, power in paths
            if abs(point[-1] - delay) < SETTINGS.one_delay and power > SETTINGS.coherent * diffuse
        ]
        suspects[index] = flat.any() or min(offsets, default=0) > SETTINGS.halo**2
    return suspects
