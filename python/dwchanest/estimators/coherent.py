"""The coherent estimator: a path is two directions, a delay and one gain, so all pilots add.

It climbs the ELBO of `core.elbo`. Paths are proposed by a search of the residual and moved together
by Gauss-Newton steps, and each change stays only if the bound rises. The kernels run the search and
the steps; the decisions are made here.
"""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.growth.climb import Climb
from dwchanest.estimators.core.growth.contest import Contest
from dwchanest.estimators.core.growth.growth import Growth
from dwchanest.estimators.core.plane_waves import fit_plane_waves
from dwchanest.estimators.core.problem import Problem
from dwchanest.estimators.core.report import Outcome, Reporter
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.dense.multipath import Cloud, DenseMultipath, Handover
from dwchanest.estimators.estimate import Estimate
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

SYMBOL_PHASES = ("locked", "free")


class Fits(NamedTuple):
    """The fit of plane waves, and the grown one or the one with clusters if that is better."""

    outcome: Outcome
    climb: Climb | None = None
    cloud: Cloud | None = None


class Coherent:
    """The default method.

    Args:
        sounding: the link.
        max_paths: the most paths to report.
        delay_range_s: the first and last delay to search, instead of the default.
        drift: whether to fit oscillator drift over the frame; by default, if there is a preamble.
        squint: False ignores beam squint, to show what that costs; no further part is grown then.
        field_of_view_deg: limits the directions that are searched and fitted.
        symbol_phase: `free` if there is no phase relation between symbols.
    """

    def __init__(
        self,
        sounding: Sounding,
        *,
        max_paths: int = 64,
        delay_range_s: ArrayLike | None = None,
        drift: bool | None = None,
        squint: bool = True,
        field_of_view_deg: Any = None,
        symbol_phase: str = "locked",
    ) -> None:
        max_paths = checks.path_cap(max_paths)
        drift = sounding.preamble if drift is None else checks.flag("drift", drift)
        self._free_phases = checks.one_of("symbol_phase", symbol_phase, SYMBOL_PHASES) == "free"
        space_of = partial(
            PathSpace,
            delay_range_s=delay_range_s,
            squint=squint,
            field_of_view_deg=field_of_view_deg,
        )
        self.problem = Problem(sounding, space_of, max_paths, drift and sounding.symbols > 1)
        self.space = self.problem.space
        self.reporter = Reporter(self.space, self.problem.prior.threshold)
        if self._free_phases and not (self.space.squint and sounding.symbols > 1):
            raise ValueError(
                "symbol_phase='free' needs squint=True and two or more symbols; leave it out"
            )

    @cached_property
    def growth(self) -> Growth:
        """The fit of the model beyond plane waves, which most frames never need."""
        return Growth(self.problem, self.reporter)

    @cached_property
    def dense(self) -> DenseMultipath:
        """The fit of clusters beside the paths, which sparse scenes never need."""
        return DenseMultipath(self.problem, self.reporter)

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one frame, shape (P, R, K)."""
        return self.report(self.fit(y), y)

    def report(self, fits: Fits, y: ComplexArray) -> Estimate:
        """Return the best of the `fits` of the frame `y`, in the user's units."""
        if fits.cloud:
            return self.dense.estimate(fits.cloud, y)
        if fits.climb:
            return self.growth.estimate(fits.climb, fits.outcome.level)
        return self.reporter.estimate(fits.outcome, y=y)

    def plane_waves(self, y: ComplexArray) -> Estimate:
        """Estimate one frame without growing the model."""
        return self.reporter.estimate(fit_plane_waves(self.begin(y)))

    def begin(self, y: ComplexArray) -> Ascent:
        """Return the work on one frame, with no paths yet."""
        return Ascent(self.problem, y)

    def complete(self, ascent: Ascent, keep: float = math.inf) -> Outcome:
        """Fit plane waves alone: see `fit_plane_waves`."""
        return fit_plane_waves(ascent, keep)

    def fit(self, y: ComplexArray) -> Fits:
        """Return the fit of plane waves, and that of a larger model if its bound is higher."""
        ascent = self.begin(y)
        if not (ascent.level and self.space.squint):
            return Fits(fit_plane_waves(ascent))
        if self._free_phases:
            outcome = Outcome(ascent.posterior, ascent.level, 1.0, False)
            return Fits(outcome, self.growth.free_phases.start(y / ascent.level, cost=0.0).run())
        return self.resume(ascent, y)

    def resume(self, ascent: Ascent, y: ComplexArray) -> Fits:
        """Go on as `fit` does, from any paths that `ascent` has accepted."""
        # On few beams, a fault's false paths look too much like clusters to be ruled out by them.
        return self._contest(ascent, y, self.dense.screen.beam_pairs >= SETTINGS.least_veto_beams)

    def _contest(self, ascent: Ascent, y: ComplexArray, clusters_first: bool) -> Fits:
        """Fit plane waves until they are done, or beaten by clusters or by a grown model."""
        handover = Handover(self.dense, ascent)
        contest = Contest(
            lambda: self.growth, y, handover.rules_out_faults if clusters_first else None
        )

        def is_beaten(ascent: Ascent, points: FloatArray, gains: ComplexArray) -> bool:
            if contest.curves(ascent, points, gains) or not len(ascent.posterior.gains):
                return False
            if not contest.expects_fault and handover.is_won(len(gains)):
                return True
            return contest.is_won(ascent, points, gains) or handover.has_won

        plain = fit_plane_waves(ascent, is_beaten=is_beaten)
        if handover.has_won:
            return Fits(plain, cloud=handover.cloud)
        outcome, climb = contest.result(plain)
        handover.finish(plain.misfit, climb)
        rewired = outcome.posterior is not plain.posterior
        rival = climb.best.elbo if climb else outcome.elbo[-1] if rewired else None
        if cloud := handover.winner(rival):
            return Fits(plain, cloud=cloud)
        if contest.was_put_off and not climb:
            return self._contest(self.begin(y), y, False)
        return Fits(outcome, climb)
