"""Small soundings and scenes for the baselines' tests."""

from dataclasses import replace

import numpy as np

import dwchanest as dw
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe

SPACING_M = 2.4e-3
PER_PILOT = ("esprit", "esprit-mdl", "omp", "omp-offgrid")
BASELINES = (*PER_PILOT, "omp-delay")
TWO_PATHS = dw.Paths([-30.5, 21.2], [40.3, -12.7], [2.2e-9, 6.1e-9], [1j, -0.5])


def small_sounding(tx=8, rx=8, symbols=12, pilots=8, **changes):
    """Return a link that suits every baseline: each element has a chain of its own."""
    fields = dict(
        fft_len=64,
        cp_len=16,
        tx=dw.Array.linear(tx, SPACING_M),
        rx=dw.Array.linear(rx, SPACING_M),
        precoder=BeamRecipe("identity", tx),
        combiner=BeamRecipe("identity", rx),
        pilot_carriers=CarrierRecipe("random", pilots),
        pilots=PilotRecipe("qpsk", symbols),
    )
    return replace(PRESETS["paper"], **fields | changes).build()


def baseline(sounding, method, count=2, **options):
    known = {"num_paths": count} if method == "esprit" else {}
    return dw.Estimator(sounding, method, **known, **options)


def pilot_nmse_db(estimate, truth):
    sounding = estimate.sounding
    carriers = sounding.pilot_carriers
    return dw.nmse_db(estimate.channel(carriers), truth.channel(sounding, carriers))


def paths_on_grid(rows, columns, points, delay_s, gain):
    """Return paths whose cosines are cells of an OMP grid of `points` along a horizontal line."""
    aod, aoa = (
        np.degrees(np.arcsin(2 * np.array(cells) / points - 1)) for cells in (rows, columns)
    )
    return dw.Paths(aod, aoa, delay_s, gain)
