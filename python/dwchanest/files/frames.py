"""From a recording to the observations that estimators take, one frame after another."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from dwchanest.files.atomic import FilePath
from dwchanest.files.numbers import counted
from dwchanest.files.recordings import Recording
from dwchanest.files.text import FileError
from dwchanest.link.ofdm import Demodulator
from dwchanest.link.sync.synchroniser import Frame, Synchroniser
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

Observation: TypeAlias = tuple[ComplexArray | None, dict[str, Any]]
"""A frame's y, shape (P, R, K), and what is known of it. With an `error` there, y is None."""


def read_frames(
    recording: FilePath | Sequence[FilePath],
    sounding: Sounding | None = None,
    *,
    datatype: str | None = None,
    tuned_hz: float | None = None,
) -> tuple[Sounding, Iterator[Observation]]:
    """Open a recording and check it against the sounding. Its frames are read as they are used.

    Args:
        recording: a SigMF recording, collection or archive; or a list of recordings or of raw
            files, in the order of the receive chains.
        sounding: by default the one attached to the recording.
        datatype: of raw files, as SigMF names it; cf32_le by default.
        tuned_hz: what the radios were tuned to, if that is an intermediate frequency.

    Returns:
        The sounding, and an iterator of (y, info). `info` has `frame` and what synchronisation
        measured. A frame with NaN has y of None, and the cause in `info["error"]`.
    """
    opened = Recording(recording, datatype=datatype)
    sounding = opened.sounding_for(sounding, tuned_hz)
    return sounding, observations(opened, sounding)


def observations(
    recording: Recording, sounding: Sounding, advance: Callable[[int], None] = lambda samples: None
) -> Iterator[Observation]:
    """Yield every whole frame, warn of any that are not whole, and refuse a recording with none.

    `advance` is told of the samples as they are read.
    """
    sync, demodulate = Synchroniser(sounding), Demodulator(sounding)
    for frames in _synchronised(recording, sync, advance):
        if frames:
            ys = demodulate(np.stack([frame.samples for frame in frames]))
            for y, frame in zip(ys, frames, strict=True):
                if np.isfinite(y).all():
                    yield y, frame.info
                else:
                    yield None, frame.info | {"error": "the frame holds NaN or infinity"}
    if not sync.frames:
        raise FileError(recording.label, _why_no_frames(recording, sounding))
    if sync.dropped:
        lost = counted(sync.dropped, "frame")
        warnings.warn(f"{recording.label}: {lost} lost to gaps or fading", stacklevel=2)
    if sync.partial:
        whole = counted(sync.frames, "whole frame")
        warnings.warn(f"{recording.label} is cut off within a frame, after {whole}", stacklevel=2)


def _synchronised(
    recording: Recording, sync: Synchroniser, advance: Callable[[int], None]
) -> Iterator[list[Frame]]:
    for block in recording.blocks():
        if block.lost != 0:
            yield sync.gap(block.lost)
        if block.time is not None:
            yield sync.set_time(*block.time)
        yield sync.push(block.samples)
        advance(block.samples.shape[1])
    yield sync.flush()


def _why_no_frames(recording: Recording, sounding: Sounding) -> str:
    if recording.length < sounding.frame_len:
        return (
            f"it has {recording.length:,} samples a chain but a frame takes "
            f"{sounding.frame_len:,}; record for longer, or check the sounding"
        )
    if not sounding.preamble:
        return "no whole frame lies between its gaps; record again, with fewer overflows"
    return (
        f"no frame was found in {recording.length:,} samples; check that the transmitter sent this "
        "sounding with its preamble, and the gains and the datatype"
    )
