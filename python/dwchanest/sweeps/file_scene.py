"""The `[paths]` table of a sweep file: random paths, a CDL profile, or a scene's file."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

from dwchanest.files.numbers import quoted, to_array, to_number
from dwchanest.files.scenes import read_scene
from dwchanest.files.text import (
    beside,
    check_keys,
    setting,
    to_text,
)
from dwchanest.model import checks, limits
from dwchanest.model.cdl import cdl_paths, profile_name
from dwchanest.model.paths import Paths
from dwchanest.model.response import response_of
from dwchanest.model.sounding import Sounding, delay_window_s
from dwchanest.sweeps.scenes import CdlDraws, RandomPaths, Scene, TimeSteps

Table: TypeAlias = Mapping[str, Any]

_RANDOM_KEYS = ("count", "max_azimuth_deg", "max_elevation_deg", "delay_range_s", "gain_range_db")
_RAY_KEYS = ("file", "link", "tx_orientation_deg", "rx_orientation_deg", "first_delay_s")
_CDL_KEYS = ("cdl", "delay_spread_s", *_RAY_KEYS[2:])
# By the key that chooses a kind of scene: its name, and all its keys.
_KINDS = {
    "file": ("a ray file", _RAY_KEYS),
    "cdl": ("a CDL profile", _CDL_KEYS),
    None: ("random paths", _RANDOM_KEYS),
}
SCENE_KEYS = _RANDOM_KEYS + _RAY_KEYS + _CDL_KEYS[:2]
# A weaker path than this is lost in the strongest one's rounding.
_WIDEST_GAIN_RANGE_DB = 200


class SceneReader:
    """Reads `[paths]` tables whose files lie in `folder`, and each file only once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read_scene = lru_cache(maxsize=None)(read_scene)

    def read(self, table: Table, sounding: Sounding) -> Scene:
        """Return the scene of `table`. The sounding sets the rays' carrier and the defaults."""
        check_keys(table, SCENE_KEYS)
        kind = next((key for key in _KINDS if key in table), None)
        what, wanted = _KINDS[kind]
        for key in table:
            if key not in wanted:
                use = next(use for use, keys in _KINDS.values() if key in keys)
                raise ValueError(f"{key} is for {use}, not {what}; give one kind of scene")
        if kind == "file":
            return self._time_steps(table, sounding)
        return _cdl(table) if kind == "cdl" else _random(table, sounding)

    def _time_steps(self, table: Table, sounding: Sounding) -> TimeSteps:
        source = setting(table, "file", lambda key, name: beside(self._folder, to_text(key, name)))
        options = {key: setting(table, key, _to_tuples) for key in _RAY_KEYS[1:] if key in table}
        links = options.pop("link", None)
        if not (isinstance(links, tuple) and links and isinstance(links[0], tuple)):
            links = (links,)
        steps = [
            step
            for link in links
            for step in self._read_scene(
                source, sounding, **options, **({} if link is None else {"link": link})
            )
            if step.gain.any()
        ]
        if not steps:
            raise ValueError(f"file is {source.name}, which holds no path; give another scene")
        return TimeSteps(tuple(steps))


def _cdl(table: Table) -> CdlDraws:
    profile = setting(table, "cdl", lambda key, name: profile_name(to_text(key, name)))
    options = {key: setting(table, key, _to_tuples) for key in _CDL_KEYS[1:] if key in table}
    cdl_paths(profile, **options)  # refuses a wrong option before any trial runs
    return CdlDraws(profile, options)


def _random(table: Table, sounding: Sounding) -> RandomPaths:
    def extent(key: str, most: float, default: float) -> float:
        value = checks.real_number(key, setting(table, key, to_number, default), 0)
        if value > most:
            raise ValueError(f"{key} is {value:g}; give {most:g} or less")
        return value

    first_s, last_s = delay_window_s(sounding)
    inner_s = (0.9 * first_s + 0.1 * last_s, 0.1 * first_s + 0.9 * last_s)
    sees_elevation = any(response_of(end).sees[1] for end in (sounding.tx, sounding.rx))
    return RandomPaths(
        count=checks.whole_number(
            "count", setting(table, "count", to_number, 4), 1, limits.MAX_PATHS
        ),
        max_azimuth_deg=extent("max_azimuth_deg", 90, 60),
        max_elevation_deg=extent("max_elevation_deg", 90, 30 if sees_elevation else 0),
        delay_range_s=setting(table, "delay_range_s", to_delays, inner_s),
        gain_range_db=extent("gain_range_db", _WIDEST_GAIN_RANGE_DB, 10),
    )


def to_delays(key: str, value: object) -> tuple[float, float]:
    """Return a setting that must be a first and a last delay."""
    ends = checks.finite_array(key, to_array(key, value), float)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise ValueError(f"{key} is {quoted(value)}; give [first, last] in seconds")
    Paths(0, 0, ends, 1)  # asks about units
    return float(ends[0]), float(ends[1])


def _to_tuples(key: str, value: object) -> Any:
    if isinstance(value, list):
        return tuple(_to_tuples(key, item) for item in value)
    return to_number(key, value)
