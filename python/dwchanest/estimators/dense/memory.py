"""A link's frames estimated in turn, with the statistics of its clusters carried along."""

from dwchanest.estimators.coherent import Coherent, Fits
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
        if not statistics or not (ascent := coherent.begin(y)).level:
            return self._from_cold(y)
        dense = coherent.dense
        fit = statistics.fit(dense.frame_of(ascent), ascent.level)
        estimate = dense.estimate(dense.judged(ascent, fit, (fit.bound,)), y)
        self._since_cold += 1
        jumped = statistics.noise_rise(fit, ascent.level) > SETTINGS.noise_jump
        if jumped or self._since_cold >= SETTINGS.cold_period:
            self._since_cold = 0
            fits = coherent.fit(y)
            cold = coherent.report(fits, y)
            if cold.elbo and cold.elbo[-1] > fit.bound:
                self.restart(fits)
                return cold
        statistics.learn(fit, ascent.level)
        return estimate

    def restart(self, fits: Fits) -> None:
        """Forget the past, and take the clusters of these fits of a frame, if they have any."""
        cloud, self._statistics, self._since_cold = fits.cloud, None, 0
        if cloud:
            self._statistics = Statistics(
                self._coherent.dense.fitter, cloud.fit, cloud.ascent.level
            )

    def _from_cold(self, y: ComplexArray) -> Estimate:
        fits = self._coherent.fit(y)
        estimate = self._coherent.report(fits, y)
        if fits.outcome.level:
            self.restart(fits)
        return estimate
