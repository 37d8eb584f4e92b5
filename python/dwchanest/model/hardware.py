"""Faults of real hardware, as parts of the model of a frame.

The signal passes four stages: transmit chains, transmit elements, the channel, receive elements
and receive chains. At each it has the shape (P symbols, channels, K pilots). A part multiplies it
there, or mixes its channels, and has real weights with a Gaussian prior.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from dwchanest.model.types import ComplexArray, FloatArray


class Stage(Enum):
    """Where a part acts. The value is what a user calls one channel there."""

    TX_CHAIN = "transmit chain"
    TX_ELEMENT = "transmit element"
    RX_ELEMENT = "receive element"
    RX_CHAIN = "receive chain"


class Fault(Enum):
    """What a part stands for."""

    GAINS = "a gain and phase for every channel"
    LEVEL = "one channel's amplitude"
    DELAY = "one chain's delay"
    FREQUENCY = "one chain's frequency offset"
    MIXING = "leaks between chains"
    RESPONSE = "a response over the band"
    GAIN_STEP = "a gain on a run of symbols"
    TIMING_STEP = "a delay from one symbol on"
    DRIFT = "a residual CFO and clock offset"
    PHASE_NOISE = "a random walk of the phase"
    GAIN_RIPPLE = "an amplitude for each symbol"
    SCATTER = "unresolved echoes, which ripple each antenna's response"


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """A factor exp(Σ weight · basis) on some channels, or a matrix that mixes all of them.

    Attributes:
        fault: what it stands for.
        stage: where it acts; None for a factor that all of the frame shares.
        channels: those that have a row of weights; (0,) with no stage.
        basis: shape (n, P or 1, K or 1); None for a mixing matrix.
        weights: shape (len(channels), n). Those of a mixing matrix are its difference from the
            identity, with real and imaginary parts side by side.
        variance: of each weight, beforehand.
        cost: minus the log prior odds that the part is there, in nats. A part with no cost is
            expected, and keeps its variance; the others learn theirs.
        symbols: of scatter, whose channels are the receive chains of each symbol in turn.
    """

    fault: Fault
    stage: Stage | None
    channels: tuple[int, ...] = (0,)
    basis: ComplexArray | None
    weights: FloatArray
    variance: float
    cost: float
    symbols: int = 1

    def log_gain(self) -> ComplexArray:
        """Return the logarithm of a factor, shape (P or 1, len(channels), K or 1)."""
        assert self.basis is not None
        flat = self.weights @ self.basis.reshape(len(self.basis), -1)
        return flat.reshape(-1, *self.basis.shape[1:]).swapaxes(0, 1)

    def ripple(self) -> ComplexArray:
        """Return the factor of scatter, shape (P, R, K). It is linear, so that it can fade to 0."""
        return 1 + self.log_gain().reshape(self.symbols, len(self.channels) // self.symbols, -1)

    def matrix(self) -> ComplexArray:
        """Return a mixing matrix, shape (outputs, inputs)."""
        return np.eye(len(self.channels)) + np.ascontiguousarray(self.weights).view(complex)


def gain_at(parts: tuple[Part, ...], stage: Stage | None, channels: int) -> ComplexArray | None:
    """Return the product of the factors at `stage`, (P or 1, channels, K or 1); None if ideal."""
    total, scatter = None, None
    for part in parts:
        if part.fault is Fault.SCATTER:
            scatter = part.ripple() if stage is None else None
        elif part.stage is stage and part.basis is not None:
            own = np.zeros((part.basis.shape[1], channels, part.basis.shape[2]), complex)
            own[:, part.channels] = part.log_gain()
            total = own if total is None else total + own
    # A factor beyond e¹⁰ is a step that went astray, and must not overflow before it is refused.
    if total is None:
        return scatter
    gain = np.exp(np.minimum(total.real, 10) + 1j * total.imag)
    return gain if scatter is None else gain * scatter


def mixing_at(parts: tuple[Part, ...], stage: Stage) -> ComplexArray | None:
    """Return the matrix that mixes the channels of `stage`, ahead of its factors; None if none."""
    return next((p.matrix() for p in parts if p.stage is stage and p.basis is None), None)


def scatter_share(parts: tuple[Part, ...]) -> float:
    """Return the scatter's power over the paths'."""
    scatter = (part for part in parts if part.fault is Fault.SCATTER)
    return sum(float(np.mean(abs(part.log_gain()) ** 2)) for part in scatter)
