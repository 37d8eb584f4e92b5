"""How far an estimate's channel is expected to be from the true one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from dwchanest.model import channel_error
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

# The expected NMSE is wanted with every message, and to a tenth of a decibel.
NMSE_TOLERANCE = 3e-2


class PathPosterior(NamedTuple):
    """L paths and their joint covariance, in the units of `Layout`.

    Attributes:
        parameters: shape (L, layout size).
        gains: shape (L,).
        mask: which parameters were fitted, shape (L, layout size).
        covariance: of those in row-major order, and then of each gain's two parts.
    """

    parameters: FloatArray
    gains: ComplexArray
    mask: BoolArray
    covariance: FloatArray


class Uncertainty(Protocol):
    """What stands behind `Estimate.channel_variance` and `expected_nmse_db`. It can be pickled."""

    @property
    def nmse_db(self) -> float:
        """The expected NMSE over the band."""

    def variance(self, offsets_hz: FloatArray) -> FloatArray:
        """Return the expected |error|² of each entry of H, shape (K, rx elements, tx elements)."""


@dataclass(frozen=True)
class StatedUncertainty:
    """What a message or a result file keeps: the expected NMSE alone, or NaN."""

    nmse_db: float = np.nan

    def variance(self, offsets_hz: FloatArray) -> FloatArray:
        """Refuse, since there is no covariance."""
        raise ValueError(
            "this estimate has no covariance: it comes from a baseline, a message or a file. "
            "Estimate the frame with `coherent`, `multiband` or a Tracker, or use expected_nmse_db"
        )


@dataclass(frozen=True, eq=False)
class PathUncertainty:
    """The error that follows from the paths' covariance, worked out when it is first asked for.

    Attributes:
        sounding: gives the arrays and the band.
        source: returns the posterior.
        unseen_power: Σ|gain|² that is expected of the paths too faint to report.
        squint: whether the paths were fitted with it.
    """

    sounding: Sounding
    source: Callable[[], PathPosterior]
    unseen_power: float
    squint: bool = True

    @cached_property
    def totals(self) -> tuple[float, float]:
        """The expected error's energy over the band, and the estimated channel's."""
        s = self.sounding
        error, energy = channel_error.total_channel_variance(
            s, *self.source(), squint=self.squint, tolerance=NMSE_TOLERANCE
        )
        return error + self.unseen_power * s.fft_len * s.tx.elements * s.rx.elements, energy

    @property
    def nmse_db(self) -> float:
        """The expected NMSE over the band; 0 dB with no paths."""
        error, energy = self.totals
        return float(10 * np.log10(max(error / energy, 1e-30))) if energy > 0 else 0.0

    def variance(self, offsets_hz: FloatArray) -> FloatArray:
        """Return the expected |error|² of each entry of H, shape (K, rx elements, tx elements)."""
        return self.unseen_power + channel_error.channel_variance(
            self.sounding, *self.source(), offsets_hz, squint=self.squint
        )
