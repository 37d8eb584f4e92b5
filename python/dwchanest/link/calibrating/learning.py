"""The rounds of a calibration: find each scene's paths, fit all together, and choose the parts."""

import copy
from collections.abc import Sequence

import numpy as np

from dwchanest.link.calibrating import hardware_review, start
from dwchanest.link.calibrating.direction_errors import with_errors
from dwchanest.link.calibrating.hardware_fit import ELEMENT_PRIOR, HardwareFit
from dwchanest.link.calibrating.hardware_model import HardwareModel
from dwchanest.link.calibrating.noise_review import chain_weights
from dwchanest.link.calibrating.path_search import PathSearch, Round
from dwchanest.link.calibrating.scene import Scene
from dwchanest.link.calibrating.tilt import best_tilt, level, tilted_ends

_ROUNDS = (
    Round(most=4, floor_db=-12, apart=True),
    Round(most=8, floor_db=-22, apart=True),
    Round(most=12, floor_db=-22, on_trial=True),
    Round(most=16, floor_db=-30),
    Round(most=24, floor_db=-np.inf),
)
# After this round the paths are good enough to judge a tilt by.
_TILT_ROUND = 2
# The last descent ends on a step that gains less than this many nats for each scene.
_ENOUGH = 0.5
# A fit to noise alone gains about one nat for each complex unknown, and a little for its searches.
_SIGNAL_OVER_CHANCE = 3.0
# Paths describe a scene if they leave less than this, and cancel each other no more than this.
_MOST_STRAY_DB, _MOST_CANCELLED = -9.0, 4.0
_NO_PATHS = "no path stands out of the noise; check the sounding, or record stronger scenes"


def learn(model: HardwareModel, scenes: Sequence[Scene]) -> HardwareFit:
    """Return the joint fit of the hardware and of the scenes in which there is a path."""
    enough = start.ROUGHLY * len(scenes) * scenes[0].frame.size
    if has_angles := any(scene.has_source for scene in scenes):
        fit, scenes = _from_sources(model, scenes, enough)
    else:
        fit = HardwareFit(model, start.from_unknown_scenes(model, scenes), [])
    modest = [_copy(fit)]
    _hold_tilt(fit, scenes)
    for number, chosen in enumerate(_ROUNDS):
        scenes, is_done = _round(fit, scenes, chosen, enough)
        if chosen.apart:
            modest.append(_copy(fit))
        if number == _TILT_ROUND and (values := best_tilt(fit, scenes)) is not None:
            fit.values, fit.scenes = values, []
            _hold_tilt(fit, scenes)
            scenes = _round(fit, scenes, chosen, enough)[0]
        elif is_done and (number >= _TILT_ROUND or not tilted_ends(model, scenes)):
            break
    if all(scene.is_known for scene in scenes) and _is_too_rich(fit):
        fit = min(modest, key=_stray_db)
    fit.descend(_ENOUGH * len(fit.scenes))
    level(fit)
    if not has_angles:
        _require_a_signal(fit, _NO_PATHS)
    return fit


def _from_sources(
    model: HardwareModel, scenes: Sequence[Scene], enough: float
) -> tuple[HardwareFit, Sequence[Scene]]:
    """Return the fit of the sources alone, and all the scenes as it leaves them."""
    fit = start.from_sources(model, scenes)
    start.require_signs(fit)
    _require_a_signal(
        fit,
        "the source does not stand out of the noise at the given angles; check the angles "
        "and the sounding, or record more frames",
    )
    if not all(scene.is_known for scene in scenes):
        known = {s.recording: s for s in fit.scenes}
        return fit, [known[s.recording] if s.is_known else s for s in scenes]
    weights = chain_weights(fit)
    fit.take([scene.weighted(weights) for scene in fit.scenes])
    fit.descend(enough)
    if fit.choose_parts():
        fit.descend(enough)
    return fit, fit.scenes


def _is_too_rich(fit: HardwareFit) -> bool:
    """Whether most scenes have more echoes than the link resolves, so that paths say nothing.

    Such echoes are better left as noise. With three antennas on 20 MHz in a measured room, fitting
    them puts the chains' phases up to 85° off, and leaving them about 20°.
    """
    cancelled = np.median([hardware_review.cancellation(fit, scene) for scene in fit.scenes])
    return bool(_stray_db(fit) > _MOST_STRAY_DB or cancelled > _MOST_CANCELLED)


def _stray_db(fit: HardwareFit) -> float:
    return float(np.median([hardware_review.stray_db(fit, scene) for scene in fit.scenes]))


def _copy(fit: HardwareFit) -> HardwareFit:
    kept = copy.copy(fit)
    kept.values, kept.precision = fit.values.copy(), fit.precision.copy()
    return kept


def _hold_tilt(fit: HardwareFit, scenes: Sequence[Scene]) -> None:
    """Let the chains of subarrays keep their tilt as it is, unless the scenes show it."""
    for end in tilted_ends(fit.model, scenes):
        if fit.model.has_subarrays(end):
            chains = fit.model.where[f"{end}_chain_gain"]
            fit.centre[chains] = fit.values[chains]
            fit.precision[chains] = ELEMENT_PRIOR**-2 / np.mean(abs(fit.values[chains]) ** 2)


def _round(
    fit: HardwareFit, scenes: Sequence[Scene], chosen: Round, enough: float
) -> tuple[list[Scene], bool]:
    """Search and fit once. Return all the scenes, and whether another round would add nothing."""
    model = fit.model
    if fit.scenes:
        weights = chain_weights(fit)
        scenes = [scene.weighted(weights) for scene in scenes]
    search = PathSearch(model, fit.values, chosen.most, scenes[0])
    renewed, whole = zip(*(search.renewed(scene, chosen) for scene in scenes), strict=True)
    empty = [scene for scene in renewed if not len(scene.paths)]
    if len(empty) == len(scenes):
        raise ValueError(_NO_PATHS)
    same = [len(s.paths) for s in renewed] == [len(s.paths) for s in scenes]
    fit.take([scene for scene in renewed if len(scene.paths)])
    if not chosen.apart:
        fit.take(with_errors(model, fit.values, fit.scenes))
    fit.descend(enough)
    fit.take(with_errors(model, fit.values, fit.scenes))
    changed = fit.choose_parts()
    if changed or any(scene.doubt for scene in fit.scenes):
        fit.descend(enough)
    return fit.scenes + empty, same and not changed and all(whole)


def _require_a_signal(fit: HardwareFit, message: str) -> None:
    samples = fit.scenes[0].frame.size
    gained = -samples * np.log(np.minimum(fit.noise(), 1)).sum()
    unknowns = len(fit.real_indices(fit.free)) / 2
    unknowns += sum(scene.free.sum() / 2 + len(scene.paths) for scene in fit.scenes)
    if gained < _SIGNAL_OVER_CHANCE * unknowns:
        raise ValueError(message)
