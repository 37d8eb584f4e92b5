"""How far a fitted calibration can be trusted, and what the recordings left unknown."""

import numpy as np

from dwchanest.link.calibrating.alignment import delay_profile
from dwchanest.link.calibrating.hardware_fit import ELEMENT_PRIOR, HardwareFit, real_form
from dwchanest.link.calibrating.hardware_model import (
    CHAIN_DELAYS,
    CHAIN_GAINS,
    ELEMENTS,
    HardwareModel,
)
from dwchanest.model.paths import Paths
from dwchanest.model.recipe import seeded_uniform
from dwchanest.model.types import ComplexArray, FloatArray

# The error in other directions is the mean over this many, within these angles of broadside.
_PROBES = 12
_PROBE_AZIMUTH_DEG, _PROBE_ELEVATION_DEG = 60.0, 30.0
# An element whose deviation is still this share of the prior's has not been measured.
_UNMEASURED = 0.3
# A chain has not been measured if its gain (as a share) or its delay (in samples) is this loose.
_LOOSE_CHAIN = 3.0
# Noise alone lifts a delay profile by this many of its deviations in under one case in a million.
_NOISE_PEAK = 6.0


def stray_db(fit: HardwareFit, recording: int) -> float:
    """Return the strongest arrival that the model leaves over, against the source.

    An echo or a wrong angle shows as a peak over delay. Noise does not, and counts for nothing.
    """
    s, residual = fit.model.sounding, fit.residual(recording)
    fixed = s.precoder.ndim == s.combiner.ndim == 2

    def profile(y: ComplexArray) -> FloatArray:
        rows = y[:, :, None, :] * s.pilots[:, None].conj()
        # Fixed beams let the symbols add in phase, which parts the transmit chains far better.
        return delay_profile(s, (rows.sum(axis=0) if fixed else rows).reshape(-1, y.shape[2]))

    left, source = profile(residual), profile(fit.frames[recording] - residual)
    rows = s.rx_chains * (min(s.symbols, s.tx_chains) if fixed else s.symbols)
    floor = left.mean() * (1 + _NOISE_PEAK / np.sqrt(rows) + 2 * _NOISE_PEAK / rows)
    return _db(max(left.max() - floor, 0) / max(source.max(), 1e-30))


def deviations(fit: HardwareFit, covariance: FloatArray) -> dict[str, FloatArray]:
    """Return the RMS error of each value about its group's mean; infinite if not measured.

    Gains are in the units of `fit.values` over their group's RMS, and delays in samples.
    """
    size, found = fit.model.size, {}
    real, imaginary = slice(size), slice(size, None)
    complex_form = covariance[real, real] + covariance[imaginary, imaginary]
    complex_form = complex_form + 1j * (covariance[imaginary, real] - covariance[real, imaginary])
    for name in (*ELEMENTS, *CHAIN_GAINS, *CHAIN_DELAYS):
        chosen = fit.model.where[name]
        used = fit.model.wiring(name[:2]).any(axis=1 if name in ELEMENTS else 0)
        values = np.ones(len(chosen)) if name in CHAIN_DELAYS else fit.values[chosen]
        # Only ratios within a group matter: the recordings' own gains and delays take the rest.
        common = values * used / np.linalg.norm(values * used)
        project = np.eye(len(chosen)) - np.outer(common, common.conj())
        variance = np.sum(project @ complex_form[np.ix_(chosen, chosen)] * project.conj(), axis=1)
        deviation = np.sqrt(abs(variance) / np.mean(abs(values[used]) ** 2))
        limit = _UNMEASURED * ELEMENT_PRIOR if name in ELEMENTS else _LOOSE_CHAIN
        known = (used & (deviation < limit)) | (name in ELEMENTS and fit.keep_elements)
        found[name] = np.where(known, deviation, np.inf)
    return found


def error_db(fit: HardwareFit, covariance: FloatArray) -> float:
    """Return the expected error of the calibrated response toward directions not recorded."""
    reach = np.array([_PROBE_AZIMUTH_DEG] * 2 + [_PROBE_ELEVATION_DEG] * 2)[:, None]
    aod, aoa, aod_el, aoa_el = reach * (2 * seeded_uniform("probes", 0, 4, _PROBES) - 1)
    s = fit.model.sounding
    probes = HardwareModel(s, Paths(aod, aoa, 0, 1, aod_el, aoa_el), drift=False)
    hardware = (*ELEMENTS, *CHAIN_GAINS, *CHAIN_DELAYS)
    chosen = probes.indices(hardware)
    values = probes.ideal()
    values[chosen] = fit.values[chosen]
    gram, energy = np.zeros((len(chosen),) * 2, complex), 0.0
    for m in range(_PROBES):
        parts = probes.linearise(values, m, (*hardware, "gain", "timing"))
        whole = np.sum([slopes.conj().T @ slopes for _, _, slopes in parts], axis=0)
        # A path's own gain and delay take up part of any error.
        own, cross = whole[-2:, -2:], whole[:-2, -2:]
        gram += whole[:-2, :-2] - cross @ np.linalg.pinv(own, 1e-12) @ cross.conj().T
        energy += own[0, 0].real
    both = np.r_[chosen, fit.model.size + chosen]
    return _db(max(np.sum(real_form(gram) * covariance[np.ix_(both, both)]), 0) / energy)


def _db(ratio: float) -> float:
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(ratio))
