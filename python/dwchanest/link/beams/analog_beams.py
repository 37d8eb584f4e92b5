"""One constant-modulus matrix at each end that serves the whole band."""

from dataclasses import dataclass

import numpy as np

from dwchanest.link.beams.eigenmodes import digital_modes, mean_rate, share_power, strongest_modes
from dwchanest.link.beams.phases import descend, round_in_stages
from dwchanest.model.recipe import seeded_uniform
from dwchanest.model.types import ComplexArray, FloatArray

_STEPS = 60
_STEPS_PER_ROUNDING = 8
# A beam on a lone path is symmetric, and a saddle of the rate. Jitter lets it widen.
_JITTER_RAD = 0.2


@dataclass(frozen=True, eq=False)
class AnalogProblem:
    """The phases that give the highest rate once each carrier has its best digital weights.

    Attributes:
        tx: the channel is rx txᵀ over the noise's deviation; shape (K, tx elements, L).
        rx: shape (K, rx elements, L).
        tx_gain: what each transmit element multiplies its weight by, shape (tx elements, 1).
        rx_gain: likewise, shape (rx elements, 1).
        tx_chains: T.
        rx_chains: R.
        streams: S.
        equal_power: whether the streams share the power equally.
    """

    tx: ComplexArray
    rx: ComplexArray
    tx_gain: ComplexArray
    rx_gain: ComplexArray
    tx_chains: int
    rx_chains: int
    streams: int
    equal_power: bool

    def solve(self, bits: int) -> tuple[ComplexArray, ComplexArray]:
        """Return F (tx elements, T) and W (rx elements, R), with columns of unit norm."""
        phases = self._start()
        unit = self._rate(phases)[0] or 1.0

        def cost(phases: FloatArray) -> tuple[float, FloatArray]:
            rate, gradient = self._rate(phases)
            return -rate / unit, -gradient / unit

        phases = descend(cost, phases, _STEPS)[1]
        return self._matrices(round_in_stages(cost, phases, bits, _STEPS_PER_ROUNDING))

    def _start(self) -> FloatArray:
        """Return the phases of the subspaces that fully digital beams use most over the band."""
        modes = digital_modes(self.tx, self.rx, self.streams)
        snr = modes.gains**2 * share_power(modes.gains**2, self.equal_power)
        use = np.sqrt(snr / (1 + snr))[:, None, :]
        phases = np.concatenate(
            [
                np.angle(_principal(modes.tx * use, self.tx_chains) * self.tx_gain.conj()).ravel(),
                np.angle(_principal(modes.rx * use, self.rx_chains) * self.rx_gain.conj()).ravel(),
            ]
        )
        return phases + _JITTER_RAD * (2 * seeded_uniform("jitter", 0, len(phases)) - 1)

    def _matrices(self, phases: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        tx, rx = np.split(np.exp(1j * phases), [len(self.tx_gain) * self.tx_chains])
        tx, rx = tx.reshape(-1, self.tx_chains), rx.reshape(-1, self.rx_chains)
        return tx / np.sqrt(len(tx)), rx / np.sqrt(len(rx))

    def _rate(self, phases: FloatArray) -> tuple[float, FloatArray]:
        """Return the rate, and its gradient by the phases."""
        precoder, combiner = self._matrices(phases)
        precoder, combiner = precoder * self.tx_gain, combiner * self.rx_gain
        modes = strongest_modes(precoder, combiner, self.tx, self.rx, self.streams)
        power = share_power(modes.gains**2, self.equal_power)
        snr = power * modes.gains**2
        # The digital weights and the powers are optimal, so their own change adds nothing.
        by_gain = (2 * power * modes.gains / (1 + snr) / len(snr) / np.log(2))[:, None, :]
        sent, heard = precoder @ modes.tx, combiner @ modes.rx
        gradient = []
        for analog, digital, beam, near, far, other in (
            (precoder, modes.tx, sent, self.tx, self.rx, heard),
            (combiner, modes.rx, heard, self.rx, self.tx, sent),
        ):
            missed = near @ (far.swapaxes(1, 2) @ other) - modes.gains[:, None, :] * beam.conj()
            slope = np.tensordot(missed, by_gain * digital, axes=([0, 2], [0, 2]))
            gradient.append(-(slope * analog).imag.ravel())
        return mean_rate(snr), np.concatenate(gradient)


def _principal(beams: ComplexArray, count: int) -> ComplexArray:
    """Return the `count` directions that hold most of `beams` (K, elements, S)."""
    stack = beams.swapaxes(0, 1).reshape(beams.shape[1], -1)
    # Faint random columns give spare chains distinct beams when the paths span too few.
    spare = np.exp(2j * np.pi * seeded_uniform("spare beams", 0, len(stack), count))
    stack = np.hstack([stack, 1e-6 * abs(stack).max() * spare])
    directions = np.linalg.svd(stack, full_matrices=False)[0]
    return directions[:, np.arange(count) % directions.shape[1]]
