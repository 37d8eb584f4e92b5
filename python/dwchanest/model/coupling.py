"""The part of a curved path's length that depends on both elements at once.

With t and r measured from the centroids, a their parts along the path, t⊥ and r⊥ those across it,
κ = 1/range and C the cross curvature, it is, to third order,

    −t⊥ᵀC r⊥ (1 + κt·at + κr·ar) + ½ ar |Cᵀt⊥|² + ½ at |C r⊥|².

Its phase is smooth over both apertures, so a few Chebyshev nodes on each stand for all elements.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model.phasors import chebyshev, nodes_needed
from dwchanest.model.response import Geometry, Response, ray_axes
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, FloatArray

# The length is quadratic in each place, and so are its slopes, even where C is 0.
_FEWEST_NODES = 3


class Rays(NamedTuple):
    """Paths as one end sees them. Each field has shape (L,)."""

    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    curvature_per_m: FloatArray


class Nodes(NamedTuple):
    """Points that stand for an array's elements.

    Attributes:
        points_m: from the centroid, shape (nodes, 3).
        weights: interpolate from the nodes to the elements, shape (elements, nodes).
    """

    points_m: FloatArray
    weights: FloatArray


def coupling_m(
    tx_points_m: FloatArray, rx_points_m: FloatArray, tx: Rays, rx: Rays, cross_per_m: FloatArray
) -> FloatArray:
    """Return the coupling's length for C of shape (L, 2, 2), as (L, rx points, tx points)."""
    t = ray_axes(tx.azimuth_deg, tx.elevation_deg) @ tx_points_m.T
    r = ray_axes(rx.azimuth_deg, rx.elevation_deg) @ rx_points_m.T
    t_along, r_along = t[:, :1], r[:, 0, :, None]
    t_mapped, r_mapped = cross_per_m.swapaxes(1, 2) @ t[:, 1:], cross_per_m @ r[:, 1:]
    nearer = (
        1
        + tx.curvature_per_m[:, None, None] * t_along
        + rx.curvature_per_m[:, None, None] * r_along
    )
    return (
        r_along / 2 * np.sum(t_mapped**2, axis=1)[:, None]
        + t_along / 2 * np.sum(r_mapped**2, axis=1)[:, :, None]
        - r[:, 1:].swapaxes(1, 2) @ t_mapped * nearer
    )


def longest_coupling_s(tx: Response, rx: Response, cross_per_m: ArrayLike) -> FloatArray:
    """Return twice the coupling's delay at the apertures' corners: room for its third order."""
    return np.asarray(cross_per_m) * tx.aperture_m * rx.aperture_m / 2 / SPEED_OF_LIGHT_M_S


def nodes_for(
    tx: Geometry,
    rx: Geometry,
    cross_per_m: float,
    curvature_per_m: float,
    top_hz: float,
    tolerance: float,
) -> tuple[Nodes, Nodes]:
    """Return each end's nodes for a path with that norm of C and that largest curvature."""
    radii_m = [float(np.linalg.norm(end.centred_m, axis=1).max()) for end in (tx, rx)]
    # The third-order terms add this share to the phase, and bend it, which takes more nodes.
    bend = max(cross_per_m, curvature_per_m) * sum(radii_m)
    rate = 2 * math.pi * top_hz / SPEED_OF_LIGHT_M_S * cross_per_m * (1 + bend)

    def nodes(end: Geometry, other_m: float) -> Nodes:
        phases = rate * other_m * np.ptp(end.centred_m, axis=0) / 2
        counts = (
            max(
                nodes_needed(phase, tolerance, end.elements),
                2 * nodes_needed(phase * bend / 2, tolerance, end.elements) - 1,
                _FEWEST_NODES,
            )
            for phase in phases
        )
        return _nodes(end, tuple(counts))

    return nodes(tx, radii_m[1]), nodes(rx, radii_m[0])


@lru_cache(maxsize=64)
def _nodes(end: Geometry, counts: tuple[int, ...]) -> Nodes:
    if math.prod(counts) >= end.elements:
        return Nodes(end.centred_m @ end.axes, np.eye(end.elements))
    points_m, weights = np.zeros((1, 3)), np.ones((end.elements, 1))
    for axis, places_m, count in zip(end.axes, end.centred_m.T, counts, strict=True):
        along_m, shares = chebyshev(places_m, count)
        points_m = (points_m[:, None] + along_m[:, None] * axis).reshape(-1, 3)
        weights = (weights[:, :, None] * shares[:, None]).reshape(end.elements, -1)
    return Nodes(points_m, weights)
