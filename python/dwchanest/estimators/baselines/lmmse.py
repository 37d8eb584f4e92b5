"""The linear MMSE estimator, with a covariance that is given or learnt from training frames.

The covariance is a sum of clusters, each the Kronecker product of one matrix for each array and one
for the band, so it is never formed whole. Only the noise level is read from the frame.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.fit import DenseFit
from dwchanest.estimators.dense.modes import Modes
from dwchanest.estimators.dense.report import dense_estimate
from dwchanest.estimators.dense.statistics import Statistics
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.frames import FrameIntake
from dwchanest.estimators.uncertainty import StatedUncertainty
from dwchanest.model import limits
from dwchanest.model.paths import Paths, require_paths
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

# Each takes about a tenth of a millisecond in each step of the solver.
MOST_CLUSTERS = 1024
MOST_STEPS = 200
# Modes of a cluster below this share of its power are left out.
LEAST_SHARE = 1e-4


class Lmmse:
    """The posterior mean of a Gaussian channel.

    Args:
        sounding: the link.
        covariance: rays whose phases are taken as independent: one `Paths`, or several draws of a
            scene. Rays with the same delay and power form a cluster, whose directions of departure
            and of arrival pair at random, as in 3GPP's CDL profiles.
        training: instead, frames from which to learn the clusters, shape (frames, P, R, K). With
            neither, each frame is its own training.
        max_paths: the most specular paths in training.
        delay_range_s: the first and last delay at which training seeks power.
    """

    def __init__(
        self,
        sounding: Sounding,
        *,
        covariance: Paths | Sequence[Paths] | None = None,
        training: Iterable[ArrayLike] | None = None,
        max_paths: int = 64,
        delay_range_s: ArrayLike | None = None,
    ) -> None:
        if covariance is not None and training is not None:
            raise ValueError("both covariance and training are given; give one of them")
        self._coherent = Coherent(
            sounding, max_paths=max_paths, delay_range_s=delay_range_s, drift=False
        )
        if not self._coherent.dense.has_flat_arrays:
            raise ValueError("lmmse needs arrays that are lines or planes; use coherent, or ls")
        self._prior: Callable[[float], list[Component]] | None = None
        if covariance is not None:
            clusters = self._given(covariance)
            self._prior = lambda level: [c.rescaled(level**-2) for c in clusters]
        elif training is not None:
            if not isinstance(training, Iterable):
                raise ValueError(f"training is {training!r}; give frames, shape (frames, P, R, K)")
            statistics = self._learnt(map(FrameIntake(sounding, None).take, training))
            if statistics is None:
                raise ValueError("the training frames hold no signal; give frames that do")
            self._prior = statistics.components

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one frame, shape (P, R, K)."""
        coherent, prior = self._coherent, self._prior
        if prior is None and (statistics := self._learnt([y])) is not None:
            prior = statistics.components
        ascent = coherent.begin(y)
        if prior is None or not ascent.level:
            return coherent.reporter.estimate(coherent.complete(ascent), y=y)
        # A path that was learnt is a cluster with no spread: it stays put, and its gain is shrunk.
        clusters = [
            c.moved(c.centre, c.spreads, c.power, np.inf) if c.specular else c
            for c in prior(ascent.level)
        ]
        dense = coherent.dense
        fit = dense.fitter.solve(dense.frame_of(ascent), clusters, MOST_STEPS)
        estimate = dense_estimate(coherent.reporter, ascent, y, fit, ())
        # Given clusters may coincide, and the approximate variances would count them twice.
        return replace(estimate, uncertainty=StatedUncertainty())

    def _learnt(self, frames: Iterable[ComplexArray]) -> Statistics | None:
        dense, statistics = self._coherent.dense, None
        for y in frames:
            ascent = self._coherent.begin(y)
            if not ascent.level:
                continue
            frame = dense.frame_of(ascent)
            if statistics is not None and statistics.components(ascent.level):
                statistics.learn(statistics.fit(frame, ascent.level))
                continue
            fit: DenseFit | None = dense.fitter.fit(frame, [], ascent.posterior.noise_var)[0]
            statistics = fit and Statistics(dense.fitter, fit, ascent.level)
        return statistics if statistics is not None and statistics.components(1.0) else None

    def _given(self, covariance: Paths | Sequence[Paths]) -> list[Component]:
        """Return the clusters of `covariance`, for a frame that was loaded at a level of 1."""
        draws = covariance if isinstance(covariance, Sequence) else [covariance]
        draws = [require_paths(draw) for draw in draws]
        if not any(draw.gain.any() for draw in draws):
            raise ValueError("the covariance has no power; give Paths with gains")
        units, space = self._coherent.reporter.units, self._coherent.dense.fitter.space
        parameters = np.concatenate([units.layout.from_paths(draw) for draw in draws])
        sizes = np.concatenate([abs(draw.gain) for draw in draws])
        parameters, sizes = parameters[sizes > 0], sizes[sizes > 0]
        keys = np.c_[parameters[:, units.layout.delay], np.round(np.log(sizes), 6)]
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        fix = "drop the weakest rays, or give training frames"
        limits.require_within(
            "the covariance's cluster count", groups.max() + 1, MOST_CLUSTERS, fix
        )
        for response, part in units.patterns:
            sizes = sizes * response.amplitude(parameters[:, part])
        points, powers = units.points(parameters), (sizes / space.space.gain_scale) ** 2
        clusters = []
        for group in range(groups.max() + 1):
            rays, power = points[groups == group], powers[groups == group]
            centre, spreads = rays.mean(axis=0), rays.std(axis=0)
            modes = [
                Modes(aperture, (rays - centre)[:, part], power / power.sum())
                for aperture, part in zip(space.apertures, space.parts, strict=True)
            ]
            total = power.sum() / len(draws)
            noise_var = total * space.atom_energy * LEAST_SHARE
            clusters.append(Component(space, centre, spreads, total, noise_var, modes))
        return clusters
