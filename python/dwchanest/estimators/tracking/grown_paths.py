"""The filter for frames whose model has grown: Doppler, faults of the hardware, or curved waves.

Each frame's fit starts from the last one's parts and the predicted paths, and is the measurement.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.growth.climb import Climb
from dwchanest.estimators.core.growth.grown import Grown
from dwchanest.estimators.core.growth.path_steps import removals
from dwchanest.estimators.core.report import inflation_of
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.estimate import POOR_MISFIT, Estimate
from dwchanest.estimators.tracking.noise_level import SURPRISE, NoiseLevel
from dwchanest.estimators.tracking.physical import Physical
from dwchanest.estimators.tracking.scene import AMPLITUDE, DELAY, GAIN, TIMING, Scene
from dwchanest.estimators.tracking.timing import Timing
from dwchanest.estimators.uncertainty import PathPosterior, PathUncertainty
from dwchanest.model.paths import trusted_paths
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

# New paths and parts are sought at least this often.
CLIMB_EVERY_FRAMES = 8
# The variance of a parameter that is not fitted: about a main lobe.
UNFITTED = 1.0


class GrownPaths:
    """Follows the paths of a scene through a grown model."""

    def __init__(self, method: Coherent, scene: Scene, timing: Timing) -> None:
        self._method, self._scene, self._timing = method, scene, timing
        self._growth = method.growth
        self._physical = Physical(self._growth.ideal)
        self._noise = NoiseLevel(method.problem)
        self._since_climb, self._shift = 0, 0.0
        # The last frame's fit and its own estimate; the path of each track in that fit; and the
        # part of the tracks' covariance that the hardware's errors add.
        self._best: Grown
        self._alone: Estimate
        self._order: np.ndarray
        self._mask: BoolArray
        self._of_parts: FloatArray

    def follow(self, ascent: Ascent, y: ComplexArray, elapsed_s: float) -> bool:
        """Fit a frame from the last one's model; return False if it must be fitted alone."""
        scene, level, ideal = self._scene, ascent.level, self._growth.ideal
        is_sound = not (self._best.lacks_samples or self._best.misfit > POOR_MISFIT)
        if not is_sound or (paths := self._predicted(ascent)) is None:
            return False
        model = self._best.model.only(self._order)
        gains = paths.gains / (level * ideal.gain_scale)
        if not 1e-6 < abs(gains).max() < 1e6:
            return False
        model = replace(model, parameters=ideal.layout.confine(paths.parameters), gains=gains)
        climb = Climb(ideal, y / level, model)
        climb.best, climb.finished = Grown(climb.best.fit, SETTINGS.tolerance), True
        climb.elbo = [climb.best.elbo]
        if (
            self._noise.rise(climb.best.fit.noise_var, level, scene.tracks.unlocked(GAIN))
            > SURPRISE
        ):
            return False
        self._since_climb += 1
        if self._since_climb >= CLIMB_EVERY_FRAMES or any(removals(climb.best)):
            self._since_climb = 0
            climb.run()
        if not climb.best.has_grown:
            return False
        self._noise.add(climb.best.fit.noise_var, level)
        self._take(climb, level)
        return True

    def learn(self, climb: Climb, level: float) -> None:
        """Take a frame's own fit."""
        self._since_climb = 0
        self._noise.restart(climb.best.fit.noise_var, level)
        self._take(climb, level)

    def estimate(self, ahead_s: float, max_doppler_hz: float, y: ComplexArray | None) -> Estimate:
        """Return the last frame's estimate, moved on by `ahead_s`."""
        scene, alone, ideal = self._scene, self._alone, self._growth.ideal
        if not len(scene):
            return replace(alone, ids=scene.ids.live, max_doppler_hz=max_doppler_hz)
        mask = self._mask
        values, covariance = scene.tracks.forecast(ahead_s)
        posterior = self._physical.paths(values, covariance + self._of_parts, mask)
        confined = ideal.layout.confine(posterior.parameters)
        posterior = ideal.units.wrap(posterior._replace(parameters=confined))
        paths, std, order = self._method.reporter.describe(posterior)
        # A shift measured inside the frame is coarse, but tells how often the tracked one aliased.
        doppler_hz, period_hz = scene.doppler_hz(ahead_s)[order], 2 * max_doppler_hz
        aliases = np.round((paths.doppler_hz - doppler_hz) / period_hz)
        is_inside = mask[order, ideal.layout.doppler] & ((aliases != 0) | (doppler_hz == 0))
        doppler_hz = np.where(is_inside, paths.doppler_hz, doppler_hz)
        assert isinstance(alone.uncertainty, PathUncertainty)
        return replace(
            alone,
            paths=trusted_paths(**vars(paths) | {"doppler_hz": doppler_hz}),
            std=std,
            uncertainty=replace(alone.uncertainty, source=partial(PathPosterior, *posterior)),
            ids=scene.ids.live[order],
            max_doppler_hz=max_doppler_hz,
            find_residual=None if y is None else alone.find_residual,
        )

    def _predicted(self, ascent: Ascent) -> PathPosterior | None:
        """Return the paths expected in the frame of `ascent`, in the order of the tracks."""
        scene = self._scene
        if not (ascent.level and len(scene)):
            return None
        start = scene.tracks.mean()
        shift = self._timing.of_paths(ascent.frame, scene.points(), start[:, AMPLITUDE])
        self._shift = shift * (scene.tracks.unlocked(TIMING) or abs(shift) > 1)
        start[:, DELAY] += self._shift
        return self._physical.paths(start, np.zeros(2 * (start.size,)), self._mask)

    def _take(self, climb: Climb, level: float) -> None:
        best, ideal = climb.best, self._growth.ideal
        self._best, model, scale = best, best.model, level * ideal.gain_scale
        steps = np.r_[ideal.steps[model.mask.nonzero()[1]], np.full(2 * len(model.gains), scale)]

        def paths_with(covariance: FloatArray) -> PathPosterior:
            covariance = covariance[: len(steps), : len(steps)] * np.outer(steps, steps)
            return PathPosterior(model.parameters, model.gains * scale, model.mask, covariance)

        faulty = any(part.cost >= SETTINGS.fault_cost for part in model.parts)
        held = paths_with(best.fit.posterior(len(steps))[0]) if faulty else None
        alone = self._growth.estimate(climb, level)
        self._measure(alone, paths_with(best.covariance), best.misfit, held)

    def _measure(
        self,
        alone: Estimate,
        paths: PathPosterior,
        misfit: float,
        held: PathPosterior | None = None,
    ) -> None:
        """Update the tracks with a frame's `paths`; `held` are those with its faults known."""
        scene, values = self._scene, self._physical.values(paths.parameters, paths.gains)
        self._alone, self._order = alone, scene.assign(values, self._shift)
        order, self._mask, self._shift = self._order, paths.mask[self._order], 0.0
        if not len(order):
            return

        def of_tracks(paths: PathPosterior) -> FloatArray:
            full = self._physical.covariance(paths, UNFITTED)
            return full[order][:, :, order].reshape(values.size, values.size)

        covariance = of_tracks(paths)
        self._of_parts = np.zeros(covariance.shape)
        if alone.poor_fit:
            # Memory is for noise: a wrong model's error is the same in every frame.
            scene.tracks.impose(values[order], covariance * inflation_of(misfit))
            return
        scene.tracks.update(values[order], covariance)
        if held:
            # What a fault leaves open may be the same in every frame too.
            self._of_parts = covariance - of_tracks(held)
