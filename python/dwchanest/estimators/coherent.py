"""The coherent estimator: a path is two directions, a delay and one gain, so all pilots add.

It climbs the ELBO of `core.elbo`. Paths are proposed by a search of the residual and moved together
by Gauss-Newton steps, and each change stays only if the bound rises. The kernels run the search and
the steps; the decisions are made here.
"""

import math

from numpy.typing import ArrayLike

from dwchanest.estimators.core import faint_paths
from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.emptiness import why_empty
from dwchanest.estimators.core.problem import Problem
from dwchanest.estimators.core.replacement import replace_paths
from dwchanest.estimators.core.report import UNFINISHED, Outcome, Reporter
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.estimate import Estimate
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray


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
        max_paths = checks.path_cap(max_paths)
        drift = sounding.preamble if drift is None else checks.flag("drift", drift)
        self.space = PathSpace(sounding, delay_range_s, squint)
        self.problem = Problem(self.space, max_paths, drift and sounding.symbols > 1)
        self.reporter = Reporter(self.space, self.problem.prior.threshold)

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one frame, shape (P, R, K)."""
        return self.reporter.estimate(self.complete(self.begin(y)), y=y)

    def begin(self, y: ComplexArray) -> Ascent:
        """Return the work on one frame, with no paths yet."""
        return Ascent(self.problem, y)

    def complete(self, ascent: Ascent, keep: float = math.inf) -> Outcome:
        """Add paths for as long as the bound rises.

        Args:
            ascent: the frame, and any paths that were accepted beforehand.
            keep: the evidence on which a path stays, if less than a new one needs.
        """
        finished = not ascent.level or self._add_paths(ascent, keep)
        if ascent.level and not ascent.capped:
            if self.problem.plan.few_beams or self.problem.plan.few_pilots:
                replace_paths(ascent)
            if ascent.weak_paths():
                faint_paths.add_echoes(ascent, keep)
                faint_paths.split_pairs(ascent, keep)
            ascent.capped = False
        posterior = ascent.posterior
        warnings: tuple[str, ...] = () if finished else (UNFINISHED,)
        if not len(posterior.gains):
            warnings += (why_empty(self.space, ascent.frame.whitened()),)
        elif keep == math.inf and ascent.weak_paths():
            posterior = faint_paths.with_posterior_mean_gains(ascent)
        return Outcome(
            posterior, ascent.level, ascent.misfit(), ascent.capped, tuple(ascent.elbo), warnings
        )

    def _add_paths(self, ascent: Ascent, keep: float) -> bool:
        """Search and fit in turn; return whether that ended before its round limit."""
        for _ in range(SETTINGS.most_searches):
            points, gains = ascent.search(ascent.threshold())
            if not len(gains):
                return True
            ascent.add(points, gains)
            ascent.prune_and_merge(min(keep, ascent.threshold()))
            if not ascent.accept():
                return True
        return False
