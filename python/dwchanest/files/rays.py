"""Ray-traced scenes in the two forms of the quasi-deterministic (Q-D) channel software.

Both give seven arrays for each time step: delay (s), gain (dB), phase (rad), and the zenith angle
and azimuth (degrees, in the room's frame) of departure and of arrival.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.files.atomic import FilePath
from dwchanest.files.numbers import parse_number, quoted, to_number
from dwchanest.files.text import FileError, naming, parse_json, read_text, setting
from dwchanest.model import checks, limits
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import LOWEST_CARRIER_HZ
from dwchanest.model.types import FloatArray

_FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")
_LINK_KEYS = ("tx", "rx", "paa_tx", "paa_rx")
# Far above any real gain, and low enough that its square is finite.
_HIGHEST_GAIN_DB = 1000

Step: TypeAlias = tuple[int, FloatArray]
"""A line of the file, and the seven fields of one time step, shape (7, paths)."""


def read_rays(
    path: FilePath,
    *,
    carrier_hz: float = 60e9,
    link: Sequence[int] | None = None,
    tx_orientation_deg: ArrayLike = 0.0,
    rx_orientation_deg: ArrayLike = 0.0,
    first_delay_s: float | None = 2e-9,
) -> list[Paths]:
    """Read a Q-D ray file, in its JSON form or its older text form.

    Args:
        path: the file.
        carrier_hz: turns each ray's delay into the phase of its gain.
        link: the nodes (TX, RX), or (TX, RX, PAA_TX, PAA_RX) to choose their arrays too. By
            default the file's first. The text form has only one.
        tx_orientation_deg: where the array faces in the room: an azimuth from x toward y, or
            (azimuth, elevation), or (azimuth, elevation, roll). Roll lifts its left side.
        rx_orientation_deg: the same for the receive array.
        first_delay_s: each step's delays are shifted to start here; None leaves them absolute.

    Returns:
        The paths of each time step, in the file's order. A step may have none.
    """
    if checks.positive_number("carrier_hz", carrier_hz) < LOWEST_CARRIER_HZ:
        raise ValueError(f"carrier_hz is {carrier_hz:g}: is that in GHz? Give hertz, as in 60e9")
    if first_delay_s is not None:
        Paths(0, 0, checks.real_number("first_delay_s", first_delay_s), 1)
    tx_axes = _axes("tx_orientation_deg", tx_orientation_deg)
    rx_axes = _axes("rx_orientation_deg", rx_orientation_deg)
    text, scene = read_text(path), list[Paths]()
    with naming(path):
        steps = _json_steps(path, text, link) if _is_json(text) else _text_steps(path, text, link)
        for line, fields in steps:
            with naming(f"{path} (time step {len(scene)})", line):
                scene.append(_paths(fields, carrier_hz, tx_axes, rx_axes, first_delay_s))
        if not scene:
            raise ValueError("it holds no time step; give a Q-D ray file, in JSON or text form")
    return scene


def is_ray_text(text: str) -> bool:
    """Whether `text` is in either Q-D form, rather than a table with a header."""
    return _is_json(text) or not re.search(r"(?i)ao[da](?![a-z])", text)


def _is_json(text: str) -> bool:
    return bool(re.search(r'(?m)^[ \t]*(\[\s*)?\{\s*"', text))


def _axes(name: str, orientation_deg: ArrayLike) -> FloatArray:
    """Return an array's x, y and z axes in the room's frame, as rows."""
    angles = np.radians(np.atleast_1d(checks.finite_array(name, orientation_deg, float)))
    if angles.ndim != 1 or not 1 <= len(angles) <= 3:
        raise ValueError(
            f"{name} has shape {angles.shape}; give (azimuth, elevation, roll) or less"
        )
    azimuth, elevation, roll = np.pad(angles, (0, 3 - len(angles)))
    face = _direction(np.pi / 2 - elevation, azimuth)
    left = _direction(np.pi / 2, azimuth + np.pi / 2)
    left = np.cos(roll) * left + np.sin(roll) * np.cross(face, left)
    return np.array([face, left, np.cross(face, left)])


def _direction(zenith: Any, azimuth: Any) -> FloatArray:
    level = np.sin(zenith)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)])


def _paths(
    fields: FloatArray,
    carrier_hz: float,
    tx_axes: FloatArray,
    rx_axes: FloatArray,
    first_delay_s: float | None,
) -> Paths:
    # MATLAB pads short steps with NaN, which JSON spells null; a ray of no power has −∞ dB.
    fields = fields[:, ~np.isnan(fields).all(axis=0) & (fields[1] != -np.inf)]
    for name, values in zip(_FIELDS, fields, strict=True):
        checks.finite_array(name, values, float)
    delay_s, gain_db, phase, *angles_deg = fields
    if gain_db.max(initial=0) > _HIGHEST_GAIN_DB:
        raise ValueError(f"Gain holds {gain_db.max():g}; give dB")
    Paths(0, 0, delay_s, 1)  # Asks about units before the shift can hide them.
    gain = 10 ** (gain_db / 20) * np.exp(1j * (phase - 2 * np.pi * carrier_hz * delay_s))
    if first_delay_s is not None and len(delay_s):
        delay_s = delay_s - delay_s.min() + first_delay_s
    aod_deg, aod_el_deg = _seen_from(tx_axes, *angles_deg[:2])
    aoa_deg, aoa_el_deg = _seen_from(rx_axes, *angles_deg[2:])
    return Paths(aod_deg, aoa_deg, delay_s, gain, aod_el_deg, aoa_el_deg)


def _seen_from(
    axes: FloatArray, zenith_deg: FloatArray, azimuth_deg: FloatArray
) -> tuple[FloatArray, FloatArray]:
    x, y, z = axes @ _direction(np.radians(zenith_deg), np.radians(azimuth_deg))
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def _json_steps(path: FilePath, text: str, link: Sequence[int] | None) -> Iterator[Step]:
    # Parsing is slow, so the lists that may be too long are counted first.
    for listing in re.finditer(rf"\[[^\[\]]{{{2 * limits.MAX_PATHS},}}", text):
        limits.require_within(
            "the path count", listing[0].count(",") + 1, limits.MAX_PATHS, "drop the weakest"
        )
    links = list(_json_links(path, text))
    wanted = () if link is None else tuple(checks.finite_array("link", link, float).ravel())
    found = [(line, rays) for line, nodes, rays in links if nodes[: len(wanted)] == wanted]
    if not found or (link is not None and len(wanted) not in (2, 4)):
        listed = ", ".join(str(nodes) for _, nodes, _ in links[:20])
        raise ValueError(
            f"it has no link {link}; give (TX, RX) or (TX, RX, PAA_TX, PAA_RX) from {listed}"
        )
    line, rays = found[0]
    counts = {len(other["delay"]) for _, _, other in links if _is_nested(other["delay"])}
    with naming(path, line):
        columns = [_by_step(rays[name.lower()], counts) for name in _FIELDS]
        _require_alike([len(column) for column in columns], "time steps")
        for index, step in enumerate(zip(*columns, strict=True)):
            values = [_json_numbers(name, items) for name, items in zip(_FIELDS, step, strict=True)]
            _require_alike([len(items) for items in values], f"paths in time step {index}")
            yield line, np.array(values)


def _json_links(path: FilePath, text: str) -> Iterator[tuple[int, tuple[int, ...], Any]]:
    """Yield the line, the nodes and the object of each link."""
    for line, value in parse_json(text, path):
        for rays in value if isinstance(value, list) else [value]:
            with naming(path, line):
                for name in _FIELDS:
                    if not isinstance(rays, dict) or name.lower() not in rays:
                        raise ValueError(f"{name} is missing; a link needs {', '.join(_FIELDS)}")
                nodes = [setting(rays, key, to_number, 0) for key in _LINK_KEYS]
            yield line, tuple(nodes), rays


def _is_nested(values: object) -> bool:
    return isinstance(values, list) and any(isinstance(item, list) for item in values)


def _by_step(values: Any, step_counts: set[int]) -> list[Any]:
    """Put back the axes of length one that MATLAB leaves out.

    A flat list is one step, unless the file's other links show that it is one path a step.
    """
    if _is_nested(values) or (isinstance(values, list) and step_counts == {len(values)}):
        return [item if isinstance(item, list) else [item] for item in values]
    return [values if isinstance(values, list) else [values]]


def _json_numbers(name: str, items: list[Any]) -> list[float]:
    return [item if type(item) is float else _json_number(name, item) for item in items]


def _json_number(name: str, item: object) -> float:
    return np.nan if item is None else checks.real_number(name, to_number(name, item))


def _require_alike(counts: list[int], what: str) -> None:
    for name, count in zip(_FIELDS, counts, strict=True):
        if count != counts[0]:
            raise ValueError(f"Delay has {counts[0]} {what} but {name} has {count}; give as many")


def _text_steps(path: FilePath, text: str, link: Sequence[int] | None) -> Iterator[Step]:
    if link is not None:
        raise ValueError("the text form holds one link; leave out the choice of link")
    rows, started = _text_rows(text), False
    for line, cells in rows:
        number = parse_number(cells[0])
        if number is None and not started:
            continue
        started = True
        with naming(path, line):
            if number is None or number.imag or len(cells) > 1:
                raise ValueError(
                    f"found {quoted(','.join(cells))} where a ray file has a path count; "
                    "a table of paths needs a header, such as aod_deg,aoa_deg,delay_s,gain"
                )
            count = checks.whole_number("the path count", number.real, 0, limits.MAX_PATHS)
        fields = [
            _text_field(path, name, count, *next(rows, (line, []))) for name in _FIELDS if count
        ]
        yield line, np.reshape(fields, (len(_FIELDS), count))


def _text_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's cells. Where semicolons or tabs part the numbers, commas are decimal."""
    other = re.search(r"(?m)^[-+0-9.,eE\" ]*[0-9]\"? *([;\t]) *\"?[-+0-9]", text)
    separator = other[1] if other else ","
    for line, content in enumerate(text.split("\n"), 1):
        row = content.replace('"', "").strip(" \t,;")
        if row and not row.startswith(("#", "%")):
            yield line, row.split(separator)


def _text_field(path: FilePath, name: str, count: int, line: int, cells: list[str]) -> list[float]:
    if count == 1 and len(cells) == 2:  # With no second number, this comma can only be decimal.
        cells = [",".join(cells)] if "." not in "".join(cells) else cells
    if len(cells) != count:
        cause = (
            f"{name} has {len(cells)} values but the path count is {count}; is the file cut off?"
        )
        raise FileError(path, cause, line)
    values = []
    for cell in cells:
        number = -np.inf if cell.strip().lower() == "-inf" else parse_number(cell)
        if number is None or number.imag:
            raise FileError(path, f"{name} holds {quoted(cell)}; give a number", line)
        values.append(number.real)
    return values
