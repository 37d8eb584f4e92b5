"""A small link and scenes of Gaussian clusters, drawn ray by ray."""

from dataclasses import replace
from functools import cache

import numpy as np

import dwchanest as dw
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe

SPACING_M = 2.5e-3
# Departure, arrival, their spreads, delay and power.
CLUSTERS = [(-20, 30, 5, 7, 5e-9, 0.5), (25, -10, 4, 6, 12e-9, 0.3), (0, -35, 5, 5, 21e-9, 0.2)]


@cache
def link(**changes):
    recipe = replace(
        PRESETS["room"],
        fft_len=128,
        cp_len=48,
        pilot_carriers=CarrierRecipe("random", 21, edge=60, seed=3),
        tx=dw.Array.linear(24, SPACING_M),
        rx=dw.Array.linear(16, SPACING_M),
        combiner=BeamRecipe("random", 3, switched=True),
        pilots=PilotRecipe("qpsk", 24),
    )
    return replace(recipe, **changes).build()


def rays(seed, clusters=CLUSTERS, count=100, paths=()):
    """Return `count` rays of equal power a cluster, after `paths` (aod, aoa, delay, gain)."""
    rng = np.random.default_rng(seed)
    columns = [np.array(paths, complex).reshape(-1, 4).T]
    for aod, aoa, aod_spread, aoa_spread, delay_s, power in clusters:
        gains = np.sqrt(power / count) * np.exp(2j * np.pi * rng.random(count))
        angles = rng.normal([[aod], [aoa]], [[aod_spread], [aoa_spread]], (2, count))
        columns.append([*angles, np.full(count, delay_s), gains])
    *real, gain = np.concatenate(columns, axis=1)
    return dw.Paths(*np.real(real), gain)


@cache
def estimated(seed=0):
    """Return a scene of three clusters and a path, its frame, and the estimate."""
    truth = rays(seed, paths=[(40, 5, 16e-9, 0.5)])
    y = dw.simulate(link(), truth, snr_db=10, seed=seed)
    return truth, y, dw.Estimator(link()).estimate(y)


def error_db(estimate, truth):
    carriers = estimate.sounding.carriers[4::8]
    return dw.nmse_db(estimate.channel(carriers), truth.channel(estimate.sounding, carriers))
