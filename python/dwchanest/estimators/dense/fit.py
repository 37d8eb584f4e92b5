"""The fit of clusters and paths together, as an ascent of the ELBO."""

import copy
import math
from typing import NamedTuple

import numpy as np

from dwchanest.estimators.core.elbo import PathPrior
from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.posterior import DensePosterior
from dwchanest.estimators.dense.scoring import Score, score, stepped
from dwchanest.estimators.dense.search import ClusterSearch
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.estimators.dense.space import DenseSpace
from dwchanest.model.types import ComplexArray

# The gains are solved again if the noise variance is off by more than this factor.
NOISE_TOLERANCE = 1.3
# A delay is crowded when the errors of its clusters are this many times the noise.
CROWDED = 3.0
# Clusters this close in delay share their measurements.
SAME_DELAY = 1.5
# In comparing two clusters, each squared spread gains this, below which the sounding sees none.
BLUR = 0.25


class DenseFit(NamedTuple):
    """Components fitted to a frame.

    Attributes:
        posterior: of their gains.
        scores: one a component.
        bound: the ELBO.
    """

    posterior: DensePosterior
    scores: list[Score]
    bound: float

    def each(self, specular: bool) -> list[tuple[Component, Score]]:
        """Return the paths, or else the clusters, each with its score."""
        pairs = zip(self.posterior.components, self.scores, strict=True)
        return [(c, s) for c, s in pairs if c.specular == specular]


class DenseFitter:
    """Fits frames of one sounding. Threads may share it.

    Args:
        space: of the clusters.
        prior: of the paths. A cluster's centre has the same prior as a path.
        max_paths: the most specular paths.
        least_share: of a frame's energy that is worth explaining.
    """

    def __init__(
        self, space: DenseSpace, prior: PathPrior, max_paths: int, least_share: float
    ) -> None:
        self.space, self.prior, self.search = space, prior, ClusterSearch(space)
        self._max_paths, self._least_noise = max_paths, least_share / space.space.samples

    def fit(
        self, frame: ComplexArray, components: list[Component], noise_var: float
    ) -> tuple[DenseFit | None, list[float]]:
        """Return the best fit of a whitened `frame` (P, R, K), and the bound after each rise."""
        starts = [c.rescaled(1.0) for c in components]
        best, bounds = self._climb(frame, components, noise_var, may_stop=True)
        if best is None or bounds:
            return best, bounds
        noisy, added = self.with_noise(frame, best.posterior.components, seed=0)
        best = self.without_noise(
            frame, self._climb(noisy, starts, noise_var + added, may_stop=False)[0] or best
        )
        return best, [best.bound]

    def lacks_noise(self, components: list[Component], noise_var: float) -> bool:
        """Return whether the solver would stall on these clusters for want of noise."""
        return noise_var < SETTINGS.least_noise_share * self._diffuse_power(components)

    def with_noise(
        self, frame: ComplexArray, components: list[Component], seed: int
    ) -> tuple[ComplexArray, float]:
        """Return `frame` with the noise added that these clusters need, and its variance."""
        added = SETTINGS.added_noise_share * self._diffuse_power(components)
        noise = np.random.default_rng(seed).standard_normal((*frame.shape, 2)) @ [1, 1j]
        return frame + math.sqrt(added / 2) * noise * (frame != 0), added

    def without_noise(self, frame: ComplexArray, noisy: DenseFit) -> DenseFit:
        """Return the fit of `frame` itself, from that of the frame with noise added."""
        components = [copy.copy(c) for c in noisy.posterior.components]
        return self.evaluate(frame, components, noisy.posterior.noise_var / 2, SETTINGS.final_steps)

    def _climb(
        self, frame: ComplexArray, components: list[Component], noise_var: float, may_stop: bool
    ) -> tuple[DenseFit | None, list[float]]:
        """As `fit`, but with `may_stop` return no bounds as soon as the frame lacks noise."""
        residual = frame
        if components:
            posterior = DensePosterior(self.space, frame, components, noise_var)
            posterior.solve(SETTINGS.most_steps)
            residual, noise_var = posterior.residual, self._noise_var(posterior)
        components = components + self.search.find(residual, noise_var, None)
        best: DenseFit | None = None
        bounds: list[float] = []
        stalled = 0
        for left in reversed(range(SETTINGS.most_rounds)):
            if not components:
                break
            fit = self.evaluate(frame, components, noise_var, SETTINGS.most_steps)
            if may_stop and self.lacks_noise(components, fit.posterior.best_noise_var()):
                return fit, []
            rise = fit.bound - (best.bound if best else -math.inf)
            if rise > 0:
                best = fit
                bounds.append(fit.bound)
            stalled = stalled + 1 if rise < SETTINGS.round_tolerance else 0
            if stalled == 2 or not left:
                break
            noise_var = self._noise_var(fit.posterior)
            components = self.improved(fit, search=left > 3 and not stalled)
        if best:
            posterior = best.posterior
            before = posterior.log_evidence
            posterior.solve(SETTINGS.most_steps)
            best = best._replace(bound=best.bound + posterior.log_evidence - before)
            bounds = [*(bound for bound in bounds if bound < best.bound), best.bound]
        return best, bounds

    def _diffuse_power(self, components: list[Component]) -> float:
        """Return the clusters' power in one sample of a frame of unit energy."""
        energy = sum(c.power for c in components if not c.specular) * self.space.atom_energy
        return min(energy, 1) / self.space.space.samples

    def evaluate(
        self, frame: ComplexArray, components: list[Component], noise_var: float, most_steps: int
    ) -> DenseFit:
        """Solve for the gains and the noise, and score every component."""
        posterior = DensePosterior(self.space, frame, components, noise_var)
        for _ in range(3):
            posterior.noise_var = noise_var
            posterior.solve(most_steps)
            noise_var = self._noise_var(posterior)
            if 1 / NOISE_TOLERANCE < noise_var / posterior.noise_var < NOISE_TOLERANCE:
                break
        scores = [score(posterior, index) for index in range(len(components))]
        centres = np.array([c.centre for c in components])
        log_prior = self.prior.log_probability(centres, np.array([s.evidence for s in scores]))
        bound = posterior.log_evidence + log_prior - sum(s.occam for s in scores)
        return DenseFit(posterior, scores, bound)

    def solve(self, frame: ComplexArray, components: list[Component], most_steps: int) -> DenseFit:
        """Solve for the gains of fixed `components`, and for a noise level that is not known."""
        noise_var = 1 / self.space.space.samples
        posterior = DensePosterior(self.space, frame, components, noise_var)
        for _ in range(SETTINGS.most_rounds):
            posterior.solve(SETTINGS.most_steps)
            before, posterior.noise_var = posterior.noise_var, self._noise_var(posterior)
            if abs(math.log(posterior.noise_var / before)) < math.log(NOISE_TOLERANCE):
                break
        return self.evaluate(frame, components, posterior.noise_var, most_steps)

    def improved(self, fit: DenseFit, search: bool) -> list[Component]:
        """Return the next components: drop, step and merge these, and `search` for more."""
        posterior, kept = fit.posterior, self._supported(fit)
        room = self._max_paths - sum(c.specular for c, _ in kept)
        components = []
        for c, s in kept:
            if room > 0 and self._is_a_path(c, s):
                components.append(c.moved(c.centre, None, c.power, s.noise_var))
                room -= 1
            else:
                components.append(stepped(c, s, SETTINGS.step_tolerance))
        if search:
            found = self.search.find(posterior.residual, posterior.noise_var, posterior)
            clusters = sum(not c.specular for c in components)
            components += found[: max(SETTINGS.most_clusters - clusters, 0)]
        return merged(components, posterior.noise_var)

    def _noise_var(self, posterior: DensePosterior) -> float:
        return max(posterior.best_noise_var(), self._least_noise)

    def _is_a_path(self, c: Component, s: Score) -> bool:
        narrow = not c.specular and s.freedom < SETTINGS.path_freedom
        return narrow and s.evidence > self.prior.threshold

    def _supported(self, fit: DenseFit) -> list[tuple[Component, Score]]:
        """Return the components that raise the bound. Of clusters that compete, only one goes."""
        kept = [(c, s) for c, s in fit.each(True) if s.evidence > self.prior.threshold]
        crowded: list[float] = []
        for c, s in sorted(fit.each(False), key=lambda pair: pair[1].evidence):
            # A new cluster has not had the step that fits it to the frame.
            cost = self.prior.cost + s.occam if c.age else 0
            crowding = s.noise_var / fit.posterior.noise_var
            if c.age < SETTINGS.trial_rounds and crowding > CROWDED:
                cost = -math.inf
            if s.evidence > cost or any(abs(c.centre[-1] - at) < SAME_DELAY for at in crowded):
                kept.append((c, s))
            elif crowding > 2:
                crowded.append(c.centre[-1])
        return kept


def merged(components: list[Component], noise_var: float) -> list[Component]:
    """Replace pairs of nearly equal clusters by one with their joint mean and spread."""
    clusters = sorted((c for c in components if not c.specular), key=lambda c: -c.power)
    if len(clusters) < 2:
        return components
    centres = np.array([c.centre for c in clusters])
    squares = np.array([c.spreads for c in clusters]) ** 2 + BLUR
    means = (squares + squares[:, None]) / 2
    distances = (centres - centres[:, None]) ** 2 / (8 * means)
    distances += np.log(means**2 / (squares * squares[:, None])) / 4
    result: list[Component | None] = list(clusters)
    for i, j in np.argwhere(np.triu(distances.sum(axis=2) < SETTINGS.merge_distance, 1)):
        a, b = result[i], result[j]
        if a and b:
            power = a.power + b.power
            share, apart = b.power / power, b.centre - a.centre
            spreads = (1 - share) * (a.spreads**2 + share * apart**2) + share * b.spreads**2
            both = a.moved(a.centre + share * apart, np.sqrt(spreads), power, noise_var)
            both.gains += b.moved(both.centre, both.spreads, power, noise_var).gains
            result[i], result[j] = both, None
    return [c for c in components if c.specular] + [c for c in result if c]
