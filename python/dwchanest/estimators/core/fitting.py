"""The steps from which the coherent estimator and the tracker are made."""

import math

import numpy as np

from dwchanest import _kernels
from dwchanest.estimators.core import detection
from dwchanest.estimators.core.fit import Fit
from dwchanest.estimators.core.misfit import misfit_of
from dwchanest.estimators.core.search_plan import SearchPlan
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray, IntArray

MOST_EM_ROUNDS = 15
MOST_DRIFT_ROUNDS = 8
# EM stops when a step promises less than this many noise variances for each path. The bound's
# own error is 2.5 of them a path.
TOLERANCE = 0.02
# One search goes this far below its first path; further down lies the misfit of unrefined paths.
# The first goes deeper, since it is often the only one that finds any. Unknown drift smears more.
FIRST_DEPTH = 0.05
SEARCH_DEPTH = 0.15
# Paths are "weak" up to this many thresholds. Where weak paths have been found more are likely,
# and each adds to the odds on a marginal one: energies spread evenly in dB give this factor.
WEAK = 10.0
ODDS_PER_WEAK_PATH = 5.0
# Among weak paths, one is kept until the log odds against it reach this: about three to one.
DOUBT = 1.0
# Paths that correlate above these affect each other's evidence, and are hard to tell apart.
LINKED = 0.2
CLOSE = 0.5
# A path cancels when its energy is this many times what it and its neighbours give together.
CANCELLING = 3.0
STIFFNESS_STEPS = (1e-3, 1e-2, 1e-1)


class Fitting:
    """The work on one frame.

    Attributes:
        fit: the paths so far. The kernel's frame holds their residual.
        level: what `Frame.load` returned; 0 for silence.
        capped: whether the last search found a path for which there was no room.
    """

    def __init__(
        self, space: PathSpace, plan: SearchPlan, max_paths: int, drift: bool, y: ComplexArray
    ) -> None:
        self.space, self.plan, self._max_paths = space, plan, max_paths
        self.frame = space.frame()
        self.level = self.frame.load(y)
        self.fit, self.capped = space.nothing, False
        self._drift = _kernels.Drift(self.frame) if drift else None

    @property
    def room(self) -> int:
        """How many more paths may be added."""
        return self._max_paths - len(self.fit.gains)

    def threshold(self) -> float:
        """Return the evidence that a new path needs now, in noise variances."""
        weak = self.weak_paths()
        return self.plan.threshold - (math.log1p(ODDS_PER_WEAK_PATH * weak) + DOUBT if weak else 0)

    def weak_paths(self) -> int:
        """Return how many of the paths are not far above the threshold."""
        level = WEAK * self.plan.threshold * self.fit.noise_var
        return np.count_nonzero(self.fit.evidence < level) if self.fit.least_evidence < level else 0

    def cost(self, fit: Fit | None = None) -> float:
        """Return minus the log evidence of a fit (by default, the present), up to a constant."""
        fit = fit or self.fit
        residual = max(fit.residual, detection.LEAST_ENERGY)
        return self.space.samples * math.log(residual) + self.plan.threshold * len(fit.gains)

    def misfit(self) -> float:
        """Return the measure of fit of `Estimate.misfit`."""
        return misfit_of(self.space, self.frame, self.fit)

    def search(
        self,
        threshold: float,
        most: int | None = None,
        least_energy: float = 0.0,
        echoes: bool = False,
    ) -> tuple[FloatArray, ComplexArray]:
        """Return the points and gains of new paths in the residual, strongest first.

        They are taken out of the frame's residual, so `add` or `restore` must follow. With
        `echoes`, only the directions of the present paths are searched.
        """
        plan, count, room = self.plan, len(self.fit.gains), self.room
        points, gains = self.frame.pursue(
            most_paths=max(min(room, most or 8 + count), 1),
            shortlist=plan.shortlist,
            late_shortlist=plan.late_shortlist,
            late_weight=plan.late_weight,
            least_share=detection.least_share(threshold, self.space.freedom(count + 1)),
            least_energy=max(least_energy, detection.LEAST_ENERGY),
            depth=SEARCH_DEPTH if count or self._drift else FIRST_DEPTH,
            grid_loss=plan.grid_loss,
            beside=(self.fit if echoes else self.space.nothing).points,
        )
        self.capped = len(gains) > room
        if self.capped:
            self.restore(self.fit)
        return points[:room], gains[:room]

    def refine(
        self,
        points: FloatArray,
        gains: ComplexArray,
        stiffness: FloatArray,
        rounds: int = MOST_EM_ROUNDS,
    ) -> None:
        """Run variational EM from these paths. With no rounds, only the gains are fitted."""
        tolerance = TOLERANCE * len(gains)
        self.fit = Fit(
            *self.frame.refine(points, gains, stiffness, rounds, tolerance, detection.LEAST_NOISE)
        )

    def add(
        self,
        points: FloatArray,
        gains: ComplexArray,
        stiffness: float = 0.0,
        rounds: int = MOST_EM_ROUNDS,
    ) -> None:
        """Fit these paths together with the present ones."""
        self.refine(
            np.concatenate([self.fit.points, points]),
            np.concatenate([self.fit.gains, gains]),
            np.concatenate([self.fit.stiffness, np.full(len(gains), stiffness)]),
            rounds,
        )

    def drop(self, paths: IntArray) -> None:
        """Fit without these paths. A close neighbour takes over from one, which merges the two."""
        kept = np.delete(np.arange(len(self.fit.gains)), paths)
        self.refine(self.fit.points[kept], self.fit.gains[kept], self.fit.stiffness[kept])

    def restore(self, fit: Fit) -> None:
        """Go back to an earlier fit."""
        self.frame.explain(fit.points, fit.gains[:, None])
        self.fit = fit

    def settle(self, threshold: float) -> None:
        """Remove the drift, then drop and restrain paths until each one earns its place."""
        self.remove_drift()
        while self._prune(threshold) or self._restrain():
            pass

    def remove_drift(self) -> None:
        """Fit the oscillators' drift and the paths in turn, if drift is expected."""
        if self._drift is None or not len(self.fit.gains):
            return
        for _ in range(MOST_DRIFT_ROUNDS):
            moved = self._drift.update(self.fit.noise_var)
            self.refine(self.fit.points, self.fit.gains, self.fit.stiffness)
            if moved < 1:
                break

    def bar(self, threshold: float) -> float:
        """Return the energy by which the residual must grow without a path, for it to stay."""
        freedom = max(self.space.freedom(len(self.fit.gains)), 0.5)
        growth = math.expm1(min(threshold / freedom, 100))
        return max(self.fit.residual * growth, detection.LEAST_ENERGY)

    def cancelling(self) -> BoolArray:
        """Return which paths have large gains that their neighbours cancel, shape (paths,)."""
        near = self.fit.correlation > CLOSE
        together = np.sum(near @ self.fit.overlap.real * near, axis=1)
        return near[self.fit.energies > CANCELLING * together].any(axis=0)

    def _prune(self, threshold: float) -> bool:
        """Drop paths that lack evidence, but never two that depend on each other."""
        # The prior on a gain takes one noise variance from its evidence.
        fit, bar = self.fit, self.bar(threshold - 1)
        if not len(fit.gains) or fit.least_evidence >= bar:
            return False
        linked = fit.correlation > LINKED
        dropped: list[int] = []
        for path in np.argsort(fit.evidence):
            if not fit.evidence[path] >= bar and not linked[path, dropped].any():
                dropped.append(path)
        if dropped:
            self.drop(np.array(dropped))
        return bool(dropped)

    def _restrain(self) -> bool:
        """Tighten the prior of paths whose gains cancel, by one step."""
        fit = self.fit
        if fit.most_correlation <= CLOSE:
            return False
        loose = self.cancelling() & (fit.stiffness < STIFFNESS_STEPS[-1])
        if not loose.any():
            return False
        stiffness = fit.stiffness.copy()
        steps = np.searchsorted(STIFFNESS_STEPS, stiffness[loose], side="right")
        stiffness[loose] = np.take(STIFFNESS_STEPS, steps)
        self.refine(fit.points, fit.gains, stiffness)
        return True
