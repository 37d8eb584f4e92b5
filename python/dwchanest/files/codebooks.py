"""Tables of beams: the user's own codebooks, and a sounding's beams for a front end."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dwchanest.files.atomic import FilePath
from dwchanest.files.matrices import is_matrix_file, read_matrix
from dwchanest.files.numbers import quoted
from dwchanest.files.table_layout import COUNTERS, is_count
from dwchanest.files.tables import Table, read_table
from dwchanest.files.text import FORMAT_VERSION, FileError, naming
from dwchanest.model import checks
from dwchanest.model.types import ComplexArray

_RADIANS = {"phase_deg": np.pi / 180, "phase_rad": 1.0}
_KINDS = (*_RADIANS, "amplitude", "weight", "re", "im")
_SYNONYMS = {"real": "re", "i": "re", "imag": "im", "imaginary": "im", "q": "im"}
_SYNONYMS |= dict.fromkeys(("amp", "mag", "magnitude", "abs"), "amplitude")
_LABELS = ("beam", "beam_id", "beam_index", "symbol", "chain", "name", "label", "note")
# A millionth of a degree is far below any phase shifter's step, and hides rounding noise.
_PHASE_DECIMALS = 6


def read_codebook(
    path: FilePath,
    *,
    elements: int | None = None,
    values: str | None = None,
    rows: str | None = None,
    variable: str | None = None,
) -> ComplexArray:
    """Read beams from a table, or from a .npy, .npz or .mat file.

    The weights are used as they stand at both ends, with no conjugate. Phases alone give beams
    of unit norm.

    Args:
        path: the file. A table's columns may be named `phase_deg_N`, `weight_N`, or `re_N` and
            `im_N`.
        elements: the array's element count, which tells which way round a bare matrix is.
        values: what bare numbers are: `weight`, `phase_deg` or `phase_rad`.
        rows: what a bare matrix's rows are: `beams` or `elements`.
        variable: its name, in a .npz or .mat file with several.

    Returns:
        Shape (elements, beams), as a precoder or combiner has.
    """
    if values is not None:
        checks.one_of("kind of values", values, ("weight", *_RADIANS))
    if rows is not None:
        checks.one_of("meaning of rows", rows, ("beams", "elements"))
    with naming(path):
        if is_matrix_file(path):
            beams = _bare(read_matrix(path, variable), elements, values, rows)
        else:
            table = read_table(path, lambda name: _element_column(name) is not None)
            if any(map(_element_column, table.header.cells)):
                beams = _named(table)
            else:
                beams = _bare(_unlabelled(table), elements, values, rows)
        if elements is not None and len(beams) != elements:
            raise ValueError(
                f"its beams have {len(beams)} elements but the array has {elements}; "
                "give one row a beam and one column an element"
            )
        return beams


def phase_table(beams: ComplexArray) -> str:
    """Return fixed or switched beams as CSV, one row a beam, which `read_codebook` reads.

    Amplitudes are listed too, unless every beam has a constant modulus and unit norm.
    """
    elements, chains = beams.shape[-2:]
    weights = beams.swapaxes(-1, -2).reshape(-1, elements)
    phases_deg = np.round(np.angle(weights, deg=True) * (weights != 0), _PHASE_DECIMALS) % 360
    labels = {"chain": np.arange(len(weights)) % chains}
    if beams.ndim == 3:
        labels = {"symbol": np.arange(len(weights)) // chains} | labels
    parts = {"phase_deg": phases_deg}
    if not np.allclose(abs(weights) * np.sqrt(elements), 1, rtol=1e-9, atol=0):
        parts["amplitude"] = abs(weights)
    names = [*labels, *(f"{kind}_{element}" for kind in parts for element in range(elements))]
    numbers = np.column_stack([*labels.values(), *parts.values()])
    lines = [",".join(f"{number:.12g}" for number in row) for row in numbers.tolist()]
    return "\n".join(
        [f"# dwchanest codebook, version {FORMAT_VERSION}", ",".join(names), *lines, ""]
    )


def _element_column(name: str) -> tuple[str, int] | None:
    """Return the kind and element of a column named as `phase_deg_3`, "Phase 3 (deg)" or Re(w3)."""
    number = re.findall(r"[0-9]{1,6}", name)
    kind = _kind(name)
    return (
        (kind, int(number[0]))
        if kind in _KINDS and len(number) == 1 and name[0].isalpha()
        else None
    )


def _kind(name: str) -> str:
    words = [_SYNONYMS.get(word, word) for word in re.findall(r"[a-z]+", name)]
    return "_".join([word for word in words if word not in ("w", "weight")] or words)


def _named(table: Table) -> ComplexArray:
    places: dict[str, list[tuple[int, int]]] = {}
    for index, name in enumerate(table.header.cells):
        if column := _element_column(name):
            places.setdefault(column[0], []).append((column[1], index))
        elif re.search("[0-9]", name) and name not in COUNTERS:
            with naming(table.path, table.header.line):
                checks.one_of("column", name, [f"{kind}_N" for kind in _KINDS])
    parts = {}
    for kind, columns in places.items():
        numbers, indices = zip(*sorted(columns), strict=True)
        if numbers[0] > 1 or numbers != tuple(range(numbers[0], numbers[0] + len(numbers))):
            cause = f"the {kind} columns skip or repeat an element; number them 0, 1, 2 and so on"
            raise FileError(table.path, cause, table.header.line)
        parts[kind] = table.numbers(indices, complex if kind == "weight" else float).T
    shapes = {part.shape for part in parts.values()}
    amplitudes = parts.pop("amplitude", None)
    if set(parts) == {"re", "im"} and len(shapes) == 1:
        parts = {"weight": parts["re"] + 1j * parts["im"]}
    if len(parts) != 1 or len(shapes) != 1 or not table.rows or set(parts) & {"re", "im"}:
        raise ValueError(
            "give rows of phases, of weights, or of both re and im, and amplitudes for all or none"
        )
    ((kind, matrix),) = parts.items()
    if amplitudes is None:
        return _weights(matrix, kind)
    return amplitudes * np.exp(1j * np.angle(_weights(matrix, kind)))


def _unlabelled(table: Table) -> ComplexArray:
    """Return the numbers of a table whose columns are not ours, without its row labels."""
    if not table.rows:
        raise ValueError("it has no rows of numbers; give one row a beam")
    first = table.rows[0]
    # The beam (0, 1) is ordinary in a table of ones and zeros.
    is_binary = all(set(row.cells) <= {"0", "1", "-1"} for row in table.rows)
    if not table.header.cells and len(first.cells) > 1 and is_count(first.cells) and not is_binary:
        cause = "is this row a header? Name the columns weight_0 or phase_deg_0 and so on"
        raise FileError(table.path, cause, first.line)
    columns = table.value_columns(_LABELS)
    names = [table.header.cells[index] for index in columns] if table.header.cells else []
    kinds = [_kind(name) for name in names]
    if len(kinds) > 2 and kinds == ["re", "im"] * (len(kinds) // 2):
        return table.numbers(columns[::2], float) + 1j * table.numbers(columns[1::2], float)
    if len(set(kinds)) > 1 and re.search(
        r"[0-9]|\b(re|im|amplitude)\b|phase", " ".join(kinds + names)
    ):
        raise FileError(
            table.path,
            f"its columns {quoted(', '.join(names))} are not all of one kind; name them weight_N, "
            "or re_N and im_N, or phase_deg_N and amplitude_N, with one row a beam",
            table.header.line,
        )
    return table.numbers(columns)


def _bare(
    matrix: NDArray[Any], elements: int | None, values: str | None, rows: str | None
) -> ComplexArray:
    matrix = np.atleast_2d(checks.finite_array("the codebook", matrix, complex))
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"the codebook has shape {matrix.shape}; give (beams, elements)")
    is_real = not matrix.imag.any()
    if values is None and is_real and abs(matrix).max() > 1:
        raise ValueError(
            f"it holds real numbers up to {abs(matrix).max():g}: are those phases? "
            'Set `values` to "phase_deg", "phase_rad" or "weight"'
        )
    if values in _RADIANS and not is_real:
        raise ValueError(f'it holds complex numbers, not {values}; set `values` to "weight"')
    if rows is None and len(matrix) == len(matrix.T) and not np.allclose(matrix, matrix.T, atol=0):
        raise ValueError(
            'it is square: is a row a beam or an element? Set `rows` to "beams" or "elements"'
        )
    by_element = rows == "elements" or (rows is None and len(matrix) == elements)
    return _weights(matrix if by_element else matrix.T, values or "weight")


def _weights(matrix: NDArray[Any], kind: str) -> ComplexArray:
    if kind == "weight":
        return matrix.astype(complex)
    return np.exp(1j * _RADIANS[kind] * matrix.real) / np.sqrt(len(matrix))
