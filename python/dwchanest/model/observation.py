"""What a receiver sees of a channel, straight from the formula, and how far estimates are off."""

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import checks
from dwchanest.model.clusters import Clusters
from dwchanest.model.paths import Paths, carrier_batches, channel_terms, require_paths
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.stacks import qr
from dwchanest.model.types import ComplexArray, FloatArray

# A beam that adds less than this share of the strongest one's power is taken as a repeat.
RANK_TOLERANCE = 1e-7


def simulate(
    sounding: Sounding,
    paths: Paths,
    *,
    snr_db: float | None = None,
    noise_var: float | None = None,
    seed: int | np.random.Generator | None = None,
    doppler: bool = False,
) -> ComplexArray:
    """Return one frame, y[p, :, k] = W_pᵀ (H_k F_p s[p, :, k] + n). By default it has no noise.

    Args:
        sounding: the link.
        paths: the channel.
        snr_db: signal over noise behind the combiner, per pilot sample.
        noise_var: instead of `snr_db`, the noise variance at each antenna.
        seed: of the noise.
        doppler: turn each path's phase from symbol to symbol by its `doppler_hz`, with the gain
            that of the middle of the pilot symbols. By default the paths are held still.

    Returns:
        y, shape (P symbols, R chains, K pilots).
    """
    if snr_db is not None and noise_var is not None:
        raise ValueError("both snr_db and noise_var are given; give one of them")
    y = _clean(require_sounding(sounding), require_paths(paths), checks.flag("doppler", doppler))
    if snr_db is not None:
        noise_var = noise_var_of(sounding, y, snr_db)
    if noise_var is None:
        return y
    return y + combined_noise(sounding, noise_var, np.random.default_rng(seed))


def noise_var_for_snr(sounding: Sounding, paths: Paths, snr_db: float) -> float:
    """Return the noise variance per antenna at which `paths` arrive with `snr_db`."""
    return noise_var_of(sounding, simulate(sounding, paths), snr_db)


def noise_var_of(sounding: Sounding, clean: ComplexArray, snr_db: float) -> float:
    """Return the noise variance per antenna that gives the noiseless frame `clean` its SNR."""
    noise_gain = np.mean(np.sum(abs(sounding.combiner) ** 2, axis=-2))
    snr = 10 ** (checks.real_number("snr_db", snr_db, -300.0) / 10)
    return float(np.mean(abs(clean) ** 2) / noise_gain / snr)


def combined_noise(sounding: Sounding, noise_var: float, rng: np.random.Generator) -> ComplexArray:
    """Return white antenna noise as it leaves the combiner, shape (P, R, K)."""
    deviation = np.sqrt(checks.real_number("noise_var", noise_var, 0.0) / 2)
    # With W = QU, the noise Wᵀn is distributed as Uᵀ times white noise: no draw per antenna.
    _, upper = qr(sounding.combiner)
    shape = (sounding.symbols, upper.shape[-2], 2 * len(sounding.pilot_carriers))
    return upper.swapaxes(-1, -2) @ (deviation * rng.standard_normal(shape).view(complex))


def symbol_times_s(sounding: Sounding) -> FloatArray:
    """Return each pilot symbol's time from the middle of them all, shape (P,)."""
    symbols = np.arange(sounding.symbols) - (sounding.symbols - 1) / 2
    return symbols * (sounding.symbol_len / sounding.sample_rate)


def transmitted(sounding: Sounding) -> ComplexArray:
    """Return F_p s[p, :, k], what each element sends, shape (K, P, tx elements)."""
    return (sounding.precoder @ sounding.pilots).transpose(2, 0, 1)


def observe_channel(sounding: Sounding, channel: ComplexArray) -> ComplexArray:
    """Return the noiseless y (P, R, K) of any channel (K pilots, rx elements, tx elements)."""
    arriving = transmitted(sounding) @ channel.transpose(0, 2, 1)
    return sounding.combiner.swapaxes(-1, -2) @ arriving.transpose(1, 2, 0)


def whitener(combiner: ComplexArray) -> ComplexArray:
    """Return Q such that Q Wᵀ n is white, with the variance of the antenna noise n.

    Equal or zero beams carry nothing new, so Q has a zero row for each. Otherwise Q is
    Hermitian, so that each whitened row is mostly its own chain's.

    Args:
        combiner: W, shape (..., elements, chains).

    Returns:
        Q, shape (..., chains, chains).
    """
    powers, axes = np.linalg.eigh(combiner.swapaxes(-1, -2) @ combiner.conj())
    kept = powers > RANK_TOLERANCE * powers.max(axis=-1, keepdims=True)
    weights = kept / np.sqrt(np.where(kept, powers, 1))
    rows = weights[..., None] * axes.conj().swapaxes(-1, -2)
    return np.where(kept.all(axis=-1)[..., None, None], axes @ rows, rows)


def nmse_db(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return ‖estimate − truth‖² / ‖truth‖² in dB, for two channels of the same shape."""
    estimate, truth = np.asarray(estimate), np.asarray(truth)
    if estimate.shape != truth.shape:
        raise ValueError(
            f"the estimate has shape {estimate.shape} and the truth {truth.shape}; "
            "take both on the same subcarriers"
        )
    return _ratio_db(total_energy(estimate - truth), total_energy(truth))


def paths_nmse_db(
    sounding: Sounding, estimate: Paths, truth: Paths, clusters: Clusters | None = None
) -> float:
    """Return the NMSE in dB of `estimate` and its `clusters` over the band, in little memory."""
    error = total = 0.0
    step = max(2**17 // (sounding.tx.elements * sounding.rx.elements), 1)
    for start in range(0, sounding.fft_len, step):
        carriers = sounding.carriers[start : start + step]
        channel = truth.channel(sounding, carriers)
        diffuse = clusters.channel(sounding, carriers) if clusters else 0
        error += total_energy(estimate.channel(sounding, carriers) + diffuse - channel)
        total += total_energy(channel)
    return _ratio_db(error, total)


def total_energy(values: ComplexArray) -> float:
    """Return the sum of the squared magnitudes of all `values`."""
    return float(np.vdot(values, values).real)


def _ratio_db(error: float, total: float) -> float:
    """Return error over total in dB; NaN where both are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * np.log10(np.divide(error, total)))


def _clean(sounding: Sounding, paths: Paths, doppler: bool) -> ComplexArray:
    offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)
    y = np.empty(sounding.observation_shape, complex)
    for batch in carrier_batches(sounding, paths, len(offsets_hz)):
        tx, rx, gains, path = channel_terms(sounding, paths, offsets_hz[batch])
        sent = np.einsum(
            "kptl,ptk->kpl",
            through_beams(sounding.precoder, tx, sounding.symbols),
            sounding.pilots[..., batch],
        )
        if doppler:
            sent *= np.exp(2j * np.pi * np.outer(symbol_times_s(sounding), paths.doppler_hz[path]))
        heard = through_beams(sounding.combiner, rx, sounding.symbols)
        y[..., batch] = np.einsum("kprl,kpl->prk", heard, sent * gains[:, None, :])
    return y


def through_beams(beams: ComplexArray, steering: ComplexArray, symbols: int) -> ComplexArray:
    """Return each beam's response (K, symbols, chains, L) to `steering` (K, elements, L)."""
    rows = beams.swapaxes(-1, -2).reshape(-1, beams.shape[-2])
    count, _, width = steering.shape
    response = (rows @ steering).reshape(
        count, len(rows) // beams.shape[-1], beams.shape[-1], width
    )
    return np.broadcast_to(response, (count, symbols, beams.shape[-1], width))
