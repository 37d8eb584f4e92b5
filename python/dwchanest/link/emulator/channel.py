"""A link in the time domain: any signal in, what the receive chains hear out.

A sample leaves through the precoder of the moment when it is sent, and arrives through the
combiner of the moment when it is heard. So just after a switch, the late echoes of one symbol
pass through the next symbol's combiner, as they do on the air.

All times in here are numbers of input samples. The latency is left out of them: it is added only
where the output is written.
"""

from __future__ import annotations

import math
import warnings
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dwchanest._kernels import BLOCK_LEN, Segments, add_segments
from dwchanest.link.emulator import taps
from dwchanest.link.emulator.history import Rows, Tape
from dwchanest.link.emulator.impairments import Impairments, complete_hardware, require_impairments
from dwchanest.link.emulator.interpolation import EXACT_BAND
from dwchanest.link.emulator.noise import AntennaNoise
from dwchanest.link.emulator.playlist import Playlist
from dwchanest.link.emulator.radio import RESAMPLER_LAG, Radio
from dwchanest.link.emulator.switching import Beams, BeamSwitch, FrameClock
from dwchanest.model import checks
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, require_waveform
from dwchanest.model.types import ComplexArray

# Work is done in chunks of at most this many samples, which stay in the cache.
_CHUNK_SAMPLES = 2**15
_NEVER = 2**59
# Changes of the paths that wait for `take_changes`, which most callers never use.
_KEPT_CHANGES = 1024

Span = tuple[int, int, Beams]


@dataclass(eq=False)
class _Flight:
    """Paths, and the input that takes them. It stays until its last echo has arrived."""

    echoes: list[taps.Echoes]
    start: int
    stop: int = _NEVER

    @property
    def reach(self) -> int:
        return max((group.reach for group in self.echoes), default=0)


class Channel:
    """Passes a stream through both beamformers and the paths, and adds noise and impairments.

    The output does not depend on how the input is cut into calls. Not thread-safe.

    Args:
        sounding: gives the arrays, the beams and when they switch.
        paths: the channel, or a sequence to play one step a frame, over and over.
        noise_var: at each antenna.
        seed: of the noise and the phase noise; None draws a new one.
        impairments: of the radios.
        snr_db: instead of `noise_var`, the SNR at which each step delivers the sounding's pilots.

    Attributes:
        latency: samples by which a path of zero delay delays the signal.
    """

    def __init__(
        self,
        sounding: Sounding,
        paths: Paths | Sequence[Paths],
        noise_var: float = 0.0,
        seed: int | None = 1,
        impairments: Impairments | None = None,
        *,
        snr_db: float | None = None,
    ) -> None:
        s = self.sounding = require_waveform(sounding)
        self._faults = require_impairments(s, impairments)
        self._hardware = complete_hardware(s, self._faults.hardware)
        self._seed = seed if seed is None else checks.whole_number("seed", seed, 0)
        self.latency = taps.latency(s, self._hardware)
        self._chunk = min(_CHUNK_SAMPLES, taps.CHUNK_SYMBOLS * s.symbol_len)
        self._playlist = Playlist(s, paths)
        self._playlist.set_noise(noise_var, snr_db)
        self._paths, self._echoes = Paths(), list[taps.Echoes]()
        self.reset()
        _warn_of_edge_pilots(s)

    def reset(self) -> None:
        """Go back to sample 0, the first step, the sounding's beams and the start of the noise."""
        s, hardware = self.sounding, self._hardware
        self._now = -self._faults.start_samples
        self._clock = FrameClock(s)
        self._tx = BeamSwitch("tx", s.precoder, hardware, self._clock)
        self._rx = BeamSwitch("rx", s.combiner, hardware, self._clock)
        self._tape = Tape(s.tx_chains, self._now)
        noise_rng, phase_rng = map(
            np.random.default_rng, np.random.SeedSequence(self._seed).spawn(2)
        )
        self._noise = AntennaNoise(s, hardware, noise_rng)
        self._radio = Radio(s, self._faults, phase_rng, self._playlist.first)
        self._flights: list[_Flight] = []
        self._frame_plan: tuple[object, Segments] | None = None
        self._changes: deque[tuple[int, Paths]] = deque(maxlen=_KEPT_CHANGES)
        self._playlist.rewind()
        self._play(self._playlist.take_at_once(), 0)

    @property
    def time_marks(self) -> list[tuple[int, tuple[int, float]]]:
        """The last call's `rx_time` tags: output sample, and (whole seconds, fraction)."""
        return self._radio.time_marks

    def output_sample(self, input_sample: int) -> int | None:
        """Return where a path of zero delay puts an input sample; None if an overflow took it."""
        return self._radio.output_number(input_sample + self._faults.start_samples + self.latency)

    def take_changes(self) -> list[tuple[int, Paths]]:
        """Return the paths that have begun since the last call, each with its input sample."""
        return [self._changes.popleft() for _ in range(len(self._changes))]

    def set_paths(self, paths: Paths | Sequence[Paths]) -> None:
        """Change the paths: at the next frame if frames have been marked, else at once."""
        self._playlist.load(paths)
        if not self._playlist.marked:
            self._play(self._playlist.take_at_once(), max(self._now, 0))

    def set_noise(self, noise_var: float = 0.0, snr_db: float | None = None) -> None:
        """Change the noise from the next sample on."""
        self._playlist.set_noise(noise_var, snr_db)
        self._update_noise(max(self._now, 0))

    def set_precoder(self, beams: int | ArrayLike | None, at: int | None = None) -> None:
        """Hold the transmit beams until they are set again.

        Args:
            beams: the index of a symbol, for that symbol's beams; or a matrix (elements, T); or
                None to follow the frames again.
            at: the first input sample to use them. By default, or if it has passed, the next.
        """
        self._tx.held.set(max(self._now, -_NEVER if at is None else at), self._tx.resolve(beams))

    def set_combiner(self, beams: int | ArrayLike | None, at: int | None = None) -> None:
        """Hold the receive beams, as `set_precoder` does, from when input sample `at` is heard."""
        self._rx.held.set(max(self._now, -_NEVER if at is None else at), self._rx.resolve(beams))

    def steer_receiver(self, beams: int | ArrayLike | None, at: int | None = None) -> None:
        """Do as `set_combiner`, with `at` on the receiver's clock, as its front end would.

        That clock numbers the output samples, and those lost in overflows too.
        """
        start = self._now - self.latency
        if at is not None:
            heard = math.ceil(at / self._radio.rate) - self._faults.start_samples - self.latency
            start = max(start, heard)
        self._rx.held.set(start, self._rx.resolve(beams))

    def check_beams(self, precoder: ArrayLike | None, combiner: ArrayLike | None) -> None:
        """Raise ValueError if either could not be set."""
        self._tx.resolve(precoder)
        self._rx.resolve(combiner)

    def process(self, x: ArrayLike, frame_starts: Iterable[int] = ()) -> ComplexArray:
        """Return what the receive chains hear of the next input.

        Args:
            x: shape (T, count).
            frame_starts: places in `x` where a frame starts. Frames then go on back to back.
                Until the first of these, they are counted from sample 0.

        Returns:
            complex64 of shape (R, count); but a late start, a clock offset and overflows add or
            take samples.
        """
        x = checks.numeric_array("x", x)
        if x.ndim != 2 or len(x) != self.sounding.tx_chains:
            raise ValueError(
                f"x has shape {x.shape}; give ({self.sounding.tx_chains} transmit chains, samples)"
            )
        out = np.empty((self.sounding.rx_chains, x.shape[1] - min(self._now, 0)), np.complex64)
        self.fill(list(x), list(out), frame_starts)
        return self._radio.process(out)

    def fill(self, x: Rows, out: Rows, frame_starts: Iterable[int] = ()) -> None:
        """Do as `process` up to the combiner, in place: all of it if there are no impairments.

        Args:
            x: T streams of one length.
            out: R contiguous complex64 streams of that length, plus any late start still to come.
            frame_starts: as for `process`.
        """
        first, count = max(self._now, 0), len(x[0])
        marks = {first + checks.whole_number("a start", n, 0, count - 1) for n in frame_starts}
        for mark in sorted(marks):
            self._clock.mark(mark)
        begin = self._now
        while self._now < first + count:
            start = self._now
            end = min(start + self._chunk, first + count if start >= 0 else 0)
            for room, sent in zip(self._tape.extend(end - start), x, strict=True):
                room[:] = sent[start - first : end - first] if start >= 0 else 0
            self._begin_frames(max(start, 0), end, marks)
            self._hear([row[start - begin : end - begin] for row in out], start)
            self._now = end
            self._forget()

    def _begin_frames(self, start: int, stop: int, marks: set[int]) -> None:
        if marks or self._playlist.may_change:
            for sample in self._clock.frame_starts(start, stop):
                paths = self._playlist.begin_frame(sample in marks)
                if paths is not None:
                    self._play(paths, sample)

    def _play(self, paths: Paths, sample: int) -> None:
        """Send the input from `sample` on along `paths`, whose gains hold at that moment."""
        if paths is not self._paths:
            self._echoes = taps.Scene(self.sounding, paths, self._hardware).echoes()
            self._paths = paths
        if self._flights and self._flights[-1].start == sample:
            self._flights.pop()
        if self._flights:
            self._flights[-1].stop = sample
        self._flights.append(_Flight(self._echoes, sample))
        self._changes.append((sample, paths))
        self._update_noise(sample)

    def _update_noise(self, sample: int) -> None:
        # The noise at sample 0 is also that of all the time before it.
        self._noise.variance.set(sample or -_NEVER, self._playlist.noise_var(self._paths))

    def _hear(self, out: Rows, start: int) -> None:
        heard, count = start - self.latency, len(out[0])
        segments = self._repeating(heard, count) or self._planned(heard, count)
        add_segments(segments, self._tape.samples, self._tape.first, out, start, clear=True)
        self._noise.add(out, heard, self._rx)

    def _repeating(self, heard: int, count: int) -> Segments | None:
        """Return one frame's segments, if every frame is alike around these samples."""
        period, (flight, *others) = self.sounding.frame_len, self._flights
        start, stop = heard - flight.reach, heard + max(count, period) + self.latency
        if others or flight.start > start or period > self._chunk or self._playlist.may_change:
            return None
        origins = {origin % period for *_, origin in self._clock.origins.spans(start, stop)}
        held = [beams for end in (self._tx, self._rx) for *_, beams in end.held.spans(start, stop)]
        # Where both ends hold their beams there is next to nothing to plan.
        if len(origins) > 1 or len(held) > 2 or None not in held:
            return None
        key = flight, origins, held
        if self._frame_plan is None or self._frame_plan[0] != key:
            self._frame_plan = key, self._planned(heard, period, period)
        return self._frame_plan[1]

    def _planned(self, heard: int, count: int, period: int = 0) -> Segments:
        combiners = self._rx.spans(heard, heard + count)
        segments = [
            segment
            for flight in self._flights
            for group in flight.echoes
            for segment in self._segments(flight, group, combiners)
        ]
        return Segments(segments, period)

    def _segments(self, flight: _Flight, group: taps.Echoes, combiners: list[Span]) -> list[Any]:
        """Return, for the kernel, each stretch of input with each stretch that it is heard in."""
        start = max(combiners[0][0] - group.reach, flight.start)
        # The last block's FFT must see the same input whether or not this chunk ends inside it.
        end = combiners[-1][1]
        stop = min(end - group.lag + BLOCK_LEN, end + self.latency, flight.stop)
        lag, origin, turns = self.latency, flight.start + self.latency, group.turns
        earliest, latest = group.lag, group.lag + group.length - 1
        starts, stops, _ = zip(*combiners, strict=True)
        meetings = [
            (tx, rx)
            for tx in self._tx.spans(start, stop)
            for rx in combiners[
                bisect_right(stops, tx[0] + earliest) : bisect_left(starts, tx[1] + latest)
            ]
        ]
        filters = group.filters([(tx[2], rx[2]) for tx, rx in meetings])
        return [
            (fir, tx[0], tx[1], rx[0] + lag, rx[1] + lag, turns, origin)
            for fir, (tx, rx) in zip(filters, meetings, strict=True)
        ]

    def _forget(self) -> None:
        heard = self._now - self.latency
        self._flights = [flight for flight in self._flights if flight.stop + flight.reach > heard]
        oldest = min(heard, *(max(heard - f.reach, f.start) for f in self._flights))
        for memory in (self._tape, self._clock.origins, self._tx.held, self._rx.held):
            memory.forget(oldest)


def flush_len(sounding: Sounding) -> int:
    """Return the zeros that must follow the last frame, for a channel to deliver all of it.

    They cover the latency, a clock offset and two symbols of delay, but stay short of a frame
    wherever that is possible, so that a receiver which only counts samples finds no extra one.
    """
    needed = taps.latency(sounding) + RESAMPLER_LAG
    return max(needed, min(needed + 2 * sounding.symbol_len, sounding.frame_len - 1))


def _warn_of_edge_pilots(sounding: Sounding) -> None:
    edge = math.floor(EXACT_BAND * sounding.fft_len)
    outside = int(np.sum(abs(sounding.pilot_carriers) > edge))
    if outside:
        warnings.warn(
            f"{outside} of the {len(sounding.pilot_carriers)} pilots lie outside ±{edge}, "
            "the band in which the emulator's delays are exact, so estimates will be biased; "
            "keep the pilots inside it, or use dwchanest.simulate, which is exact everywhere",
            stacklevel=3,
        )
