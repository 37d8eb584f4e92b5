"""The block that records SigMF with the sounding attached."""

import os
from typing import Any

import numpy as np
from gnuradio.dwchanest._base import WORK_DONE, SyncBlock
from gnuradio.dwchanest._outputs import names_for_runs
from gnuradio.dwchanest._tags import RX_TIME, tags_in, time_from_pmt

from dwchanest.files.recording_writer import RecordingWriter, recording_paths
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import ComplexArray


class recorder(SyncBlock):
    """Records one stream for each receive chain, so that `dwchanest estimate` needs nothing else.

    An `rx_time` tag that shows a gap, as a radio's does after an overflow, starts a new capture.

    Args:
        sounding: the link.
        path: NAME.sigmf-meta.
        overwrite: whether an earlier recording of that name may be replaced.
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
        samples: int | None = None,
        tuned_hz: float | None = None,
    ) -> None:
        super().__init__("recorder", [np.complex64] * require_sounding(sounding).rx_chains, None)
        self.gaps = 0
        self._sounding = sounding
        self._overwrite = checks.flag("overwrite", overwrite)
        self._samples = None if samples is None else checks.whole_number("samples", samples, 1)
        self._tuned_hz = None if tuned_hz is None else checks.positive_number("tuned_hz", tuned_hz)
        self._names = names_for_runs(recording_paths(path, overwrite)[0])
        self._writer: RecordingWriter | None = None
        self._stamp: tuple[int, int, float] | None = None

    def start(self) -> bool:
        """Open the recording."""
        self._stamp = None
        self._writer = RecordingWriter(
            next(self._names), self._sounding, overwrite=self._overwrite, tuned_hz=self._tuned_hz
        )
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
        writer = self._writer
        assert writer is not None
        count = len(input_items[0])
        if self._samples is not None:
            count = min(count, self._samples - writer.length)
        samples = np.stack([chain[:count] for chain in input_items], axis=1).T
        first, done = self.nitems_read(0), 0
        for tag in tags_in(self, 0, count, RX_TIME):
            writer.write(samples[:, done : tag.offset - first])
            done = tag.offset - first
            self._note_time(writer, tag.value)
        writer.write(samples[:, done:])
        return WORK_DONE if writer.length == self._samples else count

    def _note_time(self, writer: RecordingWriter, value: Any) -> None:
        try:
            seconds, fraction = time_from_pmt(value)
        except ValueError as error:
            self.warn("skipped a bad rx_time tag", error)
            return
        lost = 0
        if self._stamp is not None:
            length, last_seconds, last_fraction = self._stamp
            passed_s = (seconds - last_seconds) + (fraction - last_fraction)
            lost = round(passed_s * self._sounding.sample_rate) - (writer.length - length)
        if lost or self._stamp is None:
            self.gaps += lost != 0
            writer.mark(lost=lost if lost >= 0 else None, rx_time=(seconds, fraction))
        self._stamp = writer.length, seconds, fraction
