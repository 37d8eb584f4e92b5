"""Which beams each end of a link holds at each sample."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from numpy.typing import ArrayLike

from dwchanest.link.emulator.history import Timeline
from dwchanest.model import checks
from dwchanest.model.calibration import Calibration, through_elements
from dwchanest.model.preamble import beam_plan
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray


@dataclass(eq=False, slots=True)
class Beams:
    """One setting of an end's phase shifters. Filters are cached by its identity.

    Attributes:
        weights: shape (elements, chains), with the elements' errors.
        noise_weights: the same without their coupling, behind which the noise arises.
    """

    weights: ComplexArray
    noise_weights: ComplexArray


class FrameClock:
    """Where frames start: at each mark, and back to back after it, or else from sample 0."""

    def __init__(self, sounding: Sounding) -> None:
        self._frame_len = sounding.frame_len
        starts, symbols = beam_plan(sounding)
        self._edges: list[int] = [*starts.tolist(), sounding.frame_len]
        self._symbols: list[int] = symbols.tolist()
        self.origins = Timeline(0)

    def mark(self, sample: int) -> None:
        """Start a frame at `sample`."""
        self.origins.set(sample, sample)

    def frame_starts(self, start: int, stop: int) -> Iterator[int]:
        """Yield the samples from `start` to `stop` at which a frame starts."""
        for low, high, origin in self.origins.spans(start, stop):
            yield from range(low + (origin - low) % self._frame_len, high, self._frame_len)

    def symbols(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """Yield the start and stop of each stretch, and the symbol whose beams it goes through."""
        for low, high, origin in self.origins.spans(start, stop):
            while low < high:
                offset = (low - origin) % self._frame_len
                place = bisect_right(self._edges, offset)
                end = min(low + self._edges[place] - offset, high)
                yield low, end, self._symbols[place - 1]
                low = end


class BeamSwitch:
    """One end's beams over time. It follows the frames until it is told to hold one setting."""

    def __init__(
        self, end: str, beams: ComplexArray, hardware: Calibration, clock: FrameClock
    ) -> None:
        self._name, self._clock = "precoder" if end == "tx" else "combiner", clock
        self._shape = beams.shape[-2:]
        self._errors = partial(through_elements, hardware, end)
        stored = beams.reshape(-1, *self._shape)
        self._stored = [self._real(weights) for weights in stored]
        self._default = self._stored[0] if len(stored) == 1 else None
        self.held: Timeline[Beams | None] = Timeline(self._default)

    def resolve(self, choice: int | ArrayLike | None) -> Beams | None:
        """Return what `held` takes for a symbol's index, a matrix, or None to follow the frames."""
        if choice is None:
            return self._default
        if checks.numeric_array(self._name, choice).ndim == 0:
            last = len(self._stored) - 1 or None
            index = checks.whole_number(f"the {self._name}'s symbol", choice, 0, last)
            return self._default or self._stored[index]
        weights = checks.finite_array(self._name, choice, complex)
        if weights.shape != self._shape:
            raise ValueError(
                f"{self._name} has shape {weights.shape}; give {self._shape}, the sounding's "
                "elements and chains, with zeros for a chain that is not used"
            )
        return self._real(weights)

    def _real(self, weights: ComplexArray) -> Beams:
        return Beams(self._errors(weights), self._errors(weights, coupled=False))

    def spans(self, start: int, stop: int) -> list[tuple[int, int, Beams]]:
        """Return the start, stop and beams of each stretch from `start` to `stop`."""
        found = []
        for low, high, beams in self.held.spans(start, stop):
            if beams is not None:
                found.append((low, high, beams))
            else:
                found += [(a, b, self._stored[p]) for a, b, p in self._clock.symbols(low, high)]
        return found
