"""Whether a preamble has a frame behind it, and whether that frame is whole."""

import math

import numpy as np

from dwchanest.link.sync.buffer import Offsets, SampleBuffer
from dwchanest.link.sync.detector import Measurement, PreambleDetector
from dwchanest.link.sync.lock import Detection
from dwchanest.link.sync.loops import ClockLoop
from dwchanest.link.sync.pilots import CONVINCING, DECISIVE, PilotCheck
from dwchanest.link.sync.profile import shape_of
from dwchanest.link.sync.sample_faults import repeated_buffer
from dwchanest.model.preamble import preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

# A frame is confirmed on the symbols within this many samples, over which a clock slips little.
CONFIRMING_SAMPLES = 2**14
FEWEST_CONFIRMING_SYMBOLS = 4


class FrameVerifier:
    """Tests the pilots of frames in the buffer, corrected only by what their preambles showed.

    Attributes:
        decisive: whether the sounding has pilots enough to expose a false frame.
        refused: how many clear preambles had no pilots of this sounding behind them.
    """

    def __init__(
        self, sounding: Sounding, buffer: SampleBuffer, detector: PreambleDetector, clock: ClockLoop
    ) -> None:
        self._sounding, self._buffer = sounding, buffer
        self._detector, self._clock = detector, clock
        self._check = PilotCheck(sounding, detector.first_delay)
        self._confirming = max(CONFIRMING_SAMPLES // sounding.symbol_len, FEWEST_CONFIRMING_SYMBOLS)
        self.decisive, self.refused = self._check.decisive, 0

    def score(self, measured: Measurement, stream_start: int) -> float:
        """Return how well the frame behind a new preamble holds its pilots; −∞ if it is none."""
        if not measured.present:
            return -math.inf
        # The preamble's prefix may be longer than the symbols', and so let it be cut too early.
        early = max(measured.peak + self._detector.first_delay - self._sounding.cp_len, 0)
        y, symbols = self._pilots(measured.start + early, measured), self._confirming
        shape = np.roll(shape_of(measured), -early)
        evidence = self._check.score(y, shape, measured.noise, self._slip(symbols))
        total = evidence.total(symbols)
        # A faint preamble may be noise, whose broad profile expects too little to be disproved.
        faint = self.decisive and measured.profile[measured.peak] < 2 * measured.threshold
        least = CONVINCING if faint else -math.inf
        if not self._detector.expects_alike:
            least = 2 * DECISIVE
        if not evidence.confirms(symbols) or total < least:
            self.refused += measured.alike and not faint
            return -math.inf
        # Before the stream there is no noise either, so the end of a preamble seems as strong.
        missed = max(stream_start - measured.start, 0) / self._sounding.preamble_len
        return total + math.sqrt(measured.strength * max(1 - missed, 0))

    def is_broken(self, found: Detection) -> bool:
        """Whether the pilots of a frame are wrong, from its start or from part of the way."""
        measured, symbols = found.measured, self._sounding.symbols
        y = self._pilots(found.start, measured)
        evidence = self._check.score(y, shape_of(measured), measured.noise, self._slip(symbols))
        return evidence.broken() or not evidence.confirms(symbols)

    def timing_step(self, found: Detection) -> int:
        """Return by how many samples, if only a few, a frame's symbols turn late on the way."""
        if not self.decisive:
            return 0
        y, slip = self._pilots(found.start, found.measured), self._slip(self._sounding.symbols)
        return self._check.timing_step(y, shape_of(found.measured), slip)

    def repeated(self, found: Detection) -> int | None:
        """Return the length of a buffer that came twice within a frame, if one did."""
        s, first = self._sounding, round(found.start)
        chain = self._buffer.view(first, first + s.frame_len)[self._detector.usable.argmax()]
        return repeated_buffer(chain, (s.fft_len, preamble_layout(s).chirp_len))

    def _pilots(self, start: float, measured: Measurement) -> ComplexArray:
        """Return y of the chains in use, finite and near 1."""
        drift, level = self._clock.drift, measured.level
        start -= drift * self._sounding.preamble_len / 2
        y = self._buffer.pilots(start, Offsets(drift, 0, measured.turns, level.dc))
        return level.scaled(y[:, self._detector.usable > 0])

    def _slip(self, symbols: int) -> float:
        """Return how far an unknown clock may move the last of so many `symbols`."""
        s = self._sounding
        return self._clock.slip(s.preamble_len / 2 + min(symbols, s.symbols) * s.symbol_len)
