"""How far a fitted calibration can be trusted, and what the recordings left unknown."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dwchanest.link.calibrating.alignment import delay_profile
from dwchanest.link.calibrating.direction_errors import MAIN_LOBE
from dwchanest.link.calibrating.hardware_fit import ELEMENT_PRIOR, HardwareFit
from dwchanest.link.calibrating.hardware_model import CHAIN_DELAYS, CHAIN_GAINS, ELEMENTS
from dwchanest.link.calibrating.scene import Scene, Waves
from dwchanest.model.calibration import ENDS, SILENT_DB
from dwchanest.model.paths import Paths
from dwchanest.model.recipe import seeded_uniform
from dwchanest.model.response import Geometry, response_of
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
# A path in the source's main lobe is no echo, nor is one with this many times its energy.
_STRONGEST_ECHO = 2.0


def stray_db(fit: HardwareFit, scene: Scene) -> float:
    """Return the strongest arrival that is neither the source nor an echo, against the source.

    One that the paths leave over shows as a peak over delay. Noise does not, and is not counted.
    With no known source, the measure is against all the paths.
    """
    s = fit.model.sounding
    atoms = Waves(fit.model, fit.values, scene).atoms
    signal = np.tensordot(scene.gains, atoms, 1)
    fixed = s.precoder.ndim == s.combiner.ndim == 2

    def profile(y: ComplexArray) -> FloatArray:
        rows = y[:, :, None, :] * s.pilots[:, None].conj()
        # Fixed beams let the symbols add in phase, which parts the transmit chains far better.
        return delay_profile(s, (rows.sum(axis=0) if fixed else rows).reshape(-1, y.shape[2]))

    left = profile(scene.frame - signal)
    rows = s.rx_chains * (min(s.symbols, s.tx_chains) if fixed else s.symbols)
    floor = left.mean() * (1 + _NOISE_PEAK / np.sqrt(rows) + 2 * _NOISE_PEAK / rows)
    stray = max(left.max() - floor, 0) / max(profile(signal).max(), 1e-30)
    if scene.has_source:
        atoms = atoms.reshape(len(atoms), -1)
        units = atoms / (np.linalg.norm(atoms, axis=1, keepdims=True) + 1e-150)
        beside = abs(units @ units[0].conj()) > MAIN_LOBE
        # Paths that nearly coincide can have any gains, so only their sums are measured.
        lobe = scene.gains[beside] @ atoms[beside]
        source = max(abs(np.vdot(units[0], lobe)) ** 2, 1e-10 * signal.size)
        echo = (abs(units[~beside].conj() @ (signal.ravel() - lobe)) ** 2).max(initial=0) / source
        stray = max(stray, np.vdot(lobe, lobe).real / source - 1, echo * (echo > _STRONGEST_ECHO))
    return _db(stray if stray > 1e-10 else 0)


def cancellation(fit: HardwareFit, scene: Scene) -> float:
    """Return the paths' energies over the scene's, which is large if they only fit as a sum."""
    atoms = Waves(fit.model, fit.values, scene).atoms
    return float(abs(scene.gains) ** 2 @ np.mean(abs(atoms) ** 2, axis=(1, 2, 3)))


def source_share(fit: HardwareFit, scene: Scene) -> float:
    """Return the share of a scene's power that comes from its source's direction, at any delay."""
    atom = Waves(fit.model, fit.values, scene).atoms[0] * scene.weights
    matched = abs(np.sum(scene.frame * scene.weights * atom.conj(), axis=(0, 1))) ** 2
    return float(np.sum(matched / (np.sum(abs(atom) ** 2, axis=(0, 1)) + 1e-300)) / atom.size)


def deviations(
    fit: HardwareFit, covariance: FloatArray, tilted: Sequence[str]
) -> dict[str, FloatArray]:
    """Return the RMS error of each gain and delay about its group's mean; infinite if not measured.

    Gains are over their group's RMS, and delays in samples. At `tilted` ends the tilt is left out.
    """
    model, found = fit.model, {}
    real, imaginary = slice(model.size), slice(model.size, None)
    complex_form = covariance[real, real] + covariance[imaginary, imaginary]
    complex_form = complex_form + 1j * (covariance[imaginary, real] - covariance[real, imaginary])
    for name in (*ELEMENTS, *CHAIN_GAINS, *CHAIN_DELAYS):
        end, chosen = name[:2], model.where[name]
        wiring, response = model.wiring(end), response_of(getattr(model.sounding, end))
        used = wiring.any(axis=1 if name in ELEMENTS else 0)
        if name in CHAIN_DELAYS:  # that of a dead chain is anything, and would spoil the mean
            sizes = abs(fit.values[model.where[f"{end}_chain_gain"]])
            used = used & (sizes >= 10 ** (SILENT_DB / 20) * sizes[used].max())
        values = np.ones(len(chosen)) if name in CHAIN_DELAYS else fit.values[chosen]
        # Only ratios within a group matter: the recordings' own gains and delays take the rest.
        shapes = np.ones((len(chosen), 1))
        if end in tilted and isinstance(response, Geometry):
            places = response.centred_m / response.aperture_m
            if name in ELEMENTS:
                shapes = np.c_[shapes, places]
            elif name in CHAIN_GAINS and model.has_subarrays(end):
                shapes = np.c_[shapes, wiring.T @ places / np.maximum(wiring.sum(0), 1)[:, None]]
        common = shapes * (values * used)[:, None]
        project = np.eye(len(chosen)) - common @ np.linalg.pinv(common, 1e-9)
        variance = np.sum(project @ complex_form[np.ix_(chosen, chosen)] * project.conj(), axis=1)
        deviation = np.sqrt(abs(variance) / np.mean(abs(values[used]) ** 2))
        limit = _UNMEASURED * ELEMENT_PRIOR if name in ELEMENTS else _LOOSE_CHAIN
        known = (used & (deviation < limit)) | (name in ELEMENTS and model.kept is not None)
        found[name] = np.where(known, deviation, np.inf)
    return found


def error_db(fit: HardwareFit, covariance: FloatArray, tilted: Sequence[str]) -> float:
    """Return the expected error of the calibrated response toward directions not recorded.

    A path's own gain and delay take up part of any error, as do its angles at `tilted` ends.
    """
    model, layout = fit.model, fit.model.layout
    reach = np.array([_PROBE_AZIMUTH_DEG] * 2 + [_PROBE_ELEVATION_DEG] * 2)[:, None]
    aod, aoa, aod_el, aoa_el = model.in_view(
        reach * (2 * seeded_uniform("probes", 0, 4, _PROBES) - 1)
    )
    probes = layout.from_paths(Paths(aod, aoa, 0, 1, aod_el, aoa_el))[:, layout.plane]
    moving = fit.real_indices(fit.free)
    covariance, error, energy = covariance[np.ix_(moving, moving)], 0.0, 0.0
    # So little noise that the priors of a path's own parameters count for nothing.
    noise, gain = 1e-9, max(abs(scene.gains).max() for scene in fit.scenes)
    for probe in layout.confine(probes):
        source = np.r_[probe[:-1], np.nan]
        for end in set(ENDS) & set(tilted):
            source[getattr(layout, end)] = np.nan
        scene = replace(fit.scenes[0], source=source, paths=probe[None], gains=np.array([gain]))
        scene = replace(scene, doubt=None)
        matrix = fit.equations(scene, fit.free, noise, complex).reduced(1e-13)[0]
        error += np.sum(matrix * covariance) * noise
        energy += np.sum(abs(gain * Waves(model, fit.values, scene).atoms) ** 2)
    return _db(max(error, 0) / energy)


def _db(ratio: float) -> float:
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(ratio))
