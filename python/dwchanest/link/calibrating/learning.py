"""The rounds of a calibration: find each scene's paths, fit all together, and choose the parts."""

from collections.abc import Sequence

import numpy as np

from dwchanest.link.calibrating import start
from dwchanest.link.calibrating.hardware_fit import ELEMENT_PRIOR, HardwareFit
from dwchanest.link.calibrating.hardware_model import HardwareModel
from dwchanest.link.calibrating.path_search import PathSearch, Round
from dwchanest.link.calibrating.scene import Scene
from dwchanest.model.calibration import ENDS

_ROUNDS = (
    Round(most=4, floor_db=-12, apart=True),
    Round(most=8, floor_db=-22, apart=True),
    Round(most=16, floor_db=-30, apart=False),
    Round(most=24, floor_db=-np.inf, apart=False),
)
# The last descent ends on a step that gains less than this many nats for each scene.
_ENOUGH = 0.5
# A fit to noise alone gains about one nat for each complex unknown, and a little for its searches.
_SIGNAL_OVER_CHANCE = 3.0


def learn(model: HardwareModel, scenes: Sequence[Scene]) -> HardwareFit:
    """Return the joint fit of the hardware and of the scenes in which there is a path."""
    scenes, enough = list(scenes), start.ROUGHLY * len(scenes) * scenes[0].frame.size
    if has_angles := any(scene.has_source for scene in scenes):
        fit = start.from_sources(model, scenes)
        _require_a_signal(
            fit,
            "the source does not stand out of the noise at the given angles; check the angles "
            "and the sounding, or record more frames",
        )
        known = {s.recording: s for s in fit.scenes}
        scenes = [known[s.recording] if s.is_known else s for s in scenes]
        if all(scene.is_known for scene in scenes) and fit.choose_parts():
            fit.descend(enough)
            scenes = fit.scenes
    else:
        fit = HardwareFit(model, start.from_unknown_scenes(model, scenes), [])
    for end in tilted_ends(model, scenes):
        if model.has_subarrays(end):  # their tilt stays as it starts, unless the scenes show it
            chains = model.where[f"{end}_chain_gain"]
            fit.centre[chains] = fit.values[chains]
            fit.precision[chains] = ELEMENT_PRIOR**-2 / np.mean(abs(fit.values[chains]) ** 2)

    no_paths = "no path stands out of the noise; check the sounding, or record stronger scenes"
    for chosen in _ROUNDS:
        search = PathSearch(model, fit.values, chosen.most)
        renewed = [search.renewed(scene, chosen) for scene in scenes]
        empty = [scene for scene, _ in renewed if not len(scene.paths)]
        if len(empty) == len(scenes):
            raise ValueError(no_paths)
        same = [len(s.paths) for s, _ in renewed] == [len(s.paths) for s in scenes]
        fit.take([scene for scene, _ in renewed if len(scene.paths)])
        fit.descend(enough)
        if changed := fit.choose_parts():
            fit.descend(enough)
        scenes = fit.scenes + empty
        if same and not changed and all(whole for _, whole in renewed):
            break
    fit.descend(_ENOUGH * len(fit.scenes))
    if not has_angles:
        _require_a_signal(fit, no_paths)
    return fit


def tilted_ends(model: HardwareModel, scenes: Sequence[Scene]) -> list[str]:
    """Return the ends at which a tilt of the phases could pass for a turn of every angle."""
    return [
        end
        for end in ENDS
        if all(np.isnan(scene.source[getattr(model.layout, end)]).any() for scene in scenes)
        and (model.fits_elements(end) or model.has_subarrays(end))
    ]


def _require_a_signal(fit: HardwareFit, message: str) -> None:
    samples = fit.scenes[0].frame.size
    gained = -samples * np.log(np.minimum(fit.noise(), 1)).sum()
    unknowns = len(fit.real_indices(fit.free)) / 2
    unknowns += sum(scene.free.sum() / 2 + len(scene.paths) for scene in fit.scenes)
    if gained < _SIGNAL_OVER_CHANCE * unknowns:
        raise ValueError(message)
