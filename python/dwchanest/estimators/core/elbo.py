"""The evidence lower bound (ELBO) that every step of both methods must raise.

The whitened frame z, with N samples and unit energy, is a model m(Ω) plus white noise of precision
ξ. The unknowns Ω have Gaussian priors, those of a path's gains with precision λ. With q Gaussian,

    ELBO = N ln(ξ/π) − ξ E_q‖z − m(Ω)‖² − KL(q ‖ prior) + ln p(set of paths, and parts grown)

in nats. This is equation 20 of the paper. Its Gamma priors on ξ and λ are taken in their
non-informative limit, where they add only constants and ξ and λ stand for their means.

- In `multiband`, Ω is each path's gain on each pilot. The directions are points, as in the paper.
- In `coherent`, Ω is each path's one gain, its directions and its delay, and the parameters of
  any part that has grown. m is linearised at the mean of q, so q is Laplace's approximation. The
  best covariance then gives N ln(ξ/π) − ξ‖z − m‖² − ½ ln det(posterior precision / prior
  precision) − ½ meanᵀ (prior precision) mean.
"""

import math

import numpy as np

from dwchanest.estimators.core import detection
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.types import FloatArray


def log_likelihood(samples: float, noise_var: float, residual: float) -> float:
    """Return the ELBO's first two terms, for an expected `residual` energy."""
    return -samples * math.log(math.pi * noise_var) - residual / noise_var


def complexity(energy: float, parameters: float) -> float:
    """Return what real `parameters` with one learnt prior variance take from the ELBO.

    Args:
        energy: that they explain, in noise variances. Noise alone gives half their number, and
            up to there they take all that they give.
        parameters: their number.
    """
    chance = parameters / 2
    return chance * (1 + math.log(energy / chance)) if energy > chance > 0 else energy


def cost_of_paths(first: float, paths: int) -> float:
    """Return the prior cost of a part on so many paths. After the `first`, others are likely."""
    return first + SETTINGS.least_rise * (paths - 1) if paths else 0.0


class PathPrior:
    """ln p(set of paths) for coherent paths, up to a constant.

    A lone path costs what makes the ELBO level at the detection threshold. Rooms have a tail of
    weak echoes, so each weak path makes another likelier, and more so in known directions. That
    gains 0.3 dB on the L-shaped room, and 0.5 dB on `paper-random` at −10 dB.

    Attributes:
        threshold: the energy that a lone path needs, in noise variances.
        cost: of a lone path, in nats.
    """

    def __init__(self, space: PathSpace) -> None:
        seen = int(space.seen.sum())
        directions = space.tx.volume * space.rx.volume
        self.threshold = detection.threshold(directions * (space.delays.usual.span or 1), seen)
        self._position = seen / 2
        self.cost = self.gain(self.threshold, cost=0.0)
        self._echo_areas = directions / SETTINGS.echo_width ** int(space.seen[:-1].sum())

    def gain(self, energy: float, cost: float | None = None) -> float:
        """Return the ELBO's rise from a lone path with so much `energy`, in noise variances."""
        position = self._position * math.log1p(2 * energy)
        return energy - complexity(energy, 2) - position - (self.cost if cost is None else cost)

    def is_weak(self, evidence: FloatArray) -> np.ndarray:
        """Return which paths are weak, from their `evidence` in noise variances."""
        return evidence < SETTINGS.weak_thresholds * self.threshold

    def next_threshold(self, weak_paths: int) -> float:
        """Return the energy that one more path needs, anywhere."""
        return self.threshold - _rich_scene_odds(weak_paths)

    def echo_threshold(self, weak_paths: int, paths: int) -> float:
        """Return the energy that one more path needs in the directions of those found."""
        anywhere = self.next_threshold(weak_paths)
        saving = max(math.log(self._echo_areas / max(paths, 1)), 0)
        return min(max(anywhere - saving, SETTINGS.least_echo_threshold), anywhere)

    def log_probability(self, points: FloatArray, evidence: FloatArray) -> float:
        """Return it for paths at `points` (L, coordinates), with `evidence` in noise variances."""
        weak = self.is_weak(evidence)
        count = int(np.count_nonzero(weak))
        value = sum(map(_rich_scene_odds, range(count))) - self.cost * len(evidence)
        if count > 1:
            apart = np.sum((points[weak, None, :-1] - points[:, :-1]) ** 2, axis=2)
            echoes = (apart < SETTINGS.echo_width**2) & (evidence[weak, None] < evidence)
            saving = self.next_threshold(count) - self.echo_threshold(count, len(evidence))
            value += saving * np.count_nonzero(echoes.any(axis=1))
        return value


def _rich_scene_odds(weak_paths: int) -> float:
    if not weak_paths or not SETTINGS.odds_per_weak_path:
        return 0.0
    return math.log1p(SETTINGS.odds_per_weak_path * weak_paths) + SETTINGS.rich_scene_nats
