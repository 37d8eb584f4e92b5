"""The power-delay profile (PDP) of a frame's pilots."""

import numpy as np

from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# Delays times pilots, or times beams, that are transformed at once.
_ENTRIES_AT_ONCE = 2**20
# A taper lowers the sidelobes of pilots that fill the band. Of scattered ones it only raises them.
# Pilots count as filling it if their gaps vary by less than this share of their mean.
_EVEN_GAPS = 0.5


def delay_profile(sounding: Sounding, y: ComplexArray, delays_s: FloatArray) -> FloatArray:
    """Return the power at each delay, averaged over the beams; y has shape (P, R, K)."""
    offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)
    responses = _responses(sounding, y) * _taper(offsets_hz)
    step = max(_ENTRIES_AT_ONCE // max(responses.shape), 1)
    parts = [
        responses @ np.exp(2j * np.pi * np.outer(offsets_hz, delays_s[start : start + step]))
        for start in range(0, len(delays_s), step)
    ]
    return np.concatenate([np.mean(abs(part) ** 2, axis=0) for part in parts])


def _responses(sounding: Sounding, y: ComplexArray) -> ComplexArray:
    """Take the pilots' values out; return one frequency response a row."""
    pilots = sounding.pilots
    if sounding.precoder.ndim == sounding.combiner.ndim == 2:
        responses = np.einsum("ktp,prk->trk", np.linalg.pinv(pilots.transpose(2, 0, 1)), y)
    else:
        responses = pilots.conj()[:, :, None] * y[:, None]
    return responses.reshape(-1, y.shape[-1])


def _taper(offsets_hz: FloatArray) -> FloatArray:
    """Return weights that sum to 1: a Hann window if the pilots are close to evenly spaced."""
    gaps_hz, weights = np.diff(np.sort(offsets_hz)), np.ones(len(offsets_hz))
    if len(gaps_hz) and gaps_hz.std() < _EVEN_GAPS * gaps_hz.mean():
        place = (offsets_hz - offsets_hz.min() + gaps_hz.mean()) / (
            gaps_hz.sum() + 2 * gaps_hz.mean()
        )
        weights = np.sin(np.pi * place) ** 2
    return weights / weights.sum()
