"""Measured channel state information (CSI) as a sounding and its frames."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dwchanest.model import checks, limits
from dwchanest.model.array import Array
from dwchanest.model.frequencies import band_of
from dwchanest.model.sounding import LOWEST_CARRIER_HZ, Sounding
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

AXES = ("frame", "tx", "rx", "carrier", "part")
"""In the order of a frame's y. `part` holds the real part, then the imaginary part."""

_SPELLINGS = {"subcarrier": "carrier", "frequency": "carrier", "packet": "frame", "time": "frame"}
# Frames are read this many entries at a time, since a file's chunks seldom follow its frames.
_BLOCK_ENTRIES = 2**18
# Subcarriers that are empty in this many frames, spread over the data, were never measured.
_PROBED_FRAMES = 5


class Csi:
    """Channel matrices from a network analyser, a sounder, a Wi-Fi card or a simulator.

    Subcarriers that hold only zeros or NaN, as guard bands do, are left out with a warning.

    Args:
        H: complex, with H(f) = Σ gain · exp(−j2πf · delay). It is not copied, and anything that
            is sliced like an array will do, so a memory map or an HDF5 dataset stays on the disk.
        axes: the names of its axes in order, from `frame`, `carrier`, `rx` and `tx`, and `part`
            for real and imaginary parts. An absent `frame`, `rx` or `tx` has length 1. One that
            is named twice is flattened, with the later axis running faster.
        frequencies_hz: radio frequencies in the order of the carrier axis. They may be uneven,
            descending or have gaps.
        tx: the transmit array; one element if absent.
        rx: the receive array; one element if absent.
        times_s: when each frame was measured, for a Tracker.

    Attributes:
        sounding: sends from one transmit element in each symbol. Its `pilot_carriers` are the
            measured frequencies, so `estimate.channel(sounding.pilot_carriers)` is the fit to H.
        frames: a sequence of y, each read when it is used.
        frequencies_hz: those in use, shape (K,).
        times_s: shape (frames,), or None.
    """

    def __init__(
        self,
        H: Any,
        axes: str | Sequence[str],
        frequencies_hz: ArrayLike,
        tx: Array | None = None,
        rx: Array | None = None,
        times_s: ArrayLike | None = None,
    ) -> None:
        matrices = _Matrices(H, axis_names(axes))
        frequencies = _frequencies(frequencies_hz, matrices.length("carrier"))
        tx, rx = _array("tx", tx, matrices.length("tx")), _array("rx", rx, matrices.length("rx"))
        used = _measured_carriers(matrices)
        self.frequencies_hz: FloatArray = checks.read_only(frequencies[used])
        self.sounding = _sounding(self.frequencies_hz, tx, rx)
        self.frames: Sequence[ComplexArray] = _Frames(matrices, used, self.sounding)
        self.times_s = None if times_s is None else _times(times_s, len(self.frames))

    def __repr__(self) -> str:
        return f"Csi({len(self.frames):,} frames, {self.sounding!r})"


def axis_names(axes: str | Sequence[str]) -> tuple[str, ...]:
    """Return the names in "frame,carrier,rx", or in a list of them, checked."""
    words = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    if not isinstance(words, Sequence):
        raise ValueError(f"axes is {axes!r}; give names, as in 'frame,carrier,rx,tx'")
    lowered = (str(word).strip().lower() for word in words)
    names = tuple(checks.one_of("axis", _SPELLINGS.get(word, word), AXES) for word in lowered)
    if names.count("carrier") != 1 or names.count("part") > 1:
        raise ValueError(f"axes is {','.join(names)!r}; name carrier once, and part at most once")
    return names


class _Matrices:
    """Reads runs of frames from H, and puts their axes in order."""

    def __init__(self, H: Any, axes: tuple[str, ...]) -> None:
        is_sliced = all(hasattr(H, name) for name in ("shape", "dtype", "__getitem__"))
        self._H = H if is_sliced else checks.numeric_array("H", H)
        self._axes, self._shape = axes, tuple(self._H.shape)
        if len(self._shape) != len(axes):
            raise ValueError(
                f"H has shape {self._shape} but axes names {len(axes)} ({','.join(axes)}); "
                f"give {len(self._shape)} names"
            )
        if not all(self._shape):
            raise ValueError(f"H has shape {self._shape}, so it is empty; give it values")
        is_complex = np.iscomplexobj(checks.numeric_array("H", self._H[(slice(1),) * len(axes)]))
        if "part" in axes and (is_complex or self.length("part") != 2):
            raise ValueError("the part axis must hold two real numbers; check axes")
        if not is_complex and "part" not in axes:
            warnings.warn(
                "H is real, and paths cannot be found from magnitudes; give complex values, or "
                "name the axis of real and imaginary parts `part`",
                stacklevel=3,
            )
        self._frame_axes = [index for index, name in enumerate(axes) if name == "frame"]

    def length(self, name: str) -> int:
        return math.prod(n for n, axis in zip(self._shape, self._axes, strict=True) if axis == name)

    def read(self, first: int, most: int = 1) -> ComplexArray:
        """Return 1 to `most` frames from `first` on, shape (frames, tx, rx, carriers)."""
        key = [slice(None)] * len(self._axes)
        for axis in reversed(self._frame_axes):
            first, place = divmod(first, self._shape[axis])
            key[axis] = slice(place, place + most)
            most = most if self._shape[axis] == 1 else 1
        order = sorted(range(len(key)), key=lambda axis: AXES.index(self._axes[axis]))
        block = np.asarray(self._H[tuple(key)]).transpose(order)
        if "part" in self._axes:
            block = block[..., 0] + 1j * block[..., 1]
        return block.reshape(-1, *map(self.length, ("tx", "rx", "carrier")))


class _Frames(Sequence[ComplexArray]):
    def __init__(self, matrices: _Matrices, used: IntArray, sounding: Sounding) -> None:
        self._matrices, self._used, self._shape = matrices, used, sounding.observation_shape

    def __len__(self) -> int:
        return self._matrices.length("frame")

    @overload
    def __getitem__(self, index: int) -> ComplexArray: ...
    @overload
    def __getitem__(self, index: slice) -> list[ComplexArray]: ...
    def __getitem__(self, index: int | slice) -> ComplexArray | list[ComplexArray]:
        chosen = range(len(self))[index]
        if isinstance(chosen, int):
            return self._y(self._matrices.read(chosen)[0])
        if chosen.step == 1:
            return list(self._between(chosen.start, chosen.stop))
        return [self[frame] for frame in chosen]

    def __iter__(self) -> Iterator[ComplexArray]:
        return self._between(0, len(self))

    def _between(self, first: int, stop: int) -> Iterator[ComplexArray]:
        most = max(_BLOCK_ENTRIES // math.prod(self._shape), 1)
        while first < stop:
            block = self._matrices.read(first, min(most, stop - first))
            yield from map(self._y, block)
            first += len(block)

    def _y(self, matrix: NDArray[Any]) -> ComplexArray:
        return np.ascontiguousarray(matrix[..., self._used], complex).reshape(self._shape)


def _frequencies(value: ArrayLike, count: int) -> FloatArray:
    frequencies = np.atleast_1d(checks.finite_array("frequencies_hz", value, float).squeeze())
    if frequencies.shape != (count,):
        raise ValueError(
            f"frequencies_hz has shape {frequencies.shape} but the carrier axis has {count} "
            "entries; give one frequency for each, or check axes"
        )
    checks.whole_number("the number of frequencies", count, 1, limits.MAX_FFT_LEN)
    if frequencies.min() < 0:
        raise ValueError(
            f"frequencies_hz holds {frequencies.min():g}: are those offsets from the carrier? "
            "Give radio frequencies, since the angles depend on the wavelength"
        )
    if frequencies.min() + frequencies.max() < 2 * LOWEST_CARRIER_HZ:
        raise ValueError(
            f"frequencies_hz reaches only {frequencies.max():g}: is that in GHz or MHz? "
            "Give hertz, as in 2.437e9"
        )
    distinct, counts = np.unique(frequencies, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"frequencies_hz holds {distinct[counts.argmax()]:.12g} more than once; "
            "list each once, and in double precision"
        )
    return frequencies


def _array(end: str, array: Array | None, elements: int) -> Array:
    if array is None and elements == 1:
        return Array.linear(1, 1.0)
    if not isinstance(array, Array):
        raise ValueError(
            f"H has {elements} {end} elements, but {end} is {array!r}; give their positions, "
            f"as in {end}=Array.linear({elements}, spacing_m)"
        )
    if array.elements != elements:
        raise ValueError(
            f"{end} has {array.elements} elements but H has {elements}; check axes and the array"
        )
    return array


def _times(value: ArrayLike, count: int) -> FloatArray:
    times_s = checks.finite_array("times_s", value, float).ravel()
    if len(times_s) != count:
        raise ValueError(f"times_s has {len(times_s)} values for {count} frames; give one a frame")
    return times_s


def _measured_carriers(matrices: _Matrices) -> IntArray:
    """Return the places along the carrier axis that hold something."""
    held = np.zeros(matrices.length("carrier"), bool)
    for frame in np.unique(np.linspace(0, matrices.length("frame") - 1, _PROBED_FRAMES, dtype=int)):
        matrix = matrices.read(int(frame))[0]
        held |= (np.isfinite(matrix) & (matrix != 0)).any(axis=(0, 1))
        if held.all():
            break
    if held.all() or not held.any():
        return np.arange(len(held))
    warnings.warn(
        f"{np.sum(~held)} of {len(held)} subcarriers hold only zeros or NaN, and are left out",
        stacklevel=3,
    )
    return np.flatnonzero(held)


def _sounding(frequencies_hz: FloatArray, tx: Array, rx: Array) -> Sounding:
    """Send from each element in turn. More receive elements than chains are read in groups."""
    band = band_of(frequencies_hz)
    chains = max(n for n in range(1, limits.MAX_CHAINS + 1) if rx.elements % n == 0)
    groups = rx.elements // chains
    precoder = np.repeat(np.eye(tx.elements, dtype=complex), groups, axis=0)[:, :, None]
    combiner = np.eye(rx.elements, dtype=complex)
    if groups > 1:
        size, fix = tx.elements * rx.elements**2, "take fewer elements at a time"
        limits.require_within("tx times rx elements squared", size, limits.MAX_MATRIX_ENTRIES, fix)
        combiner = np.tile(combiner.reshape(groups, chains, -1).swapaxes(1, 2), (tx.elements, 1, 1))
    return Sounding(
        carrier_hz=band.carrier_hz,
        sample_rate=band.width_hz,
        fft_len=len(band.offsets_hz),
        cp_len=0,
        pilot_carriers=band.measured,
        tx=tx,
        rx=rx,
        precoder=precoder if len(precoder) > 1 else precoder[0],
        combiner=combiner,
        pilots=np.ones((len(precoder), 1, len(frequencies_hz)), complex),
        measured_offsets_hz=band.offsets_hz,
    )
