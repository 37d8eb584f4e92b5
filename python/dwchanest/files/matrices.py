"""Matrices in .npy, .npz and .mat files. Sizes are checked first, and nothing is unpickled."""

import io
import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from dwchanest.files.atomic import FilePath, as_path
from dwchanest.files.text import naming, read_bytes, require_size
from dwchanest.model import checks, limits

MATRIX_SUFFIXES = (".npy", ".npz", ".mat")

# From MathWorks' "MAT-File Format", level 5.
_MAT_HEADER_BYTES = 128
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15
_MAT_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_MAT_NUMBER_CLASSES = range(6, 16)
_MAT_CLASSES = range(1, 19)
_MAT_CELL, _MAT_STRUCT, _MAT_CHAR = 1, 2, 4
_MAT_TEXT_TYPES = (1, 2, 4, 16, 17, 18)
_MAT_VARIABLE_BYTES = 2**31
_MAT_COMPLEX_FLAG = 0x800
# Holds a variable's flags, shape and name.
_MAT_PREFACE_BYTES = 1024

_LONGEST_NPY_HEADER = 10_000
_DAMAGE = (
    EOFError,
    IndexError,
    NotImplementedError,
    RuntimeError,
    SyntaxError,
    TypeError,
    struct.error,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def is_matrix_file(path: FilePath) -> bool:
    """Whether `path` is named as a file for `read_matrix`, rather than as text."""
    return as_path(path).suffix.lower() in MATRIX_SUFFIXES


def read_matrix(path: FilePath, variable: str | None = None) -> NDArray[Any]:
    """Return the numbers in a .npy file, or one variable of a .npz or .mat file.

    `variable` may be left out where the file has only one array of numbers.
    """
    source = as_path(path)
    with naming(source), refusing_damage():
        if not is_matrix_file(source):
            raise ValueError(f"give a file that ends in {', '.join(MATRIX_SUFFIXES)}")
        if source.suffix.lower() == ".mat":
            return _read_mat(read_bytes(source), variable)
        if source.suffix.lower() == ".npz":
            return _read_npz(source, variable)
        with source.open("rb") as file:
            return read_npy(file, source.stat().st_size)


def read_npy(file: IO[bytes], size: int) -> NDArray[Any]:
    """Return the numbers in an open .npy file that has `size` bytes."""
    with refusing_damage():
        shape, _, dtype, start = npy_header(file)
        if dtype.kind not in "iufc":
            raise ValueError(f"it holds {dtype} values, which are never loaded; save numbers only")
        _require_modest(shape)
        if start + math.prod(shape) * dtype.itemsize > size:
            raise ValueError(f"it is too short for its shape {shape}; save or copy it again")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, Any, int]:
    """Return an open .npy file's shape, whether it runs by column, its dtype and data offset."""
    start = io.BytesIO(file.read(_LONGEST_NPY_HEADER))
    if not start.getvalue().startswith(npy.MAGIC_PREFIX):
        raise ValueError("it is not a NumPy array; save it with numpy.save")
    is_short = npy.read_magic(start) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
    shape, by_column, dtype = read_header(start)
    return shape, by_column, dtype, start.tell()


def read_mat_variables(data: bytes) -> dict[str, Any]:
    """Return the numbers, texts, cells and structs of a MATLAB file, as `loadmat` gives them."""
    from scipy.io import loadmat

    header, order = _mat_header(data)
    variables: dict[str, Any] = {}
    for kind, stored in _mat_elements(memoryview(data)[_MAT_HEADER_BYTES:], order, whole=True):
        body = _inflated(kind, stored, _MAT_VARIABLE_BYTES)
        _check_values(body, order)
        if struct.unpack_from(order + "I", body, 8)[0] & 0xFF <= max(_MAT_NUMBER_CLASSES):
            tag = struct.pack(order + "II", _MAT_MATRIX, len(body))
            variables |= loadmat(io.BytesIO(b"".join([header, tag, body])))
    return {name: value for name, value in variables.items() if not name.startswith("__")}


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn whatever a broken .npy, .npz or .mat file raises into a ValueError."""
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"it is damaged ({error}); save or copy it again") from None


def _require_modest(shape: Collection[int]) -> None:
    size = math.prod(max(abs(length), 1) for length in shape)
    limits.require_within("the matrix's size", size, limits.MAX_MATRIX_ENTRIES, "save fewer values")


def _chosen(names: Collection[str], variable: str | None) -> str:
    if not names:
        raise ValueError("it holds no plain array of numbers; save the matrix as its own variable")
    if variable is None and len(names) > 1:
        raise ValueError(f"it holds {', '.join(names)}; say which with `variable`")
    wanted = next(iter(names)) if variable is None else variable
    spellings = {name.lower(): name for name in names} | {name: name for name in names}
    return checks.one_of(
        "variable", spellings.get(wanted) or spellings.get(wanted.lower(), wanted), names
    )


def _read_npz(source: Path, variable: str | None) -> NDArray[Any]:
    require_size(source, source.stat().st_size, 4 * limits.MAX_FILE_BYTES)
    with zipfile.ZipFile(source) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        member = members[_chosen(members, variable)]
        with archive.open(member) as file:
            return read_npy(file, member.file_size)


def _read_mat(data: bytes, variable: str | None) -> NDArray[Any]:
    """SciPy trusts a file's lengths and type codes, so it gets one variable, checked first."""
    from scipy.io import loadmat

    header, order = _mat_header(data)
    variables = {}
    for kind, stored in _mat_elements(memoryview(data)[_MAT_HEADER_BYTES:], order):
        parts = _mat_elements(_inflated(kind, stored, _MAT_PREFACE_BYTES), order)
        (flags,) = struct.unpack_from(order + "I", next(parts, (0, b""))[1])
        if flags & 0xFF in _MAT_NUMBER_CLASSES:
            sizes, name = (bytes(next(parts, (0, b""))[1]) for _ in range(2))
            shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
            variables[name.decode("latin-1")] = kind, stored, shape
    chosen = _chosen([name for name in variables if name], variable)
    kind, stored, shape = variables[chosen]
    _require_modest(shape)
    body = _inflated(kind, stored, _MAT_PREFACE_BYTES + 16 * math.prod(map(abs, shape)))
    _check_values(body, order)
    tag = struct.pack(order + "II", _MAT_MATRIX, len(body))
    return loadmat(io.BytesIO(b"".join([header, tag, body])))[chosen]


def _mat_header(data: bytes) -> tuple[bytes, str]:
    """Return the header, and the byte order that it states."""
    header = data[:_MAT_HEADER_BYTES]
    if header[-4:] not in (b"\0\1IM", b"\1\0MI"):
        raise ValueError(
            "it is not a MATLAB file of version 5 to 7; in MATLAB or Octave, save it with -v7"
        )
    return header, "<" if header.endswith(b"IM") else ">"


def _check_values(body: memoryview, order: str) -> None:
    """Refuse a variable whose values are not of the types that its class calls for."""
    parts = list(_mat_elements(body, order, whole=True))
    flags = struct.unpack_from(order + "I", parts[0][1])[0]
    kind, types = flags & 0xFF, [kind for kind, _ in parts[3:]]
    if kind in _MAT_NUMBER_CLASSES or kind == _MAT_CHAR:
        allowed = _MAT_TEXT_TYPES if kind == _MAT_CHAR else _MAT_NUMBER_TYPES
        if len(types) != 1 + bool(flags & _MAT_COMPLEX_FLAG) or set(types) - set(allowed):
            raise EOFError("a variable's values are not numbers")
    elif kind not in _MAT_CLASSES:
        raise EOFError("a variable is of no known class")
    elif kind in (_MAT_CELL, _MAT_STRUCT):
        if math.prod(size for (size,) in struct.iter_unpack(order + "I", parts[1][1])) > len(parts):
            raise EOFError("a cell or struct has fewer entries than its shape")
        for inner_type, inner in parts[3:]:
            if inner_type == _MAT_MATRIX and len(inner):
                _check_values(inner, order)


def _inflated(kind: int, stored: memoryview, most: int) -> memoryview:
    """Return at most `most` bytes of a variable, without its own tag."""
    if kind == _MAT_COMPRESSED:
        return memoryview(zlib.decompressobj().decompress(stored, most + 8))[8:]
    return stored[:most]


def _mat_elements(
    data: memoryview, order: str, whole: bool = False
) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the bytes of each element; with `whole`, refuse one that is cut off."""
    start = 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        if kind >> 16:  # A small element packs its size, type and data into eight bytes.
            yield kind & 0xFFFF, data[start + 4 : start + 4 + min(kind >> 16, 4)]
            start += 8
            continue
        if not kind or (whole and start + 8 + size > len(data)):
            raise EOFError("a variable is cut off")
        yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _MAT_COMPRESSED else -size % 8)
