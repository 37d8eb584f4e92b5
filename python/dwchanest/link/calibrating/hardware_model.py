"""The unknowns of a link's hardware, which all recordings share, in one complex vector.

Gains and coupling are linear, so that they may be 0. A chain's delay, in samples, and its response
are logarithms. A delay uses the real part alone.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dwchanest.estimators.core.growth.proposals import response_basis
from dwchanest.link.calibrating.alignment import phase_slopes
from dwchanest.model.array import Array
from dwchanest.model.calibration import ENDS, Calibration
from dwchanest.model.layout import Layout
from dwchanest.model.response import Geometry, response_of
from dwchanest.model.sounding import Sounding, per_symbol
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray, IntArray

ELEMENTS = ("tx_element_gain", "rx_element_gain")
CHAIN_GAINS = ("tx_chain_gain", "rx_chain_gain")
CHAIN_DELAYS = ("tx_chain_delay_s", "rx_chain_delay_s")
COUPLINGS = ("tx_coupling", "rx_coupling")
# The first is what all chains share. No recording can tell at which end that is.
RESPONSES = ("response", "tx_chain_response", "rx_chain_response")
# The degree of a response's polynomial: enough for an anti-alias filter, and for chains' ripple.
_SHARED_ORDER, _CHAIN_ORDER = 16, 8
# Straight lines between this many frequencies follow such a polynomial to about −60 dB.
_STORED_OFFSETS = 129
# Elements couple up to this many spacings apart, and alike if as far apart to within a step.
_COUPLING_REACH, _COUPLING_STEP = 3.1, 0.2


class End(NamedTuple):
    """One end's hardware at given values of the unknowns.

    Attributes:
        gained: the beams times the elements' gains, shape (P or 1, elements, chains).
        coupling: shape (elements, elements).
        shapes: each chain's response on the pilots, without its gain, shape (chains, K).
        chains: the same with it.
    """

    gained: ComplexArray
    coupling: ComplexArray
    shapes: ComplexArray
    chains: ComplexArray


class HardwareModel:
    """Where each unknown stands in the vector, and what it does.

    Attributes:
        sounding: the link.
        layout: of a path's parameters.
        kept: a calibration whose elements are not fitted, or None.
        timing: the phase of a unit of delay, and then of each drift, shape (1 or 3, P, K).
        beams: of each end, shape (P or 1, elements, chains).
        neighbours: of each end, which elements each weight couples, (weights, elements, elements).
        bases: of each response on the pilots, shape (order, K).
        where: the indices of each group of unknowns.
        size: of the vector.
    """

    def __init__(self, sounding: Sounding, drift: bool, kept: Calibration | None) -> None:
        s = self.sounding = sounding
        self.layout, self.kept, self.timing = Layout(s.tx, s.rx), kept, phase_slopes(s, drift)
        self.beams = {
            end: beams.reshape(-1, *beams.shape[-2:])
            for end, beams in (("tx", s.precoder), ("rx", s.combiner))
        }
        self.neighbours = {end: _neighbours(getattr(s, end)) for end in ENDS}
        pilots_hz = s.offsets_hz(s.pilot_carriers)
        self._stored_hz = np.linspace(pilots_hz.min(), pilots_hz.max(), _STORED_OFFSETS)
        order = min(len(pilots_hz) // 3, _SHARED_ORDER) * (len(pilots_hz) >= 6)
        both_hz = np.r_[pilots_hz, self._stored_hz]
        basis = response_basis(both_hz, order, True).real if order else both_hz[None]
        on_pilots, self._stored_basis = np.split(basis[:order], [len(pilots_hz)], axis=1)
        self.bases = {"response": on_pilots}
        sizes = {"response": order}
        for end in ENDS:
            elements, chains = self.beams[end].shape[1:]
            own = self.bases[f"{end}_chain_response"] = on_pilots[: _CHAIN_ORDER * (chains > 1)]
            sizes |= {
                f"{end}_element_gain": elements,
                f"{end}_chain_gain": chains,
                f"{end}_chain_delay_s": chains,
                f"{end}_coupling": len(self.neighbours[end]),
                f"{end}_chain_response": chains * len(own),
            }
        self.size = sum(sizes.values())
        parts = np.split(np.arange(self.size), np.cumsum(list(sizes.values()))[:-1])
        self.where: dict[str, IntArray] = dict(zip(sizes, parts, strict=True))

    def ideal(self) -> ComplexArray:
        """Return the unknowns of perfect hardware, but for any elements that are kept."""
        values = np.zeros(self.size, complex)
        values[self.indices((*ELEMENTS, *CHAIN_GAINS))] = 1
        for name in ELEMENTS:
            if (gains := getattr(self.kept, name, None)) is not None:
                values[self.where[name]] = gains
        return values

    def indices(self, names: Iterable[str]) -> IntArray:
        """Return where the named groups are, one after another."""
        return np.concatenate([np.zeros(0, int), *(self.where[name] for name in names)])

    def in_view(self, angles_deg: FloatArray) -> FloatArray:
        """Return the nearest azimuths, then elevations, (4, n) that measured arrays cover."""
        angles_deg = angles_deg.copy()
        for end, response in enumerate(self.layout.responses):
            angles_deg[end::2] = response.view.nearest(*angles_deg[end::2])
        return angles_deg

    def wiring(self, end: str) -> BoolArray:
        """Return which elements of `tx` or `rx` each chain ever uses, shape (elements, chains)."""
        return np.asarray(per_symbol(self.beams[end], self.sounding.symbols).any(axis=0))

    def fits_elements(self, end: str) -> bool:
        """Whether elements have gains of their own. A chain with one element takes its error."""
        return self.kept is None and bool(self.wiring(end).sum(axis=0).max() > 1)

    def has_subarrays(self, end: str) -> bool:
        """Whether each element has one chain of several, so that chains' phases steer the array."""
        wiring = self.wiring(end)
        return bool(wiring.sum(axis=1).max() == 1 and wiring.shape[1] > 1)

    def optional(self) -> list[str]:
        """Return the groups that are fitted only where the recordings show them."""
        names = (*RESPONSES, *(COUPLINGS if self.kept is None else ()))
        return [name for name in names if len(self.where[name])]

    def end(self, values: ComplexArray, end: str) -> End:
        """Return the hardware of `tx` or `rx`."""
        gains, chain_gains, delays = (
            values[self.where[f"{end}_{name}"], None]
            for name in ("element_gain", "chain_gain", "chain_delay_s")
        )
        logs = self._log_responses(values, end, self.bases["response"])
        shapes = np.exp(logs + 1j * delays.real * self.timing[0, 0])
        return End(
            self.beams[end] * gains, self._coupling(values, end), shapes, shapes * chain_gains
        )

    def calibration(self, values: ComplexArray) -> Calibration:
        """Return `values` as they stand, without the optional parts that are ideal."""
        found: dict[str, Any] = {n: values[self.where[n]] for n in (*ELEMENTS, *CHAIN_GAINS)}
        for name in CHAIN_DELAYS:
            found[name] = values[self.where[name]].real / self.sounding.sample_rate
        for end in ENDS:
            coupling = self._coupling(values, end)
            if (coupling != np.eye(len(coupling))).any():
                found[f"{end}_coupling"] = coupling
            if (logs := self._log_responses(values, end, self._stored_basis)).any():
                found[f"{end}_chain_response"] = np.exp(logs)
                found["response_offsets_hz"] = self._stored_hz
        return Calibration(**found)

    def _coupling(self, values: ComplexArray, end: str) -> ComplexArray:
        if (kept := getattr(self.kept, f"{end}_coupling", None)) is not None:
            return kept
        leaks = np.tensordot(values[self.where[f"{end}_coupling"]], self.neighbours[end], 1)
        return np.eye(len(leaks), dtype=complex) + leaks

    def _log_responses(self, values: ComplexArray, end: str, basis: FloatArray) -> ComplexArray:
        weights = values[self.where[f"{end}_chain_response"]].reshape(self.beams[end].shape[2], -1)
        logs = weights @ basis[: weights.shape[1]]
        if end == "tx":
            logs = logs + values[self.where["response"]] @ basis
        # A step that went astray must not overflow before it is refused.
        return np.clip(logs.real, -20, 20) + 1j * logs.imag


def _neighbours(array: Array) -> FloatArray:
    """Return the pairs that couple alike: those equally far apart, beside or above each other."""
    count = array.elements
    if count < 2 or not isinstance(response_of(array), Geometry):
        return np.zeros((0, count, count))
    apart_m = array.positions_m[:, None] - array.positions_m
    distance_m = np.where(np.eye(count), np.inf, np.linalg.norm(apart_m, axis=2))
    spacings = distance_m / np.median(distance_m.min(axis=1))
    near = spacings < _COUPLING_REACH
    upright = abs(apart_m[..., 2]) > 0.75 * distance_m
    kinds = np.where(near, 2 * np.round(spacings / _COUPLING_STEP) + upright, -1)
    return (kinds == np.unique(kinds[near])[:, None, None]).astype(float)
