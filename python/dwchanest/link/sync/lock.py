"""What is known of a transmitter once its preamble has been heard, and how frames are cut."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dwchanest import _kernels
from dwchanest.link.sync.buffer import Offsets, SampleBuffer
from dwchanest.link.sync.listener import Hearing, Level, Listener
from dwchanest.link.sync.loops import CarrierLoop, ClockLoop
from dwchanest.link.sync.profile import Reference, shape_of, usable_delays
from dwchanest.link.sync.repeats import RepeatedBeams
from dwchanest.model.preamble import preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# Two profiles, or two probes, at least this alike are of the same scene.
SAME_SCENE = 0.75
# Paths that fade within one peak move it by up to this many samples. A larger step is a jump.
WANDER = 0.7
# The deviation of a timing, in samples, and of a phase between two chirps, in radians, times the
# square root of a hearing's strength.
TIMING_SCATTER = 2.0
PHASE_SCATTER = 1.7
# In radians: what phase noise and a moving scene leave of a phase over one slot, at any SNR.
PAIR_PHASE_FLOOR = 0.02
PREFIX_PHASE_FLOOR = 0.003
# A preamble further off time than this, in samples, is left to the search.
FOLLOWED_REACH = 2
# A preamble heard further than this from its place, in samples, is heard again from there.
NEAR_ENOUGH = 0.15
# Once this many preambles have been heard in a row, all but one in so many get only a glance.
# That is also how often the DC, and the paths' places in the delay window, are reviewed.
SETTLING_HEARINGS = 8
GLANCE_FRAMES = 16
# A carrier offset with a larger deviation, in turns a frame, is worth a look at repeated beams.
VAGUE_TURNS = 0.08
# A frame that stays this near whole samples is cut on them. That is within the timing's own error.
ON_GRID = 0.02
# A shorter prefix says too little about the carrier and the power.
SHORTEST_PREFIX = 8
SNR_RANGE = (1e-3, 1e10)


@dataclass(eq=False)
class Found:
    """A frame whose preamble has come.

    Attributes:
        start: where to cut it.
        hearing: of its preamble or, if that was only glanced at, of a recent one.
        advance: the turns by which the carrier's phase rose until the next preamble, if known.
    """

    start: float
    hearing: Hearing
    advance: float | None = None


@dataclass(frozen=True)
class Arrival:
    """How a preamble that the search found relates to the frames before it.

    Attributes:
        start: where to cut its frame.
        known: whether that is by the profile of those frames, rather than by a new one.
        periods: since the latest frame, or 0 if it came off time.
        late: by how many samples it missed the nearest time for a frame.
    """

    start: float
    known: bool
    periods: int
    late: float


class Lock:
    """Ties the cut to the delay profile, so that delays stay put while the clocks drift.

    Attributes:
        latest: the frame last heard.
    """

    def __init__(self, sounding: Sounding, buffer: SampleBuffer, listener: Listener) -> None:
        self._sounding, self._buffer, self._listener = sounding, buffer, listener
        self._layout = preamble_layout(sounding)
        self._repeats = RepeatedBeams(sounding, listener.first_delay)
        self._usable = usable_delays(sounding)
        self.clock, self._carrier = ClockLoop(sounding.frame_len), CarrierLoop()
        self.latest: Found | None = None
        self.reference: Reference | None = None
        self._probed = self._heard = self._glanced = 0
        self._anchored = False
        self._repeated = (0, 0)
        self._level = Level(1.0, np.zeros(sounding.rx_chains, np.complex64))

    def follow(self) -> Found | None:
        """Return the next frame, if its preamble comes on time and looks as the last one did."""
        assert self.latest is not None
        latest, clock = self.latest, self.clock
        alike = False
        if self._heard >= SETTLING_HEARINGS:
            latest.advance = self._listener.glance(latest.hearing, clock.start, clock.period)
            alike = latest.advance is not None
        # Frames repeat, so any stretch is like the one a period on. A glance proves something
        # only while an unbroken run of them leads back to a whole preamble that was heard.
        self._anchored &= alike
        if self._anchored and self._glanced < GLANCE_FRAMES - 1:
            self._glanced += 1
            clock.coast(1)
            self.latest = Found(clock.start, latest.hearing)
            return self.latest
        found = self._hear_next()
        self._anchored = alike and found is not None
        return found

    def _hear_next(self) -> Found | None:
        assert self.latest is not None and self.reference is not None
        hearing = self._hear(self.clock.start + self.clock.period)
        if not hearing.present:
            return None
        shape = shape_of(hearing)
        late, likeness = self.reference.compare(shape, FOLLOWED_REACH)
        tolerance = _tolerance(hearing)
        allowed = min(tolerance + self.clock.slip(self.clock.period), FOLLOWED_REACH)
        if likeness < SAME_SCENE or abs(late) > allowed:
            return None
        if abs(late) > NEAR_ENOUGH:
            hearing, late, shape = self._hear_again(hearing, late, shape, self._carrier.turns)
        # Some pairs of a preamble that is whole slots late still fit, but not as before.
        advance = self._advance_to(hearing)
        if advance is None:
            return None
        if not self._glanced:
            self.latest.advance = advance
        self.clock.update(1, late, tolerance)
        self.reference.absorb(shape)
        self._carrier.update(hearing.turns, self._pair_variance(hearing))
        return self._accept(hearing, review=bool(self._glanced) or self._heard % GLANCE_FRAMES == 0)

    def arrival(self, hearing: Hearing, *, unbroken: bool, new_scene: bool = False) -> Arrival:
        """Place a preamble that the search found.

        Args:
            hearing: of the preamble.
            unbroken: whether no gap was announced since the latest frame.
            new_scene: take it for one, even if its profile is the known one shifted.
        """
        start, known = self._aligned(hearing, None if new_scene else self.reference)
        periods = round((start - self.clock.start) / self.clock.period)
        late = start - self.clock.start - periods * self.clock.period
        # A new scene gives no timing, so it is on time if its paths are near the window.
        allowed = _tolerance(hearing) if known else self._layout.prefix_len
        allowed += self.clock.slip(periods * self.clock.period)
        on_time = unbroken and periods > 0 and abs(late) <= allowed
        return Arrival(start, known, periods if on_time else 0, late)

    def resume(self, hearing: Hearing, arrival: Arrival) -> Found:
        """Take up a preamble that the search found."""
        self._carrier.forget_unless_near(hearing.turns, self._pair_variance(hearing))
        self._carrier.update(hearing.turns, self._pair_variance(hearing))
        self._level, self._heard = hearing.level, 0
        known, periods, drift = arrival.known, arrival.periods, self.clock.drift
        if not periods:
            self.clock.restart(arrival.start)
        elif known:
            self.clock.update(periods, arrival.late, _tolerance(hearing))
        else:
            self.clock.coast(periods)
        again = self._hear(self.clock.start)
        if self.latest is not None and periods == 1 and known and not self._glanced:
            self.latest.advance = self._advance_to(again)
        # The clock that was unknown has smeared the known profile of a long preamble.
        known &= abs(self.clock.drift - drift) * self._layout.total_len < 1
        if not again.present:
            self.clock.restart(hearing.start)
            again, known, periods = hearing, False, 0
        if known and self.reference is not None:
            self.reference.absorb(shape_of(again))
        else:
            self.reference = Reference(again, self._listener.first_delay)
        return self._accept(again, review=True, settled=known or periods > 0)

    def cut(self, found: Found, rows: Sequence[ComplexArray]) -> dict[str, float]:
        """Fill `rows` with the corrected samples of a frame, and return what was measured."""
        s, drift = self._sounding, self.clock.drift
        start = found.start - drift * self._layout.total_len / 2
        if abs(start - round(start)) + abs(drift) * self.clock.frame_len < ON_GRID:
            start, drift = round(start), 0.0
        first = math.floor(start)
        raw = self._buffer.view(first, first + math.ceil(self.clock.period))
        self._carrier.age(self.clock.period)
        signal = self._weigh_prefixes(raw, start - first, found.hearing.level.gain)
        if signal is None:
            signal = found.hearing.signal
        if math.sqrt(self._carrier.variance) * self.clock.period > VAGUE_TURNS:
            self._weigh_repeats(start, found.hearing)
        turns = self._carrier.sharpened(found.advance, self.clock.period)
        phase = self._carrier.run(start, turns)
        clipped = _kernels.count_clipped(raw) / raw.size
        self._buffer.correct(rows, start, Offsets(drift, phase, turns, self._level.dc))
        snr = signal / found.hearing.noise * s.fft_len / len(s.pilot_carriers)
        return dict(
            cfo_hz=turns * s.sample_rate,
            clock_ppm=self.clock.drift * 1e6,
            snr_db=10 * math.log10(min(max(snr, SNR_RANGE[0]), SNR_RANGE[1])),
            clipped=clipped,
        )

    def _hear(self, start: float) -> Hearing:
        turns, drift = self._carrier.turns, self.clock.drift
        return self._listener.hear(start, turns, drift, self._level, self._probed)

    def _hear_again(
        self, hearing: Hearing, late: float, shape: FloatArray, turns: float
    ) -> tuple[Hearing, float, FloatArray]:
        """Hear a preamble from where it seems to be. Return that, its lateness and its shape."""
        assert self.reference is not None
        start, drift = hearing.start + late, self.clock.drift
        again = self._listener.hear(start, turns, drift, hearing.level, self._probed)
        if not again.present:
            return hearing, late, shape
        shape = shape_of(again)
        return again, late + self.reference.compare(shape, 1)[0], shape

    def _aligned(self, hearing: Hearing, reference: Reference | None) -> tuple[float, bool]:
        """Return where to cut for `hearing`, and whether that is by `reference`."""
        if reference is not None:
            shape = shape_of(hearing)
            late, likeness = reference.compare(shape, self._layout.prefix_len)
            if likeness >= SAME_SCENE:
                late = self._hear_again(hearing, late, shape, hearing.turns)[1]
                return hearing.start + late, True
        fresh = Reference(hearing, self._listener.first_delay)
        return hearing.start + fresh.better_cut(hearing, self._usable, settled=False), False

    def _accept(self, hearing: Hearing, *, review: bool, settled: bool = True) -> Found:
        assert self.reference is not None
        self._heard, self._glanced = self._heard + 1, 0
        if review:
            move = self.reference.better_cut(hearing, self._usable, settled=settled)
            self.clock.start += move
            self.reference.move(move)
            probed = int(self.reference.shape.argmax())
            if move or probed != self._probed:
                self._probed = probed
                again = self._hear(hearing.start + move)
                hearing = again if again.present else hearing
            self._repeated = self._repeated_part(*self.reference.spread())
        if review or self._heard < SETTLING_HEARINGS:
            self._level = self._listener.refined_level(
                hearing, 1 / min(self._heard, SETTLING_HEARINGS)
            )
        self.latest = Found(self.clock.start, replace(hearing, level=self._level))
        return self.latest

    def _advance_to(self, hearing: Hearing) -> float | None:
        """Return the phase in turns from the latest probe to this one, if they are alike."""
        assert self.latest is not None
        before, now = self.latest.hearing.probe, hearing.probe
        product = complex(np.vdot(before, now))
        energies = float(np.vdot(before, before).real) * float(np.vdot(now, now).real)
        if not abs(product) ** 2 > SAME_SCENE**2 * energies:
            return None
        apart = hearing.start - self.latest.hearing.start
        return cmath.phase(product) / math.tau + self._carrier.turns * (self.clock.period - apart)

    def _pair_variance(self, hearing: Hearing) -> float:
        phase_variance = PHASE_SCATTER**2 / hearing.strength + PAIR_PHASE_FLOOR**2
        return phase_variance / (math.tau * self._layout.slot_len) ** 2

    def _weigh_repeats(self, start: float, hearing: Hearing) -> None:
        """Refine the carrier from the repeated beams of the frame at `start`."""
        carrier = self._carrier
        offsets = Offsets(self.clock.drift, 0, carrier.turns, self._level.dc)
        samples = self._buffer.corrected(self.clock.frame_len, start, offsets)
        found = self._repeats.offset(
            hearing.level.scaled(samples), shape_of(hearing), carrier.variance
        )
        if found is not None:
            carrier.turns, carrier.variance = carrier.turns + found[0], found[1]

    def _repeated_part(self, first: int, last: int) -> tuple[int, int]:
        """Return the start and length of the part of a prefix that these delays all repeat."""
        s = self._sounding
        # A switched combiner may already have moved on when the first path's symbol ends.
        stop = s.cp_len + min(max(first, 0), 0 if s.combiner.ndim == 3 else s.cp_len)
        length = min(max(stop - last, s.cp_len // 4), s.cp_len)
        return stop - length, length

    def _weigh_prefixes(self, raw: ComplexArray, start: float, gain: float) -> float | None:
        """Refine the carrier from the symbols' prefixes, and return the power that repeats."""
        s, stretch = self._sounding, 1 + self.clock.drift
        offset, length = self._repeated
        first, period = start + (self._layout.total_len + offset) * stretch, s.symbol_len * stretch
        lag = round(s.fft_len * stretch)
        room = raw.shape[1] - first - lag - length - 2
        count = min(math.floor(room / period) + 1, s.symbols)
        if s.cp_len < SHORTEST_PREFIX or count < 1:
            return None
        product, energy = _kernels.correlate_prefixes(
            raw, first, period, count, length, lag, self._level.dc, gain
        )
        if not 0 < abs(product) < energy * 2 < math.inf:
            return None
        samples, share = len(raw) * count * length, min(abs(product) / energy, 1)
        variance = (1 - share**2) / (2 * share**2 * samples) + PREFIX_PHASE_FLOOR**2
        missing = math.remainder(cmath.phase(product) / math.tau - self._carrier.turns * lag, 1)
        self._carrier.update(self._carrier.turns + missing / lag, variance / (math.tau * lag) ** 2)
        return abs(product) / samples


def _tolerance(hearing: Hearing) -> float:
    """Return how many samples off time a preamble may seem although no sample was lost."""
    return max(WANDER, 4 * TIMING_SCATTER / math.sqrt(hearing.strength))
