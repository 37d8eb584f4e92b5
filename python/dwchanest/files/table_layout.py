"""Which of a table's rows are titles, comments, the header and the data."""

import itertools
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

from dwchanest.files.atomic import FilePath
from dwchanest.files.numbers import parse_number, quoted
from dwchanest.files.text import FileError

SNIFFED_LINES = 50
COUNTERS = ("", "index", "idx", "id", "n", "no", "nr", "num", "number", "row", "unnamed_0")
"""Names of a column that only counts the rows. The heading # gives the empty one."""
_MARKS = ("#", "%")
_NOTES = ("note", "notes", "comment", "comments", "label", "name", "remark", "remarks")
# Such as #DIV/0!, #N/A, #NAME? or #####, in any language. They are faults, not comments.
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[A-Z]|#{3,}")
_UNIT_SPELLINGS = {"°": "deg", "degrees": "deg", "degree": "deg", "radians": "rad", "µs": "us"}
_UNITS = frozenset(("deg", "rad", "s", "ms", "us", "ns", "ps", "m", "mm", "cm", "db", "dbi", "hz"))


class Row(NamedTuple):
    """One row's cells, and the line of the file on which it ends."""

    line: int
    cells: list[str]


def column_name(cell: str) -> str:
    """Return a heading as a key: "Delay (ns)" gives `delay_ns`."""
    words = re.findall(r"[^\W_]+|°", cell.lower().replace("μ", "µ"))
    return "_".join(_UNIT_SPELLINGS.get(word, word) for word in words)


def is_data(row: Row) -> bool:
    """Whether most of a row's cells are numbers."""
    filled = [cell for cell in row.cells if cell]
    return 2 * _number_count(filled) > len(filled) and not _is_comment(row)


def is_count(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2 ... or 1, 2, 3 ..., as row and column numbers are."""
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def header_and_body(
    path: FilePath, rows: list[Row], is_name: Callable[[str], bool] | None
) -> tuple[Row, list[Row]]:
    """Return the header, which has no cells if there is none, and the data, all of one width."""
    names = [() if is_data(row) else map(column_name, row.cells) for row in rows[:SNIFFED_LINES]]
    scores = [sum(map(is_name, cells)) if is_name else 0 for cells in names]
    if is_name and any(scores):
        index = max(range(len(scores)), key=lambda i: (scores[i], not _is_comment(rows[i])))
        header, below = _heading(path, rows[index], rows[index + 1 :]), rows[index + 1 :]
        body = _uncommented(path, below, _width(header), has_labels=not is_name(header.cells[0]))
        if body and all(column_name(cell) in ("", *_UNITS) for cell in body[0].cells):
            header, body = _with_units(header, body[0]), body[1:]
        return _squared(path, header, body)
    return _squared(path, *_without_names(path, rows))


def _without_names(path: FilePath, rows: list[Row]) -> tuple[Row, list[Row]]:
    first = next((index for index, row in enumerate(rows) if is_data(row)), None)
    if first is None:
        return Row(0, []), []
    width = _width(rows[first])
    while first and _is_damaged_data(rows[first - 1], width):
        first -= 1
    headings = [row for row in rows[:first] if not _is_marked_data(row, width)]
    below = [row for row in rows[:first] if _is_marked_data(row, width)] + rows[first:]
    body = _uncommented(path, below, width, has_labels=False)
    if _is_column_numbers(body):
        return Row(body[0].line, body[0].cells), body[1:]
    if (
        headings
        and width > 1
        and _width(headings[-1]) - width in (0, headings[-1].cells[0] in _MARKS)
    ):
        return _heading(path, headings[-1], body), body
    return Row(0, []), body


def _is_column_numbers(rows: list[Row]) -> bool:
    """Whether the first row is surely the header 0, 1, 2 ... that pandas writes by default."""
    cells, below = rows[0].cells[: _width(rows[0])], [row.cells for row in rows[1:]]
    if not below or len(cells) < 2:
        return False
    if not cells[0]:
        index = [row[0] for row in below]
        return is_count(cells[1:]) and all(index) and (len(cells) > 2 or is_count(index))
    # A program that writes 0.0 in every other row would not write 0 in this one.
    return is_count(cells) and not any(cell.lstrip("+-").isdigit() for row in below for cell in row)


def _number_count(cells: list[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith(_MARKS) and not _SPREADSHEET_ERROR.fullmatch(first)


def _is_marked_data(row: Row, width: int) -> bool:
    """Whether a row starts as a comment does, and goes on as data does."""
    rest = [cell for cell in row.cells[1:] if cell]
    numbers = _number_count(rest)
    return _is_comment(row) and _width(row) <= width and 2 * numbers >= max(len(rest), width - 1, 1)


def _uncommented(path: FilePath, rows: list[Row], width: int, has_labels: bool) -> list[Row]:
    """Drop the comments, but not a row whose label starts with their mark, as in "#2 wall"."""
    labels = [row.cells[0] for row in rows if not _is_comment(row)]
    # Among the labels 1 and 3, #2 may well be a row that was commented out.
    are_words = has_labels and not (labels and _number_count(labels) == len(labels))
    kept = []
    for row in rows:
        if not _is_comment(row):
            kept.append(row)
        elif _is_marked_data(row, width):
            first, text = row.cells[0], row.cells[0].lstrip("#% ")
            if are_words and re.match(r"#\d", first):
                kept.append(row)
            elif has_labels or (text and parse_number(text) is None):
                warnings.warn(
                    f"{path}, line {row.line}: the row {quoted(first)} is taken as a comment; if "
                    f"it is data, remove its {first[0]}",
                    stacklevel=2,
                )
    return kept


def _is_damaged_data(row: Row, width: int) -> bool:
    """Whether a row that is mostly words still belongs to the numbers below, and is no title."""
    has_number = _number_count(row.cells[:1] + row.cells[2:]) > 0
    return has_number and _width(row) == width and not _is_comment(row)


def _heading(path: FilePath, row: Row, below: list[Row]) -> Row:
    """A # by itself heads a column of row numbers, or else marks the header as a comment."""
    names = [column_name(cell) for cell in row.cells]
    if row.cells[0] not in _MARKS or len(names) == 1:
        return Row(row.line, names)
    data = [other for other in below if not _is_comment(other)] or below
    counts = is_count([other.cells[0] for other in data])
    widest = max((len(other.cells) if counts else _width(other) for other in data), default=0)
    if widest >= _width(row):
        return Row(row.line, names)
    # Rows may leave out the last column's cell only if that is a note.
    if counts and len(data) > 1 and names[_width(row) - 1] in _NOTES:
        return Row(row.line, names)
    return Row(row.line, names[1:])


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
