"""What two free-running oscillators leave in a frame after synchronisation.

A residual carrier offset and phase noise turn each symbol by a common phase, and a residual
clock offset delays each symbol a little more than the last. Switched beams would pass either
for a change of angle, so both are fitted in turn with the paths.
"""

import numpy as np

from dwchanest import _kernels
from dwchanest.model.types import ComplexArray, FloatArray

# Variances of the phase's step from symbol to symbol, in rad², among which the evidence chooses.
WALK_VARIANCES = (1e-9, 1e-5, 1e-4, 4e-4, 1.6e-3, 6e-3, 2.5e-2, 1e-1)
# The prior variance of the whole frame's turn, and of its slip in delay coordinates.
RAMP_VARIANCE = 4.0


class Drift:
    """The drift of one frame, taken out of it as it becomes known."""

    def __init__(self, frame: _kernels.Frame, symbols: int, delay_turns: FloatArray) -> None:
        self._frame = frame
        self._time = np.linspace(-0.5, 0.5, symbols)
        self._rates = 2 * np.pi * delay_turns
        self._phases = np.zeros(symbols)
        self._slip = 0.0

    def update(self, noise_var: float) -> float:
        """Fit the drift against the frame's paths and remove it.

        Returns:
            The energy that this moved, in noise variances.
        """
        whitened = self._frame.whitened()
        model = whitened - self._frame.residual()
        match = np.einsum("prk,prk->pk", model.conj(), whitened)
        # The information that each symbol and pilot holds about its phase.
        weights = 2 / noise_var * np.einsum("prk,prk->pk", model.conj(), model).real

        lever = self._time[:, None] * self._rates
        slope = 2 / noise_var * np.sum(lever * _aligned(match).imag)
        slip = (slope - self._slip / RAMP_VARIANCE) / (
            np.sum(weights * lever**2) + 1 / RAMP_VARIANCE
        )
        errors = np.angle(np.sum(match * np.exp(-1j * slip * lever), axis=1))
        phases = self._smooth(self._phases + errors, weights.sum(axis=1))

        turn = (phases - self._phases)[:, None] + slip * lever
        self._phases, self._slip = phases, self._slip + slip
        self._frame.rotate(np.exp(-1j * turn))
        return float(np.sum(weights * (turn - np.average(turn, weights=weights)) ** 2) / 2)

    def _smooth(self, measured: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the posterior mean of a ramp plus a random walk, less its mean over the frame."""
        from scipy.linalg import cho_solve_banded, cholesky_banded  # slow to import

        weights = weights + 1e-6
        neighbours = np.r_[1, np.full(len(weights) - 2, 2), 1]
        weighted = np.c_[weights * measured, weights * self._time]
        best_cost, best = np.inf, measured
        for variance in WALK_VARIANCES:
            bands = [weights + neighbours / variance, np.full(len(weights), -1 / variance)]
            root = cholesky_banded(bands, lower=True, check_finite=False)
            walks = cho_solve_banded((root, True), weighted, check_finite=False)
            gram = weighted.T @ (np.c_[measured, self._time] - walks)
            precision = abs(gram[1, 1]) + 1 / RAMP_VARIANCE
            ramp = gram[0, 1] / precision
            occam = 2 * np.log(root[0]).sum() + (len(weights) - 1) * np.log(variance)
            cost = gram[0, 0] - ramp * gram[0, 1] + occam + np.log(precision)
            if cost < best_cost:
                best_cost, best = cost, walks[:, 0] + ramp * (self._time - walks[:, 1])
        return best - best.mean()


def _aligned(match: ComplexArray) -> ComplexArray:
    """Return `match` with each symbol's common phase removed."""
    return match * np.exp(-1j * np.angle(match.sum(axis=1, keepdims=True)))
