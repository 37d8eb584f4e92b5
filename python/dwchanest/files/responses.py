"""A chamber's table of an array's response: one row a direction, two columns an element."""

import re

import numpy as np

from dwchanest.files.atomic import FilePath
from dwchanest.files.tables import Table, in_one_unit, read_table
from dwchanest.files.text import FileError, naming
from dwchanest.model import limits
from dwchanest.model.array import Array
from dwchanest.model.types import ComplexArray, FloatArray

_ANGLE_UNITS = {"": 1.0, "_deg": 1.0, "_rad": 180 / np.pi}
_FREQUENCY_UNITS = {"": 1.0, "_hz": 1.0, "_mhz": 1e6, "_ghz": 1e9}
# The names that each axis may have, and the factor to degrees or hertz.
_AXES = {
    axis: {word + unit: size for word in words for unit, size in units.items()}
    for axis, words, units in (
        ("azimuth_deg", ("azimuth", "az", "pan", "angle"), _ANGLE_UNITS),
        ("elevation_deg", ("elevation", "el", "tilt"), _ANGLE_UNITS),
        ("frequency_hz", ("frequency", "freq"), _FREQUENCY_UNITS),
    )
}
_PARTS = {"re": "re", "real": "re", "im": "im", "imag": "im", "phase_deg": "phase_deg"}
_PARTS |= dict.fromkeys(("gain_db", "gain_dbi", "mag_db", "magnitude_db"), "gain_db")
_GAPS = ("", "nan", "na", "n/a", "#n/a")


def is_response_column(name: str) -> bool:
    """Return whether a column of this name holds a part of one element's response."""
    return _part(name) is not None


def read_response(path: FilePath) -> Array:
    """Read a measured array from a table with `azimuth_deg`, `re_0`, `im_0`, `re_1` and so on."""
    with naming(path):
        return response_array(read_table(path, is_response_column))


def response_array(table: Table) -> Array:
    """Return the array that `table` describes. Empty cells and missing rows are gaps."""
    names = [name for units in _AXES.values() for name in units]
    table.check_names([*names, *filter(is_response_column, table.header.cells)])
    columns = table.columns(names)
    given = {axis: in_one_unit(columns, units) for axis, units in _AXES.items()}
    axes = {axis: values for axis, values in given.items() if values is not None}
    if "azimuth_deg" not in axes or not table.rows:
        cause = "there are no azimuth_deg values; give one row a direction"
        raise FileError(table.path, cause, table.header.line)
    values, azimuth_deg = _values(table), axes["azimuth_deg"]
    if all(np.ptp(axis) == 0 for axis in list(axes.values())[1:]):
        # One cut, whose angles may repeat.
        others = {name: axis[:1] for name, axis in list(axes.items())[1:]}
        shape = (len(values), *[1] * len(others), -1)
        return Array.measured(azimuth_deg, values.reshape(shape), **others)
    nodes, places = zip(*(np.unique(a, return_inverse=True) for a in axes.values()), strict=True)
    shape = tuple(map(len, nodes))
    size = np.prod(shape, dtype=float) * values.shape[1]
    limits.require_within("the grid's size", size, limits.MAX_MATRIX_ENTRIES, "round its angles")
    cells, first = np.unique(np.ravel_multi_index(places, shape), return_index=True)
    if len(cells) < len(values):
        repeat = table.rows[np.setdiff1d(np.arange(len(values)), first)[0]]
        raise FileError(table.path, "this direction is given twice; keep one", repeat.line)
    response = np.full((*shape, values.shape[1]), np.nan, complex)
    response[places] = values
    return Array.measured(response=response, **dict(zip(axes, nodes, strict=True)))


def _part(name: str) -> tuple[str, int] | None:
    """Return the part and the element of a column named as re07, `im_7` or `phase_7_deg`."""
    numbers, kind = re.findall(r"[0-9]{1,6}", name), "_".join(re.findall(r"[a-z]+", name))
    return (_PARTS[kind], int(numbers[0])) if kind in _PARTS and len(numbers) == 1 else None


def _values(table: Table) -> ComplexArray:
    """Return the response on each row, shape (rows, elements)."""
    found: dict[str, list[tuple[int, int]]] = {}
    for index, name in enumerate(table.header.cells):
        if part := _part(name):
            found.setdefault(part[0], []).append((part[1], index))
    numbers = {tuple(sorted(number for number, _ in each)) for each in found.values()}
    count = max(map(len, numbers), default=0)
    if set(found) not in ({"re", "im"}, {"gain_db", "phase_deg"}) or numbers not in (
        {tuple(range(count))},
        {tuple(range(1, count + 1))},
    ):
        cause = "give re_N and im_N, or gain_db_N and phase_deg_N, for each element N from 0 or 1"
        raise FileError(table.path, cause, table.header.line)
    parts = {
        kind: np.transpose([_with_gaps(table, index) for _, index in sorted(each)])
        for kind, each in found.items()
    }
    if "re" in parts:
        return parts["re"] + 1j * parts["im"]
    with np.errstate(over="ignore", invalid="ignore"):  # The array refuses what is infinite.
        return 10 ** (parts["gain_db"] / 20) * np.exp(1j * np.radians(parts["phase_deg"]))


def _with_gaps(table: Table, column: int) -> FloatArray:
    return np.array(
        [
            np.nan if row.cells[column].lower() in _GAPS else table._number(row, column, float)
            for row in table.rows
        ]
    )
