"""Keeps the diagnosis of a stream whose frames are found: what is wrong with it all the time."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dwchanest.link.ofdm import window_backoff
from dwchanest.link.sync import causes
from dwchanest.link.sync.buffer import Offsets, SampleBuffer
from dwchanest.link.sync.chain_faults import ChirpPairs, Hypothesis
from dwchanest.link.sync.detector import Level, Measurement, PreambleDetector, level_of
from dwchanest.link.sync.sample_faults import (
    MOST_CLIPPED,
    clipped_share,
    clipping_warnings,
    coarse_steps,
)
from dwchanest.link.sync.search import Search
from dwchanest.link.sync.tones import find_tones, follow_tones
from dwchanest.link.sync.transmit_faults import TransmitCheck
from dwchanest.model.preamble import preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

# A diagnosis costs as much as some twenty frames. It is renewed after so many: while there is a
# fault, and while there is none. It is renewed at once when the noise changes by this factor.
FAULTY_FRAMES, HEALTHY_FRAMES = 32, 1024
NOISE_CHANGE = 1.5
# A chain whose chirps differ by this many times the best chain's share adds nothing to the timing.
USELESS_CHAIN = 8.0
NO_PREAMBLE_SHARE = 0.5
# These leave a chain no use for timing.
_GROSS = ("swapped", "misaligned", "oscillator", "late_chain")


class StreamMonitor:
    """Finds spurs and the faults of chains, converters and the transmitter.

    It tells the buffer which tones to cancel, and the detector which chains to rest on.
    """

    def __init__(
        self, sounding: Sounding, buffer: SampleBuffer, detector: PreambleDetector, search: Search
    ) -> None:
        self._sounding, self._buffer, self._search = sounding, buffer, search
        self._detector = detector
        self._pairs = ChirpPairs(sounding)
        self._warnings: list[str] = []
        self._spurs: list[str] = []
        self._stuck = self._beams_due = False
        self._due_in, self._noise = 0, math.nan

    @property
    def due(self) -> bool:
        """Whether the next frame should be diagnosed."""
        return self._due_in <= 0

    def restart(self, start: float, turns: float) -> None:
        """Make ready to acquire a frame at `start`, whose offset is near `turns`."""
        if not self._detector.usable.all():
            self._detector.usable, self._due_in = np.ones_like(self._detector.usable), 0
        self._find_spurs(start, turns)

    def _find_spurs(self, start: float, turns: float) -> None:
        """Have the buffer cancel the tones of the frame at `start`, with an offset near `turns`."""
        known = len(self._buffer.tones)
        self._buffer.tones = find_tones(
            self._frame(start), lambda samples, part: self._pairs.is_foreign(samples, part, turns)
        )
        if known != len(self._buffer.tones):
            self._due_in = 0

    def count_frame(self, noise: float, samples: int) -> None:
        """Note a frame whose prefixes show this `noise`, each over so many `samples`."""
        self._due_in -= 1
        change = NOISE_CHANGE + 2 / math.sqrt(samples)
        if noise > change * self._noise or noise * change < self._noise:
            self._due_in = 0
        if math.isnan(self._noise):
            self._noise = noise

    def follow_spurs(self, start: float) -> None:
        """Follow the frequencies of the known tones into the frame at `start`."""
        if tones := self._buffer.tones:
            self._buffer.tones = follow_tones(self._frame(start), tones)
            if len(self._buffer.tones) != len(tones):
                self._due_in = 0

    def diagnose(self, start: float, measured: Measurement, offsets: Offsets) -> None:
        """Renew the diagnosis from the frame at `start`."""
        s, level = self._sounding, measured.level
        self._find_spurs(start, offsets.turns)
        self._spurs = self._named_tones(offsets.turns)
        first = round(start)
        frame = self._buffer.cleaned(first, first + s.frame_len)
        frame = level.scaled(frame - level.dc[:, None])
        faults, shares = self._pairs.diagnose(frame[:, : s.preamble_len], offsets.turns)
        for chain in np.flatnonzero(shares > max(NO_PREAMBLE_SHARE, 2 * shares.min())):
            faults[chain] = faults[chain] or self._late_chain(frame, chain, int(shares.argmin()))
        if s.rx_chains > 1 and not any(faults):
            delays = self._pairs.chain_delays(frame[:, : s.preamble_len], offsets.turns)
            faults = [Hypothesis("late_chain", late, 0, 0) if late else None for late in delays]
        gross = np.array([fault is not None and fault.kind in _GROSS for fault in faults])
        usable = ~gross & (shares < USELESS_CHAIN * max(shares.min(), 0.01))
        self._detector.usable = (usable | ~usable.any()).astype(np.float32)
        self._stuck = any(fault is not None and fault.kind == "stuck" for fault in faults)
        raw = self._buffer.view(first, first + s.frame_len)
        steps = coarse_steps(level.scaled(raw), measured.noise)
        # An overdriven or coarse converter makes images and third-order products of its own.
        distorted = clipped_share(raw) > MOST_CLIPPED or steps is not None
        if distorted:
            faults = [None if fault and fault.kind == "imbalance" else fault for fault in faults]
        self._warnings = self._named(faults) + ([causes.quantisation(steps)] if steps else [])
        if not (self._warnings or distorted):
            self._warnings = self._transmitter(start, measured, offsets, level)
        self._due_in = FAULTY_FRAMES if self._warnings or self._spurs else HEALTHY_FRAMES
        self._noise, self._beams_due = (
            math.nan,
            switches_beams(s) and not (self._warnings or distorted),
        )

    def _named_tones(self, turns: float) -> list[str]:
        """Return the warnings of the cancelled tones. One at the offset `turns` is the carrier."""
        s, tones = self._sounding, self._buffer.tones
        leaks = [tone for tone in tones if abs(tone.frequency - turns) * s.frame_len < 0.5]
        spurs = [tone for tone in tones if tone not in leaks]
        named = [causes.leakage(tone.level_db) for tone in leaks[:1]]
        return named + ([causes.spurs(s, spurs)] if spurs else [])

    def check_beams(self, start: float, measured: Measurement, turns: float) -> None:
        """After a diagnosis, look for beams that switch within the frame cut at `start`."""
        if not self._beams_due:
            return
        s, level, first = self._sounding, measured.level, round(start)
        preamble = self._buffer.cleaned(first, first + s.preamble_len) - level.dc[:, None]
        self._beams_due, wrong = False, self._pairs.wrong_beams(level.scaled(preamble), turns)
        # The FFT window ends a little before its symbol does.
        if wrong > 0 or -wrong > 2 * window_backoff(s):
            late = wrong + preamble_layout(s).prefix_len * (wrong > 0)
            late -= measured.peak + self._detector.first_delay
            self._warnings, self._due_in = [causes.late_beams(late / s.sample_rate)], FAULTY_FRAMES

    def warner(self, *, alike: bool) -> Callable[[float], list[str]]:
        """Return what gives a frame's warnings, as they now stand, from its clipped share.

        `alike` is whether the chirps of its preamble's pairs agreed.
        """
        known, stuck = self._spurs + self._warnings, self._stuck
        unnamed = [] if alike else [causes.UNLIKE_CHIRPS]
        return lambda clipped: known + ([] if stuck else clipping_warnings(clipped)) or unnamed

    @cached_property
    def _transmit_check(self) -> TransmitCheck:
        return TransmitCheck(self._sounding)

    def _frame(self, start: float) -> ComplexArray:
        raw = self._buffer.view(round(start), round(start) + self._sounding.frame_len)
        return level_of(raw).scaled(raw)

    def _transmitter(
        self, start: float, measured: Measurement, offsets: Offsets, level: Level
    ) -> list[str]:
        s, check = self._sounding, self._transmit_check
        first = start + s.preamble_len * (1 + offsets.drift)
        symbols = self._buffer.corrected(check.symbols * s.symbol_len, first, offsets)
        delays = np.argsort(-measured.profile)[:8] + self._detector.first_delay
        return check.diagnose(level.scaled(symbols), delays.astype(float))

    def _late_chain(self, frame: ComplexArray, chain: int, best: int) -> Hypothesis | None:
        """Look for the preamble of one chain anywhere in the frame, since frames repeat."""
        s = self._sounding
        mine, others = (self._search.strongest_in_loop(frame[row]) for row in (chain, best))
        if mine is None or others is None:
            return None
        late = math.remainder(mine - others, s.frame_len)
        return Hypothesis("late_chain", late, 0, math.inf) if abs(late) > s.cp_len else None

    def _named(self, faults: list[Hypothesis | None]) -> list[str]:
        """Return one warning for each kind of fault, with the size of the clearest case."""
        s, chains = self._sounding, defaultdict[str, list[int]](list)
        clearest: dict[str, Hypothesis] = {}
        for chain, fault in enumerate(faults):
            if fault is not None:
                chains[fault.kind].append(chain)
                clearest[fault.kind] = max(
                    clearest.get(fault.kind, fault), fault, key=lambda each: each.score
                )
        return [_worded(s, fault, chains[kind]) for kind, fault in clearest.items()]


def switches_beams(sounding: Sounding) -> bool:
    """Whether either end has beams for each symbol."""
    return sounding.precoder.ndim == 3 or sounding.combiner.ndim == 3


def _worded(s: Sounding, fault: Hypothesis, chains: list[int]) -> str:
    where, size = causes.chains_named(s, chains), complex(fault.size)
    match fault.kind:
        case "swapped":
            return causes.swapped(s, chains)
        case "misaligned":
            return causes.misaligned(where)
        case "late_rail":
            return causes.late_rail(where, size.real)
        case "stuck":
            return causes.stuck_rail(where, "Q" if size.real > 0 else "I")
        case "imbalance":
            return causes.imbalance(where, size)
        case "oscillator":
            return causes.other_oscillator(where, size.real * s.sample_rate)
    return causes.late_chain(where, size.real)
