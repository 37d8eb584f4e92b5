"""What every estimator returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model.paths import Deviations, Paths
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, IntArray

POOR_MISFIT = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The paths found in one frame.

    Attributes:
        sounding: the link that was estimated.
        paths: strongest first.
        std: one standard deviation of each path's parameters; NaN from a method that has none.
        noise_var: per antenna, before the combiner. It includes whatever the paths do not explain.
        explained: the share of the frame's energy that the paths account for, 0 to 1.
        misfit: about 1 when paths and white noise describe the frame, and larger when they do
            not; NaN from a method that has no such measure.
        capped: whether the search stopped at `max_paths` with more left to find.
        ids: from a Tracker, a number for each path that stays with it from frame to frame.
        warnings: each names one cause, and what to do about it.
        elbo: the evidence lower bound in nats after each accepted step, so it never falls; empty
            from a method that has none.
        expected_nmse_db: the error of `channel()` that the method itself expects; NaN from one
            that cannot tell.
        max_doppler_hz: from a Tracker, the largest Doppler shift that is not ambiguous.
    """

    sounding: Sounding = field(repr=False)
    paths: Paths
    std: Deviations
    noise_var: float
    explained: float
    misfit: float = np.nan
    capped: bool = False
    ids: IntArray | None = None
    max_doppler_hz: float | None = None
    warnings: tuple[str, ...] = ()
    elbo: tuple[float, ...] = field(default=(), repr=False)
    expected_nmse_db: float = np.nan

    @property
    def poor_fit(self) -> bool:
        """Whether the paths leave so much structure that the error bars should not be trusted."""
        return bool(self.misfit > POOR_MISFIT or self.capped)

    def channel(self, carriers: ArrayLike | None = None) -> ComplexArray:
        """Return H on signed `carriers` (by default, all), shape (carriers, rx, tx elements)."""
        return self.paths.channel(self.sounding, carriers)
