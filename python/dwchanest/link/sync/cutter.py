"""Where and how to cut a frame that has been found: its fine carrier offset, and its SNR."""

import cmath
import math
from typing import NamedTuple

from dwchanest.link.sync.buffer import Offsets, SampleBuffer
from dwchanest.link.sync.detector import Measurement, PreambleDetector
from dwchanest.link.sync.lock import Detection, Lock
from dwchanest.link.sync.monitor import StreamMonitor
from dwchanest.link.sync.profile import shape_of
from dwchanest.link.sync.repeats import RepeatedBeams
from dwchanest.link.sync.repetitions import Repetitions, Stretches
from dwchanest.model.sounding import Sounding

# In radians: what phase noise and a moving scene leave of a phase over one symbol, at any SNR.
PREFIX_PHASE_FLOOR = 0.003
# Prefixes that differ from the preamble by more deviations than this are misled, as by late beams.
MISLED_DEVIATIONS = 3.0
# A carrier offset with a larger deviation, in turns a frame, is worth a look at repeated beams.
VAGUE_TURNS = 0.08
# A frame that stays this near whole samples is cut on them. That is within the timing's own error.
ON_GRID = 0.02
# A shorter prefix says too little about the carrier and the power.
SHORTEST_PREFIX = 8
# A prefix fails to repeat if it differs from its symbol's end by this share of the mean power, and
# by more than the other prefixes do by so many deviations.
UNREPEATED_SHARE, UNREPEATED_DEVIATIONS = 0.3, 7.0
SNR_RANGE = (1e-3, 1e10)


class Cut(NamedTuple):
    """How to take a frame out of the buffer, and what is known of it.

    Attributes:
        suspect: whether some prefix fails to repeat, as in a burst or a repeated buffer.
    """

    start: float
    offsets: Offsets
    measured: dict[str, float]
    suspect: bool


class Cutter:
    """Refines the lock's carrier from each frame's own symbols. Frames must come in order."""

    def __init__(
        self,
        sounding: Sounding,
        buffer: SampleBuffer,
        detector: PreambleDetector,
        lock: Lock,
        monitor: StreamMonitor,
    ) -> None:
        self._sounding, self._buffer, self._detector = sounding, buffer, detector
        self._lock, self._monitor = lock, monitor
        self._repeats = RepeatedBeams(sounding, detector.first_delay)
        self._preamble_len = sounding.preamble_len
        self._prefixes = Repetitions(buffer)
        self._placed: tuple[object, Stretches | None] = None, None
        self._snr_gain = sounding.fft_len / len(sounding.pilot_carriers)

    def cut(self, found: Detection) -> Cut:
        """Return the cut of the next frame."""
        lock, monitor, measured = self._lock, self._monitor, found.measured
        start, drift = self._start(found)
        lock.carrier.age(lock.clock.period)
        monitor.follow_spurs(start)
        signal, suspect = self._use_prefixes(start, measured)
        if monitor.due:
            monitor.diagnose(start, measured, Offsets(drift, 0, lock.carrier.turns, lock.level.dc))
        # A path later than the prefix spoils the starts of the chirps, as late beams do.
        if lock.spread[1] <= self._sounding.cp_len:
            monitor.check_beams(start, measured, lock.carrier.turns)
        if math.sqrt(lock.carrier.variance) * lock.clock.period > VAGUE_TURNS:
            self._use_repeats(start, measured)
        turns = lock.carrier.sharpened(found.advance, lock.clock.period)
        offsets = Offsets(drift, lock.carrier.run(start, turns), turns, lock.level.dc)
        snr = min(max(signal / measured.noise * self._snr_gain, SNR_RANGE[0]), SNR_RANGE[1])
        values = {
            "cfo_hz": turns * self._sounding.sample_rate,
            "clock_ppm": lock.clock.drift * 1e6,
            "snr_db": 10 * math.log10(snr),
        }
        return Cut(start, offsets, values, suspect)

    def skip(self, found: Detection) -> None:
        """Pass over the next frame, but keep the oscillator running through it."""
        carrier, period = self._lock.carrier, self._lock.clock.period
        carrier.age(period)
        carrier.run(self._start(found)[0], carrier.sharpened(found.advance, period))

    def _start(self, found: Detection) -> tuple[float, float]:
        """Return the place of a frame's first sample, and the drift to correct."""
        clock = self._lock.clock
        drift = clock.drift
        start = found.start - drift * self._preamble_len / 2
        if abs(start - round(start)) + abs(drift) * clock.frame_len < ON_GRID:
            return round(start), 0.0
        return start, drift

    def _use_repeats(self, start: float, measured: Measurement) -> None:
        """Refine the carrier from the repeated beams of the frame at `start`."""
        carrier, clock = self._lock.carrier, self._lock.clock
        offsets = Offsets(clock.drift, 0, carrier.turns, self._lock.level.dc)
        samples = measured.level.scaled(self._buffer.corrected(clock.frame_len, start, offsets))
        usable = samples[self._detector.usable > 0]
        if found := self._repeats.offset(usable, shape_of(measured), carrier.variance):
            carrier.turns, carrier.variance = carrier.turns + found[0], found[1]

    def _stretches(self, frame_period: float, spread: tuple[int, int]) -> Stretches | None:
        """Return the parts of the prefixes that paths with this `spread` all repeat, if any do."""
        s, (first, last) = self._sounding, spread
        # A switched combiner may already have moved on when the first path's symbol ends.
        stop = s.cp_len + min(max(first, 0), 0 if s.combiner.ndim == 3 else s.cp_len)
        length = min(max(stop - last, s.cp_len // 4), s.cp_len)
        stretch, span = frame_period / s.frame_len, math.ceil(frame_period)
        start, period = (s.preamble_len + stop - length) * stretch, s.symbol_len * stretch
        lag = round(s.fft_len * stretch)
        count = min(math.floor((span - start - lag - length - 2) / period) + 1, s.symbols)
        if s.cp_len < SHORTEST_PREFIX or count < 1:
            return None
        return Stretches(start, period, count, length, lag, span)

    def _use_prefixes(self, start: float, measured: Measurement) -> tuple[float, bool]:
        """Refine the carrier from the prefixes. Return the power that repeats, and `suspect`."""
        lock, detector = self._lock, self._detector
        if (known := (lock.clock.period, lock.spread)) != self._placed[0]:
            self._placed = known, self._stretches(*known)
        if (stretches := self._placed[1]) is None:
            self._monitor.count_frame(measured.noise, self._sounding.fft_len)
            return measured.signal, False
        chains, (_, _, count, length, lag, _) = detector.usable_count, stretches
        later = lock.clock.period, lock.coasting
        product, energy, usual, largest = self._prefixes.at(
            start, later, stretches, lock.level.dc, measured.level.gain, detector.usable
        )
        if not 0 < abs(product) < energy * 2 < math.inf:
            return measured.signal, False
        self._monitor.count_frame(usual / measured.level.gain**2, length * count)
        samples, share = chains * count * length, min(abs(product) / energy, 1)
        variance = (1 - share**2) / (2 * share**2 * samples) + PREFIX_PHASE_FLOOR**2
        variance /= (math.tau * lag) ** 2
        missing = math.remainder(cmath.phase(product) / math.tau - lock.carrier.turns * lag, 1)
        turns = lock.carrier.turns + missing / lag
        if (error := (turns - measured.turns) ** 2) > MISLED_DEVIATIONS**2 * (
            variance + measured.variance
        ):
            variance = error
        lock.carrier.update(turns, variance)
        outlying = largest > usual * (1 + UNREPEATED_DEVIATIONS / math.sqrt(length))
        suspect = outlying and largest > UNREPEATED_SHARE * energy / samples * chains
        return abs(product) / samples, suspect
