"""The joint posterior of paths and parts, by Gauss-Newton steps on the ELBO of `core.elbo`.

The unknowns are the fitted parameters of every path in row-major order, the two parts of each gain,
and the weights of each part. Parameters are counted in the `steps` of the link.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import i0e

from dwchanest.estimators.core.elbo import log_likelihood
from dwchanest.estimators.core.growth.link import SINGLE, IdealLink, Link, Ports
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.hardware import Fault, Part, Stage
from dwchanest.model.noise import Noise, margin
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray, IntArray

# Inner products come in single precision. This share on a diagonal keeps it positive.
ROUNDING = 1e-6
# The columns of `Model.variances`.
GAIN, CURVATURE, DOPPLER = range(3)


@dataclass(frozen=True, eq=False)
class Model:
    """L paths and every part that has grown, for a frame of unit energy.

    Attributes:
        parameters: in the link's layout, shape (L, size).
        mask: which of them are fitted. The others are 0.
        gains: shape (L,).
        variances: beforehand, of each gain's parts, curvatures and Doppler shift, shape (L, 3).
        parts: of the hardware.
        noise: its levels.
        phases: a free one for each symbol, in radians, or None.
        phase_cost: minus the log prior odds that they are free.
    """

    parameters: FloatArray
    mask: BoolArray
    gains: ComplexArray
    variances: FloatArray
    parts: tuple[Part, ...]
    noise: Noise
    phases: FloatArray | None = None
    phase_cost: float = 0.0

    def only(self, paths: IntArray) -> Model:
        """Return the model with these paths alone."""
        fields = "parameters", "mask", "gains", "variances"
        return replace(self, **{name: getattr(self, name)[paths] for name in fields})


class Unknowns(NamedTuple):
    """The vector of unknowns, each entry with its prior.

    Attributes:
        values: each one's distance from its prior mean. A plane wave's parameters have a flat
            prior, and count as 0 here with a variance of 1: about a main lobe.
        groups: the prior variance that each has: 3 · path + a column of `Model.variances`, then
            one for each part, and last the plane waves'.
        variances: of each group.
    """

    values: FloatArray
    groups: IntArray
    variances: FloatArray


@dataclass
class Work:
    """The entries of all the Jacobians that were formed for one frame."""

    entries: int = 0


class Fit:
    """A model on one frame, with its gains and any free phases at their best.

    Attributes:
        model: the means of q.
        gram: the inner products of the paths' atoms, shape (L, L).
        residual: whitened, shape (P, R, K).
        energy: the residual's.
        noise_var: of one whitened sample.
    """

    def __init__(
        self,
        ideal: IdealLink,
        y: ComplexArray,
        model: Model,
        noise_var: float,
        work: Work | None = None,
    ) -> None:
        """Evaluate `model` on the scaled frame `y`; `noise_var` weighs the gains' prior."""
        self.ideal, self.y, self.work = ideal, y, work or Work()
        self.link = link = Link(ideal, model.parts, model.noise)
        self._arriving, self._slopes = link.atoms(model.parameters, model.mask)
        self.frames = link.finish(self._arriving)
        self.present = _present(ideal, model.noise)
        self.samples = float(np.count_nonzero(self.present))
        rows = self.frames.reshape(len(self.frames), y.size)
        gram = (rows.conj() @ rows.T).astype(complex)
        self.gram = gram.copy()
        self.atom_energies = gram.diagonal().real.copy()
        ridge = noise_var / (2 * model.variances[:, GAIN])
        gram[np.diag_indices(len(gram))] += ridge + ROUNDING * self.atom_energies + 1e-30
        white, gains, phases = link.whiten(y), model.gains, model.phases
        for _ in range(2):  # The second pass corrects the gains for single precision.
            signal = (gains.astype(SINGLE) @ rows).reshape(y.shape)
            if phases is not None and signal.any():
                phases = np.angle(np.sum(signal.conj() * white, axis=(1, 2)))
            data = white if phases is None else white * np.exp(-1j * phases)[:, None, None]
            inner = (rows @ (data - signal).astype(SINGLE).conj().ravel()).conj()
            gains = gains + np.linalg.solve(gram, inner - ridge * gains)
        self.model = replace(model, gains=gains, phases=phases)
        self.signal = (gains.astype(SINGLE) @ rows).reshape(y.shape)
        self.residual = data - self.signal
        self.energy = float(np.vdot(self.residual, self.residual).real)
        fitted = model.mask.sum() + 2 * len(gains) + (0 if phases is None else len(phases))
        fitted += sum(part.weights.size for part in model.parts)
        self.freedom = max(self.samples - fitted / 2, self.samples / 8, 1)
        self.noise_var = max(self.energy / self.freedom, SETTINGS.least_noise)
        self._ports: dict[Stage, Ports] = {}

    def on(self, model: Model) -> Fit:
        """Return another model's fit on the same frame."""
        return Fit(self.ideal, self.y, model, self.noise_var, self.work)

    def ports(self, stage: Stage) -> Ports:
        """Return the signal at `stage`, and what follows from it."""
        if stage not in self._ports:
            model = self.model
            arriving = np.tensordot(model.gains, self._arriving, 1)
            self._ports[stage] = self.link.ports(stage, model.parameters, model.gains, arriving)
        return self._ports[stage]

    @cached_property
    def unknowns(self) -> Unknowns:
        """The vector of unknowns with its prior."""
        model, layout = self.model, self.ideal.layout
        count, (path, column) = len(model.gains), model.mask.nonzero()
        flat = column < layout.plane.stop
        kind = np.where(column == layout.doppler, DOPPLER, CURVATURE)
        values = [model.parameters[path, column] / self.ideal.steps[column] * ~flat]
        groups = [np.where(flat, 3 * count + len(model.parts), 3 * path + kind)]
        values += [model.gains.view(float), *(part.weights.ravel() for part in model.parts)]
        groups += [np.repeat(3 * np.arange(count), 2)]
        groups += [np.full(p.weights.size, 3 * count + i) for i, p in enumerate(model.parts)]
        variances = [model.variances.ravel(), [*(part.variance for part in model.parts), 1.0]]
        return Unknowns(*map(np.concatenate, (values, groups, variances)))

    @cached_property
    def normal_equations(self) -> tuple[FloatArray, FloatArray]:
        """Re JᴴJ and Re Jᴴ residual, with any free phases eliminated."""
        model, (path, column) = self.model, self.model.mask.nonzero()
        scale = (model.gains[path] * self.ideal.steps[column]).astype(SINGLE)
        ends = np.cumsum([len(path), 2 * len(model.gains), *(p.weights.size for p in model.parts)])
        # A coupled path costs about as much as 20 more columns, and NumPy's calls a fixed amount.
        coupled = model.mask[:, self.ideal.layout.coupling].any(axis=1).sum()
        self.work.entries += int(ends[-1] + 20 * coupled) * self.y.size + 2**18
        jacobian = np.empty((ends[-1], *self.y.shape), SINGLE)
        np.multiply(self.link.finish(self._slopes), scale[:, None, None, None], jacobian[: ends[0]])
        jacobian[ends[0] : ends[1] : 2] = self.frames
        np.multiply(self.frames, 1j, jacobian[ends[0] + 1 : ends[1] : 2])
        for part, first, last in zip(model.parts, ends[1:], ends[2:], strict=False):
            jacobian[first:last] = self._part_slopes(part).reshape(-1, *self.y.shape)
        rows = jacobian.reshape(len(jacobian), self.y.size).view(np.float32)
        curvature = (rows @ rows.T).astype(float)
        slope = (rows @ self.residual.astype(SINGLE).ravel().view(np.float32)).astype(float)
        if model.phases is not None and len(model.gains):
            turned = (1j * self.signal).reshape(len(self.y), -1).view(np.float32)
            cross = np.einsum("nps,ps->np", rows.reshape(len(rows), *turned.shape), turned)
            own = np.sum(turned**2, axis=1, dtype=float) + 1e-30
            # Their mean stays with the gains, so that the channel is known but for one phase.
            curvature += np.outer(cross.sum(1), cross.sum(1)) / own.sum() - (cross / own) @ cross.T
        curvature[np.diag_indices(len(slope))] *= 1 + ROUNDING
        return curvature, slope

    def _part_slopes(self, part: Part) -> ComplexArray:
        """Return the frame's derivative by each weight, shape (channels, n, P, R, K)."""
        if part.fault is Fault.SCATTER:
            own = np.eye(len(part.channels), dtype=SINGLE).reshape(-1, *self.y.shape[:2], 1)
            shares = own * (self.signal / part.ripple()).astype(SINGLE)
        elif part.stage is None:
            shares = self.signal[None]
        else:
            inputs, mixed, outputs = self.ports(part.stage)
            if part.basis is None:
                both = np.stack([inputs, 1j * inputs], axis=1).reshape(-1, *inputs.shape[1:])
                return outputs[:, None] * both[:, :, None]
            channels = list(part.channels)
            shares = outputs[channels] * mixed[channels][:, :, None]
        assert part.basis is not None
        return shares[:, None] * part.basis.astype(SINGLE)[:, :, None]

    def posterior(self, size: int | None = None) -> tuple[FloatArray, float]:
        """Return the unknowns' covariance, and ½ ln det of their precision over the prior's.

        With `size`, only so many of the first unknowns are free.
        """
        _, groups, variances = self.unknowns
        deviations, curvature = np.sqrt(variances[groups[:size]]), self.normal_equations[0]
        scaled = 2 / self.noise_var * curvature[:size, :size] * deviations * deviations[:, None]
        if not len(scaled):
            return scaled, 0.0
        factor = _cholesky(scaled + np.eye(len(scaled)))
        root = lapack.dtrtri(factor, lower=True)[0] * deviations
        return root.T @ root, float(np.log(factor.diagonal()).sum())

    def penalty(self) -> float:
        """Return ½ meanᵀ (prior precision) mean."""
        values, groups, variances = self.unknowns
        return float(np.sum(values**2 / variances[groups])) / 2

    def noise_terms(self) -> float:
        """Return what the noise's levels and the free phases add to the ELBO."""
        model, value = self.model, 0.0
        if not model.noise.is_white:
            for axis, levels in enumerate(model.noise.axes):
                precision = np.where(levels.present, model.noise.precision(axis), 1)
                value += margin(self.present, axis) @ np.log(precision)
                value -= SETTINGS.outlier_cost * levels.count
            value -= SETTINGS.fault_cost * (model.noise.distortion is not None)
        if model.phases is not None:
            # Each phase is uniform beforehand, so its posterior is von Mises's.
            match = abs(np.sum(self.signal.conj() * (self.signal + self.residual), axis=(1, 2)))
            value += np.log(i0e(2 * match / self.noise_var)).sum() - model.phase_cost
        return float(value)

    def log_likelihood(self) -> float:
        """Return the ELBO's terms in the residual at the mean."""
        return log_likelihood(self.samples, self.noise_var, self.energy)


def refine(fit: Fit, tolerance: float) -> Fit:
    """Move all unknowns together until a step would gain under `tolerance` nats for each path."""
    damping = 1e-4
    for _ in range(SETTINGS.most_rounds):
        _update_variances(fit)
        values, groups, variances = fit.unknowns
        curvature, slope = fit.normal_equations
        if not len(slope):
            return fit
        ridge = fit.noise_var / (2 * variances[groups])
        slope, cost = slope - ridge * values, fit.energy + fit.noise_var * fit.penalty()
        fitted, gains = int(fit.model.mask.sum()), 2 * len(fit.model.gains)
        # Gains are linear, so their step needs no damping.
        damped = curvature.diagonal().copy()
        damped[fitted : fitted + gains] = 0
        while True:
            factor = _cholesky(curvature + np.diag(ridge + damping * damped))
            step = lapack.dpotrs(factor, slope, lower=True)[0]
            if step @ slope < tolerance * gains / 2 * fit.noise_var or damping > 1e3:
                return fit
            # A path moves no farther in one step than its main lobe is wide.
            moved = fit.on(_moved(fit, step / max(abs(step[:fitted]).max(initial=0), 1)))
            if moved.energy + fit.noise_var * moved.penalty() < cost:
                break
            damping = max(10 * damping, 1e-3)
        fit, damping = moved, damping / 5
    return fit


def _update_variances(fit: Fit) -> None:
    """Update each learnt prior variance to its fixed point, as λ is by equation 25."""
    (values, groups, variances), model = fit.unknowns, fit.model
    unexplained = fit.posterior()[0].diagonal() / variances[groups]
    determined = np.bincount(groups, 1 - unexplained, len(variances))
    squares = np.bincount(groups, values**2, len(variances))
    # A variance falls in steps, so that a part that has not moved yet is not shut out.
    learnt = np.maximum(squares / np.maximum(determined, 1e-2), variances / 30)
    learnt = np.where(squares > 0, np.maximum(learnt, 1e-14), variances)
    count = 3 * len(model.gains)
    parts = tuple(
        replace(part, variance=float(variance)) if part.cost else part
        for part, variance in zip(model.parts, learnt[count:], strict=False)
    )
    fit.model = replace(model, variances=learnt[:count].reshape(-1, 3), parts=parts)
    variances = np.concatenate([learnt[:count], [*(part.variance for part in parts), 1.0]])
    fit.unknowns = Unknowns(values, groups, variances)


def _moved(fit: Fit, step: FloatArray) -> Model:
    model, ideal = fit.model, fit.ideal
    sizes = [model.mask.sum(), 2 * len(model.gains), *(part.weights.size for part in model.parts)]
    moves, changes, *weights = np.split(step, np.cumsum(sizes)[:-1])
    parameters = model.parameters.copy()
    parameters[model.mask] += moves * ideal.steps[model.mask.nonzero()[1]]
    # A gain's phase refers to element 0, so it turns far when its path moves.
    ratio = np.ascontiguousarray(changes).view(complex) / np.where(model.gains, model.gains, 1)
    return replace(
        model,
        parameters=ideal.confine(parameters),
        gains=model.gains * (1 + ratio.real) * np.exp(1j * ratio.imag),
        parts=tuple(
            replace(part, weights=part.weights + change.reshape(part.weights.shape))
            for part, change in zip(model.parts, weights, strict=True)
        ),
    )


def _present(ideal: IdealLink, noise: Noise) -> BoolArray:
    symbols, chains, pilots = (levels.present for levels in noise.axes)
    if symbols.all() and chains.all() and pilots.all():
        return ideal.observed
    return ideal.observed & symbols[:, None, None] & chains[:, None] & pilots


def _cholesky(matrix: FloatArray) -> FloatArray:
    """Return the lower factor, loading the diagonal if rounding needs it."""
    load = 0.0
    while load < math.inf:
        loaded = matrix + np.diag(load * (abs(matrix.diagonal()) + 1e-30)) if load else matrix
        factor, failed = lapack.dpotrf(loaded, lower=True)
        if not failed:
            return factor
        load = max(10 * load, ROUNDING)
    raise FloatingPointError("the fit's normal equations are not finite")
