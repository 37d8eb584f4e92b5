"""From streams of samples to whole frames, cut at the same sample on all chains."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from dwchanest.link.sync import causes
from dwchanest.link.sync.by_preamble import PreambleFramer
from dwchanest.link.sync.ledger import Frame, FrameCounter, Time, later, seconds_between
from dwchanest.link.sync.marks import MarkFramer
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_waveform
from dwchanest.model.types import ComplexArray

__all__ = ["Frame", "Synchroniser"]

SwapIq: TypeAlias = bool | Sequence[int]
"""True for every receive chain, False for none, or the numbers of some."""


def swapped_chains(sounding: Sounding, swap_iq: SwapIq) -> list[int]:
    """Return the chains whose I and Q are to be exchanged."""
    if isinstance(swap_iq, bool | np.bool_):
        return list(range(sounding.rx_chains)) if swap_iq else []
    if not isinstance(swap_iq, list | tuple | range | np.ndarray):
        raise ValueError(f"swap_iq is {swap_iq!r}; give True, False or a list of receive chains")
    last = sounding.rx_chains - 1
    return sorted({checks.whole_number("a chain in swap_iq", chain, 0, last) for chain in swap_iq})


def exchanged(samples: ComplexArray) -> ComplexArray:
    """Return `samples` with I and Q exchanged, as complex64."""
    result = np.empty(samples.shape, np.complex64)
    result.real, result.imag = samples.imag, samples.real
    return result


class Synchroniser:
    """Finds the frames of a sounding in the receive chains' samples.

    With a preamble it finds their timing, takes out spurs and carrier, clock and DC offsets, and
    names what else is wrong. Without one, frames start at marks or, if there are none, follow one
    another from the first sample. The frames do not depend on how the stream is cut into pushes.

    Args:
        sounding: the link.
        swap_iq: exchange I and Q first: True for all chains, or the numbers of some.
        demodulate: give each frame's y in place of its samples.
        newest_only: of the frames that one push completes, pass over all but the last. They are
            counted in `frames` and in `skipped`.

    Attributes:
        partial: after `flush`, whether the stream ended inside a frame.
    """

    def __init__(
        self,
        sounding: Sounding,
        *,
        swap_iq: SwapIq = False,
        demodulate: bool = False,
        newest_only: bool = False,
    ) -> None:
        self._sounding = require_waveform(sounding)
        self._swapped = swapped_chains(sounding, swap_iq)
        self._counter = FrameCounter(sounding.sample_rate)
        self._framer: PreambleFramer | MarkFramer
        if sounding.preamble:
            self._framer = PreambleFramer(
                sounding, self._counter, demodulate=demodulate, newest_only=newest_only
            )
        else:
            self._framer = MarkFramer(sounding, self._counter, demodulate=demodulate)
        self._received = 0
        self.partial = False

    @property
    def frames(self) -> int:
        """How many frames were delivered."""
        return self._counter.frames

    @property
    def dropped(self) -> int:
        """How many frames were broken or missed since the first."""
        return self._counter.dropped

    @property
    def skipped(self) -> int:
        """How many of `frames` were passed over for a newer one."""
        return self._counter.skipped

    @property
    def drop_cause(self) -> str | None:
        """Why frames were dropped since the last that was delivered, if that is known."""
        return self._counter.drop_cause

    @property
    def refused(self) -> int:
        """How many clear preambles had no pilots of this sounding behind them."""
        return self._framer.verifier.refused if isinstance(self._framer, PreambleFramer) else 0

    @property
    def locked(self) -> bool:
        """Whether frames are coming."""
        return self._framer.locked

    @property
    def waiting(self) -> bool:
        """Whether a whole frame may be held back until more samples come. See `release`."""
        return self._framer.waiting

    @property
    def time(self) -> Time | None:
        """The time of the next sample, if it is known."""
        return self._counter.time_at(self._received)

    def cheapest_push(self, count: int) -> int:
        """Return how many of `count` samples to push now, so that few have to be copied."""
        return self._framer.cheapest_push(count)

    def push(
        self, samples: ComplexArray | Sequence[ComplexArray], room: Sequence[ComplexArray] = ()
    ) -> list[Frame]:
        """Take the next samples, shape (R chains, n), and return the frames now complete.

        To save a copy, the first of those frames may be written back to back into `room`, one
        complex64 row a chain.
        """
        wanted = self._sounding.rx_chains
        chains = [np.asarray(chain) for chain in samples]
        if len(chains) != wanted or any(
            chain.shape != (chains[0].size,) or chain.dtype.kind not in "iufc" for chain in chains
        ):
            raise ValueError(
                f"the samples are not {wanted} equally long rows of numbers; "
                "give one row for each of the sounding's receive chains"
            )
        self._received += chains[0].size
        for chain in self._swapped:
            chains[chain] = exchanged(chains[chain])
        return self._framer.push(chains, room)

    def mark(self, number: int | None = None) -> None:
        """Say that frame `number` starts at the next sample. A preamble overrules marks."""
        if isinstance(self._framer, MarkFramer):
            self._framer.mark(number)

    def gap(self, lost: int | None = None) -> list[Frame]:
        """Say that samples are missing here, `lost` of them if that is known."""
        if lost is not None and not checks.whole_number("lost", lost, 0):
            return []
        lost, time = lost and int(lost), self.time
        if isinstance(self._framer, MarkFramer):
            frames = self._framer.gap(lost)
        else:
            frames = self._framer.gap(causes.lost(lost))
        self._counter.lost_samples += lost or 0
        resumed = later(time, lost / self._sounding.sample_rate) if time and lost else None
        self._counter.set_time(self._received, resumed)
        return frames

    def interrupt(self) -> list[Frame]:
        """Say that the signal changes here, as at a retune, although no samples are missing."""
        if isinstance(self._framer, MarkFramer):
            return []
        return self._framer.gap(None)

    def set_time(self, seconds: int, fraction: float) -> list[Frame]:
        """Give the time of the next sample, as an `rx_time` tag does. A jump is a gap."""
        whole = checks.whole_number("seconds", seconds, 0)
        time = later((whole, 0.0), checks.real_number("fraction", fraction))
        frames = []
        if (expected := self.time) is not None:
            lost = round(seconds_between(expected, time) * self._sounding.sample_rate)
            frames = self.gap(lost if lost >= 0 else None)
        self._counter.set_time(self._received, time)
        return frames

    def release(self) -> list[Frame]:
        """Return the whole frames that are held back, because the stream has stalled."""
        return self._framer.release()

    def flush(self) -> list[Frame]:
        """End the stream, and return its last whole frames."""
        frames, self.partial = self._framer.flush()
        return frames
