"""Tables of numbers as people and spreadsheets save them: CSV and its kin."""

import csv
import difflib
import io
import itertools
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dwchanest.files.atomic import FilePath
from dwchanest.files.numbers import PLAIN, is_infinity, parse_number, quoted, thousands_mark
from dwchanest.files.table_layout import (
    COUNTERS,
    SNIFFED_LINES,
    Row,
    column_name,
    header_and_body,
    is_count,
    is_data,
)
from dwchanest.files.text import FileError, check_version, naming, read_text
from dwchanest.model import checks, limits

# Text is parsed slowly and takes many times its size in memory; larger matrices go in .npy.
MAX_TABLE_BYTES = 2**24
# Where two separators fit equally, the commas are decimal marks: so the comma comes late.
_SEPARATORS = ";\t, "
# Room for a phase and an amplitude of every element of the largest array.
_LONGEST_LINE = 64 * limits.MAX_ELEMENTS
_LONG_LINE = re.compile(f"(?m)^.{{{_LONGEST_LINE + 1}}}")
_SNIFFED_CHARACTERS = 2000
_OPEN_COMMENT = re.compile(r'[#%][^"]*(?:"[^"]*"[^"]*)*"[^"]*$')


Columns: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Table:
    """The rows of a table, below its header if it has one.

    Attributes:
        path: the file, for messages.
        header: folded column names, as in `aod_deg` for "AoD (°)"; no cells if there are none.
        rows: all of the same width.
        separator: between cells.
    """

    path: FilePath
    header: Row
    rows: list[Row]
    separator: str

    def check_names(self, known: Collection[str], required: Iterable[str] = ()) -> None:
        """Refuse a misspelt or missing column. Other columns are passed over."""
        with naming(self.path, self.header.line):
            for name in self.header.cells:
                if name not in known and difflib.get_close_matches(name, known, cutoff=0.7):
                    checks.one_of("column", name, known)
                if name in known and self.header.cells.count(name) > 1:
                    raise ValueError(f"there are two columns named {name}; keep one")
            for name in required:
                if name not in self.header.cells:
                    found = quoted(", ".join(self.header.cells), 100)
                    raise ValueError(f"there is no column {name} among {found}; add it")
        first = self.rows[0].cells if self.rows else []
        for name, cell in zip(self.header.cells, first, strict=False):
            if (
                name not in (*known, *COUNTERS, "path", "element")
                and parse_number(cell) is not None
            ):
                warnings.warn(f"{self.path}: the column {name} is not used", stacklevel=2)

    @property
    def is_bare(self) -> bool:
        """Whether no column has a name: there is no header, or one that only numbers them."""
        return is_count([name for name in self.header.cells if name not in COUNTERS])

    def value_columns(self, labels: Collection[str] = ()) -> list[int]:
        """Return the columns that neither count the rows nor have one of the names `labels`."""
        if self.header.cells:
            skipped = (*COUNTERS, *labels)
            return [index for index, name in enumerate(self.header.cells) if name not in skipped]
        first = [row.cells[0] for row in self.rows]
        if len(first) > 2 and is_count(first):
            cause = "does the first column count the rows? Add a header that names the columns"
            raise FileError(self.path, cause, self.rows[0].line)
        return list(range(len(self.rows[0].cells)))

    def column(self, name: str, dtype: type = float) -> NDArray[Any]:
        """Return the named column's numbers, shape (rows,)."""
        return self.numbers([self.header.cells.index(name)], dtype)[:, 0]

    def unbounded_column(self, name: str) -> NDArray[Any]:
        """Return a real column in which an empty cell, or `inf`, stands for infinity."""
        index = self.header.cells.index(name)
        return np.array(
            [
                np.inf if is_infinity(row.cells[index]) else self._number(row, index, float)
                for row in self.rows
            ],
            float,
        )

    def columns(self, known: Collection[str], complex_names: Collection[str] = ()) -> Columns:
        """Return the `known` columns by name, but for those left wholly empty."""
        columns = {}
        for index, name in enumerate(self.header.cells):
            if name in known and self.rows and not any(row.cells[index] for row in self.rows):
                warnings.warn(f"{self.path}: the column {name} is empty, so not used", stacklevel=2)
            elif name in known:
                columns[name] = self.column(name, complex if name in complex_names else float)
        return columns

    def numbers(self, columns: Sequence[int], dtype: type = complex) -> NDArray[Any]:
        """Return the numbers in `columns`, shape (rows, columns)."""
        values = [[self._number(row, column, dtype) for column in columns] for row in self.rows]
        return np.array(values, dtype).reshape(len(self.rows), len(columns))

    def _number(self, row: Row, column: int, dtype: type) -> complex:
        name = self.header.cells[column] if self.header.cells else ""
        cell = row.cells[column]
        digits, number = cell, parse_number(cell)
        if number is None:
            digits, unit = _without_unit(cell)
            number = parse_number(digits) if unit and column_name(unit) in name.split("_") else None
        if number is None:
            cause = f"is {quoted(cell) if cell else 'empty'}; give a number"
        elif number.imag and dtype is not complex:
            cause = f"is {cell}, which is complex; give a real number"
        elif (mark := thousands_mark(digits)) and mark in self._doubtful_marks:
            cause = f"is {cell}: is {mark!r} a decimal mark? Use one mark, none between thousands"
        else:
            return number if dtype is complex else number.real
        raise FileError(self.path, f"{name or f'column {column + 1}'} {cause}", row.line)

    @cached_property
    def _doubtful_marks(self) -> set[str]:
        """The marks that may stand between thousands, since the other one is the decimal mark.

        Where no cell shows which that is, semicolons go with commas, and all else with points.
        """
        every = (cell for row in self.rows for cell in row.cells)
        cells = [_without_unit(cell)[0] if parse_number(cell) is None else cell for cell in every]
        sure = "".join(c for c in cells if parse_number(c) is not None and not thousands_mark(c))
        has_semicolons = self.separator == ";" and len(self.rows[0].cells) > 1
        used = {mark for mark in ".," if mark in sure} or {"," if has_semicolons else "."}
        return {"," if mark == "." else "." for mark in used}


def read_table(
    path: FilePath, is_name: Callable[[str], bool] | None = None, max_rows: int | None = None
) -> Table:
    """Read a table with any usual separator, skipping titles, comments and empty rows.

    Args:
        path: the file.
        is_name: tells the column names that mark the header. Without it, or where no row has
            such a name, the header is the row of words just above the numbers, if there is one.
        max_rows: a longer table is refused before it is parsed.
    """
    text = read_text(path, MAX_TABLE_BYTES)
    text = text if text.isascii() else text.translate(PLAIN)
    if version := re.search(r"(?i)# *dwchanest \w+, version (\d+)", text[:_SNIFFED_CHARACTERS]):
        with naming(path):
            check_version({"version": version[1]})
    if _LONG_LINE.search(text):
        raise FileError(path, f"a line has over {_LONGEST_LINE:,} characters, which is the limit")
    separator = max(_SEPARATORS, key=lambda separator: _rows_of_numbers(text, separator))
    most = None if max_rows is None else max_rows + SNIFFED_LINES + 1
    try:
        rows = list(itertools.islice(_rows(io.StringIO(text), separator), most))
    except csv.Error as error:
        raise FileError(path, f"it is not a table ({error}); check its quotes") from None
    header, body = header_and_body(path, rows, is_name)
    if max_rows is not None and (len(body) > max_rows or len(rows) == most):
        raise FileError(path, f"it has over {max_rows:,} rows, which is the limit; give fewer")
    return Table(path, header, body, separator)


def in_one_unit(columns: Columns, scales: Mapping[str, float]) -> NDArray[Any] | None:
    """Return the one column that `scales` names, times its scale; None if there is none."""
    names = [name for name in scales if name in columns]
    if len(names) > 1:
        raise ValueError(f"both {' and '.join(names)} are given; keep one")
    return columns[names[0]] * scales[names[0]] if names else None


def _without_unit(cell: str) -> tuple[str, str]:
    parts = re.fullmatch(r"(.*[0-9]) ?([^\W\d]+|°)", cell)
    return (parts[1], parts[2]) if parts else (cell, "")


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield the rows that hold something."""
    if separator == " ":
        lines = (line.strip() for line in lines)
    # A quote in a comment must not open a cell that swallows the lines below.
    lines = (line.replace('"', "") if _OPEN_COMMENT.match(line) else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        if "".join(stripped).strip("#"):
            yield Row(reader.line_num, stripped)


def _rows_of_numbers(text: str, separator: str) -> int:
    """Count the first lines that `separator` splits into numbers, or else into column names."""
    lines = (line[:_SNIFFED_CHARACTERS] for line in io.StringIO(text) if line.strip())
    score = 0
    for line in itertools.islice(lines, SNIFFED_LINES):
        for row in _rows([line], separator):
            numbers = sum(parse_number(cell) is not None for cell in row.cells)
            names = sum(bool(re.fullmatch(r"[\w ()\[\]°]+", cell)) for cell in row.cells)
            if len(row.cells) > 1 and numbers and (separator != " " or is_data(row)):
                score += SNIFFED_LINES * min(numbers, 2)
            elif names > 1 and separator != " ":
                score += 1
    return score
