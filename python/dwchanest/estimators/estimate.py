"""What every estimator returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model.hooks import HOOKS
from dwchanest.model.paths import Deviations, Paths
from dwchanest.model.sounding import Sounding
from dwchanest.model.spreads import SPREAD_FIELDS, Spreads, spreads_of
from dwchanest.model.types import ComplexArray, IntArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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

    @property
    def spreads(self) -> Spreads:
        """The RMS delay spread, the angular spreads and the K-factor."""
        return spreads_of(self.paths, [name for name in SPREAD_FIELDS if is_seen(self, name)])

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, title: str | None = None
    ) -> Figure:
        """Draw angle and delay maps with error bars, and the power-delay profile with the residual.

        Args:
            path: a .png, .pdf or .svg file to save the figure as.
            title: by default, the number of paths and how much they explain.
        """
        return HOOKS["plot_estimate"](self, path, title)

    def channel(self, carriers: ArrayLike | None = None) -> ComplexArray:
        """Return H on signed `carriers` (by default, all), shape (carriers, rx, tx elements)."""
        return self.paths.channel(self.sounding, carriers)


def is_seen(estimate: Estimate, name: str) -> bool:
    """Whether this field of the paths was measured. If not, it is 0 with no finite deviation."""
    values, deviations = getattr(estimate.paths, name), getattr(estimate.std, name)
    return bool(values.any() or np.isfinite(deviations).any())
