"""When each frame of a run began, for a Tracker's Doppler shifts."""

from collections.abc import Mapping
from typing import Any

from dwchanest.link.sync.ledger import seconds_between
from dwchanest.model.sounding import Sounding


class FrameTimes:
    """Turns frames' info into times that always rise, even when a radio's clock is set back."""

    def __init__(self, sounding: Sounding) -> None:
        self._sounding = sounding
        self._time_s = 0.0
        self._last: Mapping[str, Any] = {"frame": -1}

    def time_s(self, info: Mapping[str, Any]) -> float:
        """Return the time of the next frame, from its `frame` and any `sample` and `rx_time`."""
        self._time_s += self._interval_s(self._last, info)
        self._last = info
        return self._time_s

    def _interval_s(self, before: Mapping[str, Any], after: Mapping[str, Any]) -> float:
        if before.get("rx_time") and after.get("rx_time"):
            seconds = seconds_between(before["rx_time"], after["rx_time"])
            if seconds > 0:
                return seconds
        # Frame numbers miss the idle time between bursts, and sample numbers miss overflows.
        samples = max(after["frame"] - before["frame"], 1) * self._sounding.frame_len
        if before.get("sample") is not None and after.get("sample") is not None:
            samples = max(samples, after["sample"] - before["sample"])
        return samples / self._sounding.sample_rate
