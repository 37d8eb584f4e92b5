"""The carrier offset from repeated beams.

Each pair of the preamble goes through the beams of one symbol, so the two see the same channel
up to a frame apart. Their phases show an offset some ten times finer than the prefixes do, from
a single frame.
"""

import numpy as np
import scipy.fft

from dwchanest.link.ofdm import Demodulator
from dwchanest.link.preamble import chain_phases, chirp_spectra, directions
from dwchanest.model.preamble import beam_plan, preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

MOST_PILOTS = 128
# Delays with this share of the profile's peak count in full, and weaker ones in proportion.
FULL_WEIGHT = 0.05
# In rad²: what phase noise and a moving scene add to each phase.
PHASE_VARIANCE_FLOOR = 0.05
# Offsets are tried within so many deviations of the prior, and turns a frame, in such steps.
REACH_DEVIATIONS = 4.5
REACH_TURNS = 16
STEP_TURNS = 1 / 64
# A log-likelihood this far below a perfect fit, for each pair, says that the beams did not repeat.
MOST_MISFIT = 2.0


class RepeatedBeams:
    """Compares each pair of the preamble with the symbol whose beams it borrowed."""

    def __init__(self, sounding: Sounding, first_delay: int) -> None:
        s, self._layout = sounding, preamble_layout(sounding)
        pairs, slot_len = self._layout.pairs, self._layout.slot_len
        starts, symbols = beam_plan(s)
        self._symbols, self._first_delay = symbols[:pairs], first_delay
        self._chosen = np.argsort(abs(s.pilot_carriers), kind="stable")[:MOST_PILOTS]
        self._frequencies = s.pilot_carriers[self._chosen] / s.fft_len
        self._demodulate, self._frame_len = Demodulator(s), s.frame_len
        # What each symbol sends along the mix of chains that its pair went through.
        pilots = s.pilots[self._symbols][..., self._chosen] / abs(s.pilots).max()
        self._sent = np.einsum("qtk,tq->qk", pilots, chain_phases(s.tx_chains, pairs).conj())
        symbol_middles = starts[pairs + self._symbols] + s.cp_len + s.fft_len / 2
        pair_middles = starts[:pairs] + slot_len + self._layout.prefix_len / 2
        self._lags = symbol_middles - pair_middles

    def offset(
        self, frame: ComplexArray, shape: FloatArray, variance: float
    ) -> tuple[float, float] | None:
        """Return the carrier offset that is left in `frame` and its variance, if it shows them.

        Args:
            frame: corrected samples near 1, shape (R, frame_len).
            shape: the delay profile.
            variance: of the offset beforehand. Offsets are in turns a sample.
        """
        y = self._demodulate(frame[None])[0][self._symbols][..., self._chosen]
        with np.errstate(all="ignore"):
            terms = y * (self._responses(frame, shape) * self._sent[:, None]).conj()
            sums = terms.sum(axis=(1, 2))
            scatter = np.sum(abs(terms) ** 2, axis=(1, 2)) / (2 * abs(sums) ** 2)
        weights = np.nan_to_num(1 / (scatter + PHASE_VARIANCE_FLOOR))
        if not weights.any():
            return None
        reach = min(REACH_DEVIATIONS * np.sqrt(variance) * self._frame_len, REACH_TURNS)
        steps = np.ceil(reach / STEP_TURNS)
        offsets = np.arange(-steps, steps + 1) * STEP_TURNS / self._frame_len
        errors = np.nan_to_num(np.angle(sums)) - 2 * np.pi * offsets[:, None] * self._lags
        misfit = (1 - np.cos(errors)) @ weights
        cost = misfit + offsets**2 / (2 * variance)
        best = cost.argmin()
        if misfit[best] > MOST_MISFIT * len(sums):
            return None
        spread = np.average((offsets - offsets[best]) ** 2, weights=np.exp(cost[best] - cost))
        return float(offsets[best]), float(spread + (STEP_TURNS / self._frame_len) ** 2)

    def _responses(self, frame: ComplexArray, shape: FloatArray) -> ComplexArray:
        """Return the channel that each pair saw on the pilots, shape (pairs, R, K)."""
        layout = self._layout
        slots = frame[:, : layout.total_len].reshape(len(frame), layout.pairs, 2, -1)
        spectra = scipy.fft.fft(slots[..., layout.prefix_len :])
        taps = scipy.fft.ifft(np.sum(spectra * chirp_spectra(layout)[directions(layout)].conj(), 2))
        kept = np.flatnonzero(shape > FULL_WEIGHT**2 * shape.max())
        weights = np.minimum(shape[kept] / (FULL_WEIGHT * shape.max()), 1)
        delays = kept + self._first_delay
        turns = np.exp(-2j * np.pi * delays[:, None] * self._frequencies)
        return (taps[..., delays] * weights @ turns).transpose(1, 0, 2)
