"""Following paths from frame to frame."""

import math
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from dwchanest.estimators.beam_review import BeamReview
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.estimator import check_options, for_sounding, with_stream_warnings
from dwchanest.estimators.frames import FrameIntake
from dwchanest.estimators.tracking.clustered import Clustered
from dwchanest.estimators.tracking.curved_paths import CurvedPaths
from dwchanest.estimators.tracking.grown_paths import GrownPaths
from dwchanest.estimators.tracking.plane_waves import PlaneWaves
from dwchanest.estimators.tracking.scene import Scene
from dwchanest.estimators.tracking.timing import Timing
from dwchanest.model import checks
from dwchanest.model.calibration import Calibration
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

# The newest interval's share in the usual one, which is their geometric mean.
INTERVAL_SMOOTHING = 0.125


class Tracker:
    """The coherent estimator for a run of frames, with the frames before as each one's prior.

    It learns from the frames how fast each path changes, and whether the radios are locked.
    Estimates carry `ids` and `paths.doppler_hz`. A path's Doppler shift is 0 in its first frame,
    and it aliases beyond `max_doppler_hz`. A Tracker serves one stream and one thread at a time.

    Args:
        sounding: the link.
        calibration: of the hardware.
        options: those of the `coherent` method of `Estimator`.
    """

    def __init__(
        self, sounding: Sounding, *, calibration: Calibration | None = None, **options: Any
    ) -> None:
        self._intake = FrameIntake(sounding, calibration)
        self.sounding = sounding
        check_options("coherent", options)
        self._method = Coherent(self._intake.actual, **options)
        self._review = BeamReview(
            self._intake.actual,
            options.get("delay_range_s"),
            options.get("field_of_view_deg"),
            options.get("symbol_phase") == "free",
        )
        self._scene = Scene(self._method.space, self._method.reporter.units)
        self._timing = Timing(self._method.space.delays)
        self._plane_waves = PlaneWaves(self._method, self._scene, self._timing)
        # Which of them takes the next frame, and which describes the last.
        self._follower: PlaneWaves | GrownPaths | Clustered = self._plane_waves
        self._reporter: PlaneWaves | GrownPaths | Clustered = self._plane_waves
        self._frame_s = sounding.frame_len / sounding.sample_rate
        self._clock_s, self._time_s = 0.0, -math.inf
        self._elapsed_s, self._interval_s, self._intervals = self._frame_s, self._frame_s, 0

    def update(self, y: ArrayLike, time_s: float | None = None) -> Estimate:
        """Estimate the next frame.

        Args:
            y: shape (P symbols, R chains, K pilots).
            time_s: when the frame began; by default, one frame's length after the last.
        """
        frame = self._intake.take(y, scan=False)
        if time_s is None:
            self._clock_s += self._frame_s
        else:
            self._clock_s = checks.real_number("time_s", time_s)
        self._fit(frame)
        estimate = self._review(self._estimate(0.0, frame), frame)
        return with_stream_warnings(estimate, y)

    def predict(self, time_s: float) -> Estimate:
        """Return the estimate expected of a frame that begins at `time_s`. Nothing is changed.

        Its error bars allow for the motion seen so far, but not for a sudden turn or blockage.
        """
        ahead_s = checks.real_number("time_s", time_s) - self._time_s
        if ahead_s == math.inf:
            raise ValueError("there is nothing to predict from; call update with a frame first")
        if ahead_s < -self._frame_s / 2:
            raise ValueError(
                f"time_s is {time_s:g}, before the last frame at {self._time_s:g} s; "
                "give a time on the clock of update, not the time from now"
            )
        return self._estimate(max(ahead_s, 0.0), None)

    @cached_property
    def _grown_paths(self) -> GrownPaths:
        return GrownPaths(self._method, self._scene, self._timing)

    @cached_property
    def _curved_paths(self) -> CurvedPaths:
        return CurvedPaths(self._method, self._scene, self._timing)

    @cached_property
    def _clustered(self) -> Clustered:
        return Clustered(self._method, self._scene)

    def _fit(self, y: ComplexArray) -> None:
        """Follow the last frame's model if it still holds, and otherwise fit the frame alone."""
        plane_waves, follower = self._plane_waves, self._follower
        ascent = self._method.begin(y)  # This refuses a broken frame, so it comes first.
        if follower is plane_waves and plane_waves.prepare():
            ascent = self._method.begin(y)
        self._tick()
        self._scene.advance(self._elapsed_s, self._interval_s)
        if follower.follow(ascent, y, self._elapsed_s):
            self._reporter = follower
            return
        fits = self._method.fit(y)
        curved = fits.outcome.posterior.curvatures is not None
        if fits.cloud:
            self._clustered.learn(fits, y)
            self._reporter = self._clustered
        elif curved and not fits.climb:
            self._reporter = self._curved_paths
        else:
            self._reporter = self._grown_paths if fits.climb else plane_waves
        if fits.climb:
            self._follower = self._grown_paths
            self._grown_paths.learn(fits.climb, fits.outcome.level)
        elif fits.cloud and self._clustered.matters:
            self._follower = self._clustered
        elif curved:
            self._follower = self._curved_paths
            self._curved_paths.learn_outcome(fits.outcome, y)
        else:
            self._follower = plane_waves
            plane_waves.learn(fits.outcome, y, self._elapsed_s)
        if self._follower is not plane_waves:
            plane_waves.forget()

    def _tick(self) -> None:
        """Note the time since the last good frame; the usual one if the clock went back."""
        elapsed_s, self._time_s = self._clock_s - self._time_s, self._clock_s
        if 0 < elapsed_s < math.inf:
            self._intervals += 1
            weight = max(1 / self._intervals, INTERVAL_SMOOTHING)
            self._interval_s *= (elapsed_s / self._interval_s) ** weight
            self._elapsed_s = elapsed_s
        else:
            self._elapsed_s = self._interval_s

    def _estimate(self, ahead_s: float, y: ComplexArray | None) -> Estimate:
        estimate = self._reporter.estimate(ahead_s, 0.5 / self._elapsed_s, y)
        return for_sounding(estimate, self.sounding)
