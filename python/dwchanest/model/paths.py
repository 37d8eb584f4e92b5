"""Propagation paths, their error bars, and the channel that they make."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import checks, limits
from dwchanest.model.coupling import Nodes, Rays, coupling_m, nodes_for
from dwchanest.model.phasors import phasors
from dwchanest.model.response import Geometry, response_of
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray, IntArray

# 3,000 km of path. A longer delay was almost surely typed in nanoseconds or samples.
LONGEST_DELAY_S = 1e-2
# Nearer than any antenna can be to its source. Zero is a usual but wrong way to write "none".
SHORTEST_RANGE_M = 1e-6
# Steering entries worked on at once, which bounds the memory beside the result.
_BATCH_ENTRIES = 2**18
# The error that interpolating a curved path's coupling may leave: far below any noise.
EXACT = 1e-9
_TABLE_ROWS = ("aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg", "delay_s")
_UNSTATED = ("tx_range_m", "rx_range_m", "doppler_hz")
_NOT_GIVEN = np.empty(0)


@dataclass(frozen=True, eq=False, init=False)
class Paths:
    """Waves between two arrays, plane by default. Fields are read-only, with one entry a path.

    At both ends a direction points from the array into the scene. A single number stands for
    every path, and `Paths()` has none. `len`, slices and index arrays work.

    Attributes:
        aod_deg: azimuth of departure, from the array's x axis toward y.
        aoa_deg: azimuth of arrival.
        delay_s: between element 0 of each array.
        gain: complex, at the carrier.
        aod_el_deg: elevation of departure, up from the horizon.
        aoa_el_deg: elevation of arrival.
        doppler_hz: how fast the gain's phase advances. `channel` is the channel at time 0.
        tx_range_m: the wavefront's radius at the transmit array's centroid: infinite for a plane
            wave, and negative for one that converges. The fields above are those of the plane
            wave that touches the curved one at both centroids.
        rx_range_m: the same at the receive array.
        cross_curvature_per_m: C, shape (paths, 2, 2). Elements that lie t and r across the path
            (toward more azimuth, then more elevation) shorten it by tᵀC r. It is 0 for a point
            scatterer; `line_of_sight` fills it in.
    """

    aod_deg: FloatArray
    aoa_deg: FloatArray
    delay_s: FloatArray
    gain: ComplexArray
    aod_el_deg: FloatArray
    aoa_el_deg: FloatArray
    doppler_hz: FloatArray
    tx_range_m: FloatArray
    rx_range_m: FloatArray
    cross_curvature_per_m: FloatArray

    def __init__(
        self,
        aod_deg: ArrayLike = (),
        aoa_deg: ArrayLike = (),
        delay_s: ArrayLike = (),
        gain: ArrayLike = (),
        aod_el_deg: ArrayLike = 0.0,
        aoa_el_deg: ArrayLike = 0.0,
        doppler_hz: ArrayLike = 0.0,
        tx_range_m: ArrayLike = math.inf,
        rx_range_m: ArrayLike = math.inf,
        cross_curvature_per_m: ArrayLike = 0.0,
    ) -> None:
        given = (aod_deg, aoa_deg, delay_s, gain, aod_el_deg, aoa_el_deg, doppler_hz)
        values = {
            name: checks.finite_array(name, value, complex if name == "gain" else float)
            for name, value in zip(self.__dataclass_fields__, given, strict=False)
        }
        values["tx_range_m"] = _range_m("tx_range_m", tx_range_m)
        values["rx_range_m"] = _range_m("rx_range_m", rx_range_m)
        cross = _cross_curvature(cross_curvature_per_m)
        shapes = {name: value.shape for name, value in values.items() if value.ndim}
        if cross.ndim > 2:
            shapes["cross_curvature_per_m"] = cross.shape[:-2]
        shape = next(iter(shapes.values()), (1,))
        if len(shape) != 1 or any(other != shape for other in shapes.values()):
            found = ", ".join(f"{name} {other}" for name, other in shapes.items())
            raise ValueError(
                f"the paths' fields have shapes {found}; give one value a path in each"
            )
        limits.require_within("the path count", shape[0], limits.MAX_PATHS, "drop the weakest")
        _check_ranges(values)
        vars(self).update({name: np.broadcast_to(v, shape) for name, v in values.items()})
        vars(self)["cross_curvature_per_m"] = np.broadcast_to(cross, (*shape, 2, 2))

    @classmethod
    def line_of_sight(
        cls,
        range_m: ArrayLike,
        aod_deg: ArrayLike = 0.0,
        aoa_deg: ArrayLike = 0.0,
        *,
        delay_s: ArrayLike | None = None,
        gain: ArrayLike = 1.0,
        aod_el_deg: ArrayLike = 0.0,
        aoa_el_deg: ArrayLike = 0.0,
        doppler_hz: ArrayLike = 0.0,
    ) -> Paths:
        """Return the curved direct path between two upright arrays, `range_m` between centroids.

        The delay is range/c unless given.
        """
        range_m = checks.finite_array("range_m", range_m, float)
        if (range_m <= 0).any():
            raise ValueError(f"range_m holds {range_m.min():g}; give metres above zero")
        delay_s = range_m / SPEED_OF_LIGHT_M_S if delay_s is None else delay_s
        plane = (aod_deg, aoa_deg, delay_s, gain, aod_el_deg, aoa_el_deg, doppler_hz)
        return cls(*plane, range_m, range_m, facing_cross_per_m(range_m))

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, index: Any) -> Paths:
        chosen = np.atleast_1d(np.arange(len(self))[index])
        return trusted_paths(**{name: values[chosen] for name, values in vars(self).items()})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Paths) and all(
            np.array_equal(mine, getattr(other, name)) for name, mine in vars(self).items()
        )

    def __hash__(self) -> int:
        return hash(len(self))

    def channel(self, sounding: Sounding, carriers: ArrayLike | None = None) -> ComplexArray:
        """Return H(f) = Σ gain · exp(−j2πf·delay) · a_rx(f) a_tx(f)ᵀ, squint included.

        Args:
            sounding: gives the arrays and the band.
            carriers: signed subcarriers; by default the whole band, lowest first.

        Returns:
            Shape (carriers, rx elements, tx elements).
        """
        offsets_hz = require_sounding(sounding).offsets_hz(carriers)
        shape = (len(offsets_hz), sounding.rx.elements, sounding.tx.elements)
        limits.require_memory("this channel", 16 * math.prod(shape), "ask for fewer subcarriers")
        channel = np.empty(shape, complex)
        for batch in carrier_batches(sounding, self, len(offsets_hz)):
            tx, rx, gains, _ = channel_terms(sounding, self, offsets_hz[batch])
            np.matmul(rx * gains[:, None, :], tx.transpose(0, 2, 1), out=channel[batch])
        return channel


@dataclass(frozen=True, eq=False)
class Deviations:
    """One standard deviation for each path, infinite where the sounding cannot see the quantity.

    Every field has shape (paths,). `gain` is the root mean square of the complex error.
    """

    aod_deg: FloatArray
    aoa_deg: FloatArray
    delay_s: FloatArray
    gain: FloatArray
    aod_el_deg: FloatArray
    aoa_el_deg: FloatArray
    tx_range_m: FloatArray = field(default_factory=lambda: _NOT_GIVEN)
    rx_range_m: FloatArray = field(default_factory=lambda: _NOT_GIVEN)
    doppler_hz: FloatArray = field(default_factory=lambda: _NOT_GIVEN)

    def __post_init__(self) -> None:
        infinite = _plane(len(self.gain))["tx_range_m"]
        for name in _UNSTATED:
            if vars(self)[name] is _NOT_GIVEN:
                vars(self)[name] = infinite


class Terms(NamedTuple):
    """A channel as a sum of M separable terms: H[k] = (rx[k] · gains[k]) @ tx[k]ᵀ.

    A path is one term, or several if it has a cross curvature.

    Attributes:
        tx: shape (K, tx elements, M).
        rx: shape (K, rx elements, M).
        gains: gain · exp(−j2πf·delay), shape (K, M).
        path: the path that each term belongs to, shape (M,).
    """

    tx: ComplexArray
    rx: ComplexArray
    gains: ComplexArray
    path: IntArray


def trusted_paths(**fields: Any) -> Paths:
    """Return Paths, unchecked, from values that this library computed. Curvature is optional."""
    paths = object.__new__(Paths)
    for value in fields.values():
        value.setflags(write=False)
    vars(paths).update(fields)
    if len(fields) < len(Paths.__dataclass_fields__):
        vars(paths).update(_plane(len(fields["gain"])), **fields)
    return paths


def plane_waves_of(
    table: FloatArray, gain: ComplexArray, doppler_hz: FloatArray
) -> tuple[Paths, Deviations]:
    """Return plane waves and their error bars, unchecked, from arrays that this library computed.

    The 11 rows of `table` are both azimuths, both elevations and the delay, then the deviations of
    those and of the gain.
    """
    for values in (table, gain, doppler_hz):
        values.setflags(write=False)
    paths, std, plane = object.__new__(Paths), object.__new__(Deviations), _plane(len(gain))
    vars(paths).update(
        zip(_TABLE_ROWS, table, strict=False), gain=gain, doppler_hz=doppler_hz, **plane
    )
    vars(std).update(dict.fromkeys(_UNSTATED, plane["tx_range_m"]), gain=table[-1])
    vars(std).update(zip(_TABLE_ROWS, table[len(_TABLE_ROWS) :], strict=False))
    return paths, std


def facing_cross_per_m(range_m: FloatArray) -> FloatArray:
    """Return the cross curvature of a line of sight between upright arrays, shape (..., 2, 2)."""
    # Facing arrays agree on up, and disagree on left.
    return np.diag([-1.0, 1.0]) / range_m[..., None, None]


def is_curved(paths: Paths) -> bool:
    """Return whether any path is not a plane wave."""
    finite = np.isfinite(paths.tx_range_m).any() or np.isfinite(paths.rx_range_m).any()
    return bool(finite or paths.cross_curvature_per_m.any())


def require_paths(value: object) -> Paths:
    """Return `value` if it is a Paths; otherwise say how to make one."""
    if not isinstance(value, Paths):
        raise ValueError(
            f"the paths are a {type(value).__name__}; give a Paths, such as an estimate's .paths "
            "or one step of read_rays"
        )
    return value


def path_factors(
    sounding: Sounding, paths: Paths, offsets_hz: FloatArray
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return each path as the other array's centroid sees it, at K offsets from the carrier.

    That is the whole channel unless a path has a cross curvature: see `channel_terms`.

    Returns:
        a_tx (K, tx elements, L), a_rx (K, rx elements, L) and gain · exp(−j2πf·delay) (K, L).
    """
    frequency_hz = sounding.carrier_hz + offsets_hz
    tx, rx = (
        response_of(array).steering(
            frequency_hz, *rays[:2], rays.curvature_per_m if rays.curvature_per_m.any() else None
        )
        for array, rays in zip((sounding.tx, sounding.rx), rays_of(paths), strict=True)
    )
    return tx, rx, paths.gain * np.exp(-2j * np.pi * offsets_hz[:, None] * paths.delay_s)


def channel_terms(
    sounding: Sounding, paths: Paths, offsets_hz: FloatArray, tolerance: float = EXACT
) -> Terms:
    """Return the channel at K offsets from the carrier, each entry to within `tolerance`.

    The terms of a path are the same ones whatever the offsets.
    """
    tx, rx, gains = path_factors(sounding, paths, offsets_hz)
    coupled = _coupled(sounding, paths)
    if not coupled.size:
        return Terms(tx, rx, gains, np.arange(len(paths)))
    per_m = (sounding.carrier_hz + offsets_hz)[:, None, None] / SPEED_OF_LIGHT_M_S
    plain = np.setdiff1d(np.arange(len(paths)), coupled)
    sends, hears, owners = [tx[:, :, plain]], [rx[:, :, plain]], [plain]
    for index in coupled:
        one = paths[index]
        tx_nodes, rx_nodes = _nodes(sounding, one, tolerance)
        ends = tx_nodes.points_m, rx_nodes.points_m
        core = phasors(-per_m * coupling_m(*ends, *rays_of(one), one.cross_curvature_per_m))
        left, right = rx_nodes.weights, tx_nodes.weights
        if left.shape[1] <= right.shape[1]:
            right = right @ core.swapaxes(1, 2)
        else:
            left = left @ core
        sends.append(tx[:, :, index, None] * right)
        hears.append(rx[:, :, index, None] * left)
        owners.append(np.full(left.shape[-1], index))
    path = np.concatenate(owners)
    return Terms(np.concatenate(sends, axis=2), np.concatenate(hears, axis=2), gains[:, path], path)


def rays_of(paths: Paths) -> tuple[Rays, Rays]:
    """Return `paths` as the transmit and the receive array see them."""
    return (
        Rays(paths.aod_deg, paths.aod_el_deg, 1 / paths.tx_range_m),
        Rays(paths.aoa_deg, paths.aoa_el_deg, 1 / paths.rx_range_m),
    )


def carrier_batches(sounding: Sounding, paths: Paths, count: int) -> list[slice]:
    """Split `count` subcarriers so that `channel_terms` of each part takes little memory."""
    width = sounding.tx.elements + sounding.rx.elements + sounding.symbols * sounding.rx_chains
    terms = len(paths) + sum(
        min(len(nodes.points_m) for nodes in _nodes(sounding, paths[index], EXACT))
        for index in _coupled(sounding, paths)
    )
    step = max(_BATCH_ENTRIES // (width * max(terms, 1)), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def _coupled(sounding: Sounding, paths: Paths) -> IntArray:
    """Return the paths whose cross curvature these arrays can see."""
    seen = response_of(sounding.tx).curves and response_of(sounding.rx).curves
    return np.flatnonzero(paths.cross_curvature_per_m.any(axis=(1, 2)) & seen)


def _nodes(sounding: Sounding, one: Paths, tolerance: float) -> tuple[Nodes, Nodes]:
    return nodes_for(
        cast(Geometry, response_of(sounding.tx)),
        cast(Geometry, response_of(sounding.rx)),
        float(np.linalg.norm(one.cross_curvature_per_m[0], 2)),
        1 / min(abs(one.tx_range_m[0]), abs(one.rx_range_m[0])),
        sounding.carrier_hz + sounding.sample_rate / 2,
        tolerance,
    )


@lru_cache(maxsize=256)
def _plane(count: int) -> dict[str, FloatArray]:
    """Return the curvature fields of `count` plane waves."""
    infinite, zero = np.broadcast_to(np.inf, count), np.broadcast_to(0.0, (count, 2, 2))
    return {"tx_range_m": infinite, "rx_range_m": infinite, "cross_curvature_per_m": zero}


def _range_m(name: str, value: ArrayLike) -> FloatArray:
    given = checks.numeric_array(name, value)
    far = np.isinf(given)
    range_m = np.where(far, np.inf, checks.finite_array(name, np.where(far, 1, given), float))
    if (abs(range_m) < SHORTEST_RANGE_M).any():
        raise ValueError(
            f"{name} holds {abs(range_m).min():g}; give metres from the array's centre, "
            "or inf for a plane wave"
        )
    return range_m


def _cross_curvature(value: ArrayLike) -> FloatArray:
    cross = checks.finite_array("cross_curvature_per_m", value, float)
    if cross.shape[-2:] != (2, 2) and (cross.ndim or cross):
        raise ValueError(
            f"cross_curvature_per_m has shape {cross.shape}; give a 2×2 matrix for each path, "
            "or use Paths.line_of_sight"
        )
    if abs(cross).max(initial=0) > 1 / SHORTEST_RANGE_M:
        raise ValueError(f"cross_curvature_per_m holds {abs(cross).max():g}; give about 1/range")
    return cross


def _check_ranges(values: dict[str, Any]) -> None:
    longest_s = abs(values["delay_s"]).max(initial=0)
    if longest_s > LONGEST_DELAY_S:
        raise ValueError(
            f"delay_s holds {longest_s:g}: is that in nanoseconds or samples? "
            "Give seconds, as in 5e-9"
        )
    for name in ("aod_el_deg", "aoa_el_deg"):
        steepest_deg = abs(values[name]).max(initial=0)
        if steepest_deg > 90:
            raise ValueError(
                f"{name} reaches {steepest_deg:g}: is that from the zenith? "
                "Give −90 to 90, up from the horizon"
            )
