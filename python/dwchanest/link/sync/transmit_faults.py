"""Faults of the transmitter, from what arrives between the pilots.

Each fault adds a known function of the waveform, which then takes the same paths as the pilots.
So a hypothesis is scored as they are: by its matched filter's power at the paths' delays.
"""

import math

import numpy as np
import scipy.fft

from dwchanest.link.ofdm import window_backoff
from dwchanest.link.sync import causes
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

DEVIATIONS = 8.0
# Weaker distortion moves no path.
WEAKEST_DB = -27.0
# Carrier leakage stays off the pilots, but above this it disturbs the estimate of the DC offset.
WEAKEST_LEAK_DB = -20.0
# Enough to show that level at any SNR at which it matters.
MOST_CHAINS, MOST_DELAYS, MOST_SAMPLES = 4, 4, 2**13


class TransmitCheck:
    """Looks for third-order products, for the mirror image of the pilots, and for the carrier.

    Attributes:
        symbols: how many it reads.
    """

    def __init__(self, sounding: Sounding) -> None:
        self._sounding = s = sounding
        self.symbols = min(s.symbols, max(MOST_SAMPLES // s.fft_len, 4))
        pilots = s.pilots[: self.symbols, :MOST_CHAINS] / (abs(s.pilots).max() or 1)
        grid = np.zeros((*pilots.shape[:2], s.fft_len), np.complex64)
        grid[..., s.pilot_carriers] = pilots
        sent = scipy.fft.ifft(grid)
        added = scipy.fft.fft([sent * abs(sent) ** 2, sent.conj()])
        self._between = between = np.ones(s.fft_len, bool)
        between[[0, *s.pilot_carriers]] = False
        # What is no more than rounding between the pilots, as with a comb, cannot be looked for.
        whole = np.sum(abs(added) ** 2, axis=-1, keepdims=True)
        shown = np.sum(abs(added * between) ** 2, axis=-1, keepdims=True) > 1e-3 * whole
        waveforms = np.concatenate([grid[None], added * between * shown])
        norms = np.linalg.norm(waveforms, axis=-1, keepdims=True)
        self._filters = (waveforms / np.where(norms > 0, norms, 1)).conj()

    def diagnose(self, symbols: ComplexArray, delays: FloatArray) -> list[str]:
        """Return the warning for the likeliest fault, if any is significant.

        Args:
            symbols: corrected samples near 1, shape (R, `self.symbols` · symbol_len).
            delays: of the strongest paths, in samples, strongest first.
        """
        s, backoff = self._sounding, window_backoff(self._sounding)
        rows = symbols[:MOST_CHAINS].reshape(-1, self.symbols, s.symbol_len).transpose(1, 0, 2)
        spectra = scipy.fft.fft(rows[..., s.cp_len - backoff :][..., : s.fft_len], norm="ortho")
        turns = np.fft.fftfreq(s.fft_len, 1.0)[:, None] * (delays[:MOST_DELAYS] + backoff)
        steered = spectra[:, :, None] * np.exp(2j * np.pi * turns.T).astype(np.complex64)
        taps = self._filters @ steered.reshape(self.symbols, -1, s.fft_len).transpose(0, 2, 1)
        by_chance = abs(self._filters) ** 2 @ np.sum(abs(spectra) ** 2, axis=1)[..., None]
        by_chance = by_chance[..., 0].astype(float) * turns.shape[1]
        excess = np.sum(abs(taps) ** 2, axis=(1, 2, 3), dtype=float) - by_chance.sum(axis=(1, 2))
        # Chains and delays that see one path are counted as one term.
        scores = excess / np.sqrt(np.sum(by_chance**2, axis=(1, 2)) + 1e-300)
        best = int(scores[1:].argmax()) + 1
        if not (scores[best] > DEVIATIONS and excess[0] > 0):
            return self._leakage(np.mean(abs(spectra) ** 2, axis=1, dtype=float))
        level_db = 10 * math.log10(excess[best] / excess[0])
        cause = causes.compression if best == 1 else causes.transmit_image
        return [cause(level_db)] if level_db > WEAKEST_DB else []

    def _leakage(self, power: FloatArray) -> list[str]:
        """The carrier fills one subcarrier, so its matched filter is that one's `power` (P, N).

        Medians over the symbols leave bursts out.
        """
        pilots = self._sounding.pilot_carriers
        if 0 in pilots or not self._between.any():
            return []
        floors = power[:, self._between].mean(axis=1)
        pilot_power = power[:, pilots].sum(axis=1) - len(pilots) * floors
        floor, leak, signal = np.median([floors, power[:, 0] - floors, pilot_power], axis=1)
        clear = leak > DEVIATIONS * floor * max(self.symbols**-0.5, 0.5) and signal > 0
        if not clear or (level_db := 10 * math.log10(leak / signal)) < WEAKEST_LEAK_DB:
            return []
        return [causes.leakage(level_db)]
