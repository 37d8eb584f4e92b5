"""What a frame says of each component: its evidence, and a Fisher-scoring step of its parameters.

The parameters are the power, the squared spreads, and the centre, in that order. The first two
kinds are measured relative to their present values.
"""

from typing import NamedTuple

import numpy as np

from dwchanest import _kernels
from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.posterior import DensePosterior
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.model.types import ComplexArray, FloatArray

# Added to a squared spread where it serves as a scale, so that a step can leave zero.
SPREAD_SCALE = 0.02
# A cluster is noise to a path within this distance in delay, plus three of its delay spreads.
NEAR_DELAY = 3.0
# Above this share of the measurements at their delay, a cluster's modes are far from orthogonal.
CROWDED = 0.1
# A cluster whose modes alone show more than this needs no closer look.
SURE_NATS = 400.0
# The residual of an unfinished solve is much less exact than its gains. It is trusted only for
# modes this far below the noise, which gains 1 dB on CDL-A at the same number of steps.
FAINT = 0.03


class Score(NamedTuple):
    """One component in one frame.

    Attributes:
        evidence: for a cluster, the nats that the fit would lose without it. For a path, its
            energy over the noise and the diffuse power around it.
        noise_var: what its modes are measured against, the others' errors included.
        freedom: the degrees of freedom of its gains.
        gradient: of the log evidence by its parameters.
        fisher: their information.
    """

    evidence: float
    noise_var: float
    freedom: float
    gradient: FloatArray
    fisher: FloatArray

    @property
    def occam(self) -> float:
        """The nats that its parameters take from the ELBO, for priors of unit width."""
        return float(np.linalg.slogdet(self.fisher + np.eye(len(self.fisher)))[1]) / 2


def score(posterior: DensePosterior, index: int) -> Score:
    """Return the score of one of the posterior's components."""
    c, omega = posterior.components[index], posterior.precisions[index]
    measured = c.energy * omega
    if c.specular:
        measured /= _diffuse_excess(posterior, c)
    shrink = 1 / (1 + measured * c.shared_prior)
    freedom = float(np.sum(measured * c.prior * shrink))
    if not c.is_gaussian:
        return Score(np.inf, 1 / omega[0], freedom, np.zeros(0), np.zeros((0, 0)))
    q = matched_gains(posterior, index)
    count = len(c.centre)
    gradient, fisher = np.empty(2 * count + 1), np.empty((2 * count + 1, 2 * count + 1))
    places, widen = [m.places for m in c.modes], [m.widen for m in c.modes]
    _kernels.score_cluster(c.shares, places, widen, c.power, q, measured * shrink, gradient, fisher)
    scale = np.ones(len(gradient))
    if c.specular:
        scale[: count + 1] = 0
        evidence = abs(c.gains.flat[0]) ** 2 * measured.flat[0]
    else:
        # The modes are those of the rounded spreads, so the slopes are too.
        scale[1 : count + 1] = _rounded(c) ** 2 + SPREAD_SCALE
        evidence = _loss_without(posterior, index, shrink)
    return Score(evidence, 1 / omega[0], freedom, gradient * scale, fisher * scale * scale[:, None])


def matched_gains(posterior: DensePosterior, index: int) -> ComplexArray:
    """Return Aᴴ C⁻¹ z for one component's modes A, where C is the frame's covariance."""
    c = posterior.components[index]
    # It is both `matched` and gains / prior. This mean of the two bears an unfinished solve.
    white = c.energy / (FAINT * posterior.noise_var)
    return (posterior.matched[index] + white * c.gains) / (1 + white * c.prior)


def stepped(c: Component, score: Score, tolerance: float = 1.0) -> Component:
    """Return the component after one step; itself, if that would gain under `tolerance` nats."""
    count = len(c.centre)
    shape, spreads = slice(count + 1), _rounded(c)
    # A step may double or halve the power and squared spreads, and move the centre by a spread.
    reach = np.concatenate([np.ones(count + 1), np.maximum(c.spreads, 0.5)])
    information = score.fisher + c.information + np.diag(0.5 / reach**2)
    gradient = score.gradient.copy()
    for index in 1 + np.flatnonzero((spreads <= SETTINGS.least_spread) & (gradient[1:-count] < 0)):
        information[index], information[:, index], gradient[index] = 0, 0, 0
        information[index, index] = 1
    step = np.linalg.solve(information, gradient)
    step[shape] /= max(abs(step[shape]).max(), 1)
    if c.last_step is not None:
        # A step that turns back shows a sharper peak than the information foretold.
        along = information[shape, shape] @ c.last_step
        step[shape] /= 1 - min(step[shape] @ along / (c.last_step @ along + 1e-300), 0)
    step = np.clip(step, -reach, reach)
    c.age += 1
    if step @ gradient < tolerance * (0.1 if c.specular else 1):
        return c
    factors = (1 + abs(step[shape])) ** np.sign(step[shape])
    centre = c.space.confine(c.centre + step[count + 1 :])
    if c.specular:
        power = abs(c.gains.flat[0]) ** 2 * (1 + 1 / max(score.evidence, 1))
        return c.moved(centre, None, power, score.noise_var)
    squares = np.maximum((spreads**2 + SPREAD_SCALE) * factors[1:] - SPREAD_SCALE, 0)
    new = c.moved(
        centre, np.minimum(np.sqrt(squares), c.space.widest), c.power * factors[0], score.noise_var
    )
    new.last_step = step[shape]
    return new


def _rounded(c: Component) -> FloatArray:
    return np.concatenate([modes.spreads for modes in c.modes])


def _loss_without(posterior: DensePosterior, index: int, shrink: FloatArray) -> float:
    """Return the fall of the log evidence if a cluster went, and the others' gains adapted."""
    c, omega = posterior.components[index], posterior.precisions[index]
    load = np.minimum(omega * posterior.errors[index], 0.99)
    powers = abs(c.gains) ** 2
    energies = np.sum(powers * c.energy, axis=(0, 1))
    if load[0] > CROWDED and energies @ omega < SURE_NATS:
        # The mean lies where the beams see it best, so its frame has more energy than its modes'.
        energies *= posterior.energy_of(c) / (energies.sum() + 1e-300)
    fit = np.sum(powers / c.prior) + energies @ (omega / (1 - load))
    shared = posterior.space.beam_pairs * np.sum(np.log1p(-load) + load)
    return float(fit + np.log(shrink).sum() + shared)


def _diffuse_excess(posterior: DensePosterior, path: Component) -> FloatArray:
    """Return the factor by which overlapping clusters raise the noise in each mode of a path."""
    excess = np.ones(path.prior.shape)
    for c, omega in zip(posterior.components, posterior.precisions, strict=True):
        if c.specular or abs(c.centre[-1] - path.centre[-1]) > NEAR_DELAY + 3 * c.spreads[-1]:
            continue
        tx, rx, delay = (abs(overlap) ** 2 for overlap in path.overlaps(c))
        snr = c.shared_prior * c.energy * omega
        absorbed = np.tensordot(tx, rx @ (c.prior * c.energy * omega / (1 + snr)) @ delay.T, 1)
        excess += absorbed / np.maximum(1 - absorbed, 1 / (1 + snr.max()))
    return excess
