"""From a recording to the observations that estimators take, one frame after another."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from dwchanest.files.atomic import FilePath
from dwchanest.files.numbers import counted
from dwchanest.files.recording_faults import misreading, why_no_frames
from dwchanest.files.recordings import Recording
from dwchanest.files.text import FileError
from dwchanest.link.sync.synchroniser import Frame, SwapIq, Synchroniser, swapped_chains
from dwchanest.model.frame_warnings import with_warnings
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
    swap_iq: SwapIq = False,
) -> tuple[Sounding, Iterator[Observation]]:
    """Open a recording and check it against the sounding. Its frames are read as they are used.

    Args:
        recording: a SigMF recording, collection or archive; or a list of recordings or of raw
            files, in the order of the receive chains.
        sounding: by default the one attached to the recording.
        datatype: of raw files, as SigMF names it; cf32_le by default.
        tuned_hz: what the radios were tuned to, if that is an intermediate frequency.
        swap_iq: exchange I and Q: True on all receive chains, or a list of some.

    Returns:
        The sounding, and an iterator of (y, info). `info` has `frame` and what synchronisation
        measured. A frame with NaN has y of None, and the cause in `info["error"]`. Faults of
        the stream are in `info["warnings"]`, and y carries them into its `Estimate.warnings`.
    """
    opened = Recording(recording, datatype=datatype)
    sounding = opened.sounding_for(sounding, tuned_hz)
    swapped_chains(sounding, swap_iq)
    return sounding, observations(opened, sounding, swap_iq=swap_iq)


def observations(
    recording: Recording,
    sounding: Sounding,
    advance: Callable[[int], None] = lambda samples: None,
    *,
    swap_iq: SwapIq = False,
) -> Iterator[Observation]:
    """Yield every whole frame, warn of any that are not whole, and refuse a recording with none.

    `advance` is told of the samples as they are read.
    """
    sync = Synchroniser(sounding, swap_iq=swap_iq, demodulate=True)
    misread: list[str] | None = None
    for frame in itertools.chain.from_iterable(_synchronised(recording, sync, advance)):
        y, info = frame.samples, frame.info
        if misread is None:
            misread = misreading(recording, sounding, swap_iq, info.get("snr_db", math.inf))
        if misread:
            info = info | {"warnings": tuple(misread)}
        if np.isfinite(y).all():
            yield with_warnings(y, info.get("warnings", ())), info
        else:
            yield None, info | {"error": "the frame holds NaN or infinity"}
    if not sync.frames:
        raise FileError(recording.label, why_no_frames(recording, sounding, swap_iq))
    if sync.dropped:
        lost = f"{counted(sync.dropped, 'frame')} lost to gaps or fading"
        last = f"; at the end {sync.drop_cause}" if sync.drop_cause else ""
        warnings.warn(f"{recording.label}: {lost}{last}", stacklevel=2)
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
