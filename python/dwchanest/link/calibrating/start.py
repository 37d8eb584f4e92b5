"""Where the fit starts: from the chains' delays, and the gains that one path a scene gives."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dwchanest.link.calibrating.alignment import DELAY_STEPS_PER_SAMPLE, delay_profile, peak_step
from dwchanest.link.calibrating.hardware_fit import HardwareFit
from dwchanest.link.calibrating.hardware_model import HardwareModel
from dwchanest.link.calibrating.path_search import PathSearch
from dwchanest.link.calibrating.scene import Scene, Waves
from dwchanest.link.calibrating.tilt import levelled
from dwchanest.model import limits
from dwchanest.model.calibration import ENDS
from dwchanest.model.response import response_of
from dwchanest.model.types import ComplexArray, FloatArray

# A start's fit ends on a step that gains less than this many nats for each sample.
ROUGHLY = 3e-3
# With no known angle, so many scenes are tried as the reference, and judged on so many.
_REFERENCES, _JUDGES = 3, 8
# Where sources leave this share of the power, other signs are tried, and may leave this much of it.
_POOR, _FAR_BETTER = 0.1, 0.6


def from_sources(model: HardwareModel, scenes: Sequence[Scene]) -> HardwareFit:
    """Return the fit of the scenes whose source is known at both ends, or else of one other."""
    values, delays, _ = _search_delays(model, scenes)
    known = [
        replace(scene, paths=np.r_[scene.source[:-1], delay][None])
        for scene, delay in zip(scenes, delays, strict=True)
        if scene.is_known
    ]
    if known:
        return _fit_one_path(model, values, known)
    first = next(scene for scene in scenes if scene.has_source)
    return _from_reference(model, values, first)


def require_signs(fit: HardwareFit) -> None:
    """Refuse known angles that fit far better with the azimuths of an end turned the other way."""
    model, left = fit.model, fit.noise().mean()
    if left < _POOR or len(fit.scenes) < 2:
        return
    turning = [end for end in ENDS if getattr(model.sounding, end).elements > 1]
    for ends in [[end] for end in turning] + [turning] * (len(turning) > 1):
        mirrored = [replace(s, source=_mirrored(model, s.source, ends)) for s in fit.scenes]
        if from_sources(model, mirrored).noise().mean() < _FAR_BETTER * left:
            names = " and ".join(ENDS[end] for end in ends)
            raise ValueError(
                f"the recordings fit far better with the {names} azimuths reversed; check their "
                "signs (azimuth turns toward the array's left) and the order of the elements"
            )


def _mirrored(model: HardwareModel, source: FloatArray, ends: Sequence[str]) -> FloatArray:
    source = source.copy()
    for end in ends:
        response, part = response_of(getattr(model.sounding, end)), getattr(model.layout, end)
        azimuth_deg, elevation_deg = response.angles(source[None, part])
        source[part] = response.coordinates(*response.view.nearest(-azimuth_deg, elevation_deg))[0]
    return source


def from_unknown_scenes(model: HardwareModel, scenes: Sequence[Scene]) -> ComplexArray:
    """Return the hardware with which a few paths explain most: ideal, or that of one scene."""
    values, _, peaks = _search_delays(model, scenes)
    references = [scenes[index] for index in np.argsort(-peaks)[:_REFERENCES]]
    candidates = [model.ideal(), *(_from_reference(model, values, s).values for s in references)]
    judges = scenes[:: -(-len(scenes) // _JUDGES)]

    def misfit(candidate: ComplexArray) -> float:
        search = PathSearch(model, candidate, 3, scenes[0])
        return float(np.sum(np.log([max(search.unexplained(scene), 1e-9) for scene in judges])))

    return min(candidates, key=misfit)


def _from_reference(model: HardwareModel, values: ComplexArray, scene: Scene) -> HardwareFit:
    """Return the fit that takes a scene's strongest path to be where it seems."""
    found = PathSearch(model, values, 1, scene).paths(scene, scene.frame)
    seems = found[0] if len(found) else np.zeros(len(scene.source))
    source = np.r_[np.where(np.isnan(scene.source), seems, scene.source)[:-1], np.nan]
    delay = _search_delays(model, [scene], values)[1]
    fit = _fit_one_path(
        model, values, [replace(scene, source=source, paths=np.r_[source[:-1], delay][None])]
    )
    for end in ENDS:
        if np.isnan(scene.source[getattr(model.layout, end)]).any():
            fit.values = levelled(model, fit.values, end)
    return fit


def _fit_one_path(model: HardwareModel, values: ComplexArray, scenes: list[Scene]) -> HardwareFit:
    values, s = values.copy(), model.sounding
    pairs = np.zeros((len(scenes), s.rx_chains, s.tx_chains), complex)
    for pair, scene in zip(pairs, scenes, strict=True):
        unit = Waves(model, values, replace(scene, gains=np.ones(1, complex)))
        pair[:] = np.einsum(
            "prk,tprk->rt", scene.frame, unit.hardware_slopes("tx_chain_gain").conj()
        )
    for axis, name in ((1, "rx_chain_gain"), (2, "tx_chain_gain")):
        unfolded = np.moveaxis(pairs, axis, 0).reshape(pairs.shape[axis], -1)
        leading = np.linalg.svd(unfolded, full_matrices=False)[0][:, 0]
        values[model.where[name]] = np.exp(1j * np.angle(leading))
    fit, enough = HardwareFit(model, values, scenes), ROUGHLY * len(scenes) * scenes[0].frame.size
    # While the gains are far off, a free delay can wander away from the peak that was found.
    fit.descend(enough, gains_only=True)
    fit.descend(enough)
    return fit


def _search_delays(
    model: HardwareModel, scenes: Sequence[Scene], known: ComplexArray | None = None
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Find delays from powers, which no gain can spoil; the chains' too, unless they are `known`.

    Returns:
        Ideal hardware with the chains' delays, each scene's delay, and the height of its peak.
    """
    s = model.sounding
    shape = (len(scenes), s.rx_chains, s.tx_chains)
    size = int(np.prod(shape)) * DELAY_STEPS_PER_SAMPLE * s.fft_len
    limits.require_memory("the delay search", 16.0 * size, "use fewer recordings")
    profiles = np.array(
        [
            delay_profile(s, scenes[m].frame[:, r] * s.pilots[:, t].conj())
            for m, r, t in np.ndindex(shape)
        ]
    ).reshape(*shape, -1)
    places = model.where["rx_chain_delay_s"], model.where["tx_chain_delay_s"]
    steps = [np.zeros(count, int) for count in shape]
    if known is None:
        _, r, t = np.unravel_index(profiles.max(axis=3).argmax(), shape)
        steps[0] += [peak_step(profile) for profile in profiles[:, r, t]]
        turns = [(1, np.s_[:, :, t : t + 1]), (2, ()), (0, ()), (1, ()), (2, ()), (0, ())]
    else:
        steps[1:] = (np.rint(known[p].real * DELAY_STEPS_PER_SAMPLE).astype(int) for p in places)
        turns = [(0, ())]
    for axis, chosen in turns:
        part = profiles[chosen]
        steps[axis] *= 0
        total = np.zeros((shape[axis], profiles.shape[3]))
        for index in np.ndindex(part.shape[:3]):
            shift = sum(step[i] for step, i in zip(steps, index, strict=True))
            total[index[axis]] += np.roll(part[index], -shift)
        steps[axis] += [peak_step(profile) for profile in total]
    values = model.ideal()
    for place, step in zip(places, steps[1:], strict=True):
        values[place] = step / DELAY_STEPS_PER_SAMPLE
    return values, steps[0] / DELAY_STEPS_PER_SAMPLE, total.max(axis=1)
