"""From streams of samples to whole frames, cut at the same sample on all chains."""

from collections.abc import Sequence

import numpy as np

from dwchanest.link.sync.by_preamble import PreambleFramer
from dwchanest.link.sync.ledger import Frame, Ledger, Time, later, seconds_between
from dwchanest.link.sync.marks import MarkFramer
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import ComplexArray

__all__ = ["Frame", "Synchroniser"]


class Synchroniser:
    """Finds the frames of a sounding in the receive chains' samples.

    With a preamble it finds their timing and takes out carrier, clock and DC offsets. Without
    one, frames start at marks or, if there are none, follow one another from the first sample.
    The frames do not depend on how the stream is cut into pushes.

    Attributes:
        partial: after `flush`, whether the stream ended inside a frame.
    """

    def __init__(self, sounding: Sounding) -> None:
        self._sounding = require_sounding(sounding)
        self._ledger = Ledger(sounding.sample_rate)
        framer = PreambleFramer if sounding.preamble else MarkFramer
        self._framer: PreambleFramer | MarkFramer = framer(sounding, self._ledger)
        self._received = 0
        self.partial = False

    @property
    def frames(self) -> int:
        """How many frames were delivered."""
        return self._ledger.frames

    @property
    def dropped(self) -> int:
        """How many frames were broken or missed since the first."""
        return self._ledger.dropped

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
        return self._ledger.time_at(self._received)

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
        if isinstance(self._framer, MarkFramer):
            return self._framer.push(chains)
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
        frames = self._framer.gap(lost)
        self._ledger.lost_samples += lost or 0
        resumed = later(time, lost / self._sounding.sample_rate) if time and lost else None
        self._ledger.set_time(self._received, resumed)
        return frames

    def set_time(self, seconds: int, fraction: float) -> list[Frame]:
        """Give the time of the next sample, as an `rx_time` tag does. A jump is a gap."""
        whole = checks.whole_number("seconds", seconds, 0)
        time = later((whole, 0.0), checks.real_number("fraction", fraction))
        frames = []
        if (expected := self.time) is not None:
            lost = round(seconds_between(expected, time) * self._sounding.sample_rate)
            frames = self.gap(lost if lost >= 0 else None)
        self._ledger.set_time(self._received, time)
        return frames

    def release(self) -> list[Frame]:
        """Return the whole frames that are held back, because the stream has stalled."""
        return self._framer.release()

    def flush(self) -> list[Frame]:
        """End the stream, and return its last whole frames."""
        frames, self.partial = self._framer.flush()
        return frames
