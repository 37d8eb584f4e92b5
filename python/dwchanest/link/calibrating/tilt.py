"""A tilt of an array's phases, which turns every angle at that end alike and so hardly shows.

It shows only in the squint, in which paths stay in view, and in the coupling, which is the same to
either side. That cannot measure it, but a fit with a far-off tilt leaves false paths.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dwchanest.link.calibrating.hardware_fit import MOST_COUPLING, HardwareFit
from dwchanest.link.calibrating.hardware_model import COUPLINGS, HardwareModel
from dwchanest.link.calibrating.scene import Scene
from dwchanest.model.calibration import ENDS
from dwchanest.model.response import Flat, response_of
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

# Gains whose phases agree this well are taken to have had no tilt to begin with.
_ALIKE = 0.85
# Otherwise these changes of each direction cosine are tried, on so many scenes for so many steps.
_SHIFTS, _SCENES, _STEPS = np.arange(-4, 4) / 4, 8, 3
# Where nothing shows the tilt it must stay, so a change has to gain this many nats a sample.
_MARGIN = 0.03
# A path with less than this share of the strongest one's amplitude does not judge a tilt.
_WEAK = 0.25
# The scenes do not mind a change that loses fewer nats than this.
_UNNOTICED = 10.0
# So many elements can show a bend of their phases. It counts from so many of its deviations, and
# from the π/8 at which the far field ends.
_ELEMENTS_FOR_BEND, _BEND_DEVIATIONS, _LEAST_BEND_RAD = 12, 3.0, np.pi / 8


def tilted_ends(model: HardwareModel, scenes: Sequence[Scene]) -> list[str]:
    """Return the ends at which a tilt of the phases could pass for a turn of every angle."""
    return [
        end
        for end in ENDS
        if all(np.isnan(scene.source[getattr(model.layout, end)]).any() for scene in scenes)
        and (model.fits_elements(end) or model.has_subarrays(end))
    ]


def levelled(model: HardwareModel, values: ComplexArray, end: str) -> ComplexArray:
    """Return `values` with the tilt at one end that leaves its gains' phases most alike."""
    if (places := _places(model, end)) is None:
        return values
    return _turned(model, values, end, places @ _tilt(_gains(model, values, end), places))


def level(fit: HardwareFit) -> None:
    """Take out the tilt that the chains of subarrays have drifted to, if no scene minds."""
    for end in tilted_ends(fit.model, fit.scenes):
        if fit.model.has_subarrays(end) and (places := _places(fit.model, end)) is not None:
            trial = _shifted(fit, end, _tilt(_gains(fit.model, fit.values, end), places))
            trial.descend(0, steps=1)
            before, after = ([s.energy for s in f.scenes] / fit.noise() for f in (fit, trial))
            if after.sum() < before.sum() + _UNNOTICED:
                fit.values, fit.scenes = trial.values, trial.scenes


def best_tilt(fit: HardwareFit, scenes: Sequence[Scene]) -> ComplexArray | None:
    """Return the hardware with the tilt that fits best; None where no other needs trying."""
    model, best = fit.model, None
    for end in tilted_ends(model, scenes):
        gains, places = _gains(model, fit.values, end), _places(model, end)
        # A few chains can be alike by chance, once they are levelled.
        alike = abs(gains.sum()) > _ALIKE * abs(gains).sum() and not model.has_subarrays(end)
        if places is None or alike:
            continue
        if best is None:
            judges = [scene for scene in fit.scenes if not scene.has_source] or fit.scenes
            judges = judges[:: -(-len(judges) // _SCENES)]
            best = HardwareFit(model, fit.values, [_strong(scene) for scene in judges])
            couplings = [name for name in COUPLINGS if name in model.optional()]
            best.free, best.precision = sorted({*fit.free, *couplings}), fit.precision.copy()
            best.precision[model.indices(couplings)] = 1 / MOST_COUPLING
        for axis in np.eye(places.shape[1]):
            best.values[model.where[f"{end}_coupling"]] = 0
            tried = [_shifted(best, end, axis * shift) for shift in _SHIFTS]
            for each in tried:
                each.descend(0, steps=_STEPS)
            misfits = [np.log([s.energy + 1e-9 for s in each.scenes]).mean() for each in tried]
            best = tried[np.argmin(misfits + _MARGIN * (_SHIFTS != 0))]
    return None if best is None else best.values


def bend_range_m(fit: HardwareFit, end: str) -> float:
    """Return the range of a source that would bend one end's phases as they are; else infinity.

    Paths are fitted as plane waves, so the curvature that near scenes share goes into the gains.
    """
    places = _places(fit.model, end)
    if places is None or len(places) < _ELEMENTS_FOR_BEND:
        return np.inf
    gains = _gains(fit.model, levelled(fit.model, fit.values, end), end)
    phases, squares = np.angle(gains * gains.sum().conj()), (places - places.mean(axis=0)) ** 2
    basis = np.c_[squares.sum(axis=1), places, np.ones(len(places))]
    inverse = np.linalg.pinv(basis)
    bend, scatter = inverse[0] @ phases, np.linalg.norm(phases - basis @ inverse @ phases)
    deviation = scatter * np.linalg.norm(inverse[0]) / np.sqrt(len(basis) - basis.shape[1])
    if -bend <= _BEND_DEVIATIONS * deviation or -bend * np.ptp(basis[:, 0]) < _LEAST_BEND_RAD:
        return np.inf
    return float(-np.pi * SPEED_OF_LIGHT_M_S / fit.model.sounding.carrier_hz / bend)


def _strong(scene: Scene) -> Scene:
    """Return `scene` without the weak paths, which may be making up for a wrong tilt."""
    strong = abs(scene.gains) >= _WEAK * abs(scene.gains).max()
    strong[0] = True
    return replace(scene, paths=scene.paths[strong], doubt=None)


def _tilt(gains: ComplexArray, places: FloatArray) -> FloatArray:
    """Return the direction cosines at which `gains` add up best."""
    # Sixteen steps to a beamwidth, out to the first grating lobe of the mean spacing.
    axes = []
    for along in places.T:
        count = 8 * min(len(np.unique(along.round(3))) - 1, 64)
        axes.append(np.arange(-count, count + 1) / (16 * np.ptp(along)))
    turns = [np.exp(-2j * np.pi * np.outer(a, p)) for a, p in zip(axes, places.T, strict=True)]
    first, second = turns if len(turns) == 2 else (turns[0], np.ones((1, len(places))))
    sums = abs(first * gains @ second.T)
    peak = np.unravel_index(sums.argmax(), sums.shape)
    coarse = np.array([axis[index] for axis, index in zip(axes, peak, strict=False)])
    left, weights = gains * np.exp(-2j * np.pi * places @ coarse), np.sqrt(abs(gains))
    plane = np.c_[2 * np.pi * places, np.ones(len(places))] * weights[:, None]
    phases = np.sin(np.angle(left * left.sum().conj())) * weights
    return coarse + np.linalg.lstsq(plane, phases, None)[0][:-1]


def _shifted(fit: HardwareFit, end: str, shift: FloatArray) -> HardwareFit:
    """Return a copy of the fit, with `shift` added to all paths' cosines at one end."""
    model, places, scenes = fit.model, np.asarray(_places(fit.model, end)), []
    periods = np.array([1 / np.diff(np.unique(along.round(3))).min() for along in places.T])
    for scene in fit.scenes:
        paths, part = scene.paths.copy(), getattr(model.layout, end)
        paths[:, part] = (paths[:, part] + shift + periods / 2) % periods - periods / 2
        scenes.append(replace(scene, paths=model.layout.confine(paths)))
    trial = HardwareFit(model, _turned(model, fit.values, end, places @ shift), scenes)
    trial.free, trial.precision = fit.free, fit.precision
    return trial


def _places(model: HardwareModel, end: str) -> FloatArray | None:
    """Return the elements' places in wavelengths, (elements, 1 or 2); None if they cannot tilt."""
    response = response_of(getattr(model.sounding, end))
    free = model.fits_elements(end) or model.has_subarrays(end)
    if not (isinstance(response, Flat) and response.dimensions and free):
        return None
    return response.places_m * model.sounding.carrier_hz / SPEED_OF_LIGHT_M_S


def _gains(model: HardwareModel, values: ComplexArray, end: str) -> ComplexArray:
    """Return each element's fitted gain, with its chain's if it has a chain of its own."""
    wiring = model.wiring(end)
    elements, chains = (values[model.where[f"{end}_{kind}_gain"]] for kind in ("element", "chain"))
    own = elements if model.fits_elements(end) else 1
    return own * (wiring @ chains if model.has_subarrays(end) else wiring.any(axis=1) + 0j)


def _turned(
    model: HardwareModel, values: ComplexArray, end: str, turns: FloatArray
) -> ComplexArray:
    """Return `values` with each element's phase set back by its `turns`, through its chain too."""
    gains = _gains(model, values, end) * np.exp(-2j * np.pi * turns)
    values, wiring = values.copy(), model.wiring(end)
    elements, chains = (model.where[f"{end}_{kind}_gain"] for kind in ("element", "chain"))
    means = np.ones(len(gains), complex)
    if model.has_subarrays(end):
        values[chains] = _levels(gains, wiring)
        means = wiring @ values[chains]
    if model.fits_elements(end):
        if not model.has_subarrays(end):
            means *= _levels(gains, wiring.any(axis=1, keepdims=True))
        values[elements] = np.where(gains * means, gains / np.where(means, means, 1), 1)
    return values


def _levels(gains: ComplexArray, groups: np.ndarray) -> ComplexArray:
    """Return the RMS and the mean phase of the gains in each column of `groups`."""
    rms = np.sqrt(abs(gains) ** 2 @ groups / np.maximum(groups.sum(axis=0), 1))
    return rms * np.exp(1j * np.angle(gains @ groups))
