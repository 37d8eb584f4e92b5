"""From the table that a sounding file holds to a recipe."""

import base64
import dataclasses
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dwchanest.files.arrays import read_array, read_pattern
from dwchanest.files.atomic import FilePath
from dwchanest.files.codebooks import read_codebook
from dwchanest.files.matrices import read_matrix, read_npy
from dwchanest.files.numbers import to_array, to_flag, to_number
from dwchanest.files.responses import read_response
from dwchanest.files.sounding_writer import table_of
from dwchanest.files.text import beside, check_keys, check_version, setting, to_text, to_word, under
from dwchanest.model import checks, limits
from dwchanest.model.array import Array
from dwchanest.model.measured import AXES
from dwchanest.model.pattern import ElementPattern
from dwchanest.model.presets import preset_recipe
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe, Recipe
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray

Table: TypeAlias = Mapping[str, Any]

_MATRIX_KEYS = ("file", "variable", "matrix", "npy_base64")
_CODEBOOK_KEYS = ("codebook", "variable", "values", "rows", "beams", "chains", "switched")
_ARRAY_KEYS = (
    "elements",
    "rows",
    "columns",
    "positions",
    "spacing_m",
    "spacing_wavelengths",
    "radius_m",
    "pattern",
    "measured",
)
_RECIPES: dict[str, Any] = {
    "pilot_carriers": CarrierRecipe,
    "precoder": BeamRecipe,
    "combiner": BeamRecipe,
    "pilots": PilotRecipe,
}
_DEFAULT_KINDS = {CarrierRecipe: "random", BeamRecipe: "random", PilotRecipe: "qpsk"}
# A key on the left says in another way what a preset says with the keys on the right.
_DISPLACES = {
    "rows": ("elements",),
    "columns": ("elements",),
    "elements": ("rows", "columns"),
    "positions": ("elements", "rows", "columns", "spacing_m"),
    "radius_m": ("rows", "columns", "positions", "spacing_m", "spacing_wavelengths"),
    "measured": _ARRAY_KEYS[:-1],
    "spacing_wavelengths": ("spacing_m",),
    "codebook": ("kind", "bits", "seed"),
}


def recipe_from_table(table: Table, folder: FilePath | None) -> Recipe:
    """Return the recipe that a sounding's table describes.

    Args:
        table: as `read_toml` returns it. With `preset`, the other keys override that preset's.
        folder: where the files that it names are; None allows no files.
    """
    check_version(table)
    check_keys(table, ["version", "preset", *(field.name for field in dataclasses.fields(Recipe))])
    if "preset" in table:
        with under("preset"):
            preset = preset_recipe(to_word("preset", table["preset"]))
        table = _overridden(table_of(preset, lambda _, matrix: {"matrix": matrix}), table)
    place = None if folder is None else Path(folder)
    fields = {
        key: setting(table, key, to_number)
        for key in ("carrier_hz", "sample_rate", "fft_len", "cp_len")
    }
    fields["preamble"] = setting(table, "preamble", to_flag, False)
    fields["every_pair"] = setting(table, "every_pair", to_flag, False)
    fields["hold"] = setting(table, "hold", _to_count, 1)
    wavelength_m = SPEED_OF_LIGHT_M_S / checks.positive_number("carrier_hz", fields["carrier_hz"])
    for end in ("tx", "rx"):
        fields[end] = setting(table, end, lambda _, value: array_of(value, wavelength_m, place))
    for name in ("pilot_carriers", "pilots"):
        fields[name] = setting(table, name, lambda name, value: _part(name, value, place))
    fields["measured_offsets_hz"] = setting(
        table, "measured_offsets_hz", lambda name, value: _matrix(name, value, place).ravel(), None
    )
    symbols = None if fields["every_pair"] else _symbols(fields["pilots"])
    for name, end in (("precoder", "tx"), ("combiner", "rx")):
        if isinstance(table.get(name), Mapping) and "codebook" in table[name]:
            with under(name):
                fields[name] = _codebook_beams(table[name], fields[end].elements, symbols, place)
        else:
            fields[name] = setting(table, name, lambda name, value: _part(name, value, place))
    return Recipe(**fields)


def _overridden(preset: Table, table: Table) -> Table:
    merged = {**preset, **table}
    for name, mine in table.items():
        if not (isinstance(mine, Mapping) and isinstance(preset.get(name), Mapping)):
            continue
        if "codebook" in mine or not set(mine) & set(_MATRIX_KEYS):
            displaced = {other for key in mine for other in _DISPLACES.get(key, ())}
            kept = {key: value for key, value in preset[name].items() if key not in displaced}
            merged[name] = kept | dict(mine)
    return merged


def _part(name: str, value: object, folder: Path | None) -> Any:
    """Return the carriers, beams or pilots: a recipe by kind and seed, or a matrix."""
    if not isinstance(value, Mapping) or set(value) & set(_MATRIX_KEYS):
        matrix = _matrix(name, value, folder)
        if not matrix.ndim:
            raise ValueError(f"{name} is a single number; give a list, or a table with a kind")
        if name == "pilot_carriers" and matrix.size == max(matrix.shape):
            return matrix.ravel()
        # MATLAB drops a last axis of length one.
        return matrix[..., None] if name == "pilots" and matrix.ndim == 2 else matrix
    recipe = _RECIPES[name]
    defaults = {field.name: field.default for field in dataclasses.fields(recipe)}
    check_keys(value, [*defaults, "file", "matrix", *["codebook"] * (recipe is BeamRecipe)])
    defaults["kind"] = _DEFAULT_KINDS[recipe]
    given = {
        key: setting(value, key, {"kind": to_word, "switched": to_flag}.get(key, _to_count))
        for key, default in defaults.items()
        if key in value or default is dataclasses.MISSING
    }
    return recipe(**defaults | given)


def _to_count(name: str, value: object) -> int:
    return checks.whole_number(name, to_number(name, value), 0)


def _symbols(pilots: PilotRecipe | ComplexArray) -> int:
    count = pilots.symbols if isinstance(pilots, PilotRecipe) else len(pilots)
    with under("pilots"):
        return checks.whole_number("symbols", count, 1, limits.MAX_SYMBOLS)


def _file(name: str, value: object, folder: Path | None) -> Path:
    if folder is None:
        raise ValueError(f"{name} names a file, which this sounding may not; give the values")
    with under(name):
        return beside(folder, to_text(name, value))


def _matrix(name: str, value: object, folder: Path | None) -> NDArray[Any]:
    """Return numbers that are listed, or in a named file, or packed as `npy_base64`."""
    if isinstance(value, str):
        return read_matrix(_file(name, value, folder))
    if not isinstance(value, Mapping):
        return to_array(name, value)
    check_keys(value, _MATRIX_KEYS)
    if len(set(value) - {"variable"}) != 1:
        raise ValueError(f"{name} has {', '.join(value)}; give either file or matrix")
    if "matrix" in value:
        return setting(value, "matrix", to_array)
    if "npy_base64" in value:
        packed = base64.b64decode(setting(value, "npy_base64", to_text))
        return read_npy(io.BytesIO(packed), len(packed))
    variable = setting(value, "variable", to_text, None)
    return read_matrix(_file("file", value["file"], folder), variable)


def _codebook_beams(
    table: Table, elements: int, symbols: int | None, folder: Path | None
) -> ComplexArray:
    """Deal a codebook's beams to the chains, symbol after symbol, starting over if they run out.

    With no count of `symbols`, each beam is dealt once.
    """
    check_keys(table, _CODEBOOK_KEYS)
    book = read_codebook(
        _file("codebook", table["codebook"], folder),
        elements=elements,
        values=setting(table, "values", to_word, None),
        rows=setting(table, "rows", to_word, None),
        variable=setting(table, "variable", to_text, None),
    )
    count = book.shape[1]
    picks = np.ravel(setting(table, "beams", to_array, np.arange(count)))
    if not picks.size or not np.isin(picks, np.arange(count)).all():
        raise ValueError(f"beams is not a list of the codebook's beams; give 0 to {count - 1}")
    switched = setting(table, "switched", to_flag, False)
    chains = setting(table, "chains", to_number, 1 if switched else len(picks))
    chains = checks.whole_number("chains", chains, 1, limits.MAX_CHAINS)
    symbols = symbols or max(len(picks) // chains, 1)
    needed = chains * (symbols if switched else 1)
    limits.require_within(
        "the beams' size", needed * elements, limits.MAX_MATRIX_ENTRIES, "use fewer"
    )
    if needed % len(picks) or len(picks) % chains or chains > elements:
        use = f"{symbols} symbols on {chains} chains" if switched else f"{chains} fixed chains"
        raise ValueError(
            f"codebook has {len(picks)} beams, which do not fit {use} of {elements} elements; "
            "set switched, chains or symbols, or choose some with beams = [0, 1, ...]"
        )
    beams = book.T[np.resize(picks.astype(int), needed)].reshape(-1, chains, elements)
    return beams.transpose(0, 2, 1) if switched else beams[0].T


def array_of(table: Any, wavelength_m: float, folder: Path | None) -> Array:
    """Return the array that a `[tx]` or `[rx]` table describes."""
    check_keys(table, _ARRAY_KEYS)
    for key in table:
        if clash := [other for other in _DISPLACES.get(key, ()) if other in table]:
            raise ValueError(f"{key} is given as well as {clash[0]}; keep one")
    if "measured" in table:
        with under("measured"):
            return _measured(table["measured"], folder)
    pattern = setting(table, "pattern", lambda _, value: _pattern(value, folder), None)
    if "positions" in table:
        if "spacing_wavelengths" in table:
            raise ValueError("spacing_wavelengths is given as well as positions; keep one")
        if isinstance(table["positions"], str):
            return read_array(_file("positions", table["positions"], folder), pattern=pattern)
        with under("positions"):
            return Array(_matrix("positions", table["positions"], folder), pattern)
    if "radius_m" in table:
        radius_m = setting(table, "radius_m", _to_positive)
        return Array.circular(setting(table, "elements", to_number), radius_m, pattern)
    wavelengths = setting(table, "spacing_wavelengths", _to_positive, 0.5)
    spacing_m = setting(table, "spacing_m", _to_positive, wavelengths * wavelength_m)
    if "rows" in table or "columns" in table:
        rows, columns = (setting(table, key, to_number) for key in ("rows", "columns"))
        return Array.planar(rows, columns, spacing_m, pattern)
    return Array.linear(setting(table, "elements", to_number), spacing_m, pattern)


def _measured(value: Any, folder: Path | None) -> Array:
    if isinstance(value, str):
        return read_response(_file("measured", value, folder))
    check_keys(value, [*AXES, "response"])

    def matrix(name: str) -> Any:
        return setting(value, name, lambda name, item: _matrix(name, item, folder))

    optional = {name: matrix(name).ravel() for name in AXES[1:] if name in value}
    return Array.measured(matrix("azimuth_deg").ravel(), matrix("response"), **optional)


def _to_positive(name: str, value: object) -> float:
    return checks.positive_number(name, to_number(name, value))


def _pattern(value: Any, folder: Path | None) -> ElementPattern:
    if isinstance(value, str):
        return read_pattern(_file("pattern", value, folder))
    grid = [field.name for field in dataclasses.fields(ElementPattern)]
    check_keys(value, ["cosine", *grid])
    if "cosine" in value:
        check_keys(value, ["cosine"])
        return ElementPattern.cosine(setting(value, "cosine", to_number))
    return ElementPattern(
        *(setting(value, name, lambda name, item: _matrix(name, item, folder)) for name in grid)
    )
