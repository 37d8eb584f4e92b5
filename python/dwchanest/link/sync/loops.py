"""The two loops that follow the transmitter's sample clock and its carrier."""

import math

# Two radios within ±50 ppm each.
MAX_CLOCK_OFFSET = 100e-6
# The clock's loop weighs about this many timings: long against noise, short against warming.
MEMORY = 32
# How far the carrier offset is taken to wander from one frame to the next, in turns a frame.
WANDER_TURNS = 0.01
# A measurement this many standard deviations off means that the radio was retuned.
RETUNED_DEVIATIONS = 6.0
# The phase from one preamble to the next is trusted within three standard deviations of the
# loop's own estimate, or this many turns, which is what phase noise may add.
PHASE_NOISE_TURNS = 0.08


class ClockLoop:
    """A line through the frames' starts: by least squares at first, then with a fading memory.

    Attributes:
        frame_len: samples that a frame was sent with.
        start: of the latest frame, as a fractional place.
        period: received samples from one frame to the next.
        proven: whether a frame has come on time since the last `restart`.
    """

    def __init__(self, frame_len: int) -> None:
        self.frame_len = frame_len
        self.start, self.period, self.proven = 0.0, float(frame_len), False
        self._count, self._coasted = 1, 0

    @property
    def drift(self) -> float:
        """How many more samples are received than were sent, as a share."""
        return self.period / self.frame_len - 1

    def slip(self, samples: float) -> float:
        """Return how far the clock may stray, unforeseen, over `samples`."""
        return 0.0 if self.proven else (MAX_CLOCK_OFFSET + abs(self.drift)) * samples

    def restart(self, start: float) -> None:
        """Begin anew from a frame at `start`. The period is kept until it proves wrong."""
        self.start, self.proven, self._coasted = start, False, 0

    def coast(self, frames: int) -> None:
        """Step on by `frames` with no measurement."""
        self.start += frames * self.period
        self._coasted += frames

    def update(self, frames: int, late: float, tolerance: float) -> None:
        """Step on by `frames`, to one that came `late` samples later than foreseen."""
        if abs(late) > tolerance:
            self._count = 1
        self._count = n = min(self._count + 1, MEMORY)
        self.start += frames * self.period + late * 2 * (2 * n - 1) / (n * (n + 1))
        self.period += late / (frames + self._coasted) * 6 / (n * (n + 1))
        farthest = 4 * MAX_CLOCK_OFFSET * self.frame_len
        self.period = min(max(self.period, self.frame_len - farthest), self.frame_len + farthest)
        self.proven, self._coasted = True, 0


class CarrierLoop:
    """A weighted mean of carrier offsets, and an oscillator that runs on from frame to frame.

    Attributes:
        turns: the carrier offset, in turns a sample.
        variance: of `turns`.
    """

    def __init__(self) -> None:
        self.turns, self.variance = 0.0, math.inf
        self._place = self._phase = self._running = 0.0
        self._advance = math.nan

    def update(self, turns: float, variance: float) -> None:
        """Average in one measurement."""
        gain = 1 / (1 + variance / self.variance)
        self.turns += gain * (turns - self.turns)
        self.variance = gain * variance

    def age(self, samples: float) -> None:
        """Allow for the wander over one frame of `samples`."""
        self.variance += (WANDER_TURNS / samples) ** 2

    def forget_unless_near(self, turns: float, variance: float) -> None:
        """Start afresh if this measurement is not of the same carrier."""
        if (turns - self.turns) ** 2 > RETUNED_DEVIATIONS**2 * (variance + self.variance):
            self.variance, self._advance = math.inf, math.nan

    def sharpened(self, advance: float | None, samples: float) -> float:
        """Return the offset over one frame, in which the phase rose by `advance` and whole turns.

        That is far more exact than the mean, which need only tell the whole turns. But a scene
        that changes moves the phase too, so a value that the mean rules out is not taken.
        A value that the frame before bears out is taken all the same, and with no `advance` that
        frame stands in.
        """
        if advance is None:
            return self.turns if math.isnan(self._advance) else self._running
        missing = math.remainder(advance - self.turns * samples, 1)
        allowed = max(3 * math.sqrt(self.variance) * samples, PHASE_NOISE_TURNS)
        before, self._advance = self._advance, advance
        if abs(math.remainder(advance - before, 1)) < PHASE_NOISE_TURNS / 2:
            allowed = 1
        return self.turns + missing / samples if abs(missing) < allowed else self.turns

    def run(self, place: float, turns: float) -> float:
        """Return the oscillator's phase at `place`, from where it runs at `turns`."""
        self._phase = (self._phase + self._running * (place - self._place)) % 1
        self._place, self._running = place, turns
        return self._phase
