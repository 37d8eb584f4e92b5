"""White noise at the antennas, as it leaves the combiner and the receive chains."""

import math
from dataclasses import replace

import numpy as np

from dwchanest._kernels import Filter, Segments, add_segments
from dwchanest.link.emulator.history import Rows, Tape, Timeline
from dwchanest.link.emulator.interpolation import HALF_WIDTH, pulse
from dwchanest.link.emulator.switching import Beams, BeamSwitch
from dwchanest.model.calibration import Calibration, chain_responses
from dwchanest.model.sounding import Sounding


class AntennaNoise:
    """Adds noise to a stream. A sample's noise depends on the seed and its number, not the cuts.

    Attributes:
        variance: at each antenna, over time.
    """

    def __init__(self, sounding: Sounding, hardware: Calibration, rng: np.random.Generator) -> None:
        self._rng = rng
        self.variance = Timeline(0.0)
        self._white = Tape(min(sounding.rx.elements, sounding.rx_chains))
        self._filters: dict[Beams, Filter] = {}
        self._capacity = 2 * sounding.symbols
        # White noise has no time of its own, so only the differences between the chains matter.
        delays = np.asarray(hardware.rx_chain_delay_s) * sounding.sample_rate
        delays = delays[:, None] - delays.min()
        self._chain_taps = np.asarray(hardware.rx_chain_gain)[:, None]
        if hardware.rx_chain_noise_db is not None:
            self._chain_taps = self._chain_taps * 10 ** (hardware.rx_chain_noise_db[:, None] / 20)
        if delays.any() or hardware.rx_chain_response is not None:
            lags = np.arange(-HALF_WIDTH, HALF_WIDTH + math.ceil(delays.max()))
            self._chain_taps = self._chain_taps * pulse(lags - delays)
        if hardware.rx_chain_response is not None:
            offsets_hz = np.fft.fftfreq(len(lags), 1 / sounding.sample_rate)
            shapes = replace(hardware, rx_chain_gain=None, rx_chain_delay_s=None)
            spectra = np.fft.fft(self._chain_taps) * chain_responses(shapes, "rx", offsets_hz)
            self._chain_taps = np.fft.ifft(spectra)

    def add(self, out: Rows, start: int, combiner: BeamSwitch) -> None:
        """Add to `out`, whose samples from `start` on went through `combiner`."""
        stop, memory = start + len(out[0]), self._chain_taps.shape[1] - 1
        for low, high, variance in self.variance.spans(start, stop):
            if variance:
                self._draw(high - low, variance)
                first = high - self._white.samples.shape[1]
                segments = [
                    (self._filter(beams), first, high, a, b, 0.0, 0)
                    for a, b, beams in combiner.spans(low, high)
                ]
                add_segments(Segments(segments), self._white.samples, first, out, start)
                self._white.forget(self._white.first + high - first - memory)
        self.variance.forget(stop)

    def _draw(self, count: int, variance: float) -> None:
        room = self._white.extend(count)
        draws = self._rng.standard_normal((count, 2 * len(room)), np.float32)
        draws *= np.float32(math.sqrt(variance / 2))
        room[:] = draws.view(np.complex64).T

    def _filter(self, beams: Beams) -> Filter:
        if beams not in self._filters:
            if len(self._filters) > self._capacity:
                self._filters.clear()
            # With W = QU, the noise Wᵀn is distributed as Uᵀ times white noise.
            mixing = np.transpose(np.linalg.qr(beams.noise_weights, mode="r"))
            taps = mixing[:, :, None] * self._chain_taps[:, None, :]
            self._filters[beams] = Filter(taps.astype(np.complex64, order="C"), 0, False)
        return self._filters[beams]
