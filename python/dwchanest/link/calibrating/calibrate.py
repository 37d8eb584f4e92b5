"""Measuring a link's hardware errors from recordings of a source at known angles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.frames import FrameIntake
from dwchanest.link.calibrating import hardware_review
from dwchanest.link.calibrating.alignment import average_frames
from dwchanest.link.calibrating.hardware_fit import HardwareFit
from dwchanest.link.calibrating.hardware_model import (
    CHAIN_DELAYS,
    CHAIN_GAINS,
    ELEMENTS,
    HardwareModel,
)
from dwchanest.model import checks, limits
from dwchanest.model.calibration import Calibration, real_hardware
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

# An echo or a wrong angle this strong biases the result by about as much as it removes.
STRAY_WARNING_DB = -18.0
# With this much left over in a third of the recordings, the model does not describe them at all.
STRAY_REFUSAL_DB = -7.0
# Elements with 20° errors and no calibration are at −9 dB an end; this is too near that.
ERROR_WARNING_DB = -20.0
# A fit to noise alone explains about one noise variance for each unknown.
_SIGNAL_OVER_CHANCE = 8.0
# With few angles, wrong ones can be fitted too, but only by elements of wildly different gains.
_UNLIKELY_SPREAD = 0.35
_ENDS = {"tx": "transmit", "rx": "receive"}


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationReport:
    """A calibration, and how far to trust it.

    Attributes:
        calibration: for `Estimator`, `beamform` and `write_calibration`. Each group of gains has
            an RMS of 1, and chain 0 of each end has no phase and no delay.
        std: for each field of the calibration, the RMS error of each value. It is infinite
            where the recordings cannot identify the value.
        error_db: the expected error of the calibrated response toward other directions, which
            is about the floor that the calibration leaves on the NMSE.
        frames: how many frames of each recording were used.
        stray_db: for each recording, the strongest arrival left unexplained, against the source;
            −inf when nothing stands out of the noise.
        warnings: what could not be identified, and which recordings do not fit.
    """

    calibration: Calibration
    std: dict[str, FloatArray]
    error_db: float
    frames: tuple[int, ...]
    stray_db: FloatArray
    warnings: tuple[str, ...]


def calibrate(
    sounding: Sounding,
    recordings: Sequence[Iterable[ArrayLike]],
    *,
    aod_deg: ArrayLike,
    aoa_deg: ArrayLike,
    aod_el_deg: ArrayLike = 0.0,
    aoa_el_deg: ArrayLike = 0.0,
    keep_elements: Calibration | None = None,
    drift: bool | None = None,
) -> CalibrationReport:
    """Find each chain's gain, phase and delay, and each element's gain and phase, at both ends.

    Args:
        sounding: what was sent and received. The result suits any sounding on the same hardware.
        recordings: each is one frame (P, R, K), or any number of them, of a single line-of-sight
            path. Every frame may have its own gain, phase and delay.
        aod_deg: the path's azimuth of departure in each recording, or one number for all.
        aoa_deg: likewise, its azimuth of arrival.
        aod_el_deg: likewise, its elevation of departure.
        aoa_el_deg: likewise, its elevation of arrival.
        keep_elements: a calibration whose elements stay, so that only the chains are measured.
        drift: whether phase and delay may drift within a frame; by default, if there is a
            preamble.
    """
    sounding = require_sounding(sounding)
    drift = sounding.preamble if drift is None else checks.flag("drift", drift)
    sources = _sources(recordings, aod_deg, aoa_deg, aod_el_deg, aoa_el_deg)
    model = HardwareModel(sounding, sources, drift)
    start = model.ideal()
    if keep_elements is not None:
        real_hardware(sounding, keep_elements)  # refuses one made for other hardware
        for name in ELEMENTS:
            if getattr(keep_elements, name) is not None:
                start[model.where[name]] = getattr(keep_elements, name)
    frames, counts = zip(
        *(_average(sounding, each, number, drift) for number, each in enumerate(recordings)),
        strict=True,
    )
    fit = HardwareFit(model, frames, start, keep_elements=keep_elements is not None)
    stray_db = np.array([hardware_review.stray_db(fit, m) for m in range(len(frames))])
    _require_a_fit(fit, stray_db)
    covariance = fit.covariance()
    std = hardware_review.deviations(fit, covariance)
    error_db = hardware_review.error_db(fit, covariance)
    return CalibrationReport(
        calibration=_calibration(fit, std),
        std=std | {name: std[name] / sounding.sample_rate for name in CHAIN_DELAYS},
        error_db=error_db,
        frames=counts,
        stray_db=stray_db,
        warnings=(*_unidentified(model, std, error_db), *_misfits(fit, stray_db)),
    )


def _sources(recordings: object, *angles_deg: ArrayLike) -> Paths:
    if not isinstance(recordings, Sequence | np.ndarray) or not len(recordings):
        raise ValueError("there are no recordings; give a list with one for each known direction")
    count = len(recordings)
    limits.require_within("the recording count", count, limits.MAX_ESTIMATED_PATHS, "use fewer")
    for name, value in zip(("aod", "aoa", "aod_el", "aoa_el"), angles_deg, strict=True):
        shape = checks.numeric_array(f"{name}_deg", value).shape
        if shape not in ((), (count,)):
            raise ValueError(
                f"{name}_deg has shape {shape} but there are {count} recordings; "
                "give one angle for each, or one number for all"
            )
    aod, aoa, aod_el, aoa_el = angles_deg
    return Paths(aod, aoa, np.zeros(count), 1.0, aod_el, aoa_el)


def _average(
    sounding: Sounding, recording: Iterable[ArrayLike], number: int, drift: bool
) -> tuple[ComplexArray, int]:
    if isinstance(recording, np.ndarray) and recording.ndim <= 3:
        recording = [recording]
    if isinstance(recording, str) or not isinstance(recording, Iterable):
        raise ValueError(
            f"recording {number} is a {type(recording).__name__}; give frames of shape "
            f"{sounding.observation_shape}, or use `dwchanest calibrate` on files"
        )
    intake = FrameIntake(sounding, None)
    frame, count = average_frames(sounding, map(intake.take, recording), drift)
    if not frame.any():
        raise ValueError(f"recording {number} has no frames, or only silent ones; record it again")
    return frame, count


def _require_a_fit(fit: HardwareFit, stray_db: FloatArray) -> None:
    explained = fit.frames[0].size * np.sum(np.maximum(1 - fit.noise, 0) / fit.noise)
    if explained < _SIGNAL_OVER_CHANCE * len(fit.model.indices(fit.free)):
        raise ValueError(
            "the source does not stand out of the noise at the given angles; check the angles "
            "and the sounding, or record more frames"
        )
    if (level_db := np.sort(stray_db)[len(stray_db) * 2 // 3]) > STRAY_REFUSAL_DB:
        raise ValueError(
            f"the recordings do not fit one path at the given angles: an arrival at "
            f"{level_db:.0f} dB is left over. Check the angles' signs (azimuth turns "
            "toward the array's left), their order and the sounding, and keep echoes away"
        )


def _calibration(fit: HardwareFit, std: dict[str, FloatArray]) -> Calibration:
    """Return the fitted values with each group's arbitrary scale, phase or delay taken out."""
    found = {name: fit.values[fit.model.where[name]] for name in std}
    for name, values in found.items():
        seen = np.isfinite(std[name])
        if name in CHAIN_DELAYS:
            delay_s = (values.real - values.real[seen.argmax()]) / fit.model.sounding.sample_rate
            found[name] = np.where(seen, delay_s, 0)
        elif name in CHAIN_GAINS:
            found[name] = np.where(seen, _normalised(values, seen, values[seen.argmax()]), 1)
        elif name in fit.free and seen.all():
            found[name] = _normalised(values, seen, values.sum())
    return Calibration(**found)  # type: ignore[arg-type]


def _normalised(gains: ComplexArray, seen: BoolArray, reference: complex) -> ComplexArray:
    rms = np.sqrt(np.sum(abs(gains * seen) ** 2) / max(np.sum(seen), 1)) or 1.0
    return gains / rms * np.exp(-1j * np.angle(reference))


def _unidentified(model: HardwareModel, std: dict[str, FloatArray], error_db: float) -> list[str]:
    warnings = []
    for end in _ENDS:
        unknown = np.isinf(std[f"{end}_element_gain"])
        unused = unknown & ~model.wiring(end).any(axis=1)
        of_all = f"of {len(unknown)} {_ENDS[end]} elements"
        if unused.any():
            warnings.append(f"no beam uses {unused.sum()} {of_all}, so they are left ideal")
        if (unknown & ~unused).any():
            warnings.append(
                f"{(unknown & ~unused).sum()} {of_all} cannot be told apart from each other or "
                "from their chains, so only what these beams and angles show of them is "
                f"corrected; turn the {_ENDS[end]} array to more angles, or use more switched beams"
            )
        for kind, name in (("gain", "chain_gain"), ("delay", "chain_delay_s")):
            if chains := np.flatnonzero(np.isinf(std[f"{end}_{name}"])).tolist():
                warnings.append(
                    f"the {kind} of {_ENDS[end]} chains {chains} cannot be identified, so it is "
                    "left ideal; each chain needs a signal, pilots of its own, and two carriers"
                )
    if error_db > ERROR_WARNING_DB:
        warnings.append(
            f"toward other directions the calibration is good to only {error_db:.0f} dB; "
            "record more angles at each end, or more frames"
        )
    return warnings


def _misfits(fit: HardwareFit, stray_db: FloatArray) -> list[str]:
    warnings = [
        f"recording {number} leaves an arrival at {level_db:.0f} dB unexplained; "
        "check its angles, and keep echoes away"
        for number, level_db in enumerate(stray_db)
        if level_db > STRAY_WARNING_DB
    ]
    for end, word in _ENDS.items():
        name = f"{end}_element_gain"
        sizes = abs(fit.values[fit.model.where[name]])
        if name in fit.free and sizes.std() > _UNLIKELY_SPREAD * sizes.mean():
            warnings.append(
                f"the {word} elements' gains differ by {sizes.std() / sizes.mean():.0%} RMS; "
                "unless some are dead, check the angles' signs and record more angles"
            )
    return warnings
