"""What the coherent fit of every frame on one sounding shares."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dwchanest import _kernels
from dwchanest.estimators.core.curved_waves import curved_waves
from dwchanest.estimators.core.elbo import PathPrior
from dwchanest.estimators.core.posterior import no_paths
from dwchanest.estimators.core.search_plan import SearchPlan
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.response import response_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray


class Problem:
    """A space of paths, with its prior and its search.

    Attributes:
        space: the paths that the sounding can see.
        max_paths: the most that a fit may hold.
        drift: whether the oscillators drift over a frame.
        least_share: of the frame's energy that a path, or any other part, must explain.
    """

    def __init__(
        self,
        sounding: Sounding,
        space_of: Callable[[Sounding], PathSpace],
        max_paths: int,
        drift: bool,
    ) -> None:
        self.space = space = space_of(sounding)
        self._space_of, self.max_paths, self.drift = space_of, max_paths, drift
        self.prior, self.no_paths = PathPrior(space), no_paths(space)
        self.plan = SearchPlan(space, self.prior.threshold)
        self.least_share = least_share_of(space)

    def on(self, sounding: Sounding) -> "Problem":
        """Return the same problem with other beams or pilots."""
        return Problem(sounding, self._space_of, self.max_paths, self.drift)

    @cached_property
    def bend(self) -> FloatArray:
        """The unit parabola over three or more pilots that has no mean and no slope, shape (K,)."""
        return np.linalg.qr(np.vander(self.space.delays.turns, 3, increasing=True))[0][:, 2]

    @cached_property
    def curved_waves(self) -> _kernels.CurvedWaves | None:
        """The kernel for curved paths, if it suits this sounding."""
        return curved_waves(self.space)

    def pursue(
        self,
        frame: _kernels.Frame,
        *,
        most: int,
        least_share: float,
        least_energy: float,
        depth: float,
        beside: FloatArray | None = None,
    ) -> tuple[FloatArray, ComplexArray]:
        """Take paths out of the frame's residual, strongest first; return points and gains.

        Args:
            frame: one of this space's.
            most: paths to take.
            least_share: of the residual that each must explain.
            least_energy: that each must explain.
            depth: the share of the first one's energy at which to stop.
            beside: points whose directions alone are searched.
        """
        plan = self.plan
        return frame.pursue(
            most_paths=most,
            shortlist=plan.shortlist,
            late_shortlist=plan.late_shortlist,
            provisional_share=plan.provisional_share,
            late_weight=plan.late_weight,
            least_share=least_share,
            least_energy=least_energy,
            depth=depth,
            grid_loss=plan.grid_loss,
            beside=self.no_paths.points if beside is None else beside,
        )


def least_share_of(space: PathSpace) -> float:
    """Return the share of a frame's energy below which the arrays' own errors lie."""
    arrays = space.sounding.tx, space.sounding.rx
    return max(sum(response_of(array).relative_error for array in arrays), SETTINGS.least_share)
