"""Channels that plane waves on ideal arrays do not describe, for testing how estimators degrade.

Each function takes a sounding, paths and a generator, and returns the channel on the pilots with
shape (K, rx elements, tx elements).
"""

import numpy as np

from dwchanest.model.paths import Paths, path_factors
from dwchanest.model.sounding import Sounding, delay_window_s
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray

ELEMENT_PHASE_DEG = 15.0
ELEMENT_GAIN_DB = 1.0
DIFFUSE_PATHS = 300
DIFFUSE_SHARE = 0.4
"""Of the strongest path's power."""
NEAR_SHARE = 0.15
"""Of the receive array's far-field distance."""


def exact(sounding: Sounding, paths: Paths, rng: np.random.Generator) -> ComplexArray:
    """The model itself."""
    return paths.channel(sounding, sounding.pilot_carriers)


def element_errors(sounding: Sounding, paths: Paths, rng: np.random.Generator) -> ComplexArray:
    """Every element of both arrays has its own gain and phase."""
    tx, rx = (
        10 ** (rng.normal(0, ELEMENT_GAIN_DB, array.elements) / 20)
        * np.exp(1j * np.radians(rng.normal(0, ELEMENT_PHASE_DEG, array.elements)))
        for array in (sounding.tx, sounding.rx)
    )
    return exact(sounding, paths, rng) * np.outer(rx, tx)


def near_sources(sounding: Sounding, paths: Paths, rng: np.random.Generator) -> ComplexArray:
    """Waves arrive curved, from points at the paths' azimuths as seen from the array's centre."""
    offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)
    places_m = sounding.rx.positions_m - sounding.rx.positions_m.mean(axis=0)
    aperture_m = 2 * np.linalg.norm(places_m, axis=1).max()
    range_m = NEAR_SHARE * 2 * aperture_m**2 * sounding.carrier_hz / SPEED_OF_LIGHT_M_S
    azimuth = np.radians(paths.aoa_deg)
    sources_m = range_m * np.c_[np.cos(azimuth), np.sin(azimuth), 0 * azimuth]
    distance_m = np.linalg.norm(sources_m - places_m[:, None], axis=2)
    lag_s = (distance_m - distance_m[0]) / SPEED_OF_LIGHT_M_S
    frequency_hz = sounding.carrier_hz + offsets_hz[:, None, None]
    rx = range_m / distance_m * np.exp(-2j * np.pi * frequency_hz * lag_s)
    tx, _, gains = path_factors(sounding, paths, offsets_hz)
    return (rx * gains[:, None]) @ tx.transpose(0, 2, 1)


def diffuse_echoes(sounding: Sounding, paths: Paths, rng: np.random.Generator) -> ComplexArray:
    """Faint paths from every side follow the first arrival, and die away exponentially."""
    aod_deg, aoa_deg = rng.uniform(-80, 80, (2, DIFFUSE_PATHS))
    delay_s = paths.delay_s.min() + rng.exponential(delay_window_s(sounding)[1] / 8, DIFFUSE_PATHS)
    deviation = abs(paths.gain).max() * np.sqrt(DIFFUSE_SHARE / DIFFUSE_PATHS / 2)
    echoes = Paths(
        aod_deg, aoa_deg, delay_s, rng.normal(0, deviation, 2 * DIFFUSE_PATHS).view(complex)
    )
    return exact(sounding, paths, rng) + exact(sounding, echoes, rng)


def uneven_response(sounding: Sounding, paths: Paths, rng: np.random.Generator) -> ComplexArray:
    """The front end tilts by 12 dB across the band, with dispersion and ripple in its phase."""
    place = sounding.pilot_carriers / sounding.fft_len
    response = (1 - 1.2 * place) * np.exp(4j * place**2 + 0.3j * np.sin(15 * place))
    return exact(sounding, paths, rng) * response[:, None, None]
