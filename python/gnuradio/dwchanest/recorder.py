"""The block that records SigMF with the sounding attached."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from gnuradio.dwchanest._base import WORK_DONE, SyncBlock
from gnuradio.dwchanest._outputs import names_for_runs
from gnuradio.dwchanest._tags import RX_TIME, tags_in, time_from_pmt

from dwchanest.link.sync.ledger import Time, later, seconds_between
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import ComplexArray

if TYPE_CHECKING:
    from dwchanest.files.recording_writer import RecordingWriter


class recorder(SyncBlock):
    """Records one stream for each receive chain, so that `dwchanest estimate` needs nothing else.

    An `rx_time` tag that shows a gap, as a radio's does after an overflow, starts a new capture.

    Args:
        sounding: the link.
        path: NAME.sigmf-meta.
        overwrite: whether an earlier recording of that name may be replaced.
        skip: samples to let pass first, while the radio settles and its beams get into step.
        samples: end after this many on each chain; by default, when the input or the graph does.
        tuned_hz: the radio's centre frequency, where that is not the sounding's carrier.

    Attributes:
        gaps: how many times samples were lost.
    """

    def __init__(
        self,
        sounding: Sounding,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        skip: int = 0,
        samples: int | None = None,
        tuned_hz: float | None = None,
    ) -> None:
        from dwchanest.files import recording_writer  # It loads sigmf, which is slow to import.

        super().__init__("recorder", [np.complex64] * require_sounding(sounding).rx_chains, None)
        self.gaps = 0
        self._sounding = sounding
        self._overwrite = checks.flag("overwrite", overwrite)
        self._skip = checks.whole_number("skip", skip, 0)
        self._samples = None if samples is None else checks.whole_number("samples", samples, 1)
        if tuned_hz is not None:
            checks.positive_number("tuned_hz", tuned_hz)
        self._open = partial(recording_writer.RecordingWriter, sounding=sounding, tuned_hz=tuned_hz)
        self._names = names_for_runs(recording_writer.recording_paths(path, overwrite)[0])
        self._writer: RecordingWriter | None = None
        self._stamp: tuple[int, Time] | None = None

    def start(self) -> bool:
        """Open the recording."""
        self._stamp = None
        self._writer = self._open(next(self._names), overwrite=self._overwrite)
        self._overwrite = False
        return True

    def stop(self) -> bool:
        """Finish the recording."""
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close(complete=self._failure is None)
        return True

    def work(self, input_items: list[ComplexArray], output_items: list[Any]) -> int:
        """Write the samples, cut at each `rx_time`."""
        writer, first, count = self._writer, self.nitems_read(0), len(input_items[0])
        assert writer is not None
        if first < self._skip:
            return self._let_pass(writer, first, min(count, self._skip - first))
        if self._samples is not None:
            count = min(count, self._samples - writer.length)
        samples, done = np.stack([chain[:count] for chain in input_items], axis=1).T, 0
        for offset, time in self._stamps(count):
            writer.write(samples[:, done : offset - first])
            done = offset - first
            self._note_time(writer, offset, time)
        writer.write(samples[:, done:])
        return WORK_DONE if writer.length == self._samples else count

    def _let_pass(self, writer: RecordingWriter, first: int, count: int) -> int:
        """Skip samples, but keep the time that they tell of for the first one recorded."""
        for stamp in self._stamps(count):
            self._stamp = stamp
        if first + count == self._skip and self._stamp is not None:
            offset, time = self._stamp
            writer.mark(rx_time=later(time, (self._skip - offset) / self._sounding.sample_rate))
        return count

    def _stamps(self, count: int) -> Iterator[tuple[int, Time]]:
        for tag in tags_in(self, 0, count, RX_TIME):
            try:
                yield tag.offset, time_from_pmt(tag.value)
            except ValueError as error:
                self.warn("skipped a bad rx_time tag", error)

    def _note_time(self, writer: RecordingWriter, offset: int, time: Time) -> None:
        lost = 0
        if self._stamp is not None and writer.length:
            last_offset, last_time = self._stamp
            passed = round(seconds_between(last_time, time) * self._sounding.sample_rate)
            lost = passed - (offset - last_offset)
        if lost or self._stamp is None or not writer.length:
            self.gaps += lost != 0
            writer.mark(lost=lost if lost >= 0 else None, rx_time=time)
        self._stamp = offset, time
