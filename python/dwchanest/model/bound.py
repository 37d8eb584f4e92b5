"""The Cramér-Rao bound: the least error that any unbiased estimator of the paths can have."""

from dataclasses import dataclass

import numpy as np

from dwchanest.model import checks, limits
from dwchanest.model.atoms import Atoms
from dwchanest.model.calibration import Calibration, noise_whitener, real_hardware
from dwchanest.model.channel_error import total_channel_variance
from dwchanest.model.layout import Layout
from dwchanest.model.observation import noise_var_for_snr
from dwchanest.model.paths import Deviations, Paths, rays_of, require_paths
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

# Entries of the Jacobian that are held at once.
_BATCH_ENTRIES = 2**21
# A parameter with more than this share in the null space is not measured.
_BLIND = 1e-6
# Information below this share of the largest is rounding: the sounding cannot see that direction.
_SINGULAR = 1e-13


@dataclass(frozen=True, eq=False)
class Bound:
    """The Cramér-Rao bound of one scene.

    Attributes:
        std: the least deviation of each path's parameters.
        nmse_db: the least channel NMSE over the whole band.
        pilot_nmse_db: the same on the pilot subcarriers.
    """

    std: Deviations
    nmse_db: float
    pilot_nmse_db: float


def cramer_rao(
    sounding: Sounding,
    paths: Paths,
    *,
    snr_db: float | None = None,
    noise_var: float | None = None,
    calibration: Calibration | None = None,
) -> Bound:
    """Return the bound for `paths`, given `snr_db` or the `noise_var` per antenna.

    A path's finite ranges and its cross curvature count as unknowns; a plane wave is known to be
    one. Parameters that the sounding cannot separate get infinite deviations, and the NMSE
    counts only what it can see. With a `calibration`, it is the bound on that hardware.
    """
    sounding, paths = require_sounding(sounding), require_paths(paths)
    if calibration is not None:
        sounding = real_hardware(sounding, calibration)[0]
    if (snr_db is None) == (noise_var is None):
        raise ValueError("the bound needs the noise level; give either snr_db or noise_var")
    if not paths.gain.any():
        raise ValueError("there are no paths, so there is no bound; give a path with some gain")
    limits.require_within(
        "the path count", len(paths), limits.MAX_ESTIMATED_PATHS, "drop the weakest"
    )
    if snr_db is not None:
        noise_var = noise_var_for_snr(sounding, paths, snr_db)
    variance = checks.real_number("noise_var", noise_var, 0.0)
    layout = Layout(sounding.tx, sounding.rx)
    parameters = layout.from_paths(paths)
    mask = parameters != 0
    mask[:, layout.plane], mask[:, layout.doppler] = True, False
    mask[:, layout.coupling] = mask[:, layout.coupling].any(axis=1, keepdims=True)
    pattern = _pattern_ratio(sounding, paths, layout.to_paths(parameters, paths.gain))
    gains = paths.gain * pattern
    covariance, blind = _invert(2 * _information(sounding, parameters, gains, mask))
    covariance *= variance

    def nmse_db(offsets_hz: FloatArray) -> float:
        error, energy = total_channel_variance(
            sounding, parameters, gains, mask, covariance, offsets_hz, tolerance=_SINGULAR
        )
        with np.errstate(divide="ignore"):
            return float(10 * np.log10(np.divide(error, energy)))

    return Bound(
        std=_deviations(layout, parameters, mask, covariance, blind > _BLIND, pattern),
        nmse_db=nmse_db(sounding.offsets_hz()),
        pilot_nmse_db=nmse_db(sounding.offsets_hz(sounding.pilot_carriers)),
    )


def _pattern_ratio(sounding: Sounding, paths: Paths, seen: Paths) -> FloatArray:
    """Return the elements' gain toward the true directions over that toward the reported ones."""
    ratio = np.ones(len(paths))
    ends = zip((sounding.tx, sounding.rx), rays_of(paths), rays_of(seen), strict=True)
    for array, true, reported in ends:
        if array.pattern is not None:
            ratio *= array.pattern.amplitude(*true[:2]) / array.pattern.amplitude(*reported[:2])
    return ratio


def _information(
    sounding: Sounding, parameters: FloatArray, gains: ComplexArray, mask: BoolArray
) -> FloatArray:
    """Return Re(JᴴJ) for the whitened frame: the masked parameters, then each gain's two parts."""
    combiner = sounding.combiner @ noise_whitener(sounding).swapaxes(-1, -2)
    size = int(mask.sum()) + 2 * len(gains)
    width = sounding.tx.elements + sounding.rx.elements + sounding.symbols * sounding.rx_chains
    step = max(_BATCH_ENTRIES // (size * width), 1)
    total = np.zeros((size, size))
    for start in range(0, len(sounding.pilot_carriers), step):
        atoms = Atoms(sounding, combiner=combiner, subcarriers=slice(start, start + step))
        frames, slopes = atoms(parameters, mask)
        slopes *= gains[np.nonzero(mask)[0], None, None, None]
        by_gain = np.stack([frames, 1j * frames], axis=1).reshape(-1, *frames.shape[1:])
        jacobian = np.concatenate([slopes, by_gain]).reshape(size, -1).view(float)
        total += jacobian @ jacobian.T
    return total


def _invert(information: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the pseudo-inverse, and each parameter's share in the null space."""
    scale = np.sqrt(np.diag(information))
    scale = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    seen = values > _SINGULAR * values.max()
    root = vectors[:, seen] / np.sqrt(values[seen]) / scale[:, None]
    return root @ root.T, np.sum(vectors[:, ~seen] ** 2, axis=1)


def _deviations(
    layout: Layout,
    parameters: FloatArray,
    mask: BoolArray,
    covariance: FloatArray,
    blind: BoolArray,
    pattern: FloatArray,
) -> Deviations:
    count = int(mask.sum())
    index = np.zeros(mask.shape, int)
    index[mask] = np.arange(count)
    own = covariance[index[:, :, None], index[:, None]] * (mask[:, :, None] & mask[:, None])
    gain_var = np.where(blind, np.inf, np.diag(covariance))[count:].reshape(-1, 2).sum(axis=1)
    return layout.deviations(parameters, own, np.sqrt(gain_var) / pattern, mask & ~blind[index])
