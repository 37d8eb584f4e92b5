"""Frames: their numbers, their times, and how many were lost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dwchanest.model.frame_warnings import EARLIER
from dwchanest.model.types import ComplexArray

Time = tuple[int, float]
"""Whole seconds and a fraction, since one float cannot hold a date to a fraction of a sample."""


@dataclass(frozen=True, eq=False)
class Frame:
    """One whole frame.

    Attributes:
        samples: complex64, shape (R chains, frame_len), preamble included. A frame that was
            written into the `room` of a push has a list of its rows there instead. A
            synchroniser that demodulates gives y, shape (P, R, K).
        info: `frame`, `sample`, `dropped` and `clipped`; where known, `rx_time`; with a
            preamble `cfo_hz`, `clock_ppm` and `snr_db`; and `warnings`, if there are any.
    """

    samples: Any
    info: dict[str, Any]


class Room:
    """Hands out the caller's rows frame by frame, and new arrays once those are full."""

    def __init__(self, chains: int, frame_len: int) -> None:
        self._shape = chains, frame_len
        self.offer(())

    def offer(self, rows: Sequence[ComplexArray]) -> None:
        """Take `rows`, one for each chain or none, for the next frames."""
        self._rows, self._used = rows, 0

    def take(self) -> Any:
        """Return where the next frame's samples go, as `Frame.samples` describes."""
        start, self._used = self._used, self._used + self._shape[1]
        if self._rows and self._used <= len(self._rows[0]):
            return [row[start : self._used] for row in self._rows]
        return np.empty(self._shape, np.complex64)


def finished(samples: Any, info: dict[str, Any], warnings: list[str], clipped: float) -> Frame:
    """Return a frame, with what its samples showed added to `info`."""
    info["clipped"] = clipped
    if warnings:
        info["warnings"] = (*warnings, *info.get("warnings", ()))
    return Frame(samples, info)


def later(time: Time, by_s: float) -> Time:
    """Return `time` plus `by_s`, but no earlier than zero, which radios' clocks start from."""
    carry = math.floor(time[1] + by_s)
    return (time[0] + carry, time[1] + by_s - carry) if time[0] + carry >= 0 else (0, 0.0)


def seconds_between(first: Time, second: Time) -> float:
    """Return how much later `second` is than `first`."""
    return second[0] - first[0] + (second[1] - first[1])


class FrameCounter:
    """Numbers the frames. Places are indices among the samples that were in fact received.

    Attributes:
        frames: how many were delivered.
        dropped: how many were broken or missed since the first.
        next_number: of the next frame.
        lost_samples: all that are known to be missing.
        skipped: how many whole frames were passed over for a newer one.
        drop_cause: why frames were dropped since the last was delivered. The next one reports it.
    """

    def __init__(self, sample_rate: float) -> None:
        self.frames = self.dropped = self.next_number = self.lost_samples = self.skipped = 0
        self.drop_cause: str | None = None
        self._sample_rate = sample_rate
        self._clock: tuple[int, Time] | None = None

    def set_time(self, place: int, time: Time | None) -> None:
        """Note the time of the sample at `place`, or that it is no longer known."""
        self._clock = None if time is None else (place, time)

    def time_at(self, place: float) -> Time | None:
        """Return the time of `place`, if it is known."""
        if self._clock is None:
            return None
        known, time = self._clock
        return later(time, (place - known) / self._sample_rate)

    def skip_to(self, number: int) -> None:
        """Make `number` the next, and count the frames before it as dropped."""
        if self.frames or self.dropped:
            self.dropped += max(number - self.next_number, 0)
        self.next_number = number

    def drop(self, cause: str | None) -> None:
        """Count the next frame as dropped."""
        self.dropped += 1
        self.next_number += 1
        self.drop_cause = cause

    def skip(self) -> None:
        """Count the next frame as whole, but not wanted."""
        self.frames += 1
        self.skipped += 1
        self.next_number += 1

    def enter(self, place: float, **measured: float) -> dict[str, Any]:
        """Count the next frame, which started at `place`, and return its info for `finished`."""
        info: dict[str, Any] = dict(
            frame=self.next_number,
            sample=round(place),
            dropped=self.dropped,
            **measured,
            clipped=0.0,
        )
        if self._clock is not None:
            info["rx_time"] = self.time_at(place)
        if self.drop_cause is not None:
            info["warnings"], self.drop_cause = (f"{EARLIER}, {self.drop_cause}",), None
        self.frames += 1
        self.next_number += 1
        return info
