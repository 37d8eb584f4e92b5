"""What imperfect hardware makes of one plane wave, and how that changes with each unknown.

Recording m of a source in a known direction is, with e the elements' gains and c(k) the chains'
responses,

    y[p, r, k] = g_m exp(j·timing_m[p, k]) · c_r(k) W_p[:, r]ᵀ (e_rx ⊙ a_rx(k))
                 · Σ_t F_p[:, t]ᵀ (e_tx ⊙ a_tx(k)) c_t(k) s[p, t, k]

All unknowns live in one complex vector. Delays are in samples, and use the real part alone.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from dwchanest.link.calibrating.alignment import phase_slopes
from dwchanest.model.paths import Paths, path_factors
from dwchanest.model.sounding import Sounding, per_symbol
from dwchanest.model.types import BoolArray, ComplexArray, IntArray

ELEMENTS = ("tx_element_gain", "rx_element_gain")
CHAIN_GAINS = ("tx_chain_gain", "rx_chain_gain")
CHAIN_DELAYS = ("tx_chain_delay_s", "rx_chain_delay_s")
# Jacobian entries worked on at once, which bounds the memory.
_BATCH_ENTRIES = 2**19


class HardwareModel:
    """The model of a set of recordings.

    Attributes:
        sounding: the link.
        sources: one direction for each recording.
        where: the indices of each unknown. The keys are a Calibration's fields, and `gain` and
            `timing` with one row for each recording.
        size: of the vector of unknowns.
    """

    def __init__(self, sounding: Sounding, sources: Paths, drift: bool) -> None:
        self.sounding, self.sources = sounding, sources
        self._slopes = phase_slopes(sounding, drift)
        chains = (sounding.tx_chains,), (sounding.rx_chains,)
        shapes: list[tuple[int, ...]] = [(sounding.tx.elements,), (sounding.rx.elements,)]
        shapes += [*chains, *chains, (len(sources), 1), (len(sources), len(self._slopes))]
        self.where: dict[str, IntArray] = {}
        self.size = 0
        names = (*ELEMENTS, *CHAIN_GAINS, *CHAIN_DELAYS, "gain", "timing")
        for name, shape in zip(names, shapes, strict=True):
            self.where[name] = self.size + np.arange(np.prod(shape)).reshape(shape)
            self.size += self.where[name].size

    def ideal(self) -> ComplexArray:
        """Return the unknowns of perfect hardware."""
        values = np.zeros(self.size, complex)
        values[self.indices((*ELEMENTS, *CHAIN_GAINS, "gain"))] = 1
        return values

    def wiring(self, end: str) -> BoolArray:
        """Return which elements of `tx` or `rx` each chain ever uses, shape (elements, chains)."""
        beams = self.sounding.precoder if end == "tx" else self.sounding.combiner
        return np.asarray(per_symbol(beams, self.sounding.symbols).any(axis=0))

    def indices(self, names: Iterable[str], recording: int | None = None) -> IntArray:
        """Return where the named unknowns are: all, or those that touch one `recording`."""
        parts = [self.where[name] for name in names]
        if recording is not None:
            parts = [part[recording] if part.ndim > 1 else part for part in parts]
        return np.concatenate([part.ravel() for part in parts])

    def predict(self, values: ComplexArray, recording: int) -> ComplexArray:
        """Return the noiseless frame, shape (P, R, K)."""
        return np.concatenate([y for _, y, _ in self.linearise(values, recording, ())])

    def linearise(
        self, values: ComplexArray, recording: int, names: Iterable[str]
    ) -> Iterator[tuple[slice, ComplexArray, ComplexArray]]:
        """Yield the frame in parts: the symbols, their y, and its slopes (y.size, unknowns)."""
        s, names = self.sounding, list(names)
        tx_gain, rx_gain = (values[self.where[name]] for name in ELEMENTS)
        by_delay = 1j * self._slopes[0, 0]
        tx_turn, rx_turn = (
            np.exp(values[self.where[name], None].real * by_delay) for name in CHAIN_DELAYS
        )
        tx_chain, rx_chain = (values[self.where[name], None] for name in CHAIN_GAINS)
        tx, rx, _ = path_factors(s, self.sources[recording], s.offsets_hz(s.pilot_carriers))
        tx, rx = tx[..., 0], rx[..., 0]
        gain = values[self.where["gain"][recording, 0]]
        timing = np.tensordot(values[self.where["timing"][recording]].real, self._slopes, 1)
        width = len(self.indices(names, recording)) if names else 1
        step = max(_BATCH_ENTRIES // (width * s.rx_chains * len(tx)), 1)
        for start in range(0, s.symbols, step):
            part = slice(start, start + step)
            precoder = per_symbol(s.precoder, s.symbols)[part].swapaxes(1, 2)
            combiner = per_symbol(s.combiner, s.symbols)[part].swapaxes(1, 2)
            pilots = s.pilots[part] * tx_turn * np.exp(1j * timing[part, None, :])
            beams = precoder @ (tx * tx_gain).T * pilots  # (p, T, K)
            sent = np.sum(beams * tx_chain, axis=1, keepdims=True)  # (p, 1, K)
            heard = combiner @ (rx * rx_gain).T * rx_turn  # (p, R, K)
            rx_side = gain * rx_chain * heard
            y = rx_side * sent
            slopes = [np.empty((*y.shape, 0), complex)]
            for name in names:
                if name == "tx_element_gain":
                    radiated = (pilots * tx_chain).swapaxes(1, 2) @ precoder * tx
                    slopes.append(rx_side[..., None] * radiated[:, None])
                elif name == "rx_element_gain":
                    rest = gain * rx_chain * rx_turn * sent
                    slopes.append(rest[..., None] * combiner[:, :, None, :] * rx)
                elif name.startswith("tx_chain"):
                    each = beams if name in CHAIN_GAINS else beams * tx_chain * by_delay
                    slopes.append(rx_side[..., None] * each.swapaxes(1, 2)[:, None])
                elif name.startswith("rx_chain"):
                    each = gain * heard * sent if name in CHAIN_GAINS else y * by_delay
                    slopes.append(each[..., None] * np.eye(s.rx_chains)[:, None, :])
                elif name == "gain":
                    slopes.append((rx_chain * heard * sent)[..., None])
                else:
                    slopes.append(1j * y[..., None] * np.moveaxis(self._slopes, 0, 2)[part, None])
            yield part, y, np.concatenate(slopes, axis=3).reshape(y.size, -1)
