"""From the covariance of paths to the error of the channel that they make.

Every function takes `parameters` (L, layout size), `gains` (L,) and a `mask` of the parameters
that are uncertain. The unknowns θ are the masked parameters in row-major order, and then
Re gain₀, Im gain₀, Re gain₁ and so on. A covariance is the real one of θ.
"""

import math
from typing import Any

import numpy as np

from dwchanest.model import limits
from dwchanest.model.factors import Factors
from dwchanest.model.layout import Layout
from dwchanest.model.phasors import chebyshev, nodes_needed, phasors
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, BoolArray, ComplexArray, FloatArray

# An error bar needs few digits.
TOLERANCE = 1e-4
# Entries of dH/dθ, or of its Gram matrices, that are held at once.
_BATCH_ENTRIES = 2**20


def channel_variance(
    sounding: Sounding,
    parameters: FloatArray,
    gains: ComplexArray,
    mask: BoolArray,
    covariance: FloatArray,
    offsets_hz: FloatArray,
    *,
    squint: bool = True,
) -> FloatArray:
    """Return the expected |error|² of each entry of H, shape (K, rx elements, tx elements)."""
    shape = (len(offsets_hz), sounding.rx.elements, sounding.tx.elements)
    limits.require_memory("this variance", 8 * math.prod(shape), "ask for fewer subcarriers")
    variance = np.zeros(shape)
    if not len(gains):
        return variance
    slopes = _Slopes(sounding, parameters, gains, mask, squint, TOLERANCE)
    scale = np.sqrt(abs(np.diag(covariance)))
    unit = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    root = (vectors * np.sqrt(np.maximum(values, 0))).T.astype(np.float32)
    # Single precision holds the errors once the largest is about 1.
    level = float(scale[-2 * len(gains) :].max()) or float(abs(gains).max()) or 1.0
    for batch in _batches(len(offsets_hz), len(scale) * shape[1] * shape[2]):
        turns = slopes.turns(offsets_hz[batch])[:, slopes.path] * (scale / level)
        errors = root @ slopes.dense(offsets_hz[batch], turns, np.complex64).view(np.float32)
        squares = np.einsum("kie,kie->ke", errors, errors)
        variance[batch] = (squares[:, ::2] + squares[:, 1::2]).reshape(-1, *shape[1:])
    return variance * level**2


def total_channel_variance(
    sounding: Sounding,
    parameters: FloatArray,
    gains: ComplexArray,
    mask: BoolArray,
    covariance: FloatArray,
    offsets_hz: FloatArray | None = None,
    *,
    squint: bool = True,
    tolerance: float = TOLERANCE,
) -> tuple[float, float]:
    """Return the sum of `channel_variance`, by default over the band, and the sum of |H|²."""
    if not len(gains):
        return 0.0, 0.0
    gram = channel_gram(
        sounding, parameters, gains, mask, offsets_hz, squint=squint, tolerance=tolerance
    )
    parts = np.ascontiguousarray(gains, complex).view(float)
    energy = parts @ gram[-len(parts) :, -len(parts) :] @ parts
    return float(np.sum(covariance * gram)), float(energy)


def channel_gram(
    sounding: Sounding,
    parameters: FloatArray,
    gains: ComplexArray,
    mask: BoolArray,
    offsets_hz: FloatArray | None = None,
    *,
    squint: bool = True,
    tolerance: float = TOLERANCE,
) -> FloatArray:
    """Return Re Σ (dH/dθᵢ)* dH/dθⱼ over all entries and offsets (by default, the band).

    Apart from the delays' phases it changes slowly over the band, so a few frequencies do.
    """
    offsets_hz = sounding.offsets_hz() if offsets_hz is None else offsets_hz
    slopes = _Slopes(sounding, parameters, gains, mask, squint, tolerance)
    phase_rad = np.pi * np.ptp(offsets_hz) * slopes.span_s
    # Each of two derivatives brings a factor that is linear in frequency.
    count = nodes_needed(float(phase_rad), tolerance, len(offsets_hz)) + 2
    turns, path = slopes.turns(offsets_hz), slopes.path
    nodes_hz, shares = offsets_hz, None
    if count < len(offsets_hz):
        nodes_hz, shares = chebyshev(offsets_hz, count)
    gram = np.zeros((len(path), len(path)))
    for batch in _batches(len(nodes_hz), slopes.gram_entries):
        if shares is None:
            weights = turns[batch, :, None].conj() * turns[batch, None]
        else:
            weights = (shares.T[batch, None] * turns.T.conj()) @ turns
        gram += np.sum(slopes.grams(nodes_hz[batch]) * weights[:, path][:, :, path], axis=0).real
    return gram


class _Slopes:
    """dH/dθ without the phases of the paths' delays, the mean one of their elements included.

    Attributes:
        path: the path of each unknown.
        span_s: the widest range of delays that is left in one path.
        gram_entries: the memory that `grams` takes for each frequency.
    """

    def __init__(
        self,
        sounding: Sounding,
        parameters: FloatArray,
        gains: ComplexArray,
        mask: BoolArray,
        squint: bool,
        tolerance: float,
    ) -> None:
        self.factors = factors = Factors(layout := Layout(sounding.tx, sounding.rx))
        self._parameters, self._carrier_hz, self._squint = parameters, sounding.carrier_hz, squint
        owner, column = np.nonzero(mask)
        self.path = np.r_[owner, np.repeat(np.arange(len(gains)), 2)]
        self._variants = np.c_[factors.variants[:, column], np.zeros((2, 2 * len(gains)), int)]
        self._by_delay = np.flatnonzero(column == layout.delay)
        self._by_coupling = np.flatnonzero(np.isin(column, np.r_[layout.coupling]))
        # The channel is that of the middle of the frame, which no Doppler shift changes.
        self._scale = np.r_[gains[owner] * (column != layout.doppler), np.tile([1, 1j], len(gains))]
        self._curved = factors.curves(parameters, mask)
        low_s, high_s = factors.delay_span_s(parameters)
        self._middle_s = (low_s + high_s) / 2 * squint
        self.span_s = float(np.max(high_s - low_s, initial=0)) * squint
        top_hz = sounding.carrier_hz + sounding.sample_rate / 2
        self._couplings = {
            int(path): factors.coupling(parameters[path], column[owner == path], top_hz, tolerance)
            for path in np.flatnonzero(factors.coupled(parameters, mask))
        }
        sizes = sounding.tx.elements, sounding.rx.elements
        width = math.prod(sizes) if self._couplings else sum(sizes)
        self.gram_entries = len(self.path) * (len(self.path) + width)

    def turns(self, offsets_hz: FloatArray) -> ComplexArray:
        """Return the phases that are left out, shape (K, L)."""
        delay_s = self._parameters[:, self.factors.layout.delay] + self._middle_s
        return phasors(-offsets_hz[:, None] * delay_s)

    def grams(self, offsets_hz: FloatArray) -> ComplexArray:
        """Return the Gram matrix on each frequency, shape (K, θ, θ)."""
        if self._couplings:
            dense = self.dense(offsets_hz, np.ones((1, 1), complex), np.complex128)
            return dense.conj() @ dense.swapaxes(1, 2)
        scale = self._scales(offsets_hz)
        grams = scale[:, :, None].conj() * scale[:, None]
        for end, variants in zip(self._ends(offsets_hz, complex), self._variants, strict=True):
            rows = np.ascontiguousarray(end.reshape(len(end), -1, end.shape[3]))
            index = self.path * end.shape[2] + variants
            grams *= (rows.conj() @ rows.swapaxes(1, 2))[:, index][:, :, index]
        return grams

    def dense(self, offsets_hz: FloatArray, weights: ComplexArray, dtype: Any) -> ComplexArray:
        """Return dH/dθ times `weights` (K, θ), shape (K, θ, rx elements · tx elements)."""
        tx, rx = self._ends(offsets_hz, dtype)
        limits.require_memory(
            "the channel's derivatives on one subcarrier",
            32 * len(self.path) * tx.shape[3] * rx.shape[3],
            "use fewer paths or elements",
        )
        scale = (self._scales(offsets_hz) * weights).astype(dtype)
        heard = rx[:, self.path, self._variants[1]] * scale[:, :, None]
        heard[:, self._by_coupling] = 0
        dense = np.multiply(heard[..., None], tx[:, self.path, self._variants[0], None], order="C")
        per_m = -self._frequency_hz(offsets_hz)[:, None, None] / SPEED_OF_LIGHT_M_S
        for path, coupling in self._couplings.items():
            left, right = coupling.rx.weights, coupling.tx.weights.T
            rows = np.flatnonzero(self.path == path)
            plain = (2j * np.pi * per_m * rx[:, path, 0, :, None]) * tx[:, path, 0, None]
            for row, slope in zip(rows, left @ coupling.slopes @ right, strict=False):
                dense[:, row] += scale[:, row, None, None] * slope * plain
            dense[:, rows] *= phasors(per_m * (left @ coupling.length_m @ right), dtype)[:, None]
        return dense.reshape(*dense.shape[:2], -1)

    def _frequency_hz(self, offsets_hz: FloatArray) -> FloatArray:
        return self._carrier_hz + offsets_hz * self._squint

    def _scales(self, offsets_hz: FloatArray) -> ComplexArray:
        scale = self._scale * phasors(offsets_hz[:, None] * self._middle_s)[:, self.path]
        scale[:, self._by_delay] *= -2j * np.pi * offsets_hz[:, None]
        return scale

    def _ends(self, offsets_hz: FloatArray, dtype: Any) -> list[ComplexArray]:
        """Return both ends' factors, each of shape (K, L, variants, elements)."""
        frequency_hz = self._frequency_hz(offsets_hz)
        return [
            self.factors.end(
                index, self._parameters, frequency_hz, self._curved, True, dtype
            ).transpose(3, 0, 1, 2)
            for index in range(2)
        ]


def _batches(count: int, entries: int) -> list[slice]:
    step = max(_BATCH_ENTRIES // entries, 1)
    return [slice(start, start + step) for start in range(0, count, step)]
