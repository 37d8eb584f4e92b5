"""Following paths from frame to frame."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.report import Outcome
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.estimator import check_options, for_sounding
from dwchanest.estimators.frames import FrameIntake
from dwchanest.model import checks
from dwchanest.model.calibration import Calibration
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

# A path that is already known needs no search, so it stays on this much evidence, in noise
# variances. Noise alone passes it about one frame in a hundred.
KEEP = 8.0
# The residual is searched at least this often, and whenever the paths have moved this far.
SEARCH_EVERY_FRAMES = 16
SEARCH_AFTER_MOVE = 0.25
# A rise of the noise estimate by this many of its deviations means that the scene has changed.
SURPRISE = 4.0
# A rise by this factor means that the old paths are more hindrance than help.
JUMP = 1.5
# Vanished paths whose places are checked in every frame, and for how many frames.
MOST_DORMANT = 8
DORMANT_FRAMES = 1000


class Tracker:
    """The coherent estimator for a run of frames, each started from the last one's paths.

    Estimates carry `ids` and `paths.doppler_hz`. A path's Doppler shift is its gain's turn since
    the frame before, so it is 0 in the path's first frame, and it aliases beyond
    `max_doppler_hz`. One Tracker serves one stream, from one thread at a time.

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
        self._frame_s = sounding.frame_len / sounding.sample_rate
        self._last, self._capped = self._method.problem.no_paths, False
        self._ids: IntArray = np.zeros(0, np.int64)
        self._next_id = 0
        self._dormant: dict[int, tuple[FloatArray, int]] = {}
        self._noise_rms = 0.0
        self._searched = self._last.points
        self._time_s, self._last_time_s = 0.0, -math.inf
        self._frames = self._unsearched = 0

    def update(self, y: ArrayLike, time_s: float | None = None) -> Estimate:
        """Estimate the next frame.

        Args:
            y: shape (P symbols, R chains, K pilots).
            time_s: when the frame began; by default, one frame's length after the last.
        """
        frame = self._intake.take(y, scan=False)
        if time_s is None:
            self._time_s += self._frame_s
        else:
            self._time_s = checks.real_number("time_s", time_s)
        fitting = self._method.begin(frame)
        elapsed_s = self._elapsed_s()
        self._frames += 1
        if fitting.level and len(self._ids) and self._follow(fitting):
            outcome = Outcome(fitting.posterior, fitting.level, fitting.misfit(), self._capped)
            change = outcome.posterior.gains * self._last.gains.conj()
            turns = np.arctan2(change.imag, change.real)
        else:
            outcome = self._search(fitting, frame)
            turns = self._identify(outcome.posterior)
        self._last, self._capped = outcome.posterior, outcome.capped
        self._noise_rms = _noise_rms(outcome.posterior, outcome.level)
        track = self._ids, turns / (2 * np.pi * elapsed_s), 0.5 / elapsed_s
        return for_sounding(self._method.reporter.estimate(outcome, track), self.sounding)

    def _elapsed_s(self) -> float:
        """Return the time since the last good frame; a frame's length if the clock went back."""
        elapsed_s, self._last_time_s = self._time_s - self._last_time_s, self._time_s
        return elapsed_s if 0 < elapsed_s < math.inf else self._frame_s

    def _follow(self, fitting: Ascent) -> bool:
        """Fit the last frame's paths; return whether they alone still describe the scene."""
        last = self._last
        fitting.refine(last.points, last.gains, last.ridge)
        fitting.prune_and_merge(KEEP)
        fitting.accept()
        fit = fitting.posterior
        if len(fit.gains) != len(last.gains):
            return False
        self._unsearched += 1
        return not (
            self._unsearched >= SEARCH_EVERY_FRAMES
            or math.dist(fit.points.flat, self._searched.flat) > SEARCH_AFTER_MOVE
            or self._surprised(fitting)
            or self._dormant_path_is_back(fitting)
        )

    def _surprised(self, fitting: Ascent) -> bool:
        allowed = 1 + SURPRISE / math.sqrt(2 * self._method.space.samples)
        return _noise_rms(fitting.posterior, fitting.level) > allowed * self._noise_rms

    def _dormant_path_is_back(self, fitting: Ascent) -> bool:
        if not self._dormant:
            return False
        wanted = fitting.threshold() * fitting.posterior.noise_var
        points = np.array([point for point, _ in self._dormant.values()])
        return bool(fitting.frame.energy_near(points, wanted).max() > wanted)

    def _search(self, warm: Ascent, y: ComplexArray) -> Outcome:
        """Look for new paths. If the old ones have led the fit astray, start again from none."""
        if (
            len(warm.posterior.gains)
            and _noise_rms(warm.posterior, warm.level) > JUMP * self._noise_rms
        ):
            warm = self._method.begin(y)
        known = len(warm.posterior.gains) > 0
        outcome = self._method.complete(warm, KEEP if known else math.inf)
        if known and self._surprised(warm):
            cold = self._method.complete(self._method.begin(y))
            outcome = min(outcome, cold, key=lambda candidate: -candidate.elbo[-1])
        self._unsearched, self._searched = 0, outcome.posterior.points
        return outcome

    def _identify(self, fit: Posterior) -> FloatArray:
        """Give each path the id of the nearest old one, or a new id; return each gain's turn."""
        last, live = self._last, len(self._ids)
        old_ids = [*self._ids.tolist(), *self._dormant]
        old_points = np.vstack([last.points, *(point for point, _ in self._dormant.values())])
        apart = np.linalg.norm(fit.points[:, None] - old_points, axis=2)
        # A live path wins over a dormant one in the same place.
        cost = apart + RESOLUTION / 2 * (np.arange(len(old_ids)) >= live)
        new, old = linear_sum_assignment(np.where(apart < RESOLUTION, cost, 2 * RESOLUTION))
        near = apart[new, old] < RESOLUTION
        new, old = new[near], old[near]

        ids = np.full(len(fit.gains), -1, np.int64)
        ids[new] = np.array(old_ids, np.int64)[old]
        fresh = np.flatnonzero(ids < 0)
        ids[fresh] = self._next_id + np.arange(len(fresh))
        self._next_id += len(fresh)
        turns = np.zeros(len(ids))
        new, old = new[old < live], old[old < live]
        turns[new] = np.angle(fit.gains[new] * last.gains[old].conj())
        self._remember_vanished(set(ids.tolist()))
        self._ids = ids
        return turns

    def _remember_vanished(self, present: set[int]) -> None:
        for path in np.argsort(self._last.evidence):
            self._dormant[int(self._ids[path])] = self._last.points[path], self._frames
        kept = [
            (path_id, entry)
            for path_id, entry in self._dormant.items()
            if path_id not in present and self._frames - entry[1] < DORMANT_FRAMES
        ]
        self._dormant = dict(kept[-MOST_DORMANT:])


def _noise_rms(fit: Posterior, level: float) -> float:
    return math.sqrt(fit.noise_var) * level
