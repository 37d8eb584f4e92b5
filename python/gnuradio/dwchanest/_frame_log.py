"""Gives each frame that reaches an estimator its number, its info and its time."""

import contextlib
from typing import Any

import pmt
from gnuradio.dwchanest._messages import dict_from_pmt, entries_of, take_warnings
from gnuradio.dwchanest._tags import time_from_pmt

from dwchanest.files.frame_times import FrameTimes
from dwchanest.model.sounding import Sounding


class FrameLog:
    """Reads `frame_start` tags, which may be absent or malformed, in the order of their frames.

    Attributes:
        time_s: of the frame read last.
    """

    def __init__(self, sounding: Sounding) -> None:
        self.time_s = 0.0
        self._times = FrameTimes(sounding)
        self._frames_ahead = 0

    def read(self, index: int, value: Any) -> dict[str, Any]:
        """Return the info of the frame at `index` in the stream, whose tag has `value` or None."""
        info: dict[str, Any] = {}
        if value is not None:
            try:
                info = entries_of(value)
            except ValueError:
                info = {"frame": value}
        if "warnings" in info:
            known_texts: tuple[str, ...] = ()
            with contextlib.suppress(ValueError):
                known_texts = take_warnings(dict_from_pmt(value))
            info.pop("warnings_utf8", None)
            info["warnings"] = known_texts
        if (frame := _whole(info.get("frame"))) is not None:
            self._frames_ahead = frame - index
        known: dict[str, Any] = {"frame": index + self._frames_ahead, "rx_time": None}
        if "rx_time" in info:
            with contextlib.suppress(ValueError):
                known["rx_time"] = time_from_pmt(info["rx_time"])
        self.time_s = self._times.time_s(known | {"sample": _whole(info.get("sample"))})
        return info | known


def _whole(value: Any) -> int | None:
    return pmt.to_long(value) if value is not None and pmt.is_integer(value) else None
