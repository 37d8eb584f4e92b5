"""Plane waves against the grown model on one frame: when to try it, and which fits better."""

import math
from collections.abc import Callable

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.emptiness import NOISE, UNEXPLAINED
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.growth import screen
from dwchanest.estimators.core.growth.climb import Climb
from dwchanest.estimators.core.growth.diagnosis import findings, paths_come_in_groups
from dwchanest.estimators.core.growth.filtered import can_start_filtered, filtered_start
from dwchanest.estimators.core.growth.growth import Growth
from dwchanest.estimators.core.growth.partial_start import BY_CHAIN, partial_start
from dwchanest.estimators.core.growth.wiring import likeliest_wiring
from dwchanest.estimators.core.near_field import curve_paths, has_clump
from dwchanest.estimators.core.plane_waves import fit_plane_waves
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.report import Outcome
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.estimate import POOR_MISFIT
from dwchanest.model.hardware import Stage, scatter_share
from dwchanest.model.types import ComplexArray, FloatArray

GROUPED = (
    "Paths come in groups that share a delay, which is how a fault of an array or its chains "
    "looks. Check the order and spacing of the elements, and calibrate."
)


class Contest:
    """Follows a plain fit of the frame `y`. `growth` is only called for if a part might pay.

    `is_scattering` is then asked first, with the new points and gains: if so, nothing is grown,
    and `was_put_off` is set.
    """

    def __init__(
        self,
        growth: Callable[[], Growth],
        y: ComplexArray,
        is_scattering: Callable[[FloatArray, ComplexArray], bool] | None = None,
    ) -> None:
        self._growth, self._y, self._is_scattering = growth, y, is_scattering
        self._climb: Climb | None = None
        self._rewired: tuple[Outcome, float] | None = None
        self._tries, self._has_tried_wirings, self.was_put_off = 0, False, False
        self._signs, self._curvature_failures, self._waits = screen.NO_SIGNS, 0, 0
        self._has_tried_parts = False
        # The plain fit, while the grown one is only a filtered start.
        self._rival: Ascent | None = None

    @property
    def expects_fault(self) -> bool:
        """Whether a part has grown, or the last signs were such as clusters do not give."""
        return self._climb is not None or self._signs.gross

    def curves(self, ascent: Ascent, points: FloatArray, gains: ComplexArray) -> bool:
        """Read the signs beside these new paths, and return whether curvature was accepted."""
        self._signs = signs = screen.NO_SIGNS
        if self._climb is None and self._tries < SETTINGS.growth_tries:
            self._signs = signs = screen.signs_of(ascent, points, gains)
        first = not len(ascent.posterior.gains)
        suspect = (signs.faulty or signs.coincident) and not self._has_tried_parts
        if suspect and self._start_from_a_part(ascent):
            self._signs = screen.NO_SIGNS
            return False
        if not (has_clump(points, ascent.space.clump_width) if first else any(signs)):
            return False
        if ascent.problem.curved_waves is None:
            return False
        self._signs = signs._replace(curved={}, clumped=False)
        curved = ascent.posterior.curvatures is not None
        if (
            curved
            and len(gains)
            and not signs.curved
            and self._waits < SETTINGS.most_curvature_failures
        ):
            # A curved wave that is yet to be found looks like a fault of one at the same delay.
            self._signs, self._waits = screen.NO_SIGNS._replace(gross=signs.gross), self._waits + 1
            return False
        if self._curvature_failures >= SETTINGS.most_curvature_failures:
            return False
        has_risen = curve_paths(ascent, signs.curved, points, gains)
        self._curvature_failures += has_risen is False
        return bool(has_risen)

    def is_won(self, ascent: Ascent, points: FloatArray, gains: ComplexArray) -> bool:
        """Grow the model if `curves` has left signs of a part; return whether it has won."""
        signs = self._signs
        if signs.favour_a_part or ((signs.coincident or signs.clumped) and not self._tries):
            if self._is_scattering and not signs.gross and self._is_scattering(points, gains):
                self.was_put_off = True
                return False
            self._tries += 1
            if can_start_filtered(ideal := self._growth().ideal):
                self._climb, self._rival = filtered_start(ideal, self._y / ascent.level), ascent
            elif screen.fits_no_direction(
                ascent, SETTINGS.least_plane_share
            ) and self._start_afresh(ascent.level):
                return True
            else:
                climb = self._growth().climb(ascent, self._y)
                self._climb = climb if climb.best.has_grown else None
        if self._climb is None:
            return False
        grown = self._climb.best
        # More paths would only add to the plain fit's complexity.
        simpler = grown.complexity + ascent.prior.cost < ascent.complexity
        # A few antennas cannot resolve as many paths as their scatter has taps.
        crowded = self._rival and len(ascent.posterior.gains) >= SETTINGS.scatter_taps - 1
        if crowded and _scatter_leads(self._climb, ascent):
            return True
        decided = simpler or self._climb.is_lost
        return grown.lacks_samples or (decided and grown.elbo > ascent.elbo[-1])

    def result(self, outcome: Outcome) -> tuple[Outcome, Climb | None]:
        """Return the plain fit, and the grown one if it is better than that `outcome`."""
        if not self._tries:
            if len(outcome.posterior.gains):
                return outcome, None
            if can_start_filtered(ideal := self._growth().ideal) and NOISE in outcome.warnings:
                # With one antenna, a filter can spread a path until it passes for noise.
                self._climb = filtered_start(ideal, self._y / outcome.level)
            elif UNEXPLAINED in outcome.warnings:
                self._start_afresh(outcome.level)
        if self._climb and self._rival and self._finish_filtered(self._climb, self._rival):
            return outcome, self._climb
        climb = self._climb
        if climb and climb.best.lacks_samples:
            return outcome, climb
        if climb and climb.best.elbo > outcome.elbo[-1] - _unresolved_cost(
            outcome.posterior, climb
        ):
            bound, doubtful = climb.best.elbo, not all(f.mended for f in findings(climb.best))
        else:
            climb, bound, space = None, outcome.elbo[-1], self._growth().ideal.problem.space
            if doubtful := paths_come_in_groups(outcome.posterior, space):
                outcome = outcome._replace(doubtful=True, warnings=(GROUPED, *outcome.warnings))
        if doubtful:
            self._try_wirings(outcome.level)
        if self._rewired and self._rewired[1] > bound:
            return self._rewired[0], None
        return outcome, climb

    def _finish_filtered(self, start: Climb, ascent: Ascent) -> bool:
        """Finish the grown fit; return whether the scatter is beyond any set of paths.

        A few paths behind a filter also pass for scatter. Plane waves then come close, and the
        ordinary climb decides.
        """
        if _scatter_leads(start, ascent):
            start.add_paths().prune().finished = True
            return True
        climbs = start.run(), self._growth().climb(ascent, self._y)
        best = max(climbs, key=lambda climb: climb.best.elbo)
        self._climb = best if best.best.has_grown else None
        return False

    def _start_afresh(self, level: float) -> bool:
        """Try the faults that leave no first path to build on; return whether one fits well."""
        growth, steering = self._growth(), self._growth().ideal.steering_stages
        # Chains of single elements still show paths in any order, so that can wait.
        if not steering & {Stage.TX_CHAIN, Stage.RX_CHAIN} & set(growth.ideal.stages):
            self._try_wirings(level)
        if self._rewired and self._rewired[0].misfit < POOR_MISFIT:
            return True
        if growth.ideal.in_time:
            free = growth.free_phases.start(self._y / level, SETTINGS.fault_cost)
            fits = len(free.best.evidence) and free.best.misfit < POOR_MISFIT
            if fits and free.best.is_phase_needed:
                self._climb = free.run()
        return self._climb is not None

    def _start_from_a_part(self, ascent: Ascent) -> bool:
        """Grow the model from a path that only a part of the frame shows, if there is one."""
        if not screen.fits_no_direction(ascent, BY_CHAIN):
            return False
        self._has_tried_parts, ideal, y = True, self._growth().ideal, self._y / ascent.level
        if not can_start_filtered(ideal) and (start := partial_start(ideal, y)):
            climb = Climb(ideal, y, start).run()
            if climb.best.has_grown and climb.best.misfit < POOR_MISFIT:
                self._climb, self._tries = climb, self._tries + 1
        return self._climb is not None

    def _try_wirings(self, level: float) -> None:
        """Fit plane waves with the chains in the likeliest other order, if there is one."""
        if self._has_tried_wirings:
            return
        self._has_tried_wirings = True
        if wiring := likeliest_wiring(self._growth().ideal.problem, self._y):
            outcome = fit_plane_waves(Ascent(wiring.problem, wiring.y, slot=1))
            # Whitening in another order scales the frame a little differently.
            scaling = 2 * wiring.problem.space.samples * math.log(outcome.level / level)
            named = outcome._replace(warnings=(wiring.warning, *outcome.warnings), doubtful=True)
            self._rewired = named, outcome.elbo[-1] - scaling - wiring.cost


def _unresolved_cost(q: Posterior, climb: Climb) -> float:
    """Return the prior cost of the overlapping paths that a fault replaces, beyond the first.

    Laplace's approximation charges them little, so a run of them would pass for any filter.
    """
    apart = np.linalg.norm(q.points[:, None] - q.points, axis=2)
    overlapping = (apart < 1.5 * RESOLUTION) & (q.energies[:, None] < q.energies)
    replaced = min(
        np.count_nonzero(overlapping.any(axis=1)), len(q.gains) - len(climb.best.evidence)
    )
    has_fault = any(part.cost >= SETTINGS.fault_cost for part in climb.best.model.parts)
    return SETTINGS.outlier_cost * max(replaced - 1, 0) * has_fault


def _scatter_leads(start: Climb, ascent: Ascent) -> bool:
    lead = (start.best.elbo - ascent.elbo[-1]) / start.best.fit.samples
    return lead > SETTINGS.scatter_lead and scatter_share(start.best.model.parts) > 0
