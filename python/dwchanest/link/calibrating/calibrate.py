"""Measuring a link's hardware errors, from ordinary scenes or a source at known angles."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.frames import FrameIntake
from dwchanest.link.calibrating.alignment import average_frames
from dwchanest.link.calibrating.hardware_model import HardwareModel
from dwchanest.link.calibrating.learning import learn
from dwchanest.link.calibrating.report import CalibrationReport, report_of
from dwchanest.link.calibrating.scene import Scene
from dwchanest.model import checks, limits
from dwchanest.model.calibration import Calibration, require_hardware
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

__all__ = ["CalibrationReport", "calibrate"]

# Recordings with no angles share this many frames, since each frame has paths of its own to fit.
UNKNOWN_SCENES = 32


def calibrate(
    sounding: Sounding,
    recordings: Sequence[Iterable[ArrayLike]],
    *,
    aod_deg: ArrayLike | None = None,
    aoa_deg: ArrayLike | None = None,
    aod_el_deg: ArrayLike = 0.0,
    aoa_el_deg: ArrayLike = 0.0,
    keep_elements: Calibration | None = None,
    drift: bool | None = None,
) -> CalibrationReport:
    """Find the elements' gains and coupling, and the chains' gains, delays and responses.

    Args:
        sounding: what was sent and received. The result suits any sounding on the same hardware.
        recordings: each is one frame (P, R, K), or any number of them. Every frame may have its
            own gain, phase and delay. A recording with angles must be of a still scene.
        aod_deg: the strongest path's azimuth of departure in each recording, or one number for
            all. None or NaN stands for one that is not known.
        aoa_deg: likewise, its azimuth of arrival.
        aod_el_deg: its elevation of departure, where the azimuth is known.
        aoa_el_deg: likewise, its elevation of arrival.
        keep_elements: a calibration whose elements stay, so that only the chains are measured.
        drift: whether phase and delay may drift within a frame; by default, if there is a
            preamble.
    """
    sounding = require_sounding(sounding)
    drift = sounding.preamble if drift is None else checks.flag("drift", drift)
    kept = None if keep_elements is None else require_hardware(sounding, keep_elements)
    model = HardwareModel(sounding, drift, kept)
    sources, has_angles = _sources(model, recordings, aod_deg, aoa_deg, aod_el_deg, aoa_el_deg)
    share = max(UNKNOWN_SCENES // max(int(np.sum(~has_angles)), 1), 1)
    scenes, counts = [], []
    for number, (recording, source) in enumerate(zip(recordings, sources, strict=True)):
        frames = _frames(sounding, recording, number)
        if has_angles[number]:
            mean, count = average_frames(sounding, frames, drift)
            chosen = [mean]
        else:
            count = len(chosen := _spread_over(frames, share))
        if not count or not chosen[0].any():
            raise ValueError(
                f"recording {number} has no frames, or only silent ones; record it again"
            )
        counts.append(count)
        scenes += [_scene(model, frame, number, source, has_angles[number]) for frame in chosen]
    return report_of(learn(model, scenes), counts, has_angles)


def _sources(
    model: HardwareModel, recordings: object, *angles_deg: ArrayLike | None
) -> tuple[FloatArray, BoolArray]:
    """Return each recording's `Scene.source`, and whether it has an angle that tells anything."""
    if not isinstance(recordings, Sequence | np.ndarray) or not len(recordings):
        raise ValueError("there are no recordings; give a list with one for each scene")
    count, columns, layout = len(recordings), [], model.layout
    limits.require_within("the recording count", count, limits.MAX_ESTIMATED_PATHS, "use fewer")
    for name, value in zip(("aod", "aoa", "aod_el", "aoa_el"), angles_deg, strict=True):
        if isinstance(value, list | tuple):
            value = [np.nan if each is None else each for each in value]
        column = checks.numeric_array(f"{name}_deg", np.nan if value is None else value)
        if column.shape not in ((), (count,)):
            raise ValueError(
                f"{name}_deg has shape {column.shape} but there are {count} recordings; "
                "give one angle for each, or one number for all"
            )
        columns.append(np.broadcast_to(column, count))
    unknown, ahead = np.isnan(columns[:2]), model.in_view(np.zeros((4, 1)))
    aod, aoa, aod_el, aoa_el = np.where(np.tile(unknown, (2, 1)), ahead, columns)
    sources = layout.from_paths(Paths(aod, aoa, np.zeros(count), 1.0, aod_el, aoa_el))
    sources[unknown[0], layout.tx] = sources[unknown[1], layout.rx] = np.nan
    sources[:, layout.delay] = np.nan
    sources = sources[:, layout.plane]
    # Two single antennas have no direction, and then any angle says that there is one main path.
    return sources, np.isfinite(sources).any(axis=1) if layout.delay else ~unknown.all(axis=0)


def _frames(
    sounding: Sounding, recording: Iterable[ArrayLike], number: int
) -> Iterator[ComplexArray]:
    if isinstance(recording, np.ndarray) and recording.ndim <= 3:
        recording = [recording]
    if isinstance(recording, str) or not isinstance(recording, Iterable):
        raise ValueError(
            f"recording {number} is a {type(recording).__name__}; give frames of shape "
            f"{sounding.observation_shape}, or use `dwchanest calibrate` on files"
        )
    return (frame for frame in map(FrameIntake(sounding, None).take, recording) if frame.any())


def _spread_over(frames: Iterable[ComplexArray], most: int) -> list[ComplexArray]:
    """Return up to `most` frames from all along a stream, never holding over twice as many."""
    held: list[ComplexArray] = []
    stride = 1
    for number, frame in enumerate(frames):
        if number % stride == 0:
            held.append(frame)
            if len(held) == 2 * most:
                held, stride = held[::2], 2 * stride
    count = min(most, len(held))
    return [held[index * len(held) // count] for index in range(count)]


def _scene(
    model: HardwareModel, frame: ComplexArray, number: int, source: FloatArray, has_source: bool
) -> Scene:
    frame = frame / abs(frame).max()
    frame /= np.sqrt(np.mean(abs(frame) ** 2))
    no_paths, still = np.zeros((0, len(source))), np.zeros(len(model.timing) - 1)
    gains, even = np.zeros(0, complex), np.ones((frame.shape[1], 1))
    return Scene(frame, number, source, has_source, no_paths, still, gains, frame.size, even)
