"""Whether a Q-D file's phases already hold the carrier's, which the file does not state.

By default a specular ray's Phase is π for each reflection. With `enablePhaseOutput` the tracer adds
2π · frequency · Delay. Diffuse rays have random phases either way.
"""

import numpy as np

from dwchanest.model.types import FloatArray

_DEFAULT_CARRIER_HZ = 60e9
# Carriers are whole multiples of this, which is far coarser than a stored gain's rounding.
_CARRIER_STEP_HZ = 1e7
# How seldom random phases may pass for the carrier's.
_FALSE_ALARM = 1e-3
# Phases are stored with five digits or more, so a closer agreement is no further evidence.
_ROUNDING_RAD = 1e-4
# Far more than a decision needs.
_MOST_RAYS = 2000


def carrier_in_phases_hz(
    delay_s: FloatArray, gain_db: FloatArray, phase: FloatArray, carrier_hz: float
) -> float | None:
    """Return the frequency whose phase the rays hold, or None. All shapes are (rays,).

    It is sought at `carrier_hz`, at the tracer's default, and where free-space loss would give the
    least attenuated ray its gain.
    """
    strongest = np.argsort(-gain_db)
    _, distinct = np.unique(delay_s[strongest], return_index=True)
    rays = strongest[np.sort(distinct)[:_MOST_RAYS]]
    if not len(rays):
        return None
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        free_space_hz = np.min(10 ** (-gain_db / 20) / (4 * np.pi * delay_s))
        rounded_hz = np.round(free_space_hz / _CARRIER_STEP_HZ) * _CARRIER_STEP_HZ

    def log_chance(frequency_hz: float) -> float:
        return _log_chance(phase[rays] - 2 * np.pi * frequency_hz * delay_s[rays])

    candidates = filter(np.isfinite, [carrier_hz, _DEFAULT_CARRIER_HZ, float(rounded_hz)])
    best_hz = min(candidates, key=log_chance)
    return best_hz if log_chance(best_hz) < min(log_chance(0), 0) + np.log(_FALSE_ALARM) else None


def _log_chance(phase: FloatArray) -> float:
    """Return a bound on the log probability that random phases lie as near to multiples of π.

    Some k of n lie within a share p of the range with a probability of at most C(n, k) · pᵏ, and
    the best of n values of k is taken.
    """
    error = np.sort(abs((phase + np.pi / 2) % np.pi - np.pi / 2))
    share = np.maximum(error, _ROUNDING_RAD) / (np.pi / 2)
    k = np.arange(1, len(phase) + 1)
    log_choices = np.cumsum(np.log(k[::-1] / k))
    return float(np.min(log_choices + k * np.log(share)) + np.log(len(phase)))
