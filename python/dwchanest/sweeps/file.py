"""Sweep files: one setting of everything, and under `[vary]` the values that some of it takes."""

import copy
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from dwchanest.estimators.estimator import METHODS
from dwchanest.files.atomic import FilePath, as_path
from dwchanest.files.numbers import quoted, to_flag, to_number
from dwchanest.files.scenes import is_cdl
from dwchanest.files.soundings import read_sounding, recipe_from_table
from dwchanest.files.text import (
    beside,
    check_keys,
    check_version,
    fold,
    naming,
    read_toml,
    setting,
    to_text,
    to_word,
    under,
)
from dwchanest.model import checks, limits
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import Recipe
from dwchanest.model.sounding import Sounding
from dwchanest.sweeps.file_scene import SCENE_KEYS, SceneReader, to_delays
from dwchanest.sweeps.plan import BOUND, MAX_POINTS, Method, Point, Sweep

Table: TypeAlias = dict[str, Any]

DEFAULT_TRIALS = 100
_VARIABLE = ("sounding", "paths", "snr_db", "seed")
_KEYS = ("version", "trials", "methods", "bound", *_VARIABLE, "vary")
# Beyond this, the noise or the signal is lost in the other's rounding.
_WIDEST_SNR_DB = 200


def read_sweep(path: FilePath) -> Sweep:
    """Read a sweep file. Every point is built, so a mistake shows before any trial runs."""
    source, table = as_path(path), read_toml(path)
    with naming(source):
        check_version(table)
        check_keys(table, _KEYS)
        methods = setting(table, "methods", _to_methods, (Method("coherent", "coherent"),))
        if setting(table, "bound", to_flag, True):
            methods += (BOUND,)
        axes = setting(table, "vary", _to_axes, {})
        count = math.prod(map(len, axes.values()))
        limits.require_within("the number of points", count, MAX_POINTS, "vary fewer values")
        builder = _PointBuilder(table, source.parent, methods)
        chosen = (dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values()))
        trials = setting(table, "trials", _to_count, DEFAULT_TRIALS)
        return Sweep(tuple(map(builder.point, chosen)), trials)


class _PointBuilder:
    def __init__(self, table: Table, folder: Path, methods: tuple[Method, ...]) -> None:
        self._table, self._folder, self._methods = table, folder, methods
        self._scenes = SceneReader(folder)

    def point(self, chosen: Table) -> Point:
        """Return the point at which the varied keys have the `chosen` values."""
        settings = {key: _label(value) for key, value in chosen.items()}
        try:
            table = _with_values(self._table, chosen)
            sounding = setting(table, "sounding", self._sounding)
            with under("paths"):
                scene = self._scenes.read(_as_table("paths", table.get("paths", {})), sounding)
            return Point(
                settings=settings,
                sounding=sounding,
                scene=scene,
                snr_db=setting(table, "snr_db", _to_snr),
                methods=self._methods,
                seed=setting(table, "seed", lambda key, value: _to_count(key, value, 0), 0),
            )
        except ValueError as error:
            if settings:
                where = ", ".join(f"{key} = {value}" for key, value in settings.items())
                error.args = (f"{error} (where {where})",)
            raise

    def _sounding(self, key: str, value: object) -> Sounding:
        table = _as_table(key, value)
        if not isinstance(table, dict):
            raise ValueError(f"{key} is {quoted(value)}; give a preset, a file or a table")
        if "file" not in table:
            return recipe_from_table(table, self._folder).build()
        name = setting(table, "file", to_text)
        if not Path(name).suffix and not (self._folder / name).exists():
            checks.one_of("preset (and no such file)", name, PRESETS)
        source = beside(self._folder, name)
        read_sounding(source)  # so that a fault in that file is blamed on it
        changes = dict(_leaves({name: item for name, item in table.items() if name != "file"}))
        return recipe_from_table(_with_values(read_toml(source), changes), source.parent).build()


def _to_methods(key: str, value: object) -> tuple[Method, ...]:
    methods = tuple(map(_method, value if isinstance(value, list) else [value]))
    if not methods:
        raise ValueError(f"{key} is empty; choose from {', '.join(METHODS)}")
    names = [BOUND.name]
    for method in methods:
        if method.name in names:
            raise ValueError(f"{key} has two named {method.name!r}; give one another name")
        names.append(method.name)
    return methods


def _method(entry: object) -> Method:
    readers: dict[str, Any] = dict(num_paths=_to_count, max_paths=_to_count, training=_to_count)
    readers |= dict(delay_range_s=to_delays, squint=to_flag, drift=to_flag)
    table = entry if isinstance(entry, dict) else {"method": entry}
    check_keys(table, ["method", "name", *readers])
    method = checks.one_of("method", setting(table, "method", to_word), METHODS)
    options = tuple((key, setting(table, key, readers[key])) for key in readers if key in table)
    described = " ".join([method, *(f"{key}={json.dumps(value)}" for key, value in options)])
    return Method(setting(table, "name", to_text, described), method, options)


def _to_axes(key: str, value: object) -> dict[str, list[Any]]:
    """Return the values of each varied key, by its dotted name."""
    if not isinstance(value, dict):
        raise ValueError(
            f"{key} is {quoted(value)}; write [vary], then lines such as snr_db = [0, 5]"
        )
    axes, seen = dict(_leaves(value)), set()
    for names, values in axes.items():
        with under(names.split(".")[-1]):
            for name in map(fold, names.split(",")):
                _require_variable(name)
                if name in seen:
                    raise ValueError(f"{name} is varied twice; keep one")
                seen.add(name)
            if not isinstance(values, list) or not values:
                raise ValueError(
                    f"{names} is {quoted(values)}; give a list of values to vary it over"
                )
            if len(set(map(_label, values))) < len(values):
                raise ValueError(f"{names} has a value twice; list each once")
    return axes


def _require_variable(name: str) -> None:
    head = name.split(".")[0]
    if head in _KEYS and head not in _VARIABLE:
        raise ValueError(f"{head} cannot be varied; move it above [vary]")
    for home, keys in (("sounding", Recipe.__annotations__), ("paths", SCENE_KEYS)):
        if head in keys:
            raise ValueError(f"{head} is a key of the {home}; write {home}.{name}")
    checks.one_of("key to vary", head, _VARIABLE)


def _leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _with_values(table: Table, values: Mapping[str, Any]) -> Table:
    """Return a copy of `table` with dotted keys set. Keys joined by commas share a value."""
    result = copy.deepcopy(table)
    paths = [
        (fold(name).split("."), value) for key, value in values.items() for name in key.split(",")
    ]
    for (*parents, leaf), value in sorted(paths, key=lambda pair: len(pair[0])):
        place = result
        for parent in parents:
            place[parent] = place = _as_table(parent, place.get(parent, {}))
            if not isinstance(place, dict):
                raise ValueError(f"{parent} has no key {leaf}; vary {parent} as a whole")
        place[leaf] = copy.deepcopy(value)
    return result


def _as_table(key: str, value: object) -> Any:
    """Spell out the short forms `sounding = "room"` and `paths = "scene.json"`."""
    if not isinstance(value, str) or key not in ("sounding", "paths"):
        return value
    if key == "paths" and is_cdl(value):
        return {"cdl": value}
    return {"preset": value} if key == "sounding" and fold(value) in PRESETS else {"file": value}


def _label(value: object) -> Any:
    """Return a varied value as the results show it: a number, or else text."""
    try:
        number = to_number("", value)
    except ValueError:
        return value if isinstance(value, str) else json.dumps(value, default=str)
    return str(number) if isinstance(number, complex) else number


def _to_count(key: str, value: object, least: int = 1) -> int:
    return checks.whole_number(key, to_number(key, value), least)


def _to_snr(key: str, value: object) -> float:
    if isinstance(value, list):
        raise ValueError(f"{key} is a list; move it below a line [vary]")
    snr_db = checks.real_number(key, to_number(key, value))
    if abs(snr_db) > _WIDEST_SNR_DB:
        raise ValueError(f"{key} is {snr_db:g}; give dB, within ±{_WIDEST_SNR_DB}")
    return snr_db
