"""Where the noise enters the hardware, from the residual of a fitted calibration.

A loss ahead of a receiver's amplifiers leaves its noise as it is, and one behind them lowers that
too. An estimator must know which, to weigh a weak chain or a weak subcarrier rightly.
"""

from dataclasses import replace

import numpy as np
from scipy.special import polygamma

from dwchanest.link.calibrating.hardware_fit import HardwareFit
from dwchanest.link.calibrating.scene import Waves
from dwchanest.model.calibration import ENDS, Calibration, through_elements
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import BoolArray, FloatArray

# The share of a loss, in dB, that lies behind the noise; and the log odds against any, in nats.
_SHARES, _SHARE_COST = np.linspace(0, 1, 11), 3.0
# Noise figures within this of each other are not worth keeping.
_EVEN_DB = 1.5
# With this many samples a chain, an error of its gain in one scene can be told from its noise.
_SAMPLES_FOR_NOISE = 8


def chain_weights(fit: HardwareFit) -> FloatArray:
    """Return the inverse of each receive chain's noise amplitude, up to a common factor.

    The noise follows the chains' gains as far as the residual shows. What they do not explain is
    shrunk as far as chance could give it.
    """
    s = fit.model.sounding
    powers = _residual_power(fit).sum(axis=(0, 2))
    log_gains = np.log(_output_gains(s, fit.model.calibration(fit.values)))
    # Every chain's gain takes up one sample.
    samples = s.symbols * len(s.pilot_carriers) * len(fit.scenes) - 1
    noisy, logs = powers > 1e-10 * powers.max(), np.zeros(len(powers))
    if samples and noisy.sum() > 1:
        logs = _share(powers[noisy], log_gains[noisy], samples) * log_gains
        rest = np.log(powers[noisy]) - logs[noisy]
        rest -= np.median(rest)
        chance = 2 * np.log(len(rest) + 1) * polygamma(1, samples) + (_EVEN_DB / 4.34) ** 2
        logs[noisy] += rest * np.maximum(1 - chance / np.maximum(rest**2, 1e-300), 0)
        logs[~noisy] = np.median(logs[noisy])
    return np.exp(-(logs - np.median(logs)) / 2)


def noise_figures_db(sounding: Sounding, hardware: Calibration, weights: FloatArray) -> FloatArray:
    """Return the noise figures, against their median, of receive chains with these `weights`."""
    figures_db = -10 * np.log10(_output_gains(sounding, hardware) * weights**2)
    return figures_db - np.median(figures_db)


def with_noise(fit: HardwareFit, found: Calibration, live: dict[str, BoolArray]) -> Calibration:
    """Return `found` with noise figures, and the shared response at the end that the noise shows.

    Args:
        fit: whose values are `found`, but for each group's scale.
        found: the calibration.
        live: which chains of each end work.
    """
    s = fit.model.sounding
    figures_db = noise_figures_db(s, found, chain_weights(fit))
    if np.ptp(figures_db) > _EVEN_DB:
        found = replace(found, rx_chain_noise_db=figures_db)
    if found.response_offsets_hz is None:
        return found

    flat = np.ones(len(found.response_offsets_hz))
    responses = {}
    for end in ENDS:
        response = getattr(found, f"{end}_chain_response")
        responses[end] = np.outer(np.ones(len(live[end])), flat) if response is None else response
    tx, rx = (np.log(abs(responses[end][live[end]])).mean(axis=0) for end in ENDS)
    on_pilots = np.interp(s.offsets_hz(s.pilot_carriers), found.response_offsets_hz, tx + rx)
    by_pilot = _residual_power(fit)[:, live["rx"]].sum(axis=(0, 1))
    samples = s.symbols * int(live["rx"].sum()) * len(fit.scenes)
    moved = np.exp(_share(by_pilot, 2.0 * on_pilots, samples) * (tx + rx) - rx)
    return replace(
        found, tx_chain_response=responses["tx"] / moved, rx_chain_response=responses["rx"] * moved
    )


def _residual_power(fit: HardwareFit) -> FloatArray:
    """Return the sum over scenes of the residual's power, each over its mean, shape (P, R, K)."""
    total = np.zeros(fit.model.sounding.observation_shape)
    for scene in fit.scenes:
        signal = np.tensordot(scene.gains, Waves(fit.model, fit.values, scene).atoms, 1)
        left = scene.frame - signal
        if left[:, 0].size >= _SAMPLES_FOR_NOISE:
            along = np.sum(left * signal.conj(), axis=(0, 2))
            left -= signal * (along / (np.sum(abs(signal) ** 2, axis=(0, 2)) + 1e-300))[:, None]
        power = np.mean(abs(left * scene.weights) ** 2)
        total += abs(left) ** 2 * np.mean(scene.weights**2) / (power + 1e-300)
    return total


def _output_gains(sounding: Sounding, hardware: Calibration) -> FloatArray:
    """Return the power that each receive chain makes of white noise at the antennas, over 0."""
    beams = through_elements(hardware, "rx", sounding.combiner, coupled=False)
    gains = np.sum(
        abs(beams * np.asarray(hardware.rx_chain_gain)).reshape(-1, beams.shape[-1]) ** 2, axis=0
    )
    return np.maximum(gains, 1e-10 * gains.max())


def _share(powers: FloatArray, log_gains: FloatArray, samples: int) -> float:
    """Return the likeliest exponent with which `powers`, of so many `samples`, follow the gains."""
    expected = np.outer(_SHARES, log_gains - log_gains.mean())
    misfit = np.log(np.maximum((powers * np.exp(-expected)).sum(axis=1), 1e-300))
    return float(_SHARES[np.argmin(samples * len(powers) * misfit + _SHARE_COST * (_SHARES > 0))])
