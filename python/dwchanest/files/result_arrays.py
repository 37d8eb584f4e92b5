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
from dwchanest.files.records import SPREAD_KEYS, frame_values
from dwchanest.files.result_keys import FIT_KEYS, LISTS, VERSION_KEYS, Columns, ListOf
from dwchanest.model import limits
from dwchanest.model.sounding import Sounding

_WHOLE_NUMBERS = ("frame", *(f"num_{key}" for key in LISTS), "failed")
_ALWAYS_OF_FRAMES = (*_WHOLE_NUMBERS, *FIT_KEYS, *SPREAD_KEYS.values())
_OF_FRAMES = (
    *_ALWAYS_OF_FRAMES,
    *("max_doppler_hz", "sample", "rx_time_s", "rx_time_fraction_s", "cfo_hz", "clock_ppm"),
    *("snr_db", "clipped", "dropped", "nmse_db", "diffuse_share"),
)
_FRAME_FIELDS = (*_OF_FRAMES, "warning_bytes")
_FRAME_ROW = np.dtype([(name, float) for name in _FRAME_FIELDS])
_UNITS = {"_deg": "deg", "_s": "s", "_hz": "Hz", "_db": "dB", "_ppm": "ppm", "_rate": "Hz"}
_UNITS |= {"_per_m": "1/m", "_m": "m"}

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


class _Rows:
    """The rows of one list, such as the paths, of all frames one after another in `file`."""

    def __init__(self, kind: ListOf, file: IO[bytes]) -> None:
        self._kind, self._file, self._most = kind, file, 0
        usual = {key: np.asarray(value) for key, value in (kind.always | kind.sometimes).items()}
        self._type = np.dtype([(key, value.dtype, value.shape) for key, value in usual.items()])
        self._usual = np.array([tuple(usual.values())], self._type)
        self.keys = list(kind.always)

    def add(self, estimate: Estimate | None) -> int:
        """Append a frame's rows, and return their number."""
        columns: Columns = {} if estimate is None else self._kind.columns(estimate)
        rows = self._usual.repeat(len(next(iter(columns.values()), ())))
        for key, column in columns.items():
            rows[key] = column
        write_all(self._file, rows.tobytes())
        self.keys += [key for key in columns if key not in self.keys]
        self._most = max(self._most, len(rows))
        return len(rows)

    def variable(self, key: str, frames: int, counts: Iterable[NDArray[Any]]) -> _Variable:
        """Return (frames, most rows, ...), with NaN where a frame has fewer."""
        entry = self._type[key]

        def chunks() -> Iterator[NDArray[Any]]:
            self._file.seek(0)
            for part in counts:
                filled = np.arange(self._most) < part[:, None]
                padded = np.full(filled.shape + entry.shape, np.nan, entry.base)
                padded[filled] = np.fromfile(self._file, self._type, int(filled.sum()))[key]
                yield padded

        axes = ("frame", self._kind.row, *("row", "column")[: entry.ndim])
        return _Variable(key, axes, (frames, self._most, *entry.shape), entry.base, chunks())


class ResultArrays:
    """Gathers frames in nameless files in the folder of `path`, and saves them as arrays."""

    def __init__(self, path: Path, sounding: Sounding, carriers: ArrayLike | None) -> None:
        self._is_mat = path.suffix.lower() == ".mat"
        self._sounding = sounding
        self._carriers = None if carriers is None else np.atleast_1d(carriers)
        count = 0 if carriers is None else len(sounding.offsets_hz(carriers))
        self._channel_shape = (count, sounding.rx.elements, sounding.tx.elements)
        entries = math.prod(self._channel_shape)
        limits.require_memory("this channel", 16.0 * entries, "ask for fewer subcarriers")
        self._files = [
            tempfile.TemporaryFile(buffering=0, dir=path.resolve().parent)  # noqa: SIM115
            for _ in range(3 + len(LISTS))
        ]
        self._frames, self._channels, self._warnings, *others = self._files
        self._lists = {
            key: _Rows(LISTS[key], file) for key, file in zip(LISTS, others, strict=True)
        }
        self._present = set(_ALWAYS_OF_FRAMES)
        self._longest_text = 1

    def add(self, estimate: Estimate | None, info: Mapping[str, Any]) -> None:
        """Append a frame."""
        if self._carriers is not None:
            self._add_channel(estimate)
        values = {**frame_values(estimate, info), "failed": estimate is None}
        values |= {f"num_{key}": rows.add(estimate) for key, rows in self._lists.items()}
        if values.get("rx_time") is not None:
            values["rx_time_s"], values["rx_time_fraction_s"] = values["rx_time"]
        text = "\n".join(values["warnings"])
        values["warning_bytes"] = len(text.encode())
        row = np.array([values.get(name) for name in _FRAME_FIELDS], float)
        write_all(self._warnings, text.encode())
        write_all(self._frames, row.tobytes())
        self._present.update(values)
        self._longest_text = max(self._longest_text, len(text))

    def save(self, path: Path, frames: int) -> None:
        """Write the first `frames` frames to `path`."""
        variables = list(self._variables(frames))
        legend = {name: {"axes": axes, "unit": _unit(name)} for name, axes, *_ in variables}
        variables.append(_whole("legend", json.dumps(legend)))
        (_save_mat if self._is_mat else _save_npz)(path, variables)

    def close(self) -> None:
        """Give back the disk space."""
        for file in self._files:
            file.close()

    def _add_channel(self, estimate: Estimate | None) -> None:
        size = self._channels.tell() + 8 * math.prod(self._channel_shape)
        if self._is_mat and size > _MAT_VARIABLE_BYTES:
            raise ValueError(
                "the channel has passed 2 GiB, the most that a .mat variable holds; "
                "save it as .npz, or on fewer subcarriers"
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
            dtype = np.int64 if name in _WHOLE_NUMBERS else np.float64
            yield _Variable(name, ("frame",), (frames,), dtype, self._frame_column(name, frames))
        text = np.dtype(f"U{self._longest_text}")
        yield _Variable("warnings", ("frame",), (frames,), text, self._warning_column(frames))
        for key, rows in self._lists.items():
            for name in rows.keys:
                yield rows.variable(name, frames, self._frame_column(f"num_{key}", frames))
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


def _mat_type(dtype: "np.dtype[Any]", shape: tuple[int, ...]) -> Any:
    """Texts go in a cell array. Integers become doubles, or MATLAB would round their quotients."""
    if dtype.kind == "U" and shape:
        return object
    return float if dtype == np.int64 else dtype
