"""The posterior of the gains of clusters and paths, and its term of the ELBO.

With modes A, prior variances Λ and noise σ², the log evidence of the frame z is

    −N ln(πσ²) − min_x (‖z − A x‖² / σ² + xᴴ Λ⁻¹ x) − ln det(I + A Λ Aᴴ / σ²).

The minimum is the posterior mean, which conjugate gradients find on the exact model. The
determinant, and with it every variance, is Bethe's approximation, as in approximate message
passing: the beams are taken as random, so that each of the M pairs of beams sees the gains' errors
as noise with one covariance Σ over the pilots. A mode of energy g and delay response e is then
measured with precision g·ω, where ω = eᴴ Σ⁻¹ e, and

    ln det ≈ Σ ln(1 + λ g ω) + M ln det(Σ / σ²) − M trace(I − σ² Σ⁻¹).
"""

import math

import numpy as np

from dwchanest.estimators.core.elbo import log_likelihood
from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.estimators.dense.space import DenseSpace
from dwchanest.model.types import ComplexArray, FloatArray

# The fixed point of ω is followed until no value changes by more than this share.
SETTLED = 0.02
MOST_PASSES = 30


class DensePosterior:
    """The gains of `components` given one frame. Solving writes them into the components.

    Attributes:
        noise_var: of one sample.
        residual: the frame less the posterior mean, shape (P, R, K).
        residual_energy: its energy.
        freedom: the degrees of freedom that the gains take from the frame.
        log_evidence: the ELBO, without the terms of the components' own parameters.
        matched: for each component, Aᴴ residual / σ².
        precisions: for each component, the ω of its delay modes.
        errors: for each component, what the error of each delay mode adds to Σ.
    """

    def __init__(
        self, space: DenseSpace, frame: ComplexArray, components: list[Component], noise_var: float
    ) -> None:
        self.space, self.components, self.noise_var = space, components, noise_var
        self._frame = frame
        self._prior = np.concatenate([c.prior.ravel() for c in components])
        self._shared = np.concatenate([c.shared_prior.ravel() for c in components])
        self._energy = np.concatenate([c.energy.ravel() for c in components])
        self._ends = np.cumsum([c.prior.size for c in components]).tolist()
        self._row_ends = np.cumsum([len(c.delay_modes) for c in components]).tolist()
        self._rows = np.concatenate(
            [
                np.arange(c.prior.size) % len(c.delay_modes) + (end - len(c.delay_modes))
                for c, end in zip(components, self._row_ends, strict=True)
            ]
        )
        modes = np.concatenate([c.delay_modes for c in components]).T / math.sqrt(space.shape[2])
        # With more pilots than delay modes, Σ differs from white in the modes' span alone.
        self._span, self._modes = None, modes.astype(complex)
        if modes.shape[0] > modes.shape[1]:
            self._span, self._modes = np.linalg.qr(self._modes)
        self._precision = np.full(modes.shape[1], 1 / noise_var)

    def solve(self, most_steps: int) -> None:
        """Update the variances, then the mean."""
        log_det = self._update_variances()
        noise_var, components = self.noise_var, self.components
        precision = self._energy * self._precision[self._rows]
        gains = np.concatenate([c.gains.ravel() for c in components])
        matched, self.residual = np.empty_like(gains), self._frame.astype(np.complex64)
        self.steps = self.space.link.solve(
            [c.factors for c in components],
            [c.delay_modes for c in components],
            self._prior,
            self._prior / (1 + self._shared * precision),
            noise_var,
            most_steps,
            SETTINGS.tolerance,
            self.residual,
            gains,
            matched,
        )
        self.matched = self._by_component(matched)
        for component, values in zip(components, self._by_component(gains), strict=True):
            component.gains = values
        self.residual_energy = float(np.sum(self.residual.view(np.float32) ** 2, dtype=float))
        fit = log_likelihood(self.space.space.samples, noise_var, self.residual_energy)
        self.log_evidence = fit - np.vdot(gains, gains / self._prior).real - log_det

    def best_noise_var(self) -> float:
        """Return the noise variance at which the evidence is level (MacKay's update)."""
        return self.residual_energy / max(self.space.space.samples - self.freedom, 1)

    def white_log_evidence(self) -> float:
        """Return the log evidence if each cluster's power came from all directions alike.

        It is −inf with several transmit chains, whose pilots cannot be divided out.
        """
        space, (symbols, chains, pilots) = self.space, self.space.shape
        if space.space.pilots.shape[1] > 1 or space.space.samples < symbols * chains * pilots:
            return -math.inf
        clusters = [c for c in self.components if not c.specular]
        paths = self._less([c for c in self.components if c.specular], self._frame.astype("c8"))
        rows = (paths * np.exp(-1j * np.angle(space.space.pilots))).reshape(-1, pilots)
        powers = np.concatenate([np.sum(c.prior * c.energy, axis=(0, 1)) for c in clusters])
        waves = np.concatenate([c.delay_modes for c in clusters]).T
        waves = waves * np.sqrt(powers / (rows.size * self.noise_var))
        gram = waves.conj().T @ waves + np.eye(len(powers))
        matched = waves.conj().T @ rows.T
        energy = np.vdot(rows, rows).real - np.vdot(matched, np.linalg.solve(gram, matched)).real
        log_det = len(rows) * np.linalg.slogdet(gram)[1]
        return log_likelihood(rows.size, self.noise_var, energy) - log_det

    def energy_of(self, c: Component) -> float:
        """Return the energy of one component's part of the posterior mean."""
        frame = self._less([c], np.zeros(self.space.shape, np.complex64))
        return float(np.vdot(frame, frame).real)

    def _less(self, components: list[Component], frame: ComplexArray) -> ComplexArray:
        """Take the posterior mean of `components` out of a complex64 `frame`, and return it."""
        for c in components:
            unused = np.empty_like(c.gains)
            self.space.link.solve(
                [c.factors], [c.delay_modes], c.prior, c.prior, 1.0, 0, 0.0, frame, c.gains, unused
            )
        return frame

    def precision_of(self, waves: ComplexArray) -> FloatArray:
        """Return ω for delay responses of unit modulus, shape (K, n)."""
        waves = waves / math.sqrt(len(waves))
        if self._span is None:
            return np.sum(waves.conj() * (self._inverse @ waves), axis=0).real
        inside = self._span.conj().T @ waves
        change = self._inverse @ inside - inside / self.noise_var
        white = np.sum(abs(waves) ** 2, axis=0) / self.noise_var
        return white + np.sum(inside.conj() * change, axis=0).real

    def _update_variances(self) -> float:
        """Find the fixed point of ω, and return the log determinant."""
        pairs, modes, powers = self.space.beam_pairs, self._modes, self._prior * self._energy
        shared = self._shared * self._energy
        for _ in range(MOST_PASSES):
            before = self._precision
            errors = np.bincount(self._rows, powers / (1 + shared * before[self._rows])) / pairs
            covariance = modes * errors @ modes.conj().T + self.noise_var * np.eye(len(modes))
            self._inverse = np.linalg.inv(covariance)
            self._precision = np.sum(modes.conj() * (self._inverse @ modes), axis=0).real
            if abs(self._precision / before - 1).max() < SETTLED:
                break
        snr, own = shared * self._precision[self._rows], self._prior / self._shared
        self.freedom = float(own @ (snr / (1 + snr)))
        self.precisions = np.split(self._precision, self._row_ends[:-1])
        self.errors = np.split(errors, self._row_ends[:-1])
        crosstalk = np.linalg.slogdet(covariance / self.noise_var)[1] - self._precision @ errors
        return float(own @ np.log1p(snr) + pairs * crosstalk)

    def _by_component(self, values: ComplexArray) -> list[ComplexArray]:
        return [
            values[end - c.prior.size : end].reshape(c.prior.shape)
            for c, end in zip(self.components, self._ends, strict=True)
        ]
