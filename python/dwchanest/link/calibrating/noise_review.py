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
from dwchanest.model.sounding import per_symbol
from dwchanest.model.types import BoolArray, FloatArray

# The share of a loss, in dB, that lies behind the noise; and the log odds against any, in nats.
_SHARES, _SHARE_COST = np.linspace(0, 1, 11), 3.0
# Noise figures within this of each other are not worth keeping.
_EVEN_DB = 1.5


def with_noise(fit: HardwareFit, found: Calibration, live: dict[str, BoolArray]) -> Calibration:
    """Return `found` with noise figures, and the shared response at the end that the noise shows.

    Args:
        fit: whose values are `found`, but for each group's scale.
        found: the calibration.
        live: which chains of each end work.
    """
    model, s = fit.model, fit.model.sounding
    power = np.zeros(s.observation_shape)
    for scene, noise in zip(fit.scenes, fit.noise(), strict=True):
        signal = np.tensordot(scene.gains, Waves(model, fit.values, scene).atoms, 1)
        power += abs(scene.frame - signal) ** 2 / noise
    beams = per_symbol(through_elements(found, "rx", s.combiner), s.symbols)
    by_chain = power.sum(axis=(0, 2)) / np.maximum(np.sum(abs(beams) ** 2, axis=(0, 1)), 1e-300)
    # Every chain's gain takes up one recording.
    samples = s.symbols * len(s.pilot_carriers) * len(fit.scenes) - 1
    figures_db = _noise_figures_db(by_chain, abs(np.asarray(found.rx_chain_gain)), samples)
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
    by_pilot = power[:, live["rx"]].sum(axis=(0, 1))
    samples = s.symbols * int(live["rx"].sum()) * len(fit.scenes)
    moved = np.exp(_share(by_pilot, 2.0 * on_pilots, samples) * (tx + rx) - rx)
    return replace(
        found, tx_chain_response=responses["tx"] / moved, rx_chain_response=responses["rx"] * moved
    )


def _noise_figures_db(powers: FloatArray, gains: FloatArray, samples: int) -> FloatArray:
    """Return the noise over the gain of each chain, against the median.

    What the gains do not explain is shrunk as far as so few `samples` could give it by chance.
    """
    log_gains = 2 * np.log(np.maximum(gains, 1e-5 * gains.max()))
    noisy = powers > 1e-10 * powers.max()
    logs = np.zeros(len(gains))
    if samples and noisy.sum() > 1:
        logs = _share(powers[noisy], log_gains[noisy], samples) * log_gains * noisy
        rest = np.log(powers[noisy]) - logs[noisy]
        rest -= np.median(rest)
        chance = 2 * np.log(len(rest) + 1) * polygamma(1, samples)
        logs[noisy] += rest * np.maximum(1 - chance / np.maximum(rest**2, 1e-300), 0)
        logs[~noisy] = np.median(logs[noisy])
    figures = logs - log_gains
    return 10 / np.log(10) * (figures - np.median(figures))


def _share(powers: FloatArray, log_gains: FloatArray, samples: int) -> float:
    """Return the likeliest exponent with which `powers`, of so many `samples`, follow the gains."""
    expected = np.outer(_SHARES, log_gains - log_gains.mean())
    misfit = np.log(np.maximum((powers * np.exp(-expected)).sum(axis=1), 1e-300))
    return float(_SHARES[np.argmin(samples * len(powers) * misfit + _SHARE_COST * (_SHARES > 0))])
