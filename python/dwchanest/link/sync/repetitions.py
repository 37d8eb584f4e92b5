"""How well the same stretches of frame after frame repeat."""

from typing import NamedTuple, TypeAlias

from dwchanest import _kernels
from dwchanest.link.sync.buffer import SampleBuffer
from dwchanest.model.types import ComplexArray, FloatArray

Sums: TypeAlias = tuple[complex, float, float, float]
"""The product and the energy of all stretches, and their median and largest mismatch."""


class Stretches(NamedTuple):
    """`count` stretches of `length` samples, each of which comes again `lag` samples later.

    Attributes:
        start: of the first, from the frame's first sample.
        period: from each to the next.
        span: samples from the frame's first that hold them all.
    """

    start: float
    period: float
    count: int  # type: ignore[assignment]
    length: int
    lag: int
    span: int


class Repetitions:
    """Correlates stretches, and with them those of the frames that are likely to be asked for next.

    A pass over a frame's samples drives the interpreter out of the cache, so it pays to make the
    passes together. The sums are the same either way.
    """

    def __init__(self, buffer: SampleBuffer) -> None:
        self._buffer = buffer
        self._asked: object = None
        self._sums: dict[int, Sums] = {}

    def at(
        self,
        start: float,
        later: tuple[float, int],
        stretches: Stretches,
        dc: ComplexArray,
        gain: float,
        usable: FloatArray,
    ) -> Sums:
        """Return the sums of the `usable` chains for the frame at `start`, less `dc`, times `gain`.

        Args:
            start: is rounded to a whole sample.
            later: the period of the frames, and how many more may follow with these arguments.
            stretches: where to correlate.
            dc: complex64, shape (R,).
            gain: that brings the samples near 1.
            usable: 1 or 0 for each chain.
        """
        buffer, first, span = self._buffer, round(start), stretches.span
        if buffer.tones or not buffer.is_lent(first, first + span):
            raw = buffer.cleaned_rows(first, first + span)
            return _kernels.correlate_prefixes(raw, [0], *stretches[:-1], dc, usable * gain)[0]  # type: ignore[no-any-return]
        lent_at, chains = buffer.loan
        asked = lent_at, stretches, gain, dc.tobytes(), usable.tobytes()
        if asked != self._asked or first not in self._sums:
            (period, more), last = later, lent_at + len(chains[0]) - span
            firsts = [at for n in range(more + 1) if (at := round(start + n * period)) <= last]
            places = [at - lent_at for at in firsts]
            sums = _kernels.correlate_prefixes(chains, places, *stretches[:-1], dc, usable * gain)
            self._asked, self._sums = asked, dict(zip(firsts, sums, strict=True))
        return self._sums[first]
