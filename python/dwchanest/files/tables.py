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
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dwchanest.files.atomic import FilePath
from dwchanest.files.numbers import PLAIN, parse_number, quoted, thousands_mark
from dwchanest.files.text import FileError, check_version, naming, read_text
from dwchanest.model import checks, limits

# Text is parsed slowly and takes many times its size in memory; larger matrices go in .npy.
MAX_TABLE_BYTES = 2**24
# Where two separators fit equally, the commas are decimal marks: so the comma comes late.
_SEPARATORS = ";\t, "
# Room for a phase and an amplitude of every element of the largest array.
_LONGEST_LINE = 64 * limits.MAX_ELEMENTS
_LONG_LINE = re.compile(f"(?m)^.{{{_LONGEST_LINE + 1}}}")
_SNIFFED_LINES = 50
_SNIFFED_CHARACTERS = 2000
# Such as #DIV/0!, #N/A, #NAME? or #####, in any language. They are faults, not comments.
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[A-Z]|#{3,}")
_COUNTERS = ("", "index", "id", "n", "path", "element")
_UNIT_SPELLINGS = {"°": "deg", "degrees": "deg", "degree": "deg", "radians": "rad", "µs": "us"}
_UNITS = frozenset(("deg", "rad", "s", "ms", "us", "ns", "ps", "m", "mm", "cm", "db", "dbi", "hz"))


Columns: TypeAlias = dict[str, NDArray[Any]]


class Row(NamedTuple):
    """One row's cells, and the line of the file on which it ends."""

    line: int
    cells: list[str]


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
            if name not in (*known, *_COUNTERS) and parse_number(cell) is not None:
                warnings.warn(f"{self.path}: the column {name} is not used", stacklevel=2)

    def column(self, name: str, dtype: type = float) -> NDArray[Any]:
        """Return the named column's numbers, shape (rows,)."""
        return self.numbers([self.header.cells.index(name)], dtype)[:, 0]

    def columns(self, known: Collection[str], complex_names: Collection[str] = ()) -> Columns:
        """Return the `known` columns by name, but for those left wholly empty."""
        return {
            name: self.column(name, complex if name in complex_names else float)
            for index, name in enumerate(self.header.cells)
            if name in known and (not self.rows or any(row.cells[index] for row in self.rows))
        }

    def numbers(self, columns: Sequence[int], dtype: type = complex) -> NDArray[Any]:
        """Return the numbers in `columns`, shape (rows, columns)."""
        values = [[self._number(row, column, dtype) for column in columns] for row in self.rows]
        return np.array(values, dtype).reshape(len(self.rows), len(columns))

    def _number(self, row: Row, column: int, dtype: type) -> complex:
        name = self.header.cells[column] if self.header.cells else ""
        cell = row.cells[column]
        number = parse_number(cell)
        if number is None and (unit := re.fullmatch(r"(.*[0-9]) ?([^\W\d]+|°)", cell)):
            number = parse_number(unit[1]) if column_name(unit[2]) in name.split("_") else None
        if number is None:
            cause = f"is {quoted(cell) if cell else 'empty'}; give a number"
        elif number.imag and dtype is not complex:
            cause = f"is {cell}, which is complex; give a real number"
        elif (mark := thousands_mark(cell)) and mark in self._doubtful_marks:
            cause = f"is {cell}: is {mark!r} a decimal mark? Use one mark, none between thousands"
        else:
            return number if dtype is complex else number.real
        raise FileError(self.path, f"{name or f'column {column + 1}'} {cause}", row.line)

    @cached_property
    def _doubtful_marks(self) -> set[str]:
        """The marks that may stand between thousands, since the other one is the decimal mark."""
        cells = [cell for row in self.rows for cell in row.cells if parse_number(cell) is not None]
        sure = "".join(cell for cell in cells if not thousands_mark(cell))
        used = {mark for mark in ".," if mark in sure} or {"," if self.separator == ";" else "."}
        if not any(mark in sure for mark in ".,") and self.separator != ",":
            used = {mark for mark in ".," if mark in "".join(cells)}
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
    most = None if max_rows is None else max_rows + _SNIFFED_LINES + 1
    try:
        rows = list(itertools.islice(_rows(io.StringIO(text), separator), most))
    except csv.Error as error:
        raise FileError(path, f"it is not a table ({error}); check its quotes") from None
    header, body = _split(rows, is_name)
    if max_rows is not None and (len(body) > max_rows or len(rows) == most):
        raise FileError(path, f"it has over {max_rows:,} rows, which is the limit; give fewer")
    return Table(path, *_squared(path, header, body), separator)


def in_one_unit(columns: Columns, scales: Mapping[str, float]) -> NDArray[Any] | None:
    """Return the one column that `scales` names, times its scale; None if there is none."""
    names = [name for name in scales if name in columns]
    if len(names) > 1:
        raise ValueError(f"both {' and '.join(names)} are given; keep one")
    return columns[names[0]] * scales[names[0]] if names else None


def column_name(cell: str) -> str:
    """Return a heading as a key: "Delay (ns)" gives `delay_ns`."""
    words = re.findall(r"[^\W_]+|°", cell.lower().replace("μ", "µ"))
    return "_".join(_UNIT_SPELLINGS.get(word, word) for word in words)


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield the rows that hold something."""
    if separator == " ":
        lines = (line.strip() for line in lines)
    # A quote in a comment must not open a cell that swallows the lines below.
    lines = (line.replace('"', "") if line.startswith("#") else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        if "".join(stripped).strip("#"):
            yield Row(reader.line_num, stripped)


def _rows_of_numbers(text: str, separator: str) -> int:
    """Count the first lines that `separator` splits into numbers, or else into column names."""
    lines = (line[:_SNIFFED_CHARACTERS] for line in io.StringIO(text) if line.strip())
    score = 0
    for line in itertools.islice(lines, _SNIFFED_LINES):
        for row in _rows([line], separator):
            numbers = sum(parse_number(cell) is not None for cell in row.cells)
            names = sum(bool(re.fullmatch(r"[\w ()\[\]°]+", cell)) for cell in row.cells)
            if len(row.cells) > 1 and numbers and (separator != " " or _is_data(row)):
                score += _SNIFFED_LINES * min(numbers, 2)
            elif names > 1 and separator != " ":
                score += 1
    return score


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith(("#", "%")) and not _SPREADSHEET_ERROR.fullmatch(first)


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    numbers = sum(parse_number(cell) is not None for cell in filled)
    return 2 * numbers > len(filled) and not _is_comment(row)


def _split(rows: list[Row], is_name: Callable[[str], bool] | None) -> tuple[Row, list[Row]]:
    """Return the header, which has no cells if there is none, and the rows below it."""
    above = [_heading(row) for row in rows[:_SNIFFED_LINES]]
    scores = [sum(map(is_name, row.cells)) if is_name else 0 for row in above]
    if any(scores):
        index = max(range(len(above)), key=lambda i: (scores[i], not _is_comment(rows[i])))
        header, body = above[index], [row for row in rows[index + 1 :] if not _is_comment(row)]
        if body and all(column_name(cell) in ("", *_UNITS) for cell in body[0].cells):
            return _with_units(header, body[0]), body[1:]
        return header, body
    first = next((index for index, row in enumerate(rows) if _is_data(row)), len(rows))
    body = [row for row in rows[first:] if not _is_comment(row)]
    while body and first and _is_damaged_data(rows[first - 1], body[0]):
        first -= 1
        body.insert(0, rows[first])
    if body and first and _width(rows[first - 1]) == _width(body[0]) > 1:
        return _heading(rows[first - 1]), body
    return Row(0, []), body


def _is_damaged_data(row: Row, below: Row) -> bool:
    """Whether a row that is mostly words still belongs to the numbers below, and is no title."""
    has_number = any(parse_number(cell) is not None for cell in row.cells[:1] + row.cells[2:])
    return has_number and _width(row) == _width(below) and not _is_comment(row)


def _heading(row: Row) -> Row:
    cells = row.cells[1:] if row.cells[0] in ("#", "%") and len(row.cells) > 1 else row.cells
    return Row(row.line, [column_name(cell) for cell in cells])


def _with_units(header: Row, units: Row) -> Row:
    pairs = itertools.zip_longest(header.cells, map(column_name, units.cells), fillvalue="")
    names = [name if unit in ("", *name.split("_")) else f"{name}_{unit}" for name, unit in pairs]
    return Row(header.line, names)


def _width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row.cells) if cell), default=0)


def _squared(path: FilePath, header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
    """Return the table without its empty margins, with every row of the same width."""
    every = [header, *body] if header.cells else body
    if not every:
        raise FileError(path, "it holds no table of numbers; check that it is the right file")
    width = _width(every[0])
    for row in body:
        if _width(row) > width:
            cause = (
                f"this row has {_width(row)} cells but line {every[0].line} has {width}; "
                "with decimal commas, put semicolons between the cells"
            )
            raise FileError(path, cause, row.line)
    left = min(next((i for i, cell in enumerate(row.cells) if cell), 0) for row in every)
    rows = [Row(row.line, (row.cells + [""] * width)[left:width]) for row in body]
    return Row(header.line, header.cells[left:width]), rows
