"""Measured frames with their numbers and times, in the form that recordings give them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dwchanest.model import checks
from dwchanest.model.csi import Csi
from dwchanest.model.types import ComplexArray, FloatArray

# Frames that are read at once, unless that is more entries than the second number.
_BLOCK_FRAMES, _BLOCK_ENTRIES = 128, 2**18


def frame_times_s(csi: Csi, period_s: float | None = None) -> FloatArray | None:
    """Return each frame's time, never below zero: by `period_s`, or else as the file has it.

    A clock that stands still or runs back tells nothing, and gives None as no clock does.
    """
    if period_s is not None:
        return np.arange(len(csi.frames)) * checks.positive_number("the frame period", period_s)
    if csi.times_s is None or (np.diff(csi.times_s) <= 0).any():
        return None
    return csi.times_s - csi.times_s.min(initial=0)


def csi_observations(
    csi: Csi, times_s: FloatArray | None, frames: range
) -> Iterator[tuple[ComplexArray | None, dict[str, Any]]]:
    """Yield (y, info) for a run of frames. One that holds NaN has y of None, and an `error`."""
    step = int(np.clip(_BLOCK_ENTRIES // np.prod(csi.sounding.observation_shape), 1, _BLOCK_FRAMES))
    for first in frames[::step]:
        for frame, y in enumerate(csi.frames[first : min(first + step, frames.stop)], first):
            info: dict[str, Any] = {"frame": frame}
            if times_s is not None:
                info["rx_time"] = int(times_s[frame]), float(times_s[frame] % 1)
            if np.isfinite(y).all():
                yield y, info
            else:
                yield None, info | {"error": "the frame holds NaN or infinity"}
