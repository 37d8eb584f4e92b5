"""Propagation paths, their error bars, and the channel that they make."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import checks, limits
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import ComplexArray, FloatArray

# 3,000 km of path. A longer delay was almost surely typed in nanoseconds or samples.
LONGEST_DELAY_S = 1e-2
# Steering entries worked on at once, which bounds the memory beside the result.
_BATCH_ENTRIES = 2**18


@dataclass(frozen=True, eq=False, init=False)
class Paths:
    """Plane waves between two arrays. Every field is a read-only array of shape (paths,).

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
    """

    aod_deg: FloatArray
    aoa_deg: FloatArray
    delay_s: FloatArray
    gain: ComplexArray
    aod_el_deg: FloatArray
    aoa_el_deg: FloatArray
    doppler_hz: FloatArray

    def __init__(
        self,
        aod_deg: ArrayLike = (),
        aoa_deg: ArrayLike = (),
        delay_s: ArrayLike = (),
        gain: ArrayLike = (),
        aod_el_deg: ArrayLike = 0.0,
        aoa_el_deg: ArrayLike = 0.0,
        doppler_hz: ArrayLike = 0.0,
    ) -> None:
        given = (aod_deg, aoa_deg, delay_s, gain, aod_el_deg, aoa_el_deg, doppler_hz)
        values = {
            name: checks.finite_array(name, value, complex if name == "gain" else float)
            for name, value in zip(self.__dataclass_fields__, given, strict=True)
        }
        shapes = {name: value.shape for name, value in values.items() if value.ndim}
        shape = next(iter(shapes.values()), (1,))
        if len(shape) != 1 or any(other != shape for other in shapes.values()):
            found = ", ".join(f"{name} {other}" for name, other in shapes.items())
            raise ValueError(
                f"the paths' fields have shapes {found}; give one value a path in each"
            )
        limits.require_within("the path count", shape[0], limits.MAX_PATHS, "drop the weakest")
        _check_ranges(values)
        vars(self).update({name: np.broadcast_to(v, shape) for name, v in values.items()})

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, index: Any) -> Paths:
        return trusted_paths(**{name: np.atleast_1d(v[index]) for name, v in vars(self).items()})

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
            carriers: signed carriers; by default the whole band, lowest first.

        Returns:
            Shape (carriers, rx elements, tx elements).
        """
        offsets_hz = require_sounding(sounding).offsets_hz(carriers)
        shape = (len(offsets_hz), sounding.rx.elements, sounding.tx.elements)
        limits.require_memory("this channel", 16 * math.prod(shape), "ask for fewer carriers")
        channel = np.empty(shape, complex)
        for batch in carrier_batches(sounding, self, len(offsets_hz)):
            tx, rx, gains = path_factors(sounding, self, offsets_hz[batch])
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


def trusted_paths(**fields: Any) -> Paths:
    """Return Paths from all seven fields, unchecked: for values that this library computed."""
    paths = object.__new__(Paths)
    for value in fields.values():
        value.setflags(write=False)
    vars(paths).update(fields)
    return paths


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
    """Return the channel's factors at K offsets from the carrier, for L paths.

    Returns:
        a_tx (K, tx elements, L), a_rx (K, rx elements, L) and gain · exp(−j2πf·delay) (K, L).
    """
    frequency_hz = sounding.carrier_hz + offsets_hz
    return (
        sounding.tx.steering(frequency_hz, paths.aod_deg, paths.aod_el_deg),
        sounding.rx.steering(frequency_hz, paths.aoa_deg, paths.aoa_el_deg),
        paths.gain * np.exp(-2j * np.pi * offsets_hz[:, None] * paths.delay_s),
    )


def carrier_batches(sounding: Sounding, paths: Paths, count: int) -> list[slice]:
    """Split `count` carriers so that `path_factors` of each part takes little memory."""
    width = sounding.tx.elements + sounding.rx.elements + sounding.symbols * sounding.rx_chains
    step = max(_BATCH_ENTRIES // (width * max(len(paths), 1)), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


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
