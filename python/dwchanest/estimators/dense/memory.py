"""A link's frames estimated in turn, with the statistics of its clusters carried along."""

from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.dense.fit import DenseFit
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.estimators.dense.statistics import Statistics
from dwchanest.estimators.estimate import Estimate
from dwchanest.model.types import ComplexArray


class ClusterMemory:
    """Estimates a link's frames in turn, with the clusters learnt so far as the prior.

    When the noise seems to jump, and now and then anyway, the frame is also estimated from cold.
    If that has the higher bound, the past is forgotten.
    """

    def __init__(self, coherent: Coherent) -> None:
        self._coherent = coherent
        self._statistics: Statistics | None = None
        self._since_cold = 0

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate the next frame, shape (P, R, K), and learn from it."""
        coherent, statistics = self._coherent, self._statistics
        dense, ascent = coherent.dense, coherent.begin(y)
        if not statistics or not ascent.level:
            return self._adopted(*coherent.estimate_with_cloud(y))
        fit = statistics.fit(dense.frame_of(ascent), ascent.level)
        estimate = dense.estimate(dense.judged(fit, (fit.bound,)), ascent, y)
        self._since_cold += 1
        jumped = statistics.noise_rise(fit, ascent.level) > SETTINGS.noise_jump
        if jumped or self._since_cold >= SETTINGS.cold_period:
            self._since_cold = 0
            cold, *rest = coherent.estimate_with_cloud(y)
            if cold.elbo and cold.elbo[-1] > fit.bound:
                return self._adopted(cold, *rest)
        statistics.learn(fit, ascent.level)
        return estimate

    def _adopted(self, estimate: Estimate, fit: DenseFit | None, level: float) -> Estimate:
        if level:
            self._statistics = fit and Statistics(self._coherent.dense.fitter, fit, level)
            self._since_cold = 0
        return estimate
