"""What every estimator returns."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.uncertainty import StatedUncertainty, Uncertainty
from dwchanest.model.clusters import SPREAD_OF, Clusters
from dwchanest.model.hooks import HOOKS
from dwchanest.model.paths import Deviations, Paths
from dwchanest.model.sounding import Sounding
from dwchanest.model.spreads import SPREAD_FIELDS, Spreads, spreads_of
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POOR_MISFIT = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The paths found in one frame.

    Attributes:
        sounding: the link that was estimated.
        paths: the specular ones, strongest first.
        clusters: dense multipath, where rays are too many to tell apart; mostly none.
        std: one standard deviation of each path's parameters; NaN from a method that has none.
        noise_var: per antenna, before the combiner. It includes whatever is not explained.
        explained: the share of the frame's energy that paths and clusters account for, 0 to 1.
        misfit: about 1 when paths and white noise describe the frame, and larger when they do
            not; NaN from a method that has no such measure.
        capped: whether the search stopped at `max_paths` with more left to find.
        ids: from a Tracker, a number for each path that stays with it from frame to frame.
        warnings: each names one cause, and what to do about it.
        elbo: the evidence lower bound in nats after each accepted step, so it never falls; empty
            from a method that has none.
        uncertainty: what `channel_variance` and `expected_nmse_db` are worked out from.
        find_residual: works out `residual`, which few callers want.
        max_doppler_hz: from a Tracker, the largest Doppler shift that is not ambiguous.
    """

    sounding: Sounding = field(repr=False)
    paths: Paths
    std: Deviations
    noise_var: float
    explained: float
    clusters: Clusters = field(default=Clusters(), repr=False)
    misfit: float = np.nan
    capped: bool = False
    ids: IntArray | None = None
    max_doppler_hz: float | None = None
    warnings: tuple[str, ...] = ()
    elbo: tuple[float, ...] = field(default=(), repr=False)
    uncertainty: Uncertainty = field(default=StatedUncertainty(), repr=False)
    find_residual: Callable[[], ComplexArray] | None = field(default=None, repr=False)

    @property
    def poor_fit(self) -> bool:
        """Whether the paths leave so much structure that the error bars should not be trusted."""
        return bool(self.misfit > POOR_MISFIT or self.capped)

    @property
    def expected_nmse_db(self) -> float:
        """The NMSE of `channel()` that the method itself expects; NaN from one that cannot tell."""
        return self.uncertainty.nmse_db

    @property
    def residual(self) -> ComplexArray | None:
        """What the model leaves of the frame, shape (P, R, K); None if the frame was not kept."""
        return self.find_residual() if self.find_residual else None

    @property
    def spreads(self) -> Spreads:
        """The RMS delay spread, the angular spreads and the K-factor."""
        seen = [name for name in SPREAD_FIELDS if is_seen(self, name)]
        return spreads_of(self.sounding, self.paths, seen, self.clusters)

    @property
    def diffuse_share(self) -> float:
        """The share of the channel's power that is in `clusters`, 0 to 1."""
        if not len(self.clusters):
            return 0.0
        diffuse = self.clusters.power.sum()
        return float(diffuse / (diffuse + np.sum(abs(self.paths.gain) ** 2)))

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
        channel = self.paths.channel(self.sounding, carriers)
        if len(self.clusters):
            channel += self.clusters.channel(self.sounding, carriers)
        return channel

    def channel_variance(self, carriers: ArrayLike | None = None) -> FloatArray:
        """Return the expected |error|² of each entry of `channel(carriers)`, in the same shape.

        It counts the errors of the paths and the clusters, and the paths too faint to report.
        """
        return self.uncertainty.variance(self.sounding.offsets_hz(carriers))


def is_seen(estimate: Estimate, name: str) -> bool:
    """Whether this field of the paths was measured. If not, it is 0 with no finite deviation."""
    values, deviations = getattr(estimate.paths, name), getattr(estimate.std, name)
    if len(estimate.clusters) and name in SPREAD_OF:
        deviations = getattr(estimate.clusters, SPREAD_OF[name])
    return bool(values.any() or np.isfinite(deviations).any())
