"""A path's delay and gain, from its gains on each pilot."""

import numpy as np

from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.types import ComplexArray, FloatArray

NEWTON_STEPS = 3
# The grid may rank near-equal peaks wrongly, so this many are refined before one is chosen.
RIVALS = 4


class DelayFitter:
    """Weighted least squares of gain · exp(−j · rate · delay), in the coordinates of `space`."""

    def __init__(self, space: PathSpace) -> None:
        self._rates = 2 * np.pi * space.delays.turns
        self._grid = np.r_[space.delays.usual.points, space.delays.late.points]
        self._odds = np.where(np.arange(len(self._grid)) < 2 * space.delays.usual.pairs, 1, 0.8)
        self._table = np.exp(1j * self._grid[:, None] * self._rates).astype(np.complex64)

    def fit(
        self, weighted: ComplexArray, weights: FloatArray
    ) -> tuple[FloatArray, ComplexArray, FloatArray]:
        """Fit L paths.

        Args:
            weighted: each pilot's gain times its weight, shape (K, L).
            weights: the noise variance over each gain's variance, shape (K, L).

        Returns:
            Delays (L,), gains (L,), and the covariance (L, 3, 3) of the delay and the gain's two
            parts over half the noise variance.
        """
        total = weights.sum(axis=0) + 1e-30
        centre = self._rates @ weights / total
        rates = self._rates[:, None] - centre
        inertia = np.sum(weights * rates**2, axis=0) + 1e-12 * total

        power = abs(self._table @ weighted.astype(np.complex64)) ** 2 * self._odds[:, None]
        rivals = np.argsort(-power, axis=0)[:RIVALS]
        delays = self._grid[rivals]
        for _ in range(NEWTON_STEPS):
            terms = weighted * np.exp(1j * rates * delays[:, None])
            sums = terms.sum(axis=1)
            slope = -(sums.conj() * np.sum(rates * terms, axis=1)).imag
            delays = delays + np.clip(
                slope / (abs(sums) ** 2 * inertia / total + 1e-300), -0.6, 0.6
            )
        best = np.argmax(abs(sums) ** 2 * self._odds[rivals], axis=0)
        delay = delays[best, np.arange(len(total))]
        gain = np.sum(weighted * np.exp(1j * self._rates[:, None] * delay), axis=0) / total

        # An error in delay turns the gain, unless the weights are centred.
        lever = np.stack([np.ones(len(gain)), -centre * gain.imag, centre * gain.real], axis=1)
        delay_var = 1 / (abs(gain) ** 2 * inertia + 1e-300)
        covariance = delay_var[:, None, None] * lever[:, :, None] * lever[:, None, :]
        return delay, gain, covariance + np.diag([0, 1, 1]) / total[:, None, None]
