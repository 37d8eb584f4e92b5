"""Grown fits on one sounding: how they start, and the estimates that they give."""

from functools import partial
from typing import Any

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.emptiness import why_empty
from dwchanest.estimators.core.growth.climb import Climb
from dwchanest.estimators.core.growth.diagnosis import findings
from dwchanest.estimators.core.growth.filtered import scatter_clusters
from dwchanest.estimators.core.growth.fit import CURVATURE, Model
from dwchanest.estimators.core.growth.free_phases import FreePhaseSearch
from dwchanest.estimators.core.growth.grown import Grown, columns_of
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.growth.path_steps import distinct, start_model
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.problem import Problem
from dwchanest.estimators.core.report import (
    DOUBTFUL_MISFIT,
    UNFINISHED,
    Reporter,
    fit_warnings,
    inflation_of,
)
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.uncertainty import PathPosterior
from dwchanest.model.types import ComplexArray

NO_ONE_FAULT = (
    "No path or single fault of the hardware explains the frame, so nothing here can be trusted. "
    "Check that both ends have the same sounding, and that it describes the arrays."
)


class Growth:
    """Built once for a problem. Threads may share it."""

    def __init__(self, problem: Problem, reporter: Reporter) -> None:
        self.ideal = IdealLink(problem, reporter.units, reporter.unit_energy)
        self.free_phases, self._reporter = FreePhaseSearch(self.ideal), reporter

    def climb(self, ascent: Ascent, y: ComplexArray) -> Climb:
        """Return the grown fit of the frame `y`, begun from the plain fit's distinct paths."""
        q, y = ascent.posterior, y / ascent.level
        order = np.argsort(-q.energies)
        start = self.model_of(q.only(order[distinct(ascent.space, q.points[order])]), y)
        return Climb(self.ideal, y, start).run(len(order))

    def model_of(self, q: Posterior, y: ComplexArray) -> Model:
        """Return the paths of `q` on ideal hardware, for the scaled frame `y`."""
        model = start_model(self.ideal, y, self.ideal.units.parameters(q.points, q.curvatures))
        if q.curvatures is not None:
            model.mask[q.curvatures[:, -1] > 0] |= columns_of(self.ideal, CURVATURE)
        return model

    def posterior(self, grown: Grown, level: float) -> PathPosterior:
        """Return the paths in physical units, for a frame that was divided by `level`."""
        model, scale = grown.model, level * self.ideal.gain_scale
        units = np.r_[
            self.ideal.steps[model.mask.nonzero()[1]], np.full(2 * len(model.gains), scale)
        ]
        covariance = grown.covariance[: len(units), : len(units)] * np.outer(units, units)
        covariance *= inflation_of(grown.misfit)
        posterior = PathPosterior(model.parameters, model.gains * scale, model.mask, covariance)
        return self.ideal.units.wrap(posterior)

    def estimate(self, climb: Climb, level: float, **fields: Any) -> Estimate:
        """Return the estimate of a frame that was divided by `level`, with any further `fields`."""
        grown, ideal = climb.best, self.ideal
        fit, posterior = grown.fit, self.posterior(grown, level)
        paths, std, _ = self._reporter.describe(posterior)
        found, misfit = findings(grown), grown.misfit
        warnings = tuple(finding.text for finding in found)
        if climb.is_lost:
            warnings = (NO_ONE_FAULT,)
        elif all(finding.mended for finding in found) or climb.capped:
            warnings += fit_warnings(misfit, climb.capped)
        else:
            misfit = max(misfit, DOUBTFUL_MISFIT)
        warnings += () if climb.finished or NO_ONE_FAULT in warnings else (UNFINISHED,)
        white = fit.signal + fit.residual
        if not len(paths):
            warnings += (why_empty(ideal.problem.space, white),)
        noise_rms = level * ideal.problem.space.noise_scale
        return self._reporter.assemble(
            paths,
            std,
            partial(PathPosterior, *posterior),
            grown.evidence,
            noise_var=fit.noise_var * noise_rms * noise_rms,
            explained=max(1 - fit.energy / np.vdot(white, white).real, 0.0) if len(paths) else 0.0,
            misfit=misfit,
            capped=climb.capped,
            elbo=tuple(climb.elbo),
            warnings=warnings,
            find_residual=partial(np.multiply, fit.link.colour(fit.residual), level),
            clusters=scatter_clusters(ideal, grown.model.parts, paths),
            **fields,
        )
