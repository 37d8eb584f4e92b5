"""The filter for frames that plane waves and white noise describe, at the kernels' speed."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from dwchanest import _kernels
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core import detection
from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.growth import screen
from dwchanest.estimators.core.misfit import misfit
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.report import Outcome
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.estimate import POOR_MISFIT, Estimate
from dwchanest.estimators.tracking.faint import FaintPaths
from dwchanest.estimators.tracking.noise_level import SURPRISE, SUSPICION, NoiseLevel
from dwchanest.estimators.tracking.scene import (
    AMPLITUDE,
    DELAY,
    GAIN,
    PHASE,
    TIMING,
    Scene,
    track_values,
    track_variances,
)
from dwchanest.estimators.tracking.timing import Timing
from dwchanest.estimators.uncertainty import PathUncertainty
from dwchanest.model.types import ComplexArray, FloatArray

# A path that is already known needs no search, so it stays on this much evidence, in noise
# variances. Noise alone passes it about one frame in a hundred.
KEEP = 8.0
# Linearisations in one fit, and fits of one frame as paths come and go.
MOST_ROUNDS = 6
MOST_FITS = 6
# The residual is searched at least this often, and in every frame while paths keep appearing.
SEARCH_EVERY_FRAMES = 16
FIRST_SEARCH = 8
# Every frame is searched while a path's energy is under this many deviations of the noise's: one a
# quarter as strong would come unnoticed. At −10 dB on `room` that cost up to 8 dB against cold.
HIDDEN_DEVIATIONS = 4 * SURPRISE
# Those searches ask for this much more, so that they add few false paths to the others'.
HIDDEN_EXTRA_EVIDENCE = 3.0
# While the noise is level, the misfit is measured in one frame of this many.
MISFIT_EVERY_FRAMES = 8
# With this share of the signal unexplained at the predicted places, the prediction is no help.
MOST_UNEXPLAINED = 0.5
# After failing twice running, the filter sits out 1, 3, 7 and then this many frames.
LONGEST_REST = 15
# A timing shift smaller than this is within reach of the fit itself.
LEAST_SHIFT = 0.2


class PlaneWaves:
    """Follows the plane waves of a scene, for as long as they leave nothing but noise."""

    def __init__(self, method: Coherent, scene: Scene, timing: Timing) -> None:
        self._method, self._space, self._scene = method, method.space, scene
        self._timing = timing
        self._faint = FaintPaths(method, self._timing)
        self._noise = NoiseLevel(method.problem)
        self._search_in = self._search_every = FIRST_SEARCH
        self._failures = self._rest = 0
        self._shift, self._changed = 0.0, False
        self._last: Outcome
        self._depth = 1.0
        self._residual: Callable[[], ComplexArray] | None = None

    def prepare(self) -> bool:
        """Do what is due between two frames; return whether that used the kernel's frame."""
        if absent := self._scene.tracks.absent():
            self._scene.drop(absent)
        return self._faint.review(self._scene)

    def follow(self, ascent: Ascent, y: ComplexArray, elapsed_s: float) -> bool:
        """Fit a frame with the past as its prior; return False if it must be fitted alone."""
        self._shift, self._changed = 0.0, False
        self._rest -= 1
        if not (ascent.level and len(self._scene)) or self._rest >= 0:
            return False
        outcome = self._filter(ascent)
        self._failures = 0 if outcome else self._failures + 1
        self._rest = min(2 ** min(self._failures, 8) // 2 - 1, LONGEST_REST)
        if outcome:
            self._finish(outcome, elapsed_s)
            self._depth = self._faint.depth
        return outcome is not None

    def learn(self, outcome: Outcome, y: ComplexArray, elapsed_s: float) -> None:
        """Take the frame's own fit as it stands."""
        scene, q, self._residual = self._scene, outcome.posterior, None
        values = track_values(q.points, q.gains, outcome.level or 1)
        before = set(scene.ids.live.tolist())
        order = scene.assign(values, self._shift * scene.tracks.unlocked(TIMING))
        stayed = len(before.intersection(scene.ids.live.tolist()))
        self._changed |= 2 * stayed < len(before)
        self._depth = 1.0
        if self._failures > 1 and before and not stayed:
            # Frame after frame is another scene's, so the filters wait for a path that stays.
            self._faint.restart()
            self._last, self._rest = outcome, 1
            return
        if len(order):
            scene.tracks.impose(values[order], np.diag(track_variances(q)[order].ravel()))
            self._noise.restart(q.noise_var, outcome.level)
            outcome = outcome._replace(posterior=_reordered(q, order))
        # Memory is for noise: a wrong model's error is the same in every frame.
        if (len(order) and outcome.warnings) or outcome.capped or outcome.misfit > POOR_MISFIT:
            self.forget()
            self._last = outcome
        else:
            self._method.begin(y).restore(q)
            self._finish(outcome, elapsed_s)

    def forget(self) -> None:
        """Leave the next frame to its own fit, since this one is not plane waves and noise."""
        self._faint.restart()
        self._rest, self._shift = max(self._rest, 1), 0.0

    def estimate(self, ahead_s: float, max_doppler_hz: float, y: ComplexArray | None) -> Estimate:
        """Return the last frame's estimate, moved on by `ahead_s`."""
        outcome, scene = self._last, self._scene
        if ahead_s and len(scene):
            q = outcome.posterior
            points, gains, own, root = scene.tracks.cartesian(ahead_s, outcome.level, q.noise_var)
            q = q._replace(points=points, gains=gains, covariance=own, root=root)
            outcome = outcome._replace(posterior=q, elbo=())
        track = scene.ids.live, scene.doppler_hz(ahead_s), max_doppler_hz
        find_residual = None if y is None else self._residual
        estimate = self._method.reporter.estimate(outcome, track, y, find_residual)
        stated = estimate.uncertainty
        if self._depth > 1 and isinstance(stated, PathUncertainty) and stated.unseen_power:
            stated = replace(stated, unseen_power=stated.unseen_power / self._depth)
            return replace(estimate, uncertainty=stated)
        return estimate

    def _finish(self, outcome: Outcome, elapsed_s: float) -> None:
        self._last = outcome
        if self._changed or not outcome.level:
            self._faint.restart()
        if outcome.level:
            noise_var = outcome.posterior.noise_var
            self._residual = self._faint.add(
                self._space.frame(), outcome.level, noise_var, self._scene, elapsed_s
            )

    def _filter(self, ascent: Ascent) -> Outcome | None:
        """Fit the frame with the past as its prior, unless that leaves more than noise."""
        scene, level, space = self._scene, ascent.level, self._space
        start = scene.tracks.mean()
        timed = scene.tracks.unlocked(TIMING)
        if timed:
            self._find_timing(ascent, start)
        self._search_in -= 1
        drift = _kernels.Drift(ascent.frame) if ascent.problem.drift else None
        for _ in range(MOST_FITS):
            fit = self._follow(ascent, start)
            rise = math.inf
            if fit.converged:
                rise = self._noise.rise(fit.noise_var, level, scene.tracks.unlocked(GAIN))
            surprised = rise > SURPRISE
            if surprised and not timed:
                timed = True
                if self._find_timing(ascent, start):
                    continue
            self._changed |= bool(fit.vanished)
            if fit.vanished and len(fit.vanished) < len(scene):
                start = np.delete(start, fit.vanished, axis=0)
                scene.drop(fit.vanished)
                continue
            if not fit.converged:
                return None
            start = fit.mean()
            if drift and drift.update(fit.noise_var) >= 1:
                continue
            found = self._new_paths(ascent, fit, start, rise > SUSPICION)
            if found is None or len(scene) + len(found) > ascent.problem.max_paths:
                return None
            if len(found):
                start = np.vstack([start, found])
                self._changed |= surprised
                scene.add(found)
                continue
            measure = self._last.misfit
            if rise > SUSPICION or self._search_in % MISFIT_EVERY_FRAMES == 0:
                structure = ascent.frame.structure(start[fit.strongest, :AMPLITUDE])
                least_share = ascent.problem.least_share
                measure = misfit(structure, fit.residual, space.freedom(len(scene)), least_share)
            if surprised or measure > POOR_MISFIT:
                return None
            return Outcome(self._commit(fit, level), level, measure, False)
        return None

    def _follow(self, ascent: Ascent, start: FloatArray) -> _kernels.Followed:
        noise = self._noise.most_energy(ascent.level)
        most = noise + MOST_UNEXPLAINED * max(1 - noise, 0)
        return self._scene.tracks.follow(
            ascent.frame, ascent.level, start, MOST_ROUNDS, SETTINGS.least_noise, most, KEEP
        )

    def _find_timing(self, ascent: Ascent, start: FloatArray) -> bool:
        """Delay `start` as the frame's timing has; return whether that is by much."""
        self._shift = self._timing.of_paths(ascent.frame, start[:, :AMPLITUDE], start[:, AMPLITUDE])
        start[:, DELAY] += self._shift
        return abs(self._shift) > LEAST_SHIFT

    def _new_paths(
        self, ascent: Ascent, fit: _kernels.Followed, start: FloatArray, suspicious: bool
    ) -> FloatArray | None:
        """Search the residual if there is a reason to, and return the parameters of its paths.

        Returns None if a curved wave or a fault would explain it better.
        """
        threshold, is_due = ascent.prior.threshold, suspicious or self._search_in <= 0
        if not is_due and (dormant := self._scene.ids.dormant_points()) is not None:
            wanted = threshold * fit.noise_var
            is_due = ascent.frame.energy_near(dormant, wanted).max() >= wanted
        if not is_due:
            if not self._hides_paths(fit):
                return start[:0]
            threshold += HIDDEN_EXTRA_EVIDENCE
        problem, freedom = ascent.problem, self._space.freedom(len(start) + 1)
        points, gains = problem.pursue(
            ascent.frame,
            most=8,
            least_share=detection.least_share(threshold, freedom),
            least_energy=problem.least_share,
            depth=SETTINGS.search_depth,
        )
        if not (is_due or len(gains)):
            return start[:0]
        if self._might_grow(ascent, fit, start, points, gains):
            return None
        if len(gains):
            self._search_in, self._search_every = 0, 1
            # A new path pulls the known ones aside, so what lies beside them waits for its fit.
            apart = cdist(points, start[:, :AMPLITUDE]).min(axis=1) > 2 * RESOLUTION
            if apart.any():
                points, gains = points[apart], gains[apart]
        else:
            self._search_in = self._search_every
            self._search_every = min(2 * self._search_every, SEARCH_EVERY_FRAMES)
        return track_values(points, gains, ascent.level)

    def _hides_paths(self, fit: _kernels.Followed) -> bool:
        """Return whether a new path like the known ones could leave the noise level as it is."""
        weakest = min(fit.overlap().diagonal().real.tolist()) / fit.noise_var
        return bool(weakest < HIDDEN_DEVIATIONS * self._space.samples**0.5)

    def _might_grow(
        self,
        ascent: Ascent,
        fit: _kernels.Followed,
        values: FloatArray,
        points: FloatArray,
        gains: ComplexArray,
    ) -> bool:
        """Return whether a part would gain more than the new paths at `points` do."""
        logs = values[:, AMPLITUDE] - math.log(ascent.level) + 1j * values[:, PHASE]
        known = ascent.problem.no_paths._replace(
            points=np.ascontiguousarray(values[:, :AMPLITUDE]),
            gains=np.exp(logs),
            overlap=fit.overlap(),
            residual=fit.residual,
            noise_var=fit.noise_var,
            strongest=fit.strongest,
        )
        ascent.restore(known)
        return self._space.squint and screen.signs_of(ascent, points, gains).favour_a_part

    def _commit(self, fit: _kernels.Followed, level: float) -> Posterior:
        tracks, overlap, noise_var = self._scene.tracks, fit.overlap(), fit.noise_var
        tracks.commit(fit)
        self._noise.add(noise_var, level)
        points, gains, own, root = tracks.cartesian(0.0, level, noise_var)
        none, evidence = np.zeros(len(gains)), self._faint.depth * overlap.diagonal().real
        rest = overlap, evidence, fit.residual, noise_var, math.nan
        return Posterior(points, gains, none, none, own, root, *rest)


def _reordered(q: Posterior, order: np.ndarray) -> Posterior:
    if q.root is None:
        return q.only(order)
    root = q.root.reshape(len(q.root), len(order), -1)[:, order].reshape(q.root.shape)
    return q.only(order)._replace(root=root)
