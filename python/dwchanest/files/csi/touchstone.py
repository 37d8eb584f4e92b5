"""A network analyser's Touchstone file, or a folder of them from a scanned virtual array."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dwchanest.files.arrays import read_array
from dwchanest.files.csi.extras import require
from dwchanest.files.csi.settings import (
    MissingSettings,
    Settings,
    array_for,
    missing_arrays,
    refuse_others,
)
from dwchanest.files.matrices import is_matrix_file
from dwchanest.files.numbers import counted
from dwchanest.files.tables import Table, in_one_unit, read_table
from dwchanest.files.text import FileError, beside, naming, read_text
from dwchanest.model.array import Array
from dwchanest.model.csi import Csi
from dwchanest.model.types import ComplexArray, FloatArray

_SUFFIX = re.compile(r"(?i)\.(s\d+p|ts)")
_PARAMETER = re.compile(r"(?i)s(?:(\d)(\d)|(\d+)_(\d+))")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_FILE_COLUMNS = ("file", "filename", "file_name", "name", "path")
_METRES = {"": 1.0, "_m": 1.0, "_cm": 1e-2, "_mm": 1e-3}
_PLACES = [end + axis + unit for end in ("", "rx_", "tx_") for axis in "xyz" for unit in _METRES]
# The sweeps of one scan may differ by what their files round off, as a share of the frequency.
_SAME_FREQUENCY = 1e-9
# A line of noise parameters has a frequency and four values.
_NOISE_COLUMNS = 5


def is_touchstone(path: Path) -> bool:
    """Whether `path` is named as a Touchstone file."""
    return bool(_SUFFIX.fullmatch(path.suffix))


def read_touchstone(path: Path, settings: Settings) -> Csi:
    """Return S21, or the parameters asked for, as one frame."""
    refuse_others(settings, "a Touchstone file", "parameter")
    frequencies_hz, H = _sweep(path, settings)
    if arrays := missing_arrays(settings, H.shape[2], H.shape[1]):
        listing = [f"{H.shape[1]} receive and {H.shape[2]} transmit ports"]
        raise MissingSettings(path, "the elements' positions are not given", listing, arrays)
    tx, rx = (array_for(settings, end, frequencies_hz) for end in ("tx", "rx"))
    return Csi(H, "carrier,rx,tx", frequencies_hz, tx, rx, settings.get("times_s"))


def read_scan(folder: Path, settings: Settings) -> Csi:
    """Return a folder of sweeps as one array. Positions that were measured again give frames."""
    refuse_others(settings, "a folder of Touchstone files", "parameter", "positions")
    files = sorted(filter(_is_sweep, folder.iterdir()), key=_natural_order)
    has_arrays = "tx" in settings or "rx" in settings
    if has_arrays and "positions" in settings:
        raise ValueError("positions is given as well as tx or rx; keep one")
    tx = rx = None
    if has_arrays:
        _warn_of_order(folder, files)
    else:
        files, tx, rx = _placed(folder, files, settings.get("positions"))
    frequencies_hz, H = _sweeps(files, settings)
    tx, rx = (
        tx or array_for(settings, "tx", frequencies_hz),
        rx or array_for(settings, "rx", frequencies_hz),
    )
    shape = (tx.elements if tx else 1, rx.elements if rx else 1)
    if len(files) % np.prod(shape):
        raise ValueError(
            f"it has {counted(len(files), 'Touchstone file')} for {shape[0]} tx and {shape[1]} rx "
            "positions; give one for each pair"
        )
    H = H.reshape(-1, *shape, len(frequencies_hz))
    return Csi(H, "frame,tx,rx,carrier", frequencies_hz, tx, rx, settings.get("times_s"))


def _is_sweep(path: Path) -> bool:
    return is_touchstone(path) and not path.name.startswith(".")


def _natural_order(path: Path) -> list[Any]:
    """Put p2 before p10."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _warn_of_order(folder: Path, files: list[Path]) -> None:
    if not files:
        raise ValueError("it holds no Touchstone files, such as NAME.s2p; give the scan's folder")
    warnings.warn(
        f"{folder}: the files are taken in the order of their names, {files[0].name} to "
        f"{files[-1].name}; a table of positions with a `file` column makes that sure",
        stacklevel=2,
    )


def _placed(
    folder: Path, files: list[Path], table_path: Any
) -> tuple[list[Path], Array | None, Array]:
    """Return the files in the order (frame, tx, rx), and the arrays."""
    if table_path is None:
        tables = [p for p in sorted(folder.iterdir()) if p.suffix.lower() in _TABLE_SUFFIXES]
        tables = [p for p in tables if p.stem.lower() == "positions"] or tables
        tables = [p for p in tables if not p.name.startswith(".") and p.stem.lower() != "readme"]
        if len(tables) != 1:
            listing = [counted(len(files), "Touchstone file"), *(p.name for p in tables)]
            cause = "it needs one table of positions, with the columns file, y_m and z_m"
            raise MissingSettings(folder, cause, listing, {"positions": "TABLE.csv"})
        table_path = tables[0]
    known = (*_FILE_COLUMNS, *_PLACES)
    table = None if is_matrix_file(table_path) else read_table(table_path, known.__contains__)
    if table is None or not table.header.cells:
        rx = read_array(table_path)
        _require_one_each(table_path, rx.elements, files)
        _warn_of_order(folder, files)
        return files, None, rx
    table.check_names(known)
    if set(_FILE_COLUMNS) & set(table.header.cells):
        files = _listed_files(folder, table, files)
    else:
        _require_one_each(table_path, len(table.rows), files)
        _warn_of_order(folder, files)
    with naming(table_path):
        (tx, at_tx), (rx, at_rx) = _ends(table)
        pairs = at_tx * rx.elements + at_rx
        counts = np.bincount(pairs, minlength=tx.elements * rx.elements)
        if counts.min() != counts.max():
            raise ValueError(
                f"some positions, or pairs of tx and rx positions, have {counts.max()} sweeps and "
                f"others {counts.min()}; give each the same number"
            )
    order = np.argsort(pairs, kind="stable").reshape(len(counts), -1).T
    return [files[row] for row in order.ravel()], tx, rx


def _require_one_each(table_path: Any, rows: int, files: list[Path]) -> None:
    if rows != len(files):
        raise FileError(
            table_path,
            f"it has {counted(rows, 'position')} for {counted(len(files), 'Touchstone file')}; "
            "add a `file` column that names each position's file",
        )


def _listed_files(folder: Path, table: Table, present: list[Path]) -> list[Path]:
    column = next(table.header.cells.index(n) for n in _FILE_COLUMNS if n in table.header.cells)
    by_stem = {path.stem: path for path in present}
    files: dict[Path, None] = {}
    for row in table.rows:
        with naming(table.path, row.line):
            name = row.cells[column]
            file = by_stem.get(name) or beside(folder, name)
            if not is_touchstone(file) or file in files:
                raise ValueError(f"{name!r} is listed twice, or is no Touchstone file; correct it")
            files[file] = None
    if not files:
        raise FileError(table.path, "it lists no files; give one row for each")
    if left := [path for path in present if path not in files]:
        more = f" and {len(left) - 1} more" if left[1:] else ""
        warnings.warn(f"{table.path} has no position for {left[0].name}{more}", stacklevel=2)
    return list(files)


def _ends(table: Table) -> list[tuple[Array, Any]]:
    """Return the tx and the rx array, each with every row's element. The first row has 0."""
    columns = table.columns(_PLACES)
    if not columns:
        raise ValueError("it has no positions; name the columns y_m and z_m, or y_mm and z_mm")
    ends = []
    for prefixes in (["tx_"], ["rx_", ""]):
        places_m = np.zeros((len(table.rows), 3))
        for index, axis in enumerate("xyz"):
            scales = {p + axis + unit: size for p in prefixes for unit, size in _METRES.items()}
            values = in_one_unit(columns, scales)
            places_m[:, index] = 0 if values is None else values
        elements: dict[tuple[float, ...], int] = {}
        of_row = [elements.setdefault(tuple(place), len(elements)) for place in places_m]
        ends.append((Array(np.array(list(elements))), np.array(of_row)))
    return ends


def _sweeps(files: list[Path], settings: Settings) -> tuple[FloatArray, ComplexArray]:
    """Return the common frequencies, and one parameter of each file, shape (files, carriers)."""
    rows: list[ComplexArray] = []
    common_hz = np.zeros(0)
    for file in files:
        hz, H = _sweep(file, settings)
        common_hz = common_hz if rows else hz
        if H[0].size > 1:
            raise ValueError("each file of a scan gives one position; give one parameter")
        if len(hz) != len(common_hz) or (abs(hz - common_hz) > _SAME_FREQUENCY * hz).any():
            cause = f"its frequencies differ from those of {files[0].name}; measure it again"
            raise FileError(file, cause)
        rows.append(H[:, 0, 0].copy())
    return common_hz, np.array(rows)


def _sweep(path: Path, settings: Settings) -> tuple[FloatArray, ComplexArray]:
    """Return the frequencies and the chosen parameters, shape (carriers, rx ports, tx ports)."""
    # Not skrf.Network, which would first try to unpickle the file.
    touchstone = require("skrf.io.touchstone").Touchstone
    text = io.StringIO(read_text(path))
    text.name = str(path)
    with naming(path):
        try:
            parsed = touchstone(text)
            hz, s = parsed.get_sparameter_arrays()
        except (ValueError, IndexError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(
                f"it is cut off, or is not Touchstone ({error}); save or copy it again"
            ) from None
        if not len(hz):
            raise ValueError("it holds no frequencies; save it again")
        if parsed.noise is not None and parsed.noise.shape[1] != _NOISE_COLUMNS:
            raise ValueError(
                f"its frequencies fall after {hz[-1]:g} Hz, which in Touchstone starts the noise "
                "data; sort the lines by rising frequency"
            )
        rows, columns = _ports(path, settings.get("parameter"), s.shape[1])
    # Neighbouring segments of a sweep often share an end.
    first = np.sort(np.unique(hz, return_index=True)[1])
    return hz[first], s[first][:, rows][:, :, columns]


def _ports(path: Path, parameter: Any, count: int) -> tuple[list[int], list[int]]:
    """Return the receive and the transmit ports, from 0, that text such as "S21,S31" names."""
    if parameter is None and count > 2:
        every = ",".join(f"S{port}{'_' * (port > 9)}1" for port in range(2, count + 1))
        cause = "the parameters are not given"
        raise MissingSettings(path, cause, [f"{count} ports"], {"parameter": every})
    parameter = parameter or f"S{count}1"
    words = parameter.replace(",", " ").split() if isinstance(parameter, str) else parameter
    matches = [_PARAMETER.fullmatch(str(word)) for word in np.ravel(words)]
    pairs = [tuple(int(n) - 1 for n in match.groups() if n) for match in matches if match]
    if not pairs or len(pairs) < len(matches) or not 0 <= np.min(pairs) <= np.max(pairs) < count:
        raise ValueError(
            f"parameter is {parameter!r}, and the file has {counted(count, 'port')}; "
            "give names such as S21 or S21,S31, and S12_1 beyond port 9"
        )
    rows, columns = (list(dict.fromkeys(ports)) for ports in zip(*pairs, strict=True))
    if len(set(pairs)) != len(rows) * len(columns):
        raise ValueError(f"parameter is {parameter!r}; list every pair of those ports")
    return rows, columns
