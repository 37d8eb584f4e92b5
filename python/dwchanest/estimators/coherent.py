"""The coherent estimator: a path is two directions, a delay and one gain, so all pilots add.

Paths come from a search of the residual, variational EM fits them all together, and the evidence
decides which stay. The kernels run the search and the EM rounds; the decisions are made here.
"""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike

from dwchanest.estimators.core import cautious
from dwchanest.estimators.core.faint_paths import add_faint_paths, discount_doubtful_paths
from dwchanest.estimators.core.fit import Fit
from dwchanest.estimators.core.fitting import CLOSE, STIFFNESS_STEPS, Fitting
from dwchanest.estimators.core.report import Reporter
from dwchanest.estimators.core.search_plan import SearchPlan
from dwchanest.estimators.core.second_thoughts import reconsider
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.estimate import POOR_MISFIT, Estimate
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

MOST_SEARCHES = 24
# With this many paths held back from cancelling, more searching only feeds a wrong model.
MOST_RESTRAINED = 6


class Outcome(NamedTuple):
    """A finished fit, as `Reporter.estimate` takes it."""

    fit: Fit
    level: float
    misfit: float
    capped: bool


class Coherent:
    """The default method.

    Args:
        sounding: the link.
        max_paths: the most paths to report.
        delay_range_s: the first and last delay to search, instead of the default.
        drift: whether to fit oscillator drift over the frame; by default, if there is a preamble.
        squint: False ignores beam squint, to show what that costs.
    """

    def __init__(
        self,
        sounding: Sounding,
        *,
        max_paths: int = 64,
        delay_range_s: ArrayLike | None = None,
        drift: bool | None = None,
        squint: bool = True,
    ) -> None:
        self._max_paths = checks.path_cap(max_paths)
        drift = sounding.preamble if drift is None else checks.flag("drift", drift)
        self._drift = drift and sounding.symbols > 1
        self.space = PathSpace(sounding, delay_range_s, squint)
        self._plan = SearchPlan(self.space)
        self.reporter = Reporter(self.space)

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one frame, shape (P, R, K)."""
        return self.reporter.estimate(*self.complete(self.begin(y)))

    def begin(self, y: ComplexArray) -> Fitting:
        """Return the work on one frame, with no paths yet."""
        return Fitting(self.space, self._plan, self._max_paths, self._drift, y)

    def complete(self, fitting: Fitting, keep: float = math.inf) -> Outcome:
        """Add paths for as long as the evidence rises.

        Args:
            fitting: the frame, and any paths known beforehand.
            keep: the evidence on which a path stays, if less than a new one needs.
        """
        if not fitting.level:
            return Outcome(fitting.fit, 0.0, 1.0, False)
        peak = fitting.fit.points[fitting.fit.strongest] if len(fitting.fit.gains) else None
        for _ in range(MOST_SEARCHES):
            before = fitting.fit
            points, gains = fitting.search(fitting.threshold())
            if not len(gains):
                break
            peak = points[0] if peak is None else peak
            fitting.add(points, gains)
            fitting.settle(min(keep, fitting.threshold()))
            if _has_stalled(fitting, before):
                break
        if not fitting.capped:
            if self._plan.few_beams or self._plan.few_pilots:
                reconsider(fitting)
            if fitting.weak_paths():
                add_faint_paths(fitting, keep)
            fitting.capped = False
        misfit = fitting.misfit()
        if peak is not None and cautious.has_gone_astray(fitting, peak, misfit):
            misfit = max(misfit, cautious.fit_cautiously(fitting))
        if keep == math.inf and fitting.weak_paths():
            discount_doubtful_paths(fitting)
        return Outcome(fitting.fit, fitting.level, misfit, fitting.capped)


def _has_stalled(fitting: Fitting, before: Fit) -> bool:
    fit = fitting.fit
    gained = before.residual - fit.residual
    if len(fit.gains) <= len(before.gains) and gained < fitting.bar(fitting.threshold()) / 2:
        return True
    if fit.most_correlation < CLOSE:
        return False
    restrained = (fit.stiffness >= STIFFNESS_STEPS[1]).sum()
    return restrained >= MOST_RESTRAINED and fitting.misfit() > POOR_MISFIT
