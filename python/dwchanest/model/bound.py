"""The Cramér-Rao bound: the least error that any unbiased estimator of the paths can have."""

from dataclasses import dataclass

import numpy as np

from dwchanest.model import checks, directions, limits
from dwchanest.model.array import Array
from dwchanest.model.observation import noise_var_for_snr, through_beams, whitener
from dwchanest.model.paths import Deviations, Paths, carrier_batches, path_factors, require_paths
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

# Information below this share of the largest is rounding: the sounding cannot see that direction.
_SINGULAR = 1e-13


@dataclass(frozen=True, eq=False)
class Bound:
    """The Cramér-Rao bound of one scene.

    Attributes:
        std: the least deviation of each path's parameters.
        nmse_db: the least channel NMSE over the whole band.
        pilot_nmse_db: the same on the pilot carriers.
    """

    std: Deviations
    nmse_db: float
    pilot_nmse_db: float


def cramer_rao(
    sounding: Sounding, paths: Paths, *, snr_db: float | None = None, noise_var: float | None = None
) -> Bound:
    """Return the bound for `paths`, given `snr_db` or the `noise_var` per antenna.

    Parameters that the sounding cannot separate get infinite deviations, and the NMSE counts
    only what it can see.
    """
    sounding, paths = require_sounding(sounding), require_paths(paths)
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
    covariance, blind = _invert(2 * _information(sounding, paths))
    covariance *= variance
    return Bound(
        std=_deviations(sounding, paths, covariance, blind),
        nmse_db=_nmse_db(sounding, paths, covariance, sounding.offsets_hz()),
        pilot_nmse_db=_nmse_db(
            sounding, paths, covariance, sounding.offsets_hz(sounding.pilot_carriers)
        ),
    )


def _slopes(array: Array, steering: ComplexArray, frequency_hz: FloatArray) -> list[ComplexArray]:
    """Return the steering's derivative by each free cosine."""
    rate = 2j * np.pi / SPEED_OF_LIGHT_M_S * frequency_hz[:, None, None]
    return [rate * axis[:, None] * steering for axis in directions.coordinates_m(array).T]


def _derivatives(
    sounding: Sounding, paths: Paths, offsets_hz: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return factors (K, elements, parameters) with dH/dθ_j = rx[:, :, j] tx[:, :, j]ᵀ.

    Parameters run over paths within each of: transmit cosines, receive cosines, delay, log
    magnitude and phase.
    """
    tx, rx, gains = path_factors(sounding, paths, offsets_hz)
    tx = tx * gains[:, None, :]
    tx_slopes = _slopes(sounding.tx, tx, sounding.carrier_hz + offsets_hz)
    rx_slopes = _slopes(sounding.rx, rx, sounding.carrier_hz + offsets_hz)
    by_delay = -2j * np.pi * offsets_hz[:, None, None] * tx
    return (
        np.concatenate([*tx_slopes, *[tx] * len(rx_slopes), by_delay, tx, 1j * tx], axis=2),
        np.concatenate([*[rx] * len(tx_slopes), *rx_slopes, rx, rx, rx], axis=2),
    )


def _information(sounding: Sounding, paths: Paths) -> FloatArray:
    """Return Re(JᴴJ) for the whitened frame."""
    offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)
    combiner = sounding.combiner @ whitener(sounding.combiner).swapaxes(-1, -2)
    total = np.zeros(())
    for batch in carrier_batches(sounding, paths, len(offsets_hz)):
        tx, rx = _derivatives(sounding, paths, offsets_hz[batch])
        beams = through_beams(sounding.precoder, tx, sounding.symbols)
        sent = np.einsum("kptj,ptk->kpj", beams, sounding.pilots[..., batch])
        jacobian = through_beams(combiner, rx, sounding.symbols) * sent[:, :, None, :]
        jacobian = jacobian.reshape(-1, tx.shape[2])
        total = total + (jacobian.conj().T @ jacobian).real
    return total


def _invert(information: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the pseudo-inverse, and each parameter's share in the null space."""
    scale = np.sqrt(np.diag(information))
    scale = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    seen = values > _SINGULAR * values.max()
    root = vectors[:, seen] / np.sqrt(values[seen]) / scale[:, None]
    return root @ root.T, np.sum(vectors[:, ~seen] ** 2, axis=1)


def _nmse_db(
    sounding: Sounding, paths: Paths, covariance: FloatArray, offsets_hz: FloatArray
) -> float:
    gram = np.zeros(covariance.shape)
    for batch in carrier_batches(sounding, paths, len(offsets_hz)):
        for tx, rx in zip(*_derivatives(sounding, paths, offsets_hz[batch]), strict=True):
            gram += ((tx.conj().T @ tx) * (rx.conj().T @ rx)).real
    # The channel is the sum of its own derivatives by log magnitude.
    magnitudes = slice(-2 * len(paths), -len(paths))
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(np.sum(covariance * gram) / gram[magnitudes, magnitudes].sum()))


def _deviations(
    sounding: Sounding, paths: Paths, covariance: FloatArray, blind: FloatArray
) -> Deviations:
    count = len(paths)
    kinds = len(covariance) // count
    own = np.einsum("albl->lab", covariance.reshape(kinds, count, kinds, count))
    unseen = np.where(blind.reshape(kinds, count) > 1e-6, np.inf, 0)
    split = directions.free_cosines(sounding.tx)

    def angles(array: Array, azimuth: FloatArray, elevation: FloatArray, part: slice) -> FloatArray:
        cosines = directions.to_cosines(array, azimuth, elevation)
        deviations = directions.angle_deviations(array, cosines, own[:, part, part])
        return deviations + unseen[part].sum(axis=0)

    aod, aod_el = angles(sounding.tx, paths.aod_deg, paths.aod_el_deg, slice(split))
    aoa, aoa_el = angles(sounding.rx, paths.aoa_deg, paths.aoa_el_deg, slice(split, -3))
    return Deviations(
        aod_deg=aod,
        aoa_deg=aoa,
        delay_s=np.sqrt(own[:, -3, -3]) + unseen[-3],
        gain=abs(paths.gain) * np.sqrt(own[:, -2, -2] + own[:, -1, -1]) + unseen[-2:].sum(axis=0),
        aod_el_deg=aod_el,
        aoa_el_deg=aoa_el,
    )
