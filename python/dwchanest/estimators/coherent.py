"""The coherent estimator: a path is two directions, a delay and one gain, so all pilots add.

Paths come from a search of the residual, variational EM fits them all together, and the evidence
decides which stay. The kernels do the search and the EM rounds; the decisions are here.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators import detection
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.fit import Fit, no_paths
from dwchanest.estimators.misfit import misfit_of
from dwchanest.estimators.report import Reporter
from dwchanest.estimators.space import PathSpace
from dwchanest.model import checks, limits
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

MOST_SEARCHES = 24
MOST_EM_ROUNDS = 25
# EM stops when a step promises less than this many noise variances for each path. The bound's
# own error is 2.5 of them a path.
TOLERANCE = 0.02
# One search goes this far below its first path. Further down lies the misfit of unrefined paths.
SEARCH_DEPTH = 0.02
# Work allowed for the delay search, in products of a pilot and a delay.
DELAY_BUDGET = 2e8
# Paths are "weak" up to this many thresholds. Where weak paths have been found more are likely,
# and each multiplies the odds on a marginal one: energies spread evenly in dB give this factor.
WEAK = 10.0
ODDS_PER_WEAK_PATH = 5.0
# The evidence comes from a linear model, which overstates that of a close pair up to fourfold.
DOUBTFUL = 4.0
CLOSE = 0.5
# A path cancels when its energy is this many times what it and its neighbours give together.
CANCELLING = 3.0
FIRST_STIFFNESS = 1e-3


class Coherent:
    """The default method.

    Args:
        sounding: the link.
        max_paths: the most paths to report.
        delay_range_s: the first and last delay to search, instead of the default.
        drift: whether to fit oscillator drift over the frame; by default, if there is a preamble.
        squint: False ignores beam squint, to show what that costs.
    """

    def __init__(
        self,
        sounding: Sounding,
        *,
        max_paths: int = 64,
        delay_range_s: ArrayLike | None = None,
        drift: bool | None = None,
        squint: bool = True,
    ) -> None:
        self.max_paths = checks.whole_number("max_paths", max_paths, 1, limits.MAX_ESTIMATED_PATHS)
        self.drift = sounding.preamble if drift is None else checks.flag("drift", drift)
        self.drift &= sounding.symbols > 1
        self.space = space = PathSpace(sounding, delay_range_s, squint)
        self.reporter, self.nothing = Reporter(space), no_paths(space)
        usual, late = space.delays.usual, space.delays.late
        volume = space.tx.volume * space.rx.volume * (usual.span or 1)
        self.threshold = detection.threshold(volume, int(space.seen.sum()))

        steps = np.r_[[space.tx.step] * len(space.tx.reach), [space.rx.step] * len(space.rx.reach)]
        squares = np.r_[steps, usual.step][space.seen] ** 2
        # Two deviations beyond the mean loss of a path that falls anywhere between grid points.
        self.grid_loss = math.exp(-squares.sum() / 12 - 2 * math.sqrt(np.sum(squares**2) / 180))
        # Directions are ranked by their energy over all pilots. This share of them holds 99% of
        # the paths that are just strong enough to be found.
        pilots = len(sounding.pilot_carriers)
        margin = 0.75 * self.threshold / math.sqrt(pilots) - 2.3
        wanted = space.pairs * math.erfc(margin / math.sqrt(2)) / 2
        self.shortlist = int(max(min(wanted, DELAY_BUDGET / (pilots * 2 * usual.pairs)), 256))
        self.late_shortlist = max(
            self.shortlist * usual.pairs // max(2 * late.pairs, usual.pairs), 64
        )
        # Late delays are held as a quarter as likely as usual ones, however many more they are.
        self.late_weight = self.threshold / (
            self.threshold + math.log(4 + 4 * late.pairs / usual.pairs)
        )

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one frame, shape (P, R, K)."""
        fitting = Fitting(self, y)
        fitting.grow()
        return self.reporter.estimate(fitting.fit, fitting.level, fitting.misfit, fitting.capped)


class Fitting:
    """The work on one frame. `fit` is the best so far, and the frame holds its residual."""

    def __init__(self, method: Coherent, y: ComplexArray) -> None:
        self._method, self._space = method, method.space
        self.frame = self._space.frame()
        self.level = self.frame.load(y)
        self.capped, self.misfit = False, 1.0
        self.fit = method.nothing
        self._drift = None
        if method.drift:
            from dwchanest.estimators.drift import Drift  # SciPy is slow to import

            self._drift = Drift(self.frame, len(y), self._space.delays.turns)

    def grow(self, keep: float | None = None) -> None:
        """Add paths for as long as the evidence rises; paths stay on `keep`, if that is given."""
        for _ in range(MOST_SEARCHES if self.level else 0):
            before = self.fit
            points, gains = self._search(self.threshold())
            if not len(gains):
                break
            self._add(points, gains)
            self.settle(keep or self.threshold())
            if not self._improves_on(before):
                break
        self.misfit = misfit_of(self._space, self.frame, self.fit)

    def refine(self, points: FloatArray, gains: ComplexArray, stiffness: FloatArray) -> None:
        """Run variational EM from these paths."""
        tolerance = TOLERANCE * len(gains)
        self.fit = Fit(
            *self.frame.refine(
                points, gains, stiffness, MOST_EM_ROUNDS, tolerance, detection.LEAST_NOISE
            )
        )

    def settle(self, threshold: float) -> None:
        """Remove the drift, then drop and restrain paths until each that is left earns its place."""
        self._remove_drift()
        while self._prune(threshold) or self._restrain():
            pass

    def threshold(self) -> float:
        """Return the evidence that a path needs now, in noise variances."""
        strict = self._method.threshold
        weak = np.count_nonzero(self.fit.evidence < WEAK * strict * self.fit.noise_var)
        return strict - math.log1p(ODDS_PER_WEAK_PATH * weak)

    def cost(self) -> float:
        """Return minus the log evidence, up to a constant, for comparing fits of one frame."""
        residual = max(self.fit.residual, detection.LEAST_ENERGY)
        return self._space.samples * math.log(residual) + self.threshold() * len(self.fit.gains)

    def _freedom(self, paths: int) -> float:
        return self._space.samples - paths * (self._space.coordinates + 2) / 2

    def _bar(self, threshold: float) -> float:
        """Return the energy by which the residual must grow without a path, for it to stay."""
        freedom = max(self._freedom(len(self.fit.gains)), 0.5)
        return max(self.fit.residual * math.expm1(threshold / freedom), detection.LEAST_ENERGY)

    def _improves_on(self, other: Fit) -> bool:
        added = len(self.fit.gains) - len(other.gains)
        return other.residual - self.fit.residual > (0.5 if added <= 0 else 0) * self._bar(
            self.threshold()
        )

    def _search(self, threshold: float) -> tuple[FloatArray, ComplexArray]:
        method, count = self._method, len(self.fit.gains)
        room = method.max_paths - count
        points, gains = self.frame.pursue(
            most_paths=max(min(room, 8 + count), 1),
            shortlist=method.shortlist,
            late_shortlist=method.late_shortlist,
            late_weight=method.late_weight,
            least_share=detection.least_share(threshold, self._freedom(count + 1)),
            least_energy=detection.LEAST_ENERGY,
            depth=SEARCH_DEPTH if self._drift is None or count else 0.25,
            grid_loss=method.grid_loss,
        )
        self.capped = len(gains) > room
        if self.capped:
            self._restore(self.fit)
        return points[:room], gains[:room]

    def _add(self, points: FloatArray, gains: ComplexArray) -> None:
        fit = self.fit
        self.refine(
            np.concatenate([fit.points, points]),
            np.concatenate([fit.gains, gains]),
            np.concatenate([fit.stiffness, np.zeros(len(gains))]),
        )

    def _restore(self, fit: Fit) -> None:
        self.frame.explain(fit.points, fit.gains[:, None])
        self.fit = fit

    def _drop(self, paths: ArrayLike) -> None:
        fit = self.fit
        self.refine(*(np.delete(v, paths, axis=0) for v in (fit.points, fit.gains, fit.stiffness)))

    def _remove_drift(self) -> None:
        for _ in range(8 if self._drift and len(self.fit.gains) else 0):
            assert self._drift
            moved = self._drift.update(self.fit.noise_var)
            self.refine(self.fit.points, self.fit.gains, self.fit.stiffness)
            if moved < 1:
                break

    def _correlation(self) -> FloatArray:
        norms = np.sqrt(self.fit.energies) + 1e-150
        return abs(self.fit.overlap) / norms / norms[:, None]

    def _prune(self, threshold: float) -> bool:
        """Drop paths that lack evidence; a close neighbour then takes over, which merges the two."""
        fit, bar = self.fit, self._bar(threshold)
        if not len(fit.gains) or fit.least_evidence > DOUBTFUL * bar:
            return False
        correlation = self._correlation()
        dropped: list[int] = []
        for path in np.argsort(fit.evidence):
            if fit.evidence[path] < bar and not (correlation[path, dropped] > 0.2).any():
                dropped.append(path)
        if dropped:
            self._drop(dropped)
            return True
        return False

    def _restrain(self) -> bool:
        """Tighten the prior of paths whose large gains cancel, as a wrong model makes them."""
        fit = self.fit
        if fit.most_correlation <= CLOSE:
            return False
        near = self._correlation() > CLOSE
        together = np.sum(near @ fit.overlap.real * near, axis=1)
        cancelling = (fit.energies > CANCELLING * together) & (fit.stiffness < 1)
        if not cancelling.any():
            return False
        cancelling = near[cancelling].any(axis=0)
        stiffer = np.maximum(4 * fit.stiffness, FIRST_STIFFNESS)
        self.refine(fit.points, fit.gains, np.where(cancelling, stiffer, fit.stiffness))
        return True
