"""What a streaming process remembers: recent samples, and settings that change at given ones."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from dwchanest.model.types import ComplexArray

Rows = Sequence[ComplexArray]
"""Streams of one length, which need not lie in one array."""
Value = TypeVar("Value")


class Tape:
    """The newest samples of several streams.

    Attributes:
        first: the number of the oldest sample held.
    """

    def __init__(self, streams: int, first: int = 0) -> None:
        self.first = first
        self._store = np.empty((streams, 0), np.complex64)
        self._start = self._stop = 0

    @property
    def samples(self) -> ComplexArray:
        """A view of what is held, shape (streams, count)."""
        return self._store[:, self._start : self._stop]

    def extend(self, count: int) -> ComplexArray:
        """Return room for the next `count` samples, for the caller to fill."""
        if self._stop + count > self._store.shape[1]:
            held = self.samples
            self._start, self._stop = 0, held.shape[1]
            if 2 * (self._stop + count) > self._store.shape[1]:
                self._store = np.empty((len(held), 2 * (self._stop + count)), np.complex64)
            self._store[:, : self._stop] = held
        self._stop += count
        return self._store[:, self._stop - count : self._stop]

    def forget(self, before: int) -> None:
        """Drop the samples numbered below `before`."""
        dropped = min(max(before - self.first, 0), self._stop - self._start)
        self._start += dropped
        self.first += dropped


class Timeline(Generic[Value]):
    """A value at every sample number. The oldest one reaches back for ever."""

    def __init__(self, value: Value) -> None:
        self._changes: list[int] = []
        self._values = [value]

    def set(self, at: int, value: Value) -> None:
        """Make `value` hold from sample `at` to the next change, if a later one is set."""
        place = bisect_right(self._changes, at)
        if place and self._changes[place - 1] == at:
            self._values[place] = value
        else:
            self._changes.insert(place, at)
            self._values.insert(place + 1, value)

    def spans(self, start: int, stop: int) -> Iterator[tuple[int, int, Value]]:
        """Yield the start, stop and value of each stretch from `start` to `stop`."""
        place = bisect_right(self._changes, start)
        while start < stop:
            end = min(self._changes[place], stop) if place < len(self._changes) else stop
            yield start, end, self._values[place]
            start, place = end, place + 1

    def forget(self, before: int) -> None:
        """Drop the values that end at or before sample `before`."""
        count = bisect_right(self._changes, before)
        del self._changes[:count], self._values[:count]
