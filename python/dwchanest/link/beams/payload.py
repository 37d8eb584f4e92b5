"""Data symbols on a sounding's OFDM grid: behind hybrid beams, or beside the pilots."""

from dataclasses import replace

import numpy as np

from dwchanest.link.beams.beamforming import require_streams
from dwchanest.link.ofdm import Demodulator, modulate
from dwchanest.model.observation import through_beams, whitener
from dwchanest.model.paths import Paths, carrier_batches, channel_terms
from dwchanest.model.sounding import Sounding, require_waveform
from dwchanest.model.types import ComplexArray, FloatArray

# Radios' filters, and the emulator's, roll off beyond the central 80% of the band.
USABLE_SHARE = 0.8


class Payload:
    """A burst of data that is as long as a frame.

    Its symbols run over streams fastest, then over carriers from the lowest, then over time.

    Args:
        sounding: the link, without a preamble.
        streams: symbols on each carrier at a time.
        shared: whether the data share their OFDM symbols with the pilots. They then leave the
            pilot carriers alone, and stream t goes on transmit chain t.

    Attributes:
        carriers: the signed carriers that hold data; never DC.
        size: data symbols in a burst.
    """

    def __init__(self, sounding: Sounding, streams: int, shared: bool) -> None:
        self._sounding = s = require_waveform(sounding)
        self._streams = require_streams(s, streams)
        if s.preamble:
            raise ValueError(
                "the sounding has a preamble, but a payload's bursts are found by their tags; "
                "give the sounding without it"
            )
        usable = (abs(s.carriers) <= USABLE_SHARE / 2 * s.fft_len) & (s.carriers != 0)
        self.carriers = np.setdiff1d(s.carriers[usable], s.pilot_carriers if shared else [])
        if not len(self.carriers):
            raise ValueError("no carrier is left for data; raise fft_len, or use fewer pilots")
        self._rows = self.carriers - s.carriers[0]
        self._shape = (s.symbols, len(self.carriers), self._streams)
        self.size = int(np.prod(self._shape))
        ones = np.ones((s.symbols, s.tx_chains, len(self.carriers)), complex)
        self._grid = replace(s, pilot_carriers=self.carriers, pilots=ones)
        self._demodulate = Demodulator(self._grid)

    def behind_beams(self, symbols: ComplexArray, digital_tx: ComplexArray) -> ComplexArray:
        """Return the samples (T, frame_len) of `symbols` (size,), weighted as `beamform` says."""
        self._require_weights("digital_tx", digital_tx, self._sounding.tx_chains)
        data = symbols.reshape(self._shape)
        return self._modulate(np.einsum("kts,pks->ptk", digital_tx[self._rows], data))

    def beside_pilots(self, symbols: ComplexArray) -> ComplexArray:
        """Return a frame (T, frame_len) with `symbols` (size,) between its pilots."""
        values = np.zeros(self._grid.pilots.shape, complex)
        values[:, : self._streams] = symbols.reshape(self._shape).swapaxes(1, 2)
        return modulate(self._sounding) + self._modulate(values)

    def equalise_beams(
        self, samples: ComplexArray, digital_rx: ComplexArray, gains: FloatArray
    ) -> ComplexArray:
        """Undo `behind_beams` on `samples` (R, frame_len). A stream with no gain gives zeros."""
        self._require_weights("digital_rx", digital_rx, self._sounding.rx_chains)
        gains = gains[self._rows]
        weights = digital_rx[self._rows] / np.where(gains > 0, gains, np.inf)[:, None, :]
        return np.einsum("krs,prk->pks", weights, self._demodulate(samples[None])[0]).ravel()

    def equalise_paths(self, samples: ComplexArray, paths: Paths) -> ComplexArray:
        """Undo `beside_pilots` by zero forcing, with the channel that `paths` give each carrier."""
        s, symbols = self._sounding, np.zeros(self._shape, complex)
        if not len(paths):
            return symbols.ravel()
        whiten = whitener(s.combiner)
        y = (whiten @ self._demodulate(samples[None])[0]).transpose(2, 0, 1).copy()[..., None]
        precoder, combiner = s.precoder[..., : self._streams], s.combiner @ whiten.swapaxes(-1, -2)
        distinct = 1 if precoder.ndim == combiner.ndim == 2 else s.symbols
        offsets_hz = s.offsets_hz(self.carriers)
        for batch in carrier_batches(s, paths, len(offsets_hz)):
            tx, rx, gains, _ = channel_terms(s, paths, offsets_hz[batch])
            sent = through_beams(precoder, tx * gains[:, None, :], distinct)
            channel = through_beams(combiner, rx, distinct) @ sent.swapaxes(2, 3)
            symbols[:, batch] = (np.linalg.pinv(channel) @ y[batch])[..., 0].swapaxes(0, 1)
        return symbols.ravel()

    def _modulate(self, values: ComplexArray) -> ComplexArray:
        values = np.where(np.isfinite(values), values, 0)
        if not values.any():
            return np.zeros((self._sounding.tx_chains, self._sounding.frame_len), np.complex64)
        return modulate(replace(self._grid, pilots=values))

    def _require_weights(self, name: str, weights: ComplexArray, chains: int) -> None:
        wanted = (self._sounding.fft_len, chains, self._streams)
        if np.shape(weights) != wanted:
            raise ValueError(
                f"the beams' {name} has shape {np.shape(weights)}, not {wanted}; "
                "give the beamformer the same sounding and the same number of streams"
            )
