"""A fit as the user gets it: the calibration, its error bars, and what to beware of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dwchanest.link.calibrating import hardware_review
from dwchanest.link.calibrating.hardware_fit import HardwareFit
from dwchanest.link.calibrating.hardware_model import CHAIN_DELAYS, CHAIN_GAINS, RESPONSES
from dwchanest.link.calibrating.noise_review import with_noise
from dwchanest.link.calibrating.scene import Scene
from dwchanest.link.calibrating.tilt import bend_range_m, tilted_ends
from dwchanest.model.calibration import DEAD_DB, ENDS, Calibration
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

# An echo or a wrong angle this strong biases the result by about as much as it removes.
STRAY_WARNING_DB = -18.0
# Where most recordings have one, a recording is named only if its own is this much stronger.
_STANDS_OUT_DB = 6.0
# With this much left over in half of the recordings, the model does not describe them at all,
# unless this share of their power comes from the source's direction all the same.
STRAY_REFUSAL_DB, _LEAST_SHARE = -3.0, 0.5
# Elements with 20° errors and no calibration are at −9 dB an end; this is too near that.
ERROR_WARNING_DB = -20.0
# With few angles, wrong ones can be fitted too, but only by elements of wildly different gains.
_UNLIKELY_SPREAD = 0.35
# With fewer scenes than this, a short echo in one of them can pass for the chains' response.
_SCENES_FOR_RESPONSE = 3
# A path whose direction cosines change by less than this has not moved.
_STILL = 0.03


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationReport:
    """A calibration, and how far to trust it.

    Attributes:
        calibration: for `Estimator`, `beamform` and `write_calibration`. Each group of gains has
            an RMS of 1, and chain 0 of each end has no phase and no delay. Coupling,
            responses and noise figures are None unless the recordings show them.
        std: for each of its gains and delays, the RMS error of each value. It is infinite where
            the recordings cannot identify the value.
        error_db: the expected error of the calibrated response toward other directions, which
            is about the floor that the calibration leaves on the NMSE. It is infinite if
            the recordings are too few to show it.
        frames: how many frames of each recording were used.
        stray_db: for each recording, the strongest arrival that is neither the source nor a
            fitted echo, against the source; −inf when nothing stands out of the noise.
        warnings: what is dead, what could not be identified, and which recordings do not fit.
    """

    calibration: Calibration
    std: dict[str, FloatArray]
    error_db: float
    frames: tuple[int, ...]
    stray_db: FloatArray
    warnings: tuple[str, ...]


def report_of(fit: HardwareFit, frames: Sequence[int], has_angles: BoolArray) -> CalibrationReport:
    """Return the report, for recordings with so many `frames`; or refuse a fit that failed."""
    stray_db = np.full(len(frames), -np.inf)
    for scene in fit.scenes:
        stray_db[scene.recording] = max(
            stray_db[scene.recording], hardware_review.stray_db(fit, scene)
        )
    _require_a_fit(fit, stray_db[has_angles])
    covariance, tilted = fit.covariance(), tilted_ends(fit.model, fit.scenes)
    std = hardware_review.deviations(fit, covariance, tilted)
    error_db = hardware_review.error_db(fit, covariance, tilted)
    with np.errstate(divide="ignore"):
        error_db = float(10 * np.log10(10 ** (error_db / 10) + _left_over(stray_db)))
    if not (checked := _has_spare_samples(fit)):
        error_db = np.inf
    dead = {name: _dead(fit, name, std[name]) for name in std if name.endswith("gain")}
    return CalibrationReport(
        calibration=_calibration(fit, std, dead),
        std=std | {name: std[name] / fit.model.sounding.sample_rate for name in CHAIN_DELAYS},
        error_db=error_db,
        frames=tuple(frames),
        stray_db=stray_db,
        warnings=(
            *_broken(fit, dead),
            *_ambiguous(fit, tilted, checked),
            *_unidentified(fit, std, dead, error_db),
            *_misfits(fit, stray_db, has_angles, dead),
        ),
    )


def _require_a_fit(fit: HardwareFit, stray_db: FloatArray) -> None:
    shares = [hardware_review.source_share(fit, scene) for scene in fit.scenes if scene.has_source]
    if not shares or _usual(np.array(shares)) > _LEAST_SHARE:
        return
    if (level_db := np.sort(stray_db)[len(stray_db) // 2]) > STRAY_REFUSAL_DB:
        raise ValueError(
            f"the recordings do not fit one path at the given angles: an arrival at "
            f"{level_db:.0f} dB is left over. Check the angles' signs (azimuth turns "
            "toward the array's left), their order and the sounding, and keep echoes away"
        )


def _usual(values: FloatArray) -> float:
    """Return the median, or the lower of two."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def _left_over(stray_db: FloatArray) -> float:
    """Return the share that a new scene will leave unexplained, if it is like most of these."""
    ordinary_db = np.minimum(stray_db, _usual(stray_db) + _STANDS_OUT_DB)
    # The gains took up one recording's errors.
    return float(np.sum(10 ** (ordinary_db / 10)) / max(len(stray_db) - 1, 1))


def _distinct_scenes(fit: HardwareFit) -> int:
    """Count the scenes, but only once those of a recording whose strongest path holds still."""
    seen: list[Scene] = []
    for scene in fit.scenes:
        same = (s.paths[:, :-1] for s in seen if s.recording == scene.recording)
        if not any((abs(p - scene.paths[0, :-1]) < _STILL).all(axis=1).any() for p in same):
            seen.append(scene)
    return len(seen)


def _has_spare_samples(fit: HardwareFit) -> bool:
    """Whether the recordings hold more than the gains and paths need, and so show their noise."""
    gains = sum(len(fit.model.where[name]) - 1 for name in fit.free if name.endswith("gain"))
    return sum(scene.frame.size - len(scene.paths) for scene in fit.scenes) > gains


def _dead(fit: HardwareFit, name: str, std: FloatArray) -> BoolArray:
    sizes, seen = abs(fit.values[fit.model.where[name]]), np.isfinite(std)
    if name not in fit.free or not seen.any():
        return np.zeros(len(sizes), bool)
    return seen & (sizes < 10 ** (DEAD_DB / 20) * np.sort(sizes[seen])[seen.sum() // 2])


def _calibration(
    fit: HardwareFit, std: dict[str, FloatArray], dead: dict[str, BoolArray]
) -> Calibration:
    """Return the fitted values with each group's arbitrary scale, phase or delay taken out."""
    fitted = fit.model.calibration(fit.values)
    found: dict[str, Any] = {}
    for name in std:
        values, seen = getattr(fitted, name), np.isfinite(std[name])
        if name in CHAIN_DELAYS:
            seen &= ~dead[f"{name[:2]}_chain_gain"]
            found[name] = np.where(seen, values - values[seen.argmax()], 0)
        elif name in CHAIN_GAINS:
            reference = values[(seen & ~dead[name]).argmax()]
            found[name] = np.where(seen, _normalised(values, seen, reference), 1)
        elif name in fit.free and seen.all():
            found[name] = _normalised(values, seen, values.sum())
    live = {end: ~dead[f"{end}_chain_gain"] for end in ENDS}
    return with_noise(fit, replace(fitted, **found), live)


def _normalised(gains: ComplexArray, seen: BoolArray, reference: complex) -> ComplexArray:
    rms = np.sqrt(np.sum(abs(gains * seen) ** 2) / max(np.sum(seen), 1)) or 1.0
    return gains / rms * np.exp(-1j * np.angle(reference))


def _broken(fit: HardwareFit, dead: dict[str, BoolArray]) -> Iterator[str]:
    for name, which in dead.items():
        end, kind, _ = name.split("_")
        if not (numbers := np.flatnonzero(which).tolist()):
            continue
        many = len(numbers) > 1
        what = f"{kind}{'s' * many} {_listed(numbers)}"
        if kind == "chain" and ((wired := fit.model.wiring(end)[:, numbers]).sum(0) == 1).all():
            what = f"element{'s' * many} {_listed(wired.argmax(axis=0).tolist())} ({what})"
        yield (
            f"{ENDS[end]} {what} {'are' if many else 'is'} dead, or over {-DEAD_DB:.0f} dB weaker "
            "than the others, and will count for little; check the cables and the power"
        )


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:8])) + f" and {len(numbers) - 8} more" * (len(numbers) > 8)


def _ambiguous(fit: HardwareFit, tilted: Sequence[str], checked: bool) -> Iterator[str]:
    if not checked:
        yield (
            "the recordings hold no more samples than there are gains, so nothing checks the "
            "result, and its error is not known; add recordings"
        )
    if tilted:
        yield (
            f"a common tilt of all {' and of all '.join(ENDS[end] for end in tilted)} angles "
            "cannot be identified: their sines may all be off by one amount, though their "
            "differences are right. Give one recording's angles to fix it"
        )
    for end, word in ENDS.items():
        if (range_m := bend_range_m(fit, end)) < np.inf:
            yield (
                f"the {word} phases bend as from a source {range_m:.2g} m away. If the scenes "
                "were that near, their curvature is now in the gains, and ranges will come out "
                "too long; calibrate from further away"
            )
    if set(RESPONSES) & set(fit.free) and _distinct_scenes(fit) < _SCENES_FOR_RESPONSE:
        yield (
            "the chains' response over the band cannot be told from a short echo in so few "
            "scenes; unless they were made by cable or in a chamber, add other scenes"
        )


def _unidentified(
    fit: HardwareFit, std: dict[str, FloatArray], dead: dict[str, BoolArray], error_db: float
) -> Iterator[str]:
    for end, word in ENDS.items():
        unknown = np.isinf(std[f"{end}_element_gain"])
        unused = unknown & ~fit.model.wiring(end).any(axis=1)
        of_all = f"of {len(unknown)} {word} elements"
        if unused.any():
            yield f"no beam uses {unused.sum()} {of_all}, so they are left ideal"
        if (unknown & ~unused).any():
            yield (
                f"{(unknown & ~unused).sum()} {of_all} cannot be told apart from each other or "
                "from their chains, so only what these beams and angles show of them is "
                f"corrected; turn the {word} array to more angles, or use more switched beams"
            )
        for kind, name in (("gain", "chain_gain"), ("delay", "chain_delay_s")):
            loose = np.isinf(std[f"{end}_{name}"]) & ~dead[f"{end}_chain_gain"]
            if chains := np.flatnonzero(loose).tolist():
                yield (
                    f"the {kind} of {word} chains {_listed(chains)} cannot be identified, so it is "
                    "left ideal; each chain needs a signal, pilots of its own, and two carriers"
                )
    if ERROR_WARNING_DB < error_db < np.inf:
        yield (
            f"toward other directions the calibration is good to only {error_db:.0f} dB; "
            "record more angles at each end, or more frames"
        )


def _misfits(
    fit: HardwareFit, stray_db: FloatArray, has_angles: BoolArray, dead: dict[str, BoolArray]
) -> Iterator[str]:
    used = {scene.recording for scene in fit.scenes}
    general = len(stray_db) > 1 and _usual(stray_db) > STRAY_WARNING_DB - _STANDS_OUT_DB / 2
    if general and stray_db.max() > STRAY_WARNING_DB:
        yield f"most recordings leave {_usual(stray_db):.0f} dB or more unexplained. " + (
            "Check their angles and the order of the chains. If those are right, there are echoes "
            "too close to resolve, or the elements' patterns differ, which needs Array.measured"
            if has_angles.all()
            else "The fit may be wrong: check that the sounding describes the arrays, use sparser "
            "scenes, or give some recordings' angles"
        )
    limit_db = max(STRAY_WARNING_DB, _usual(stray_db) + _STANDS_OUT_DB if general else -np.inf)
    for number, level_db in enumerate(stray_db):
        if number not in used:
            yield f"recording {number} shows no path, and was left out; record it again"
        elif level_db > limit_db:
            yield f"recording {number} leaves an arrival at {level_db:.0f} dB unexplained; " + (
                "check its angles, and keep echoes away"
                if has_angles[number]
                else "check that the sounding describes the arrays, or use sparser scenes"
            )
    for end, word in ENDS.items():
        name = f"{end}_element_gain"
        sizes = abs(fit.values[fit.model.where[name]])[~dead[name]]
        if name in fit.free and sizes.std() > _UNLIKELY_SPREAD * sizes.mean():
            yield (
                f"the {word} elements' gains differ by {sizes.std() / sizes.mean():.0%} RMS; "
                "unless some are dead, check the angles' signs and record more angles"
            )
