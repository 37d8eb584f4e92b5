"""From a recipe to the table that a sounding file holds."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dwchanest.files.text import FORMAT_VERSION
from dwchanest.model.array import Array, MeasuredArray
from dwchanest.model.pattern import ElementPattern
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe, Recipe

Store: TypeAlias = Callable[[str, NDArray[Any]], dict[str, Any]]
"""Puts a named matrix somewhere, and returns the table that says where."""


def table_of(recipe: Recipe, store: Store) -> dict[str, Any]:
    """Return a table of plain Python values from which `recipe_from_table` gives `recipe` back."""

    def part(name: str) -> Any:
        value = getattr(recipe, name)
        if isinstance(value, BeamRecipe | CarrierRecipe | PilotRecipe):
            return {key: np.asarray(item).item() for key, item in vars(value).items()}
        return np.asarray(value).tolist() if name == "pilot_carriers" else store(name, value)

    matrices = ["pilot_carriers", "precoder", "combiner", "pilots"]
    matrices += ["measured_offsets_hz"] * (recipe.measured_offsets_hz is not None)
    return {
        "version": FORMAT_VERSION,
        "carrier_hz": float(recipe.carrier_hz),
        "sample_rate": float(recipe.sample_rate),
        "fft_len": int(recipe.fft_len),
        "cp_len": int(recipe.cp_len),
        "preamble": bool(recipe.preamble),
        **({"every_pair": True} if recipe.every_pair else {}),
        **({"hold": int(recipe.hold)} if recipe.hold > 1 else {}),
        "tx": _array_table("tx", recipe.tx, store),
        "rx": _array_table("rx", recipe.rx, store),
    } | {name: part(name) for name in matrices}


def _array_table(end: str, array: Array, store: Store) -> dict[str, Any]:
    if isinstance(array, MeasuredArray):
        given = {name: value for name, value in vars(array.table).items() if value is not None}
        return {"measured": {name: store(f"{end}_{name}", value) for name, value in given.items()}}
    table = _grid_table(array) or {"positions": store(f"{end}_positions_m", array.positions_m)}
    if array.pattern is not None:
        table["pattern"] = _cosine_table(array.pattern) or {
            name: store(f"{end}_pattern_{name}", values)
            for name, values in vars(array.pattern).items()
        }
    return table


def _grid_table(array: Array) -> dict[str, Any] | None:
    """Return the table of a line or a grid, if that gives exactly these positions."""
    if array.elements == 1:
        return {"elements": 1}
    if array.positions_m[:, 0].any():
        return None
    columns = int(np.count_nonzero(array.positions_m[:, 2] == 0))
    rows, spacing_m = array.elements // columns, float(abs(array.positions_m[1]).max())
    if not np.array_equal(Array.planar(rows, columns, spacing_m).positions_m, array.positions_m):
        return None
    shape = {"elements": columns} if rows == 1 else {"rows": rows, "columns": columns}
    return shape | {"spacing_m": spacing_m}


def _cosine_table(pattern: ElementPattern) -> dict[str, Any] | None:
    """Return the table of a cosine pattern, if that gives exactly these gains."""
    unit = ElementPattern.cosine(1)
    if pattern.gain_db.shape != unit.gain_db.shape:
        return None
    near_broadside = len(unit.azimuth_deg) // 2 + 1, len(unit.elevation_deg) // 2
    exponent = round(float(abs(pattern.gain_db[near_broadside] / unit.gain_db[near_broadside])), 6)
    return {"cosine": exponent} if ElementPattern.cosine(exponent) == pattern else None
