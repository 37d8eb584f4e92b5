"""What is known of a transmitter once its preamble has been measured."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dwchanest.link.sync.detector import Level, Measurement, PreambleDetector
from dwchanest.link.sync.loops import CarrierLoop, ClockLoop
from dwchanest.link.sync.profile import Reference, shape_of, usable_delays
from dwchanest.model.preamble import preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import FloatArray

# Two profiles, or two probes, at least this alike are of the same scene.
SAME_SCENE = 0.75
# Paths that fade within one peak move it by up to this many samples. A larger step is a jump.
WANDER = 0.7
# The deviation of a timing, in samples, times the square root of a measurement's strength.
TIMING_SCATTER = 2.0
# A preamble further off time than this, in samples, is left to the search.
FOLLOWED_REACH = 2
# A preamble measured further than this from its place, in samples, is measured again from there.
NEAR_ENOUGH = 0.15
# Once this many preambles have been measured in a row, all but one in so many are only
# correlated with the next.
# That is also how often the DC, and the paths' places in the delay window, are reviewed.
FIRST_MEASUREMENTS = 8
MEASURE_EVERY = 16
# A first frame that seems longer or shorter by more samples than this may have lost or gained one.
SUSPECT_SLIP = 0.5


@dataclass(eq=False)
class Detection:
    """A frame whose preamble has come.

    Attributes:
        start: where to cut it.
        measured: of its preamble or, if that was only correlated, of a recent one.
        advance: the turns by which the carrier's phase rose until the next preamble, if known.
    """

    start: float
    measured: Measurement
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
        latest: the frame last found.
        level: of the samples.
        spread: the first and the last delay of nearly all the power.
    """

    def __init__(self, sounding: Sounding, detector: PreambleDetector) -> None:
        self._detector = detector
        self._layout = preamble_layout(sounding)
        self._usable = usable_delays(sounding)
        self.clock, self.carrier = ClockLoop(sounding.frame_len), CarrierLoop()
        self.latest: Detection | None = None
        self.reference: Reference | None = None
        self._probed = self._measurements = self._unmeasured = 0
        self._anchored = False
        self.spread = (0, 0)
        self.level = Level(1.0, np.zeros(sounding.rx_chains, np.complex64))

    @property
    def coasting(self) -> int:
        """How many more frames may come before one is measured."""
        return MEASURE_EVERY - 1 - self._unmeasured if self._anchored else 0

    def follow(self, is_unbroken: Callable[[], bool]) -> Detection | None:
        """Return the next frame, if its preamble comes on time and looks as the last one did.

        An unknown clock and a lost sample move it alike. `is_unbroken` then tells which it was.
        """
        assert self.latest is not None
        latest, clock = self.latest, self.clock
        alike = False
        if self._measurements >= FIRST_MEASUREMENTS:
            latest.advance = self._detector.correlate_with_next(
                latest.measured, clock.start, clock.period, self.coasting
            )
            alike = latest.advance is not None
        # Frames repeat, so any stretch is like the one a period on. A correlation proves something
        # only while an unbroken run of them leads back to a whole preamble that was measured.
        self._anchored &= alike
        if self.coasting:
            self._unmeasured += 1
            clock.coast(1)
            self.latest = Detection(clock.start, latest.measured)
            return self.latest
        found = self._measure_next(is_unbroken)
        self._anchored = alike and found is not None
        return found

    def _measure_next(self, is_unbroken: Callable[[], bool]) -> Detection | None:
        assert self.latest is not None and self.reference is not None
        measured = self._measure(self.clock.start + self.clock.period)
        if not measured.present:
            return None
        shape = shape_of(measured)
        late, likeness = self.reference.compare(shape, FOLLOWED_REACH)
        tolerance = _tolerance(measured)
        allowed = min(tolerance + self.clock.slip(self.clock.period), FOLLOWED_REACH)
        if likeness < SAME_SCENE or abs(late) > allowed:
            return None
        if abs(late) > SUSPECT_SLIP and not is_unbroken():
            return None
        if abs(late) > NEAR_ENOUGH:
            measured, late, shape = self._measure_again(measured, late, shape, self.carrier.turns)
        # Some pairs of a preamble that is whole slots late still fit, but not as before.
        advance = self._advance_to(measured)
        if advance is None:
            return None
        if not self._unmeasured:
            self.latest.advance = advance
        self.clock.update(1, late, tolerance)
        self.reference.absorb(shape)
        self.carrier.update(measured.turns, measured.variance)
        return self._accept(
            measured, review=bool(self._unmeasured) or self._measurements % MEASURE_EVERY == 0
        )

    def arrival(self, measured: Measurement, *, unbroken: bool, new_scene: bool = False) -> Arrival:
        """Place a preamble that the search found.

        Args:
            measured: of the preamble.
            unbroken: whether no gap was announced since the latest frame.
            new_scene: take it for one, even if its profile is the known one shifted.
        """
        start, known = self._aligned(measured, None if new_scene else self.reference)
        periods = round((start - self.clock.start) / self.clock.period)
        late = start - self.clock.start - periods * self.clock.period
        # A new scene gives no timing, so it is on time if its paths are near the window.
        allowed = _tolerance(measured) if known else self._layout.prefix_len
        allowed += self.clock.slip(periods * self.clock.period)
        on_time = unbroken and periods > 0 and abs(late) <= allowed
        return Arrival(start, known, periods if on_time else 0, late)

    def resume(self, measured: Measurement, arrival: Arrival) -> Detection:
        """Take up a preamble that the search found."""
        self.carrier.forget_unless_near(measured.turns, measured.variance)
        self.carrier.update(measured.turns, measured.variance)
        self.level, self._measurements = measured.level, 0
        known, periods, drift = arrival.known, arrival.periods, self.clock.drift
        if not periods:
            self.clock.restart(arrival.start)
        elif known:
            self.clock.update(periods, arrival.late, _tolerance(measured))
        else:
            self.clock.coast(periods)
        again = self._measure(self.clock.start)
        if self.latest is not None and periods == 1 and known and not self._unmeasured:
            self.latest.advance = self._advance_to(again)
        # The clock that was unknown has smeared the known profile of a long preamble.
        known &= abs(self.clock.drift - drift) * self._layout.total_len < 1
        if not again.present:
            self.clock.restart(measured.start)
            again, known, periods = measured, False, 0
        if known and self.reference is not None:
            self.reference.absorb(shape_of(again))
        else:
            self.reference = Reference(again, self._detector.first_delay)
        return self._accept(again, review=True, locked=known or periods > 0)

    def _measure(self, start: float) -> Measurement:
        turns, drift = self.carrier.turns, self.clock.drift
        return self._detector.measure(start, turns, drift, self.level, self._probed)

    def _measure_again(
        self, measured: Measurement, late: float, shape: FloatArray, turns: float
    ) -> tuple[Measurement, float, FloatArray]:
        """Measure a preamble from where it seems to be. Return that, its lateness and its shape."""
        assert self.reference is not None
        start, drift = measured.start + late, self.clock.drift
        again = self._detector.measure(start, turns, drift, measured.level, self._probed)
        if not again.present:
            return measured, late, shape
        shape = shape_of(again)
        return again, late + self.reference.compare(shape, 1)[0], shape

    def _aligned(self, measured: Measurement, reference: Reference | None) -> tuple[float, bool]:
        """Return where to cut for `measured`, and whether that is by `reference`."""
        if reference is not None:
            shape = shape_of(measured)
            late, likeness = reference.compare(shape, self._layout.prefix_len)
            if likeness >= SAME_SCENE:
                late = self._measure_again(measured, late, shape, measured.turns)[1]
                return measured.start + late, True
        fresh = Reference(measured, self._detector.first_delay)
        return measured.start + fresh.better_cut(measured, self._usable, locked=False), False

    def _accept(self, measured: Measurement, *, review: bool, locked: bool = True) -> Detection:
        assert self.reference is not None
        self._measurements, self._unmeasured = self._measurements + 1, 0
        if review:
            move = self.reference.better_cut(measured, self._usable, locked=locked)
            self.clock.start += move
            self.reference.move(move)
            probed = int(self.reference.shape.argmax())
            if move or probed != self._probed:
                self._probed = probed
                again = self._measure(measured.start + move)
                measured = again if again.present else measured
            self.spread = self.reference.spread()
        if review or self._measurements < FIRST_MEASUREMENTS:
            self.level = self._detector.refined_level(
                measured, 1 / min(self._measurements, FIRST_MEASUREMENTS)
            )
        self.latest = Detection(self.clock.start, replace(measured, level=self.level))
        return self.latest

    def _advance_to(self, measured: Measurement) -> float | None:
        """Return the phase in turns from the latest probe to this one, if they are alike."""
        assert self.latest is not None
        before, now = self.latest.measured.probe, measured.probe
        product = complex(np.vdot(before, now))
        energies = float(np.vdot(before, before).real) * float(np.vdot(now, now).real)
        if not abs(product) ** 2 > SAME_SCENE**2 * energies:
            return None
        apart = measured.start - self.latest.measured.start
        return cmath.phase(product) / math.tau + self.carrier.turns * (self.clock.period - apart)


def _tolerance(measured: Measurement) -> float:
    """Return how many samples off time a preamble may seem although no sample was lost."""
    return max(WANDER, 4 * TIMING_SCATTER / math.sqrt(measured.strength))
