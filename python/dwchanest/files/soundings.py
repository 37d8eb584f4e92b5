"""Sounding files: short TOML, with any matrices in a file beside it."""

import base64
import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import NDArray

from dwchanest.files.atomic import FilePath, as_path, replacing, require_writable, write_text
from dwchanest.files.sounding_reader import recipe_from_table
from dwchanest.files.sounding_writer import table_of
from dwchanest.files.text import fold, naming, read_toml
from dwchanest.model import checks
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import recipe_of
from dwchanest.model.sounding import Sounding, require_sounding

__all__ = [
    "read_sounding",
    "recipe_from_table",
    "resolve_sounding",
    "self_contained_table",
    "write_sounding",
]

_DIGEST_DIGITS = 12


def read_sounding(path: FilePath) -> Sounding:
    """Read a sounding from a TOML file."""
    table = read_toml(path)
    with naming(as_path(path)):
        return recipe_from_table(table, as_path(path).parent).build()


def resolve_sounding(preset_or_path: FilePath) -> Sounding:
    """Return the preset of that name, or else the sounding in that file."""
    if isinstance(preset_or_path, str) and fold(preset_or_path) in PRESETS:
        return Sounding.preset(fold(preset_or_path))
    path = as_path(preset_or_path)
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        checks.one_of("preset (and no such file)", str(preset_or_path), PRESETS)
    return read_sounding(path)


def write_sounding(sounding: Sounding, path: FilePath) -> None:
    """Write a TOML file, and beside it any matrices that no kind and seed describe.

    The matrices' file is named after its contents and written first. So no save spoils the
    matrices of another sounding, nor those of the old file if this one fails half way.
    """
    target = require_writable(path)
    matrices: dict[str, NDArray[Any]] = {}
    references: list[dict[str, Any]] = []

    def store(name: str, matrix: NDArray[Any]) -> dict[str, Any]:
        matrices[name] = matrix
        references.append({"file": "", "variable": name})
        return references[-1]

    table = table_of(recipe_of(require_sounding(sounding)), store)
    if matrices:
        sidecar = _write_matrices(target, matrices)
        for reference in references:
            reference["file"] = sidecar.name
    write_text(target, _toml(table))


def self_contained_table(sounding: Sounding) -> dict[str, Any]:
    """Return a table for `recipe_from_table` that JSON can hold and that names no file."""

    def store(name: str, matrix: NDArray[Any]) -> dict[str, Any]:
        return {"npy_base64": base64.b64encode(_npy(matrix)).decode()}

    return table_of(recipe_of(require_sounding(sounding)), store)


def _npy(matrix: NDArray[Any]) -> bytes:
    file = io.BytesIO()
    np.save(file, matrix, allow_pickle=False)
    return file.getvalue()


def _write_matrices(target: Path, matrices: dict[str, Any]) -> Path:
    digest = hashlib.sha256()
    for name, matrix in matrices.items():
        digest.update(name.encode() + _npy(matrix))
    sidecar = target.with_name(f"{target.stem}.{digest.hexdigest()[:_DIGEST_DIGITS]}.npz")
    with replacing(sidecar) as draft:
        np.savez(draft, **matrices)
    return sidecar


def _toml(table: Mapping[str, Any]) -> str:
    """Return TOML as a person would type it: 60e9 for 60000000000.0, and a list on one line."""
    top = {key: value for key, value in table.items() if not isinstance(value, dict)}
    lines = [f"{key} = {_typed(value)}" for key, value in top.items()]
    tables = tomli_w.dumps({key: value for key, value in table.items() if key not in top})
    return "\n".join([*lines, "", tables])


def _typed(value: object) -> str:
    if isinstance(value, float):
        short = (f"{value / 10**power:.12g}e{power}" for power in (9, 6) if value >= 10**power)
        return next((text for text in short if float(text) == value), repr(value))
    return str(value).lower()
