"""Errors of the elements that change with direction, which no calibration of gains can keep.

They are the same on every subcarrier, so they stand far out of the noise and do not average out.
Enough paths at the strongest one's delay would explain them, along with the gains that are to be
measured. A frame is therefore split in two: what errors of the gains can make of its strongest
path, and the rest. Each part has its own noise level, in the fit and in the choice of paths.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from dwchanest.link.calibrating.hardware_model import CHAIN_GAINS, ELEMENTS, HardwareModel
from dwchanest.link.calibrating.scene import LEAST_NOISE, Doubt, Scene, Waves
from dwchanest.model.types import BoolArray, ComplexArray

# Errors of the gains can imitate a path with this share of its energy among theirs.
_PARTLY = 0.5
# The nats that a path must gain, besides the logarithm of the directions that it could have had.
_PATH_COST = 5.0
# Errors of the gains that show less than this share of the plainest one are not seen.
_UNSEEN = 1e-4
# Errors of a few dB and tens of degrees make no path with this share of the first one's amplitude.
_TRIED = 0.2
# A path that correlates this well with another lies in its main lobe.
MAIN_LOBE = 0.5
# Errors count from this many times the noise, and up to what single precision can take out.
_LEAST_RATIO, _MOST_RATIO = 3.0, 1e4
# Scenes whose errors would take more memory than this many numbers have white noise alone.
_MOST_ENTRIES = 2**26


def with_errors(model: HardwareModel, values: ComplexArray, scenes: Sequence[Scene]) -> list[Scene]:
    """Return the scenes with the `doubt` that their residuals show."""
    levels, size = [], 0
    for scene in scenes:
        signal = np.tensordot(scene.gains, Waves(model, values, scene).atoms, 1)
        left = ((scene.frame - signal) * scene.weights).ravel()
        mix, slopes = _error_space(model, values, scene, np.complex64)
        size = len(mix)
        within = np.sum(abs(mix @ (slopes @ left.conj().astype(np.complex64))) ** 2)
        outside = (np.vdot(left, left).real - within) / max(left.size - size, 1)
        levels.append((within / max(size - 1, 1), outside))
    # As in `HardwareFit.noise`, none counts for more than the median. The gains take up one scene.
    within, outside = np.maximum(levels, np.median(levels, axis=0)).T
    samples, errors, rest = scenes[0].frame.size, np.median(within) * size, np.median(outside)
    # Larger errors, or ones among as much else, are echoes that have yet to be fitted.
    if not rest * samples < 4 * errors < samples:
        return [replace(scene, doubt=None) for scene in scenes]
    within = within * len(scenes) / max(len(scenes) - 1, 1)
    ratios = np.minimum(within / np.maximum(outside, LEAST_NOISE), _MOST_RATIO)
    ratios *= 2 * size <= samples and len(scenes) * size * samples <= _MOST_ENTRIES

    def doubt(scene: Scene, ratio: float) -> Doubt | None:
        if ratio < _LEAST_RATIO:
            return None
        space = np.matmul(*_error_space(model, values, scene, complex))
        return Doubt(space.astype(np.complex64), 1 - 1 / ratio)

    return [replace(s, doubt=doubt(s, ratio)) for s, ratio in zip(scenes, ratios, strict=True)]


def credible(model: HardwareModel, values: ComplexArray, scene: Scene, on_trial: bool) -> BoolArray:
    """Return which paths to keep. They come strongest first, and the first always stays.

    While the hardware is far off, a real echo may not pay for itself. `on_trial`, a strong one
    need not.
    """
    lags = np.outer(scene.paths[1:, -1] - scene.paths[0, -1], model.timing[0, 0])
    if (abs(np.exp(1j * lags).mean(axis=1)) ** 2 < _PARTLY / 2).all():
        return np.ones(len(scene.paths), bool)
    space = np.matmul(*_error_space(model, values, scene, np.complex64)).conj().T
    atoms = (Waves(model, values, scene).atoms * scene.weights).reshape(len(scene.paths), -1)
    atoms /= np.maximum(np.linalg.norm(atoms, axis=1, keepdims=True), 1e-300)
    frame, size = (scene.frame * scene.weights).ravel(), space.shape[1]
    gram, pull = atoms.conj() @ atoms.T, atoms.conj() @ frame
    atoms_inside, frame_inside = (x.astype(np.complex64) @ space for x in (atoms, frame))
    shares = np.sum(abs(atoms_inside) ** 2, axis=1)
    shares[0] = 0

    def cost(kept: BoolArray) -> float:
        gains = np.linalg.lstsq(gram[np.ix_(kept, kept)], pull[kept], 1e-8)[0]
        left = max(np.vdot(frame, frame).real - np.vdot(pull[kept], gains).real, 1e-30)
        within = np.sum(abs(frame_inside - gains @ atoms_inside[kept]) ** 2)
        counts = np.array([size - 1, frame.size - size])
        spare = counts - [shares[kept].sum() * (scene.paths.shape[1] + 1) / 2, 0]
        levels = np.array([within, max(left - within, 1e-5 * left)]) / np.maximum(spare, 1)
        if counts[1]:
            levels[0] = levels.max()
        return float(counts @ np.log(levels + 1e-30) + kept.sum() * (_PATH_COST + np.log1p(size)))

    def is_modest(kept: BoolArray) -> bool:
        # A path has up to three real unknowns there, and half of the errors' must be left over.
        spanned = atoms_inside[kept].conj() @ atoms_inside[kept].T
        share = np.trace(np.linalg.pinv(gram[np.ix_(kept, kept)], 1e-5, True) @ spanned).real - 1
        return bool(3 * share < size)

    options = [np.arange(len(shares)) == 0]
    for index in np.argsort(shares >= _PARTLY, kind="stable")[1:]:
        if is_modest(more := options[-1] | (np.arange(len(shares)) == index)):
            options = [*options, more] if shares[index] >= _PARTLY else [more]
    kept = min(options, key=cost)
    if on_trial:
        sizes = abs(np.linalg.lstsq(gram, pull, 1e-3)[0])
        kept = kept | (options[-1] & (sizes > _TRIED * sizes[0]) & (abs(gram[0]) < MAIN_LOBE))
    return kept


def _error_space(
    model: HardwareModel, values: ComplexArray, scene: Scene, dtype: Any
) -> tuple[ComplexArray, ComplexArray]:
    """Return two factors of orthonormal rows that span what errors of gains make of path 0."""
    first = Waves(model, values, replace(scene, paths=scene.paths[:1], gains=np.ones(1, complex)))
    scale = scene.weights / (abs(first.atoms * scene.weights).max() or 1.0)
    rows = [first.hardware_slopes(name) * scale for name in (*ELEMENTS, *CHAIN_GAINS)]
    slopes = np.concatenate(rows, dtype=dtype).reshape(-1, scene.frame.size)
    gram = get_blas_funcs("herk", [slopes])(1, slopes.T, trans=2)
    powers, axes = np.linalg.eigh(gram, "U")
    seen = powers > _UNSEEN * powers.max()
    return (axes[:, seen] / np.sqrt(powers[seen])).T, slopes
