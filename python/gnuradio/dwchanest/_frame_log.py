"""Gives each frame that reaches an estimator its number, its info and its time."""

import contextlib
from dataclasses import dataclass
from typing import Any

import pmt
from gnuradio.dwchanest._messages import entries_of
from gnuradio.dwchanest._tags import time_from_pmt

from dwchanest.model.sounding import Sounding


@dataclass(frozen=True)
class _Mark:
    """Where a frame lies, by each means that its tag offers."""

    index: int
    frame: int
    sample: int | None = None
    rx_time: tuple[int, float] | None = None


class FrameLog:
    """Reads `frame_start` tags, which may be absent or malformed, in the order of their frames.

    Attributes:
        time_s: of the frame read last. It always rises, even when a radio's clock is set back.
    """

    def __init__(self, sounding: Sounding) -> None:
        self.time_s = 0.0
        self._sounding = sounding
        self._last = _Mark(index=-1, frame=-1)

    def read(self, index: int, value: Any) -> dict[str, Any]:
        """Return the info of the frame at `index` in the stream, whose tag has `value` or None."""
        info: dict[str, Any] = {}
        if value is not None:
            try:
                info = entries_of(value)
            except ValueError:
                info = {"frame": value}
        frame, rx_time = _whole(info.get("frame")), None
        if frame is None:
            frame = self._last.frame + index - self._last.index
        if "rx_time" in info:
            with contextlib.suppress(ValueError):
                rx_time = time_from_pmt(info["rx_time"])
        mark = _Mark(index, frame, _whole(info.get("sample")), rx_time)
        self.time_s += self._interval_s(self._last, mark)
        self._last = mark
        return info | {"frame": frame, "rx_time": rx_time}

    def _interval_s(self, before: _Mark, after: _Mark) -> float:
        if before.rx_time and after.rx_time:
            seconds, fraction = (b - a for a, b in zip(before.rx_time, after.rx_time, strict=True))
            if seconds + fraction > 0:
                return seconds + fraction
        # Frame numbers miss the idle time between bursts, and sample numbers miss overflows.
        samples = max(after.frame - before.frame, 1) * self._sounding.frame_len
        if before.sample is not None and after.sample is not None:
            samples = max(samples, after.sample - before.sample)
        return samples / self._sounding.sample_rate


def _whole(value: Any) -> int | None:
    return pmt.to_long(value) if value is not None and pmt.is_integer(value) else None
