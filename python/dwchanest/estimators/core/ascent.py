"""Ascent of the ELBO over sets of paths: the steps that add, move, drop and merge paths."""

import math

import numpy as np

from dwchanest import _kernels
from dwchanest.estimators.core import detection
from dwchanest.estimators.core.elbo import complexity, cost_of_paths, log_likelihood
from dwchanest.estimators.core.focusing import focused
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.misfit import misfit_of
from dwchanest.estimators.core.posterior import Posterior, cancelled, rows_of
from dwchanest.estimators.core.problem import Problem
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray, IntArray


class Ascent:
    """The work on one frame. Steps change `posterior`, and `accept` keeps or undoes them.

    Attributes:
        frame: the kernel's frame, which holds the residual of `posterior`.
        level: what `Frame.load` returned; 0 for silence.
        posterior: the paths so far.
        elbo: the bound after each accepted step.
        holds_drift: whether the drift is expected, but not to be fitted until `release_drift`.
        capped: whether the last search found a path for which there was no room.
    """

    def __init__(self, problem: Problem, y: ComplexArray, slot: int = 0) -> None:
        self.problem, self.space, self.prior = problem, problem.space, problem.prior
        self.frame = self.space.frame(slot)
        self.level = self.frame.load(y)
        self.posterior = self._accepted = problem.no_paths
        self.elbo, self.capped = [self.posterior.log_evidence], False
        self._drift = _kernels.Drift(self.frame) if problem.drift else None
        self.holds_drift = False

    @property
    def room(self) -> int:
        """How many more paths may be added."""
        return self.problem.max_paths - len(self.posterior.gains)

    @property
    def complexity(self) -> float:
        """What the accepted paths' parameters and prior take from the bound, in nats."""
        q = self._accepted
        return log_likelihood(self.space.samples, q.noise_var, q.residual) - self.elbo[-1]

    def bound(self) -> float:
        """Return the ELBO of `posterior`."""
        q = self.posterior
        value = q.log_evidence - (self._drift.complexity if self._drift else 0)
        if q.curvatures is not None:
            value -= cost_of_paths(SETTINGS.curvature_cost, np.count_nonzero(q.curvatures[:, -1]))
        if not self._has_weak_paths():
            return value - self.prior.cost * len(q.gains)
        return value + self.prior.log_probability(q.points, q.evidence / q.noise_var)

    def accept(self, least_rise: float = 0.0) -> bool:
        """Keep the steps since the last call if they raised the bound; otherwise undo them."""
        value = self.bound()
        if value > self.elbo[-1] + least_rise:
            self.elbo.append(value)
            self._accepted = self.posterior
            if self._drift:
                self._drift.accept()
            return True
        if self._drift:
            self._drift.reject()
        self.restore(self._accepted)
        return False

    def weak_paths(self) -> int:
        """Return how many of the paths are not far above the threshold."""
        if not self._has_weak_paths():
            return 0
        q = self.posterior
        return int(np.count_nonzero(self.prior.is_weak(q.evidence / q.noise_var)))

    def threshold(self) -> float:
        """Return the energy that a new path needs now, in noise variances."""
        return self.prior.next_threshold(self.weak_paths())

    def least_energy(self, threshold: float) -> float:
        """Return the energy by which the residual must grow without a path, for it to stay."""
        q = self.posterior
        freedom = max(self.space.freedom(len(q.gains)), 0.5)
        growth = math.expm1(min(threshold / freedom, 100))
        return max(q.residual * growth, self.problem.least_share)

    def misfit(self) -> float:
        """Return the measure of fit of `Estimate.misfit`."""
        return misfit_of(self.space, self.frame, self.posterior, self.problem.least_share)

    def search(
        self, threshold: float, most: int | None = None, echoes: bool = False
    ) -> tuple[FloatArray, ComplexArray]:
        """Return the points and gains of new paths in the residual, strongest first.

        They are taken out of the frame's residual, so `add` or `restore` must follow. With
        `echoes`, only the directions of the present paths are searched.
        """
        count, room = len(self.posterior.gains), self.room
        points, gains = self.problem.pursue(
            self.frame,
            most=max(min(room, most or 8 + count), 1),
            least_share=detection.least_share(threshold, self.space.freedom(count + 1)),
            least_energy=self.problem.least_share,
            depth=SETTINGS.search_depth if count or self._drift else SETTINGS.first_depth,
            beside=self.posterior.points if echoes else None,
        )
        self.capped = len(gains) > room
        if self.capped:
            self.restore(self.posterior)
        return points[:room], gains[:room]

    def refine(
        self,
        points: FloatArray,
        gains: ComplexArray,
        ridge: FloatArray,
        curvatures: FloatArray | None = None,
    ) -> None:
        """Move these paths together, updating λ and ξ (equations 24 to 26) at each step."""
        curved = curvatures is not None and curvatures[:, -1].any()
        self.posterior = Posterior(
            *self.frame.refine(
                points,
                gains,
                ridge,
                SETTINGS.most_rounds,
                SETTINGS.tolerance * len(gains),
                SETTINGS.least_noise,
                *((curvatures, self.problem.curved_waves) if curved else ()),
            )
        )

    def add(self, points: FloatArray, gains: ComplexArray) -> None:
        """Fit these paths together with the present ones."""
        q, curvatures = self.posterior, None
        if q.curvatures is not None and len(q.gains):
            # Those at a stronger one's delay may be the rest of its wave, and wait for its fit.
            alike = abs(points[:, None, -1] - points[:, -1]) < RESOLUTION / 3
            first = ~np.tril(alike, -1).any(axis=1)
            points, gains = points[first], gains[first]
            points, rows = self._curved_starts(points, gains)
            curvatures = np.concatenate([q.curvatures, rows])
        self.refine(
            np.concatenate([q.points, points]),
            np.concatenate([q.gains, gains]),
            np.concatenate([q.ridge, np.zeros(len(gains))]),
            curvatures,
        )

    def drop(self, paths: IntArray) -> None:
        """Fit without these paths. A close neighbour takes over from one, which merges the two."""
        q = self.posterior
        kept = np.delete(np.arange(len(q.gains)), paths)
        self.refine(q.points[kept], q.gains[kept], q.ridge[kept], rows_of(q.curvatures, kept))

    def restore(self, q: Posterior) -> None:
        """Go back to an earlier posterior."""
        curved = () if q.curvatures is None else (q.curvatures, self.problem.curved_waves)
        self.frame.explain(q.points, q.gains[:, None], *curved)
        self.posterior = q

    def prune_and_merge(self, threshold: float) -> None:
        """Fit the drift, then drop paths with less evidence than `threshold` if the bound rises."""
        self._fit_drift()
        while self._prune(threshold) or self._flatten() or self._shrink_cancelling_gains():
            pass

    def release_drift(self, points: FloatArray, gains: ComplexArray) -> bool:
        """Fit the drift, unless a search's new paths explain more; return whether the bound rose.

        A phase for each symbol also fits the paths that are yet to be found at a known delay, and
        then keeps them from being found. On `testbed` that spoilt a third of the scenes whose five
        paths lie within 2 ns, by 10 to 28 dB.
        """
        q = self.posterior
        self.restore(q)
        if len(gains) and self.has_few_paths(len(gains)):
            by_symbol = self.frame.frame_scores(SETTINGS.outlier_cost)[0], len(self.space.pilots)
            by_beam = self.frame.structure(points[0])[:2]
            rise = max(
                energy / q.noise_var - complexity(energy / q.noise_var, 2 * count)
                for energy, count in (by_symbol, by_beam)
            )
            if SETTINGS.hidden_paths * self.energies_of(gains)[0] / q.noise_var > rise:
                return False
        self.holds_drift = False
        self.prune_and_merge(self.threshold())
        return self.accept()

    def has_few_paths(self, more: int) -> bool:
        """Return whether the paths and so many `more` are too few to stand in for any fault."""
        return SETTINGS.beams_per_path * (len(self.posterior.gains) + more) < self.space.beam_pairs

    def drift_hides_paths(self) -> bool:
        """Return whether the phase wanders, and so many paths share a delay that they could too."""
        q = self.posterior
        if self._drift is None or self._drift.complexity < SETTINGS.fault_cost or not len(q.gains):
            return False
        together = abs(q.points[:, -1] - q.points[q.strongest, -1]) < RESOLUTION
        return bool(2 * SETTINGS.beams_per_path * together.sum() > self.space.beam_pairs)

    def energies_of(self, new_gains: ComplexArray) -> FloatArray:
        """Return about how much energy paths with these gains hold."""
        q = self.posterior
        return abs(new_gains) ** 2 * (q.energies.sum() / np.vdot(q.gains, q.gains).real)

    def _has_weak_paths(self) -> bool:
        q = self.posterior
        return q.least_evidence < SETTINGS.weak_thresholds * self.prior.threshold * q.noise_var

    def _fit_drift(self) -> None:
        """Fit the oscillators' drift and the paths in turn, if drift is expected."""
        if self._drift is None or self.holds_drift or not len(self.posterior.gains):
            return
        for _ in range(SETTINGS.most_rounds // 2):
            moved = self._drift.update(self.posterior.noise_var)
            q = self.posterior
            self.refine(q.points, q.gains, q.ridge, q.curvatures)
            if moved < 1:
                break

    def _prune(self, threshold: float) -> bool:
        """Drop paths that lack evidence, but never two that depend on each other."""
        # The prior on a gain takes one noise variance from its evidence.
        q, least = self.posterior, self.least_energy(threshold - 1)
        if not len(q.gains) or q.least_evidence >= least:
            return False
        linked = q.correlation > SETTINGS.linked
        dropped: list[int] = []
        for path in np.argsort(q.evidence):
            if not q.evidence[path] >= least and not linked[path, dropped].any():
                dropped.append(path)
        if not dropped:
            return False
        # The prior has no paths below the least share, whatever they would add to the bound.
        before = self.bound() if q.least_evidence >= self.problem.least_share else -math.inf
        self.drop(np.array(dropped))
        if self.bound() < before:
            self.restore(q)
        return self.posterior is not q

    def _curved_starts(
        self, points: FloatArray, gains: ComplexArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return where new paths start: curved if they could show as much as the others have."""
        q = self.posterior
        assert q.curvatures is not None
        rows = np.zeros((len(gains), q.curvatures.shape[1]))
        energies = self.energies_of(gains)
        rows[:, -1] = energies * q.curvatures[:, -1].max() > q.noise_var * SETTINGS.curvature_cost
        if len(gains) and abs(q.curvatures[:, :-1]).max() > SETTINGS.strong_curvature:
            self.restore(q)
            residual = self.frame.residual()
            found = np.array([focused(self.space, residual, point) for point in points])
            points, rows[:, :-1] = np.split(found, [points.shape[1]], axis=1)
            rows[:, -1] = 1 + np.mean(rows[:, :-1] ** 2, axis=1)
        return points, rows

    def _flatten(self) -> bool:
        """Make plane waves of the paths whose curvature does not pay for itself."""
        q = self.posterior
        if q.curvatures is None or q.curvature_evidence is None:
            return False
        curved = q.curvatures[:, -1] > 0
        spare = curved & (q.curvature_evidence < SETTINGS.least_rise)
        if q.curvature_evidence.sum() < cost_of_paths(SETTINGS.curvature_cost, curved.sum()):
            spare = curved
        if spare.any():
            self.refine(q.points, q.gains, q.ridge, q.curvatures * ~spare[:, None])
        return bool(spare.any())

    def _cancelling(self) -> BoolArray:
        q = self.posterior
        near = q.correlation > SETTINGS.close
        return near[cancelled(q.overlap.real, near, SETTINGS.cancelling)].any(axis=0)

    def _shrink_cancelling_gains(self) -> bool:
        """Raise the prior precision of paths whose large gains cancel, by one step.

        Without it, a response that no part of the model describes is fitted by pairs of paths
        with gains many times the channel's.
        """
        q, steps = self.posterior, SETTINGS.ridge_steps
        if q.most_correlation <= SETTINGS.close or not steps:
            return False
        loose = self._cancelling() & (q.ridge < steps[-1])
        if not loose.any():
            return False
        ridge = q.ridge.copy()
        ridge[loose] = np.take(steps, np.searchsorted(steps, ridge[loose], side="right"))
        self.refine(q.points, q.gains, ridge, q.curvatures)
        return True
