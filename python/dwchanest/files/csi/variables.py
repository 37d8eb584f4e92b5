"""The named arrays and texts in NumPy, HDF5 and MATLAB files. Large arrays stay on the disk.

A field of a struct is named `outer.field`, and a dataset in a group `group/name`. Cells and struct
arrays whose entries have one shape become one array with a further, first axis.
"""

import math
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dwchanest.files.csi.extras import require
from dwchanest.files.matrices import npy_header, read_mat_variables, refusing_damage
from dwchanest.files.text import FileError

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")

Key: TypeAlias = tuple[slice, ...]
Named: TypeAlias = Iterator[tuple[str, Any]]

_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))
_LONGEST_TEXT = 1000
# A zip member's local header has this many bytes, and ends in the lengths of two further fields.
_ZIP_HEADER_BYTES = 30
# A compressed member above this size is unpacked to a temporary file rather than into memory.
_MOST_UNPACKED_BYTES = 2**25


class Variable:
    """An array that is read by slices, one for each axis."""

    def __init__(self, shape: Sequence[int], dtype: Any, read: Callable[[Key], Any]) -> None:
        self.shape, self.dtype, self._read = tuple(shape), np.dtype(dtype), read

    def __getitem__(self, key: Key) -> NDArray[Any]:
        return np.asarray(self._read(key))

    def values(self) -> NDArray[Any]:
        """Return the whole array."""
        return self[(slice(None),) * len(self.shape)]


def read_variables(path: Path) -> dict[str, Variable | str]:
    """Return a file's arrays of numbers and its short texts by name."""
    suffix = path.suffix.lower()
    with refusing_damage(), path.open("rb") as file:
        if suffix == ".npy":
            return dict(_npy(path.stem, npy_header(file), lambda: (path, 0), path.stat().st_size))
        if suffix == ".npz":
            return dict(_npz(path))
        start = file.read(128)
        if suffix == ".mat" and not start.startswith((b"MATLAB 7.3", b"\x89HDF")):
            found = read_mat_variables(start + file.read())
            return dict(item for name in found for item in _matlab(name, found[name]))
    try:
        return dict(_hdf5("", require("h5py").File(path, "r"), start.startswith(b"MATLAB")))
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"it cannot be read as HDF5 ({error}); save or copy it again") from None


def _numbers(name: str, shape: Sequence[int], dtype: Any, read: Callable[[Key], Any]) -> Named:
    """Yield an array of numbers, or of records that hold a real and an imaginary part."""
    if tuple(field.lower() for field in dtype.names or ()) in _PART_NAMES:

        def joined(key: Key) -> Any:
            records = read(key)
            return records[dtype.names[0]] + 1j * records[dtype.names[1]]

        yield name, Variable(shape, complex, joined)
    elif dtype.kind in "iufc":
        yield name, Variable(shape, dtype, read)


def _in_memory(name: str, value: Any) -> Named:
    array = np.asarray(value)
    words: list[Any] = array.ravel().tolist() if array.dtype.kind in "SUO" else [None]
    if all(isinstance(word, str | bytes) for word in words):
        texts = (w if isinstance(w, str) else w.decode(errors="replace") for w in words)
        yield name, ",".join(texts)
    else:
        yield from _numbers(name, array.shape, array.dtype, array.__getitem__)


def _stacked(name: str, entries: list[dict[str, Any]]) -> Named:
    """Yield what the entries of a cell or struct array have in common, along a first axis."""
    for inner, first in entries[0].items() if entries else ():
        parts = [entry.get(inner, "") for entry in entries]
        if len(parts) == 1:
            yield name + inner, first
        elif all(isinstance(part, Variable) and part.shape == first.shape for part in parts):
            dtype = np.result_type(*{part.dtype for part in parts})

            def read(key: Key, parts: list[Variable] = parts, dtype: Any = dtype) -> Any:
                return np.array([part[key[1:]] for part in parts[key[0]]], dtype)

            yield name + inner, Variable((len(parts), *first.shape), dtype, read)
        else:
            for number, part in enumerate(parts, 1):
                yield from [(f"{name}{{{number}}}{inner}", part)] * isinstance(part, Variable)


class _Mapped:
    """The data of a .npy file, mapped when it is first used from wherever `place` puts it."""

    def __init__(self, header: Any, place: Callable[[], tuple[Any, int]]) -> None:
        self._header, self._place = header, place

    @cached_property
    def _array(self) -> NDArray[Any]:
        (shape, by_column, dtype, start), (source, offset) = self._header, self._place()
        order: Any = "F" if by_column else "C"
        if isinstance(source, bytes):
            return np.ndarray(shape, dtype, source, start, order=order)
        return np.memmap(source, dtype, "r", offset + start, shape or 1, order).reshape(shape)

    def __call__(self, key: Key) -> Any:
        return self._array[key]


def _npy(name: str, header: Any, place: Callable[[], tuple[Any, int]], size: int) -> Named:
    shape, _, dtype, start = header
    if dtype.hasobject or not all(shape):
        return
    if start + math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"{name} is too short for its shape {shape}; save or copy the file again")
    read = _Mapped(header, place)
    if dtype.kind in "SU" and math.prod(shape) <= _LONGEST_TEXT:
        yield from _in_memory(name, read(()))
    else:
        yield from _numbers(name, shape, dtype, read)


def _npz(path: Path) -> Named:
    with zipfile.ZipFile(path) as archive:
        for info in archive.infolist():
            if info.filename.endswith(".npy"):
                with archive.open(info) as file:
                    header = npy_header(file)
                place = partial(_member_place, path, info)
                yield from _npy(info.filename.removesuffix(".npy"), header, place, info.file_size)


def _member_place(path: Path, info: zipfile.ZipInfo) -> tuple[Any, int]:
    """Return a file or bytes that hold the member unpacked, and where it starts there."""
    try:
        with refusing_damage(), zipfile.ZipFile(path) as archive, archive.open(info) as member:
            if info.file_size <= _MOST_UNPACKED_BYTES:
                return member.read(), 0
            if info.compress_type != zipfile.ZIP_STORED:
                unpacked = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as its map)
                shutil.copyfileobj(member, unpacked)
                unpacked.flush()
                return unpacked, 0
    except ValueError as error:
        raise FileError(path, error) from None
    with path.open("rb") as file:
        file.seek(info.header_offset + _ZIP_HEADER_BYTES - 4)
        lengths = struct.unpack("<HH", file.read(4))
    return path, info.header_offset + _ZIP_HEADER_BYTES + sum(lengths)


def _matlab(name: str, value: Any) -> Named:
    if not isinstance(value, np.ndarray) or not value.size:
        return
    entries = value.ravel(order="F")
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _stacked(f"{name}.{field}", [dict(_matlab("", e[field])) for e in entries])
    elif value.dtype.hasobject:
        yield from _stacked(name, [dict(_matlab("", entry)) for entry in entries])
    else:
        yield from _in_memory(name, value)


def _hdf5(name: str, node: Any, is_matlab: bool, above: tuple[Any, ...] = ()) -> Named:
    """Yield what `node` holds. `above` lists what holds it, since links may form a loop."""
    h5py = require("h5py")
    if node in above:
        return
    joint = "." if is_matlab else "/"
    prefix = name + joint if above else ""
    for key in () if is_matlab else node.attrs:
        if not isinstance(node.attrs[key], h5py.Empty):
            yield from _in_memory(prefix + key, node.attrs[key])
    if isinstance(node, h5py.Group):
        for key in node:
            is_own = not isinstance(node.get(key, getlink=True), h5py.ExternalLink)
            if is_own and not key.startswith("#") and (inner := node.get(key)) is not None:
                yield from _hdf5(prefix + key, inner, is_matlab, (*above, node))
    elif not isinstance(node, h5py.Dataset) or not node.size or "MATLAB_empty" in node.attrs:
        return
    elif h5py.check_ref_dtype(node.dtype) and is_matlab:
        targets = (node.file[reference] for reference in node[()].ravel())
        yield from _stacked(name, [dict(_hdf5("", t, True, (*above, node))) for t in targets])
    else:
        yield from _dataset(name, node, is_matlab)


def _dataset(name: str, dataset: Any, is_matlab: bool) -> Named:
    if dataset.attrs.get("MATLAB_class") == b"char":
        yield name, "".join(map(chr, dataset[()].ravel()[:_LONGEST_TEXT]))
    elif dataset.dtype.kind in "SO":
        yield from _in_memory(name, dataset[()]) if dataset.size <= _LONGEST_TEXT else ()
    elif is_matlab:  # MATLAB's arrays run by column, so HDF5 holds their axes in reverse.
        yield from _numbers(name, dataset.shape[::-1], dataset.dtype, lambda k: dataset[k[::-1]].T)
    else:
        yield from _numbers(name, dataset.shape, dataset.dtype, dataset.__getitem__)
        labels = [axis.label for axis in dataset.dims]
        yield from [(f"{name}/axes", ",".join(labels))] if labels and all(labels) else ()
