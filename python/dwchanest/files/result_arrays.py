"""Results as arrays in .npz or .mat. They wait on the disk, so memory stays flat."""

import io
import json
import math
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

from dwchanest.estimators.estimate import Estimate
from dwchanest.files.atomic import write_all
from dwchanest.files.records import FIT_KEYS, STD_KEYS, VERSION_KEYS, frame_values, path_columns
from dwchanest.model import limits
from dwchanest.model.sounding import Sounding

_ALWAYS_OF_FRAMES = ("frame", "num_paths", "failed", *FIT_KEYS)
_OF_FRAMES = (
    *_ALWAYS_OF_FRAMES,
    *("max_doppler_hz", "sample", "rx_time_s", "rx_time_fraction_s", "cfo_hz", "clock_ppm"),
    *("snr_db", "clipped", "dropped", "nmse_db"),
)
_ALWAYS_OF_PATHS = (*STD_KEYS, *STD_KEYS.values())
_OF_PATHS = (*_ALWAYS_OF_PATHS, "id", "doppler_hz")
_FRAME_FIELDS = (*_OF_FRAMES, "warning_bytes")
_FRAME_ROW = np.dtype([(name, float) for name in _FRAME_FIELDS])
_PATH_ROW = np.dtype([(name, complex if name == "gain" else float) for name in _OF_PATHS])
_UNITS = {"_deg": "deg", "_s": "s", "_hz": "Hz", "_db": "dB", "_ppm": "ppm", "_rate": "Hz"}

_FRAMES_AT_ONCE = 1024
_BYTES_AT_ONCE = 2**22
# MATLAB's format holds a variable's size in 31 bits.
_MAT_VARIABLE_BYTES = 2**31 - 2**10


class _Variable(NamedTuple):
    name: str
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: Any
    chunks: Iterable[NDArray[Any]]


class ResultArrays:
    """Gathers frames in nameless files in the folder of `path`, and saves them as arrays."""

    def __init__(self, path: Path, sounding: Sounding, carriers: ArrayLike | None) -> None:
        self._is_mat = path.suffix.lower() == ".mat"
        self._sounding = sounding
        self._carriers = None if carriers is None else np.atleast_1d(carriers)
        count = 0 if carriers is None else len(sounding.offsets_hz(carriers))
        self._channel_shape = (count, sounding.rx.elements, sounding.tx.elements)
        entries = math.prod(self._channel_shape)
        limits.require_memory("this channel", 16.0 * entries, "ask for fewer carriers")
        self._frames, self._paths, self._channels, self._warnings = (
            tempfile.TemporaryFile(buffering=0, dir=path.resolve().parent)  # noqa: SIM115
            for _ in range(4)
        )
        self._present = {*_ALWAYS_OF_FRAMES, *_ALWAYS_OF_PATHS}
        self._most_paths = 0
        self._longest_text = 1

    def add(self, estimate: Estimate | None, info: Mapping[str, Any]) -> None:
        """Append a frame."""
        if self._carriers is not None:
            self._add_channel(estimate)
        count = 0 if estimate is None else len(estimate.paths)
        paths = np.full(count, np.nan, _PATH_ROW)
        columns = path_columns(estimate)
        for name, column in columns.items():
            paths[name] = column
        values = {**info, **frame_values(estimate), "num_paths": count, "failed": estimate is None}
        if values.get("rx_time") is not None:
            values["rx_time_s"], values["rx_time_fraction_s"] = values["rx_time"]
        text = "\n".join(values["warnings"])
        values["warning_bytes"] = len(text.encode())
        row = np.array([values.get(name) for name in _FRAME_FIELDS], float)
        write_all(self._warnings, text.encode())
        write_all(self._paths, paths.tobytes())
        write_all(self._frames, row.tobytes())
        self._present.update(values, columns)
        self._most_paths = max(self._most_paths, count)
        self._longest_text = max(self._longest_text, len(text))

    def save(self, path: Path, frames: int) -> None:
        """Write the first `frames` frames to `path`."""
        variables = list(self._variables(frames))
        legend = {name: {"axes": axes, "unit": _unit(name)} for name, axes, *_ in variables}
        variables.append(_whole("legend", json.dumps(legend)))
        (_save_mat if self._is_mat else _save_npz)(path, variables)

    def close(self) -> None:
        """Give back the disk space."""
        for file in (self._frames, self._paths, self._channels, self._warnings):
            file.close()

    def _add_channel(self, estimate: Estimate | None) -> None:
        size = self._channels.tell() + 8 * math.prod(self._channel_shape)
        if self._is_mat and size > _MAT_VARIABLE_BYTES:
            raise ValueError(
                "the channel has passed 2 GiB, the most that a .mat variable holds; "
                "save it as .npz, or on fewer carriers"
            )
        if estimate is None:
            channel = np.full(self._channel_shape, np.nan, np.complex64)
        else:
            channel = estimate.channel(self._carriers).astype(np.complex64)
        write_all(self._channels, channel.tobytes())

    def _variables(self, frames: int) -> Iterator[_Variable]:
        yield from (_whole(name, value) for name, value in VERSION_KEYS.items())
        for name in ("carrier_hz", "sample_rate", "fft_len"):
            yield _whole(name, getattr(self._sounding, name))
        for name in filter(self._present.__contains__, _OF_FRAMES):
            dtype = np.int64 if name in ("frame", "num_paths", "failed") else np.float64
            yield _Variable(name, ("frame",), (frames,), dtype, self._frame_column(name, frames))
        text = np.dtype(f"U{self._longest_text}")
        yield _Variable("warnings", ("frame",), (frames,), text, self._warning_column(frames))
        for name in filter(self._present.__contains__, _OF_PATHS):
            shape, chunks = (frames, self._most_paths), self._path_column(name, frames)
            yield _Variable(name, ("frame", "path"), shape, _PATH_ROW[name], chunks)
        if self._carriers is not None:
            yield _whole("carriers", self._carriers.astype(np.int64), "carrier")
            yield _whole("offset_hz", self._sounding.offsets_hz(self._carriers), "carrier")
            yield self._channel(frames)

    def _channel(self, frames: int) -> _Variable:
        axes = ("frame", "carrier", "rx_element", "tx_element")
        shape, dtype = (frames, *self._channel_shape), np.dtype(np.complex64)
        chunks = _chunks(self._channels, dtype, math.prod(shape), _BYTES_AT_ONCE // dtype.itemsize)
        return _Variable("channel", axes, shape, dtype, chunks)

    def _frame_column(self, name: str, frames: int) -> Iterator[NDArray[Any]]:
        for rows in _chunks(self._frames, _FRAME_ROW, frames, _FRAMES_AT_ONCE):
            yield rows[name]

    def _warning_column(self, frames: int) -> Iterator[NDArray[Any]]:
        self._warnings.seek(0)
        for sizes in self._frame_column("warning_bytes", frames):
            yield np.array([self._warnings.read(int(size)).decode() for size in sizes])

    def _path_column(self, name: str, frames: int) -> Iterator[NDArray[Any]]:
        """Yield (frames, most paths) in parts, with NaN where a frame has fewer."""
        self._paths.seek(0)
        for counts in self._frame_column("num_paths", frames):
            filled = np.arange(self._most_paths) < counts[:, None]
            padded = np.full(filled.shape, np.nan, _PATH_ROW[name])
            padded[filled] = np.fromfile(self._paths, _PATH_ROW, int(filled.sum()))[name]
            yield padded


def _chunks(file: IO[bytes], dtype: Any, count: int, step: int) -> Iterator[NDArray[Any]]:
    file.seek(0)
    for start in range(0, count, step):
        yield np.fromfile(file, dtype, min(step, count - start))


def _whole(name: str, value: object, *axes: str) -> _Variable:
    array = np.asarray(value)
    return _Variable(name, axes, array.shape, array.dtype, [array])


def _unit(name: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")


def _save_npz(path: Path, variables: list[_Variable]) -> None:
    """Do as `np.savez`, which would need each array whole."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, _, shape, dtype, chunks in variables:
            descr = npy.dtype_to_descr(np.dtype(dtype))
            header = io.BytesIO()
            npy.write_array_header_1_0(header, dict(descr=descr, fortran_order=False, shape=shape))
            # Texts are padded to the longest, so one warning would swell every frame.
            is_text = np.dtype(dtype).kind == "U"
            archive.compression = zipfile.ZIP_DEFLATED if is_text else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                member.write(header.getvalue())
                for chunk in chunks:
                    member.write(chunk.astype(dtype).tobytes())


def _save_mat(path: Path, variables: list[_Variable]) -> None:
    """MATLAB's arrays run by column, so each is in memory whole, one after another."""
    from scipy.io import savemat

    with path.open("wb") as file:
        for name, _, shape, dtype, chunks in variables:
            flat, start = np.empty(math.prod(shape), _mat_type(np.dtype(dtype), shape)), 0
            for chunk in chunks:
                flat[start : start + chunk.size] = chunk.ravel()
                start += chunk.size
            savemat(file, {name: flat.reshape(shape)}, oned_as="column")


def _mat_type(dtype: np.dtype[Any], shape: tuple[int, ...]) -> Any:
    """Texts go in a cell array. Integers become doubles, or MATLAB would round their quotients."""
    if dtype.kind == "U" and shape:
        return object
    return float if dtype == np.int64 else dtype
