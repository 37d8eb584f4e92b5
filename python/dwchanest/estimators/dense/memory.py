"""A link's frames estimated in turn, with the statistics of its clusters carried along."""

import math

from dwchanest.estimators.coherent import Coherent, Fits
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.estimators.dense.statistics import Statistics
from dwchanest.estimators.estimate import Estimate
from dwchanest.model.types import ComplexArray


class ClusterMemory:
    """Estimates a link's frames in turn, with the clusters learnt so far as the prior.

    When the evidence falls, and now and then anyway, the frame is also estimated from cold.
    If that has the higher bound, the past is forgotten.
    """

    def __init__(self, coherent: Coherent) -> None:
        self._coherent = coherent
        self._statistics: Statistics | None = None
        self._since_cold = 0
        # The highest that the frames' log evidence has lately been, on a scale common to all.
        self._usual = 0.0

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate the next frame, shape (P, R, K), and learn from it."""
        coherent, statistics = self._coherent, self._statistics
        if not statistics or not (ascent := coherent.begin(y)).level:
            return self._from_cold(y)
        dense = coherent.dense
        lesson = statistics.fit(dense.frame_of(ascent), ascent.level)
        fit, samples = lesson.fit, coherent.space.samples
        evidence = fit.bound - 2 * samples * math.log(ascent.level)
        self._since_cold += 1
        fell = evidence < self._usual - SETTINGS.evidence_fall * math.sqrt(samples)
        if fell or self._since_cold >= SETTINGS.cold_period:
            self._since_cold, self._usual = 0, evidence
            fits = coherent.fit(y)
            cold = coherent.report(fits, y)
            # Maps have far more parameters than they pay for, so the cold clusters need not either.
            allowance = statistics.has_maps * len(cold.clusters) * coherent.problem.prior.cost
            if cold.elbo and cold.elbo[-1] + allowance > fit.bound:
                self.restart(fits)
                return cold
        self._usual += max(evidence - self._usual, 0) / 2
        estimate = dense.estimate(dense.judged(ascent, fit, (fit.bound,)), y)
        statistics.learn(lesson)
        return estimate

    def restart(self, fits: Fits) -> None:
        """Forget the past, and take the clusters of these fits of a frame, if they have any."""
        cloud, self._statistics, self._since_cold = fits.cloud, None, 0
        if cloud:
            samples = self._coherent.space.samples
            self._usual = cloud.fit.posterior.log_evidence - 2 * samples * math.log(
                cloud.ascent.level
            )
            self._usual -= sum(s.occam for s in cloud.fit.scores)
            self._statistics = Statistics(
                self._coherent.dense.fitter, cloud.fit, cloud.ascent.level
            )

    def _from_cold(self, y: ComplexArray) -> Estimate:
        fits = self._coherent.fit(y)
        estimate = self._coherent.report(fits, y)
        if fits.outcome.level:
            self.restart(fits)
        return estimate
