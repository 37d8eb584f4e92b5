"""Element positions and element patterns in files."""

import numpy as np

from dwchanest.files.atomic import FilePath
from dwchanest.files.matrices import is_matrix_file, read_matrix
from dwchanest.files.responses import is_response_column, response_array
from dwchanest.files.table_layout import is_count
from dwchanest.files.tables import Table, in_one_unit, read_table
from dwchanest.files.text import FileError, naming
from dwchanest.model import limits
from dwchanest.model.array import Array
from dwchanest.model.pattern import ElementPattern
from dwchanest.model.types import FloatArray

_LENGTH_UNITS = {"": 1.0, "_m": 1.0, "_cm": 1e-2, "_mm": 1e-3}
_POSITION_COLUMNS = [axis + unit for axis in "xyz" for unit in _LENGTH_UNITS]
# A first row this many times the array's size away from it is no element.
_FAR = 5
_PATTERN_COLUMNS = ("azimuth_deg", "elevation_deg", "gain_db", "gain_dbi")


def read_array(path: FilePath, *, pattern: ElementPattern | None = None) -> Array:
    """Read an array's element positions, one element a row, or its measured response.

    Args:
        path: a table with the columns `y_m` and `z_m` (or `_mm`, `_cm`), or a bare table, .npy or
            .mat file of shape (elements, 2) for y and z, or (elements, 3), in metres. Or a
            chamber's table, with the columns `azimuth_deg`, `re_0`, `im_0`, `re_1` and so on.
        pattern: the elements' common pattern.
    """
    with naming(path):
        if is_matrix_file(path):
            return Array(read_matrix(path), pattern)
        table = read_table(path, lambda name: name in _POSITION_COLUMNS or is_response_column(name))
        if not any(map(is_response_column, table.header.cells)):
            return Array(_positions_m(table), pattern)
        if pattern is not None:
            raise ValueError("a measured response holds its elements' patterns; give no pattern")
        return response_array(table)


def read_pattern(path: FilePath) -> ElementPattern:
    """Read a table of `azimuth_deg`, `gain_db` and optionally `elevation_deg`, on a full grid."""
    table = read_table(path, _PATTERN_COLUMNS.__contains__)
    table.check_names(_PATTERN_COLUMNS, required=["azimuth_deg"])
    columns = table.columns(_PATTERN_COLUMNS)
    with naming(path):
        gains_db = in_one_unit(columns, {"gain_db": 1, "gain_dbi": 1})
        if gains_db is None or "azimuth_deg" not in columns or not table.rows:
            raise ValueError("it has no azimuth_deg and gain_db values; give one row a direction")
        azimuths, row = np.unique(columns["azimuth_deg"], return_inverse=True)
        elevations, column = np.unique(columns.get("elevation_deg", 0 * row), return_inverse=True)
        if abs(elevations).max() > 90:
            raise ValueError(
                f"elevation_deg reaches {abs(elevations).max():g}: is that from the zenith? "
                "Give −90 to 90, up from the horizon"
            )
        cells, first = np.unique(row * len(elevations) + column, return_index=True)
        if len(cells) < len(row):
            repeat = table.rows[np.setdiff1d(np.arange(len(row)), first)[0]]
            raise FileError(path, "this direction is given twice; keep one", repeat.line)
        if len(cells) < len(azimuths) * len(elevations):
            raise ValueError(
                f"it has {len(cells)} directions, but {len(azimuths)} azimuths and "
                f"{len(elevations)} elevations; give every azimuth at every elevation"
            )
        return ElementPattern(azimuths, elevations, gains_db[first].reshape(len(azimuths), -1))


def _positions_m(table: Table) -> FloatArray:
    limits.require_within("the row count", len(table.rows), limits.MAX_ELEMENTS, "give fewer")
    if table.is_bare:
        return _bare_positions_m(table)
    table.check_names(_POSITION_COLUMNS)
    columns = table.columns(_POSITION_COLUMNS)
    if not columns:
        raise FileError(
            table.path, "name the columns y_m and z_m, or y_mm and z_mm", table.header.line
        )
    positions_m = np.zeros((len(table.rows), 3))
    for index, axis in enumerate("xyz"):
        values = in_one_unit(columns, {axis + unit: size for unit, size in _LENGTH_UNITS.items()})
        positions_m[:, index] = 0 if values is None else values
    return positions_m


def _bare_positions_m(table: Table) -> FloatArray:
    """A first row of 0, 1 is an element only if it lies among the others."""
    positions_m = table.numbers(table.value_columns(), float)
    if table.header.cells or len(positions_m) < 2 or not is_count(table.rows[0].cells):
        return positions_m
    first, others = positions_m[0], positions_m[1:]
    gap_m = np.linalg.norm(others - first, axis=1).min()
    size_m = np.linalg.norm(np.ptp(others, axis=0))
    if gap_m <= size_m:
        return positions_m
    if gap_m > _FAR * size_m > 0:
        return others
    cause = "is this row a header or an element? Name the columns y_m and z_m"
    raise FileError(table.path, cause, table.rows[0].line)
