"""Paths typed into a small table or TOML file."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from dwchanest.files.atomic import FilePath, as_path
from dwchanest.files.numbers import is_infinity, to_array, to_number
from dwchanest.files.tables import Columns, in_one_unit, read_table
from dwchanest.files.text import (
    MAX_TOML_BYTES,
    check_keys,
    check_version,
    naming,
    read_text,
    read_toml,
    setting,
    under,
)
from dwchanest.model import limits
from dwchanest.model.paths import Paths, facing_cross_per_m

_DELAYS = {"delay_s": 1.0, "delay_us": 1e-6, "delay_ns": 1e-9}
_PHASES = {"phase_deg": np.pi / 180, "phase_rad": 1.0}
_GAINS = ("gain", "gain_db", "gain_re", "gain_im")
_OPTIONAL = ("aod_el_deg", "aoa_el_deg", "doppler_hz")
_RANGES = ("tx_range_m", "rx_range_m", "los_range_m")
_FINITE = ("aod_deg", "aoa_deg", *_DELAYS, *_GAINS, *_PHASES, *_OPTIONAL)
_NAMES = (*_FINITE, *_RANGES)


def read_paths(path: FilePath) -> Paths:
    """Read paths from a table, one a row, or from TOML, one a `[[path]]`.

    Each needs `aod_deg`, `aoa_deg`, `delay_s` (or `delay_ns`, `delay_us`) and a gain: `gain`,
    `gain_re` and `gain_im`, or `gain_db` and `phase_deg`. `aod_el_deg`, `aoa_el_deg`,
    `doppler_hz`, `tx_range_m` and `rx_range_m` are optional. `los_range_m` in place of those
    two makes the path a line of sight.
    """
    source = as_path(path)
    with naming(source):
        return _from_toml(source) if source.suffix.lower() == ".toml" else _from_table(source)


def _from_table(path: FilePath) -> Paths:
    table = read_table(path, _NAMES.__contains__, limits.MAX_PATHS)
    if not table.header.cells:
        raise ValueError("it has no header; start it with aod_deg,aoa_deg,delay_s,gain")
    table.check_names(_NAMES, required=_NAMES[:2])
    columns = table.columns(_FINITE, complex_names=["gain"])
    columns |= {
        name: table.unbounded_column(name) for name in _RANGES if name in table.header.cells
    }
    with naming(path, table.header.line):
        values = _fields(columns)
    try:
        return Paths(**values)
    except ValueError:
        for index, row in enumerate(table.rows):
            with naming(path, row.line):
                Paths(**{name: column[index] for name, column in values.items()})
        raise


def _from_toml(path: FilePath) -> Paths:
    count = read_text(path, MAX_TOML_BYTES).count("[[")
    limits.require_within("the path count", count, limits.MAX_PATHS, "drop the weakest")
    table = read_toml(path)
    check_version(table)
    key = next((key for key in ("path", "paths") if key in table), None)
    check_keys(table, ["version", key] if key else ["version", "path", *_NAMES])
    if key is None:
        return Paths(**_fields({n: setting(table, n, _to_list) for n in _NAMES if n in table}))
    entries = table[key] if isinstance(table[key], list) else [table[key]]
    each = []
    for index, entry in enumerate(entries):
        with under(key, occurrence=index):
            each.append(_one_path(entry))
    return Paths(*([getattr(one, field.name)[0] for one in each] for field in fields(Paths)))


def _one_path(entry: Mapping[str, Any]) -> Paths:
    check_keys(entry, _NAMES)
    values = {
        name: np.asarray(1.0 * setting(entry, name, _to_gain if name == "gain" else _to_value))
        for name in entry
    }
    return Paths(**_fields(values))


def _to_value(name: str, value: object) -> Any:
    return np.inf if name in _RANGES and is_infinity(value) else to_number(name, value)


def _to_list(name: str, value: object) -> Any:
    if name not in _RANGES:
        return to_array(name, value)
    return np.array(
        [_to_value(name, v) for v in value] if isinstance(value, list) else _to_value(name, value)
    )


def _to_gain(name: str, value: object) -> Any:
    if isinstance(value, list) and len(value) == 2:
        return to_number(name, value[0]) + 1j * to_number(name, value[1])
    return to_number(name, value)


def _fields(columns: Columns) -> Columns:
    """Return the arguments of Paths, from columns in any of the units that files may use."""
    values = {
        "aod_deg": columns.get("aod_deg"),
        "aoa_deg": columns.get("aoa_deg"),
        "delay_s": in_one_unit(columns, _DELAYS),
        "gain": _gain(columns),
    }
    given = {name: value for name, value in values.items() if value is not None}
    for name in values:
        if name not in given:
            raise ValueError(f"{name} is missing; a path needs {', '.join(values)}")
    given |= {name: columns[name] for name in (*_OPTIONAL, *_RANGES) if name in columns}
    if "los_range_m" in given:
        range_m = np.asarray(given.pop("los_range_m"))
        direct = np.isfinite(range_m)
        for name in _RANGES[:2]:
            own_m = given.get(name, np.inf)
            if (range_m <= 0).any() or (direct & np.isfinite(own_m)).any():
                raise ValueError(f"los_range_m is not above zero, or has a {name} too; give one")
            given[name] = np.where(direct, range_m, own_m)
        given["cross_curvature_per_m"] = facing_cross_per_m(range_m)
    return given


def _gain(columns: Columns) -> Any:
    given = [name for name in _GAINS if name in columns]
    if not given:
        return None
    phase = in_one_unit(columns, _PHASES)
    with np.errstate(over="ignore", invalid="ignore"):  # Paths refuses what is not finite.
        turn = 1 if phase is None else np.exp(1j * phase)
        if given == ["gain_db"]:
            return 10 ** (columns["gain_db"] / 20) * turn
        if given == ["gain"] and (phase is None or not columns["gain"].imag.any()):
            return columns["gain"] * turn
    if given == ["gain_re", "gain_im"] and phase is None:
        return columns["gain_re"] + 1j * columns["gain_im"]
    raise ValueError(
        f"{given[0]} is not enough, or clashes with another column; give a complex gain, "
        "or gain_re and gain_im, or gain_db and phase_deg"
    )
