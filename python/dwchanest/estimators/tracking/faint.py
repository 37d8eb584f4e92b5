"""Paths below one frame's threshold, found from many frames.

In a still scene the frames are averaged, and the average is estimated as one frame would be. That
also splits close pairs. In a moving one the residuals are summed at their likeliest Doppler shifts.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from dwchanest import _kernels
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core import detection
from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.growth import screen
from dwchanest.estimators.core.misfit import misfit
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.estimate import POOR_MISFIT
from dwchanest.estimators.tracking.average import Average
from dwchanest.estimators.tracking.identities import pair
from dwchanest.estimators.tracking.residuals import DopplerSums, Residual, Residuals
from dwchanest.estimators.tracking.scene import (
    AMPLITUDE,
    DELAY,
    PHASE,
    Scene,
    rate_variances,
    track_values,
    track_variances,
)
from dwchanest.estimators.tracking.timing import Timing
from dwchanest.model.calibration import noise_whitener
from dwchanest.model.types import ComplexArray

# The residuals are searched when there are this many, at twice that, and so on up to every 16.
FIRST_SEARCH = 4
SEARCH_EVERY_FRAMES = 16
# Doppler shifts searched each time, and more for as long as each yields a path.
SHIFTS_SEARCHED = 2
MOST_SHIFTS_SEARCHED = 8
# A false path would be followed for many frames, so these searches ask for this much more.
EXTRA_EVIDENCE = 2.0
# The average stands for the present if the tracks lie within this many times the error of both.
AGREEMENT = 3.0
# No average is begun while the paths' phases part by this many radians a frame.
MOST_TURN = 0.1


class FaintPaths:
    """Collects frames, and from time to time adds to a scene what they show together.

    Attributes:
        depth: how many times fainter a path they have been searched for than one frame can be.
    """

    def __init__(self, method: Coherent, timing: Timing) -> None:
        self._method, self._timing, space = method, timing, method.space
        self._average = Average(timing, space.samples)
        self._residuals = Residuals(space.samples)
        self._unwhiten = np.linalg.pinv(noise_whitener(space.sounding) / space.noise_scale)
        self._time_s = 0.0
        self._frames, self._next_search = 0, FIRST_SEARCH
        self._reference, self.depth = -1, 1.0

    def restart(self) -> None:
        """Forget the frames so far, since the scene has changed."""
        self._average.restart()
        self.depth = 1.0
        self._forget_residuals()

    def add(
        self, frame: _kernels.Frame, level: float, noise_var: float, scene: Scene, elapsed_s: float
    ) -> Callable[[], ComplexArray]:
        """Take a frame that holds the residual of `scene`; return what gives that residual back."""
        self._time_s += elapsed_s
        if self._average.wants_frame():
            if self._average.is_empty and _is_moving(scene, elapsed_s):
                self._average.restart(pause=True)
            else:
                self._average.add(frame.whitened(), level, noise_var, elapsed_s)
        if not len(scene):
            reference = np.zeros(3)
        else:
            path = scene.tracks.reference
            reference = scene.tracks.mean()[path, DELAY:]
            if scene.ids.live[path] != self._reference:
                self._reference = scene.ids.live[path]
                self._residuals.clear()
        kept = Residual(
            *_kernels.compact_residual(frame), self._time_s, level, noise_var, reference
        )
        self._residuals.append(kept)
        self._frames += 1
        return partial(kept.unwhitened, self._unwhiten)

    def review(self, scene: Scene) -> bool:
        """Do what is due, between two frames; return whether that used the kernel's frame."""
        used = self._average.is_due()
        if used and self._fit_average(scene):
            self._forget_residuals()
        elif self._frames >= self._next_search and len(self._residuals) > 1:
            self._next_search = self._frames + min(self._frames, SEARCH_EVERY_FRAMES)
            self._search_residuals(scene)
            used = True
        return used

    def _forget_residuals(self) -> None:
        self._residuals.clear()
        self._frames, self._next_search = 0, max(FIRST_SEARCH, min(self._frames, 8))

    def _begin(self, whitened: ComplexArray) -> Ascent:
        return self._method.begin(np.ascontiguousarray(self._unwhiten @ whitened, complex))

    def _fit_average(self, scene: Scene) -> bool:
        """Estimate the average; return whether its paths have replaced the tracks."""
        average, ascent = self._average, self._begin(self._average.mean)
        level = ascent.level * average.level
        if len(scene) and not self._start_from_tracks(ascent, scene, level):
            average.restart(pause=True)
            return False
        outcome = self._method.complete(ascent)
        q = outcome.posterior
        # A curved wave or a fault that one frame hides would now pass for more paths.
        if (
            not len(q.gains)
            or outcome.misfit > POOR_MISFIT
            or outcome.capped
            or (signs := screen.signs_of(ascent, q.points[:0], q.gains[:0])).favour_a_part
            or (len(q.gains) > len(scene) and (signs.coincident or signs.clumped))
        ):
            average.restart(pause=True)
            return False
        self.depth = self._average.depth
        if len(q.gains) == len(scene) == len(pair(q.points, scene.points())[0]):
            return False
        values, variances = track_values(q.points, q.gains, level), track_variances(q)
        scene.restart(values, variances, average.span_s)
        return True

    def _start_from_tracks(self, ascent: Ascent, scene: Scene, level: float) -> bool:
        """Fit the tracks' paths to the average; return whether they hardly had to move."""
        points, gains, covariance, _ = scene.tracks.cartesian(0.0, level, 1.0)
        before = ascent.frame.explain(points, gains[:, None])
        ascent.refine(points, gains, np.zeros(len(gains)))
        q = ascent.posterior
        # Each parameter's error takes half a noise variance, times its variance over this fit's.
        ratios = covariance.diagonal(0, 1, 2) / q.covariance.diagonal(0, 1, 2)
        allowed = (
            AGREEMENT * q.noise_var / 2 * (np.sum(1 + ratios) + 2 * math.sqrt(2 * ratios.size))
        )
        if before - q.residual > max(allowed, ascent.problem.least_share):
            return False
        ascent.prune_and_merge(ascent.threshold())
        return ascent.accept()

    def _search_residuals(self, scene: Scene) -> None:
        unlocked = [scene.tracks.unlocked(nuisance) for nuisance in range(3)]
        sums = DopplerSums(self._residuals, unlocked, self._timing)
        searches, count = SHIFTS_SEARCHED, len(scene)
        for done, rate in enumerate(sums.likeliest(MOST_SHIFTS_SEARCHED)):
            if done < searches and len(scene) < self._method.problem.max_paths:
                searches += self._search_sum(sums, rate, scene)
        # Only some Doppler shifts are tried, so about half the depth is reached.
        self.depth = max(self.depth, len(self._residuals) / 2)
        if len(scene) > count:
            self._forget_residuals()

    def _search_sum(self, sums: DopplerSums, rate: float, scene: Scene) -> bool:
        """Add the paths that stand out at this rate; return whether there were any."""
        problem, space, known = self._method.problem, self._method.space, scene.points()
        ascent = self._begin(sums.sum(rate))
        frame, freedom = ascent.frame, space.freedom(len(scene))
        if not ascent.level:
            return False
        # Errors of the arrays add up at a strong path's Doppler shift too, but are no paths.
        if len(scene):
            structure = frame.structure(known[scene.tracks.mean()[:, AMPLITUDE].argmax()])
            if misfit(structure, 1.0, freedom, 0.0) > POOR_MISFIT:
                return False
        points, _ = problem.pursue(
            frame,
            most=problem.max_paths - len(scene),
            least_share=detection.least_share(problem.prior.threshold + EXTRA_EVIDENCE, freedom),
            least_energy=problem.least_share / ascent.level**2,
            depth=SETTINGS.first_depth,
        )
        for point in points[:, None]:
            if cdist(point, scene.points()).min(initial=math.inf) < RESOLUTION:
                continue
            frame.explain(point, np.ones((1, 1), complex))
            own_rate, gain, evidence = sums.take(frame.whitened() - frame.residual())
            values = track_values(point, np.array([gain]), self._residuals[-1].level)
            rates, variances = np.zeros(values.shape), np.full(values.shape, 0.5 / evidence)
            rates[:, PHASE] = own_rate
            if len(scene):
                common = scene.tracks.rates()[scene.tracks.reference, DELAY:]
                rates[:, DELAY:] += common * [scene.tracks.unlocked(n) for n in range(3)]
            # The end of a line fitted to the residuals has four times the variance of its middle.
            scene.add_known(values, 4 * variances, rates, rate_variances(variances, sums.span_s))
        return len(scene) > len(known)


def _is_moving(scene: Scene, elapsed_s: float) -> bool:
    if len(scene) < 2:
        return False
    rates, log_sizes = scene.tracks.rates()[:, PHASE], scene.tracks.mean()[:, AMPLITUDE]
    first, second = rates[np.argsort(log_sizes)[-2:]]
    return bool(abs(first - second) * elapsed_s > MOST_TURN)
