"""Curved waves between flat arrays, laid out for the kernels."""

import math

import numpy as np

from dwchanest import _kernels
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.coupling import nodes_for
from dwchanest.model.layout import Layout
from dwchanest.model.response import Flat
from dwchanest.model.types import SPEED_OF_LIGHT_M_S

# At the worst pair of elements. Over both apertures the error is below −70 dB.
NODE_TOLERANCE = 1e-3
# Enough for lines at any range, and for planes of 32×32 from five apertures on.
MOST_NODE_PAIRS = 2**14
# Of one path's atom and slopes. A longer frame is left to the grown fit, which limits its work.
MOST_BYTES = 2**24


def curved_waves(space: PathSpace) -> _kernels.CurvedWaves | None:
    """Return the kernel for curved paths, or None if the arrays or the frame do not suit it."""
    s, tx, rx = space.sounding, space.tx.response, space.rx.response
    if not (isinstance(tx, Flat) and isinstance(rx, Flat) and space.curvature_steps.any()):
        return None
    # On a few elements curvature splits no path, and is one rival among the faults.
    if space.clump_width < RESOLUTION:
        return None
    if 8 * Layout(s.tx, s.rx).size * math.prod(s.observation_shape) > MOST_BYTES:
        return None
    wavelength_m = SPEED_OF_LIGHT_M_S / s.carrier_hz
    top_hz = s.carrier_hz * (1 + space.squints.max())
    most_per_m = 1 / max(tx.aperture_m, rx.aperture_m)
    ends = (tx, space.tx.used), (rx, space.rx.used)

    levels = {}
    for cross_per_m in most_per_m * np.geomspace(1e-4, 1, 50):
        nodes = nodes_for(tx, rx, cross_per_m, cross_per_m, top_hz, NODE_TOLERANCE)
        counts = len(nodes[0].points_m), len(nodes[1].points_m)
        if math.prod(counts) > MOST_NODE_PAIRS:
            break
        tables = (
            (own.points_m @ end.axes.T / wavelength_m, own.weights[used].T.astype("f4", order="C"))
            for own, (end, used) in zip(nodes, ends, strict=True)
        )
        levels[counts] = (cross_per_m * wavelength_m, *tables)
    sends, hears = ((end.centred_m[used] / wavelength_m, end.axes, end.front) for end, used in ends)
    return _kernels.CurvedWaves(
        space.dictionary,
        sends,
        hears,
        space.curvature_steps * wavelength_m,
        most_per_m * wavelength_m,
        list(levels.values()),
    )
