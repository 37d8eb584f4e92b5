"""Clusters' statistics carried from frame to frame, while their gains fade."""

from typing import NamedTuple

import numpy as np

from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.fit import CROWDED, DenseFit, DenseFitter, merged
from dwchanest.estimators.dense.power_map import PowerMap, map_rays
from dwchanest.estimators.dense.scoring import Score, stepped
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.model.types import ComplexArray


class Lesson(NamedTuple):
    """A frame's `fit`, and the one that is `taught`, which may be of the frame with noise added."""

    fit: DenseFit
    taught: DenseFit
    level: float


class Statistics:
    """What is known of the clusters, in the units of the last frame.

    A young cluster has a centre, spreads and a power, whose information adds up over the frames.
    One that stays put becomes a `PowerMap`. Paths are fitted afresh in each frame.

    Attributes:
        noise_var: of one sample in the last frame.
    """

    def __init__(self, fitter: DenseFitter, fit: DenseFit, level: float) -> None:
        self._fitter, self._level, self._frames = fitter, level, 0
        self.noise_var = fit.posterior.noise_var
        self._others = list(fit.posterior.components)
        self._maps: list[PowerMap] = []
        for c, s in zip(self._others, fit.scores, strict=True):
            c.age, c.last_step, c.support, c.information = 1, None, s.evidence, s.fisher / 2

    def components(self, level: float) -> list[Component]:
        """Return copies of the clusters and paths, for a frame that was loaded at `level`."""
        factor = (self._level / level) ** 2
        return [c.rescaled(factor) for c in (*(m.component for m in self._maps), *self._others)]

    def fit(self, frame: ComplexArray, level: float) -> Lesson:
        """Return the fit of a whitened frame with these statistics, which it does not change."""
        fitter, components, seen = self._fitter, self.components(level), frame
        noise_var = self.noise_var * (self._level / level) ** 2
        if fitter.lacks_noise(components, noise_var):
            seen, added = fitter.with_noise(frame, components, seed=self._frames + 1)
            noise_var += added
        for _ in range(SETTINGS.path_rounds * any(c.specular for c in components)):
            fit = fitter.evaluate(seen, components, noise_var, SETTINGS.most_steps // 2)
            components = [
                self._followed(c, s) if c.specular else c
                for c, s in zip(components, fit.scores, strict=True)
            ]
        taught = fitter.evaluate(seen, components, noise_var, SETTINGS.final_steps)
        fit = taught if seen is frame else fitter.without_noise(frame, taught)
        # The clusters' parameters come from earlier frames, so only the paths pay for theirs.
        cost = sum(s.occam for _, s in fit.each(True))
        return Lesson(fit._replace(bound=fit.posterior.log_evidence - cost), taught, level)

    def learn(self, lesson: Lesson) -> None:
        """Take in the result of `fit`."""
        _, fit, level = lesson
        posterior, count = fit.posterior, len(self._maps)
        maps, others = [], []
        for index, power_map in enumerate(self._maps):
            power_map.rescale((self._level / level) ** 2)
            power_map.component = posterior.components[index]
            if power_map.learn(posterior, index) > SETTINGS.least_freedom:
                maps.append(power_map)
        for c, s in zip(posterior.components[count:], fit.scores[count:], strict=True):
            if c.specular:
                others.append(c)
                continue
            c.support += (s.evidence - c.support) / 2
            # At a crowded delay the evidence is too rough to drop a cluster by: its power decides.
            crowded = s.noise_var > CROWDED * posterior.noise_var and s.freedom > 2
            if c.support < 0 and c.age >= SETTINGS.trial_rounds and not crowded:
                continue
            new = stepped(c, s, tolerance=0.0)
            # Young clusters at a crowded delay must stay free to make room for each other.
            new.information = _aged(s.fisher + c.information * (not crowded))
            if new.age <= SETTINGS.settling_age:
                new.origin = new.centre
            elif _has_moved(new):
                new.age, new.origin = SETTINGS.settling_age, new.centre
            rays = max(len(map_rays(new.spreads[part])) for part in c.space.parts[:2])
            if new.age >= SETTINGS.map_age and rays <= SETTINGS.most_rays:
                maps.append(PowerMap(new, s.noise_var))
            else:
                others.append(new)
        self._frames += 1
        if self._frames < SETTINGS.map_age or not self._frames % SETTINGS.search_period:
            found = self._fitter.search.find(posterior.residual, posterior.noise_var, posterior)
            others += found[: max(SETTINGS.most_clusters - len(maps) - len(others), 0)]
        self._maps, self._others = maps, merged(others, posterior.noise_var)
        self._level, self.noise_var = level, lesson.fit.posterior.best_noise_var()

    @property
    def has_maps(self) -> bool:
        """Whether some clusters have become maps."""
        return bool(self._maps)

    def __bool__(self) -> bool:
        return bool(self._maps) or any(not c.specular for c in self._others)

    def _followed(self, path: Component, score: Score) -> Component:
        """Return a path after a step. One that has faded was a few rays, and becomes a cluster."""
        path.information = 0.0
        if score.evidence > self._fitter.prior.threshold:
            return stepped(path, score)
        return path.moved(path.centre, path.spreads, path.power, score.noise_var)


def _has_moved(c: Component) -> bool:
    """Return whether a cluster has left its origin by more than its fading explains."""
    reach = 1 + SETTINGS.still_spreads * c.spreads
    return bool((abs(c.centre - c.origin) > reach)[:-1].any())


def _aged(information: np.ndarray) -> np.ndarray:
    """Return the information one frame later. Centres move faster than powers and spreads."""
    count = len(information) // 2
    keep = np.sqrt([SETTINGS.forgetting] * (count + 1) + [1 - SETTINGS.delay_gain] * count)
    return information * keep * keep[:, None]
