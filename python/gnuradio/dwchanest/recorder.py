"""The block that records SigMF with the sounding attached."""

from __future__ import annotations

import math
import os
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pmt
from gnuradio.dwchanest._base import WORK_DONE, SyncBlock
from gnuradio.dwchanest._outputs import names_for_runs
from gnuradio.dwchanest._tags import RX_FREQ, RX_RATE, RX_TIME, tags_in, time_from_pmt

from dwchanest.link.sync.ledger import Time, later, seconds_between
from dwchanest.link.usrp import RATE_TOLERANCE
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_waveform
from dwchanest.model.types import ComplexArray

if TYPE_CHECKING:
    from dwchanest.files.recording_writer import RecordingWriter

# A radio tunes to within this of what it is asked for.
_TUNING_TOLERANCE_HZ = 1e3


class recorder(SyncBlock):
    """Records one stream for each receive chain, so that `dwchanest estimate` needs nothing else.

    An `rx_time` tag that shows a gap, as a radio's does after an overflow, starts a new capture.
    The rate and the frequency that `rx_rate` and `rx_freq` tags give are recorded, with a warning
    if they are not those expected.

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

        super().__init__("recorder", [np.complex64] * require_waveform(sounding).rx_chains, None)
        self.gaps = 0
        self._sounding, self._asked_hz = sounding, tuned_hz
        self._overwrite = checks.flag("overwrite", overwrite)
        self._skip = checks.whole_number("skip", skip, 0)
        self._samples = None if samples is None else checks.whole_number("samples", samples, 1)
        if tuned_hz is not None:
            checks.positive_number("tuned_hz", tuned_hz)
        self._open = partial(recording_writer.RecordingWriter, sounding=sounding, tuned_hz=tuned_hz)
        self._names = names_for_runs(recording_writer.recording_paths(path, overwrite)[0])
        self._writer: RecordingWriter | None = None
        self._stamp: tuple[int, Time] | None = None
        self._sample_rate = sounding.sample_rate
        self._tagged_hz: float | None = None

    def start(self) -> bool:
        """Open the recording."""
        self._stamp = self._tagged_hz = None
        self._sample_rate = self._sounding.sample_rate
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
        """Write the samples, cut at each of the radio's tags."""
        writer, first, count = self._writer, self.nitems_read(0), len(input_items[0])
        assert writer is not None
        if first < self._skip:
            return self._let_pass(writer, first, min(count, self._skip - first))
        if self._samples is not None:
            count = min(count, self._samples - writer.length)
        samples, done = np.stack([chain[:count] for chain in input_items], axis=1).T, 0
        for tag in tags_in(self, 0, count):
            if any(pmt.eq(tag.key, key) for key in (RX_TIME, RX_RATE, RX_FREQ)):
                writer.write(samples[:, done : tag.offset - first])
                done = tag.offset - first
                self._note(writer, tag)
        writer.write(samples[:, done:])
        return WORK_DONE if writer.length == self._samples else count

    def _let_pass(self, writer: RecordingWriter, first: int, count: int) -> int:
        """Skip samples, but keep the time that they tell of for the first one recorded."""
        for tag in tags_in(self, 0, count):
            self._note(writer, tag)
        if first + count == self._skip and self._stamp is not None:
            offset, time = self._stamp
            writer.mark(rx_time=later(time, (self._skip - offset) / self._sample_rate))
        return count

    def _note(self, writer: RecordingWriter, tag: Any) -> None:
        if pmt.eq(tag.key, RX_TIME):
            try:
                time = time_from_pmt(tag.value)
            except ValueError as error:
                self.warn("skipped a bad rx_time tag", error)
            else:
                self._note_time(writer, tag.offset, time)
        elif pmt.eq(tag.key, RX_RATE) or pmt.eq(tag.key, RX_FREQ):
            value = pmt.to_python(tag.value)
            if not isinstance(value, int | float) or not 0 < value < math.inf:
                self.warn(f"skipped a bad {tag.key} tag", f"it holds {tag.value}, not hertz")
            elif pmt.eq(tag.key, RX_RATE):
                self._note_rate(writer, value)
            elif value != self._tagged_hz:
                self._note_frequency(writer, value)

    def _note_rate(self, writer: RecordingWriter, sample_rate: float) -> None:
        if abs(sample_rate / self._sample_rate - 1) > RATE_TOLERANCE:
            writer.set_sample_rate(sample_rate)
            self._sample_rate = sample_rate
            self.warn(
                f"the radio samples at {sample_rate:,.12g}, and the sounding at "
                f"{self._sounding.sample_rate:,.12g}",
                "the radio's rate is recorded; give the sounding that rate at both ends",
            )

    def _note_frequency(self, writer: RecordingWriter, tuned_hz: float) -> None:
        if writer.length and self._tagged_hz is not None:
            self.warn(
                f"the radio was retuned to {tuned_hz:,.12g} Hz after {writer.length:,} samples",
                "that is recorded as a new capture; to estimate, record one frequency a file",
            )
        elif abs(tuned_hz - (self._asked_hz or tuned_hz)) > _TUNING_TOLERANCE_HZ:
            self.warn(
                f"the radio is tuned to {tuned_hz:,.12g} Hz, not to {self._asked_hz:,.12g} Hz",
                "its own frequency is recorded; check that it has the one asked for",
            )
        self._tagged_hz = tuned_hz
        writer.set_frequency(tuned_hz)

    def _note_time(self, writer: RecordingWriter, offset: int, time: Time) -> None:
        lost = 0
        if self._stamp is not None and writer.length:
            last_offset, last_time = self._stamp
            passed = round(seconds_between(last_time, time) * self._sample_rate)
            lost = passed - (offset - last_offset)
        if lost or self._stamp is None or not writer.length:
            self.gaps += lost != 0
            writer.mark(lost=lost if lost >= 0 else None, rx_time=time)
        self._stamp = offset, time
