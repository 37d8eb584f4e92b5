"""Ray-traced scenes in the two forms of the quasi-deterministic (Q-D) channel software.

Both give seven arrays for each time step: delay (s), gain (dB), phase (rad), and the zenith angle
and azimuth (degrees, in the room's frame) of departure and of arrival.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.files.atomic import FilePath
from dwchanest.files.numbers import parse_number, quoted, to_number
from dwchanest.files.ray_phases import carrier_in_phases_hz
from dwchanest.files.text import FileError, fold_keys, naming, parse_json, read_text, setting
from dwchanest.model import checks, limits
from dwchanest.model.paths import Paths
from dwchanest.model.placement import FIRST_DELAY_S, Placement, from_zenith
from dwchanest.model.sounding import LOWEST_CARRIER_HZ
from dwchanest.model.types import FloatArray

_FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")
_LINK_KEYS = ("tx", "rx", "paatx", "paarx")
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
    first_delay_s: float | None = FIRST_DELAY_S,
) -> list[Paths]:
    """Read a Q-D ray file, in its JSON form or its older text form.

    A ray's gain is 10^(Gain/20) · exp(j(Phase − 2π · carrier · Delay)). The file does not say
    whether `enablePhaseOutput` was set: that is recognised where the phases match 2π · frequency ·
    Delay, modulo π, a thousand times better than chance, at the carrier, at 60 GHz, or at the
    frequency of the direct ray's free-space loss. Rays from behind keep azimuths beyond ±90°.

    JSON has one object for each link, keyed by `PAA_TX` or `paaTx`. MATLAB leaves out axes of
    length one, so a flat list is one time step, unless other links have exactly that many steps.
    The text form has, for each step, the path count and then seven lines of values.

    Args:
        path: the file.
        carrier_hz: turns each ray's delay into the phase of its gain. Where the file's phases
            hold that already (`enablePhaseOutput`), it is applied once.
        link: the nodes (TX, RX), or (TX, RX, PAA_TX, PAA_RX) to choose their arrays too. By
            default the file's first. The text form has only one. A link's targets are merged.
        tx_orientation_deg: where the array faces in the room: an azimuth from x toward y, or
            (azimuth, elevation), or (azimuth, elevation, roll). Roll lifts its left side.
        rx_orientation_deg: the same for the receive array.
        first_delay_s: each step's delays are shifted to start here; None leaves them absolute.

    Returns:
        The paths of each time step, in the file's order. A step may have none.
    """
    if checks.positive_number("carrier_hz", carrier_hz) < LOWEST_CARRIER_HZ:
        raise ValueError(f"carrier_hz is {carrier_hz:g}: is that in GHz? Give hertz, as in 60e9")
    placement = Placement(tx_orientation_deg, rx_orientation_deg, first_delay_s)
    text, scene = read_text(path), list[FloatArray]()
    with naming(path):
        steps = _json_steps(path, text, link) if _is_json(text) else _text_steps(path, text, link)
        for line, fields in steps:
            with naming(f"{path} (time step {len(scene)})", line):
                scene.append(_present(fields))
        if not scene:
            raise ValueError("it holds no time step; give a Q-D ray file, in JSON or text form")
        delay_s, gain_db, phase = np.hstack(scene)[:3]
        traced_hz = carrier_in_phases_hz(delay_s, gain_db, phase, carrier_hz)
        return [_paths(fields, carrier_hz, traced_hz, placement) for fields in scene]


def is_ray_text(text: str) -> bool:
    """Whether `text` is in either Q-D form, rather than a table with a header."""
    return _is_json(text) or not re.search(r"(?i)ao[da](?![a-z])", text)


def _is_json(text: str) -> bool:
    return bool(re.search(r'(?m)^[ \t]*(\[\s*)?\{\s*"', text))


def _present(fields: FloatArray) -> FloatArray:
    """Return the rays that exist, once their values are checked."""
    # MATLAB pads short steps with NaN, which JSON spells null; a ray of no power has −∞ dB.
    fields = fields[:, ~np.isnan(fields).all(axis=0) & (fields[1] != -np.inf)]
    for name, values in zip(_FIELDS, fields, strict=True):
        checks.finite_array(name, values, float)
    if fields[1].max(initial=0) > _HIGHEST_GAIN_DB:
        raise ValueError(f"Gain holds {fields[1].max():g}; give dB")
    Paths(0, 0, fields[0], 1)  # Asks about the delays' unit.
    return fields


def _paths(
    fields: FloatArray, carrier_hz: float, traced_hz: float | None, placement: Placement
) -> Paths:
    delay_s, gain_db, phase, *angles_deg = fields
    if traced_hz is not None:
        # That Phase is a lag, and it was computed from the delay before this was rounded.
        phase, carrier_hz = -phase, carrier_hz - traced_hz
    gain = 10 ** (gain_db / 20) * np.exp(1j * (phase - 2 * np.pi * carrier_hz * delay_s))
    departure, arrival = from_zenith(*angles_deg[:2]), from_zenith(*angles_deg[2:])
    return placement.paths(departure, arrival, delay_s, gain)


def _json_steps(path: FilePath, text: str, link: Sequence[int] | None) -> Iterator[Step]:
    # Parsing is slow, so the lists that may be too long are counted first.
    for listing in re.finditer(rf"\[[^\[\]]{{{2 * limits.MAX_PATHS},}}", text):
        limits.require_within(
            "the path count", listing[0].count(",") + 1, limits.MAX_PATHS, "drop the weakest"
        )
    links = list(_json_links(path, text))
    wanted = () if link is None else tuple(checks.finite_array("link", link, float).ravel())
    found = [entry for entry in links if entry[1][: len(wanted)] == wanted]
    if not found or (link is not None and len(wanted) not in (2, 4)):
        listed = ", ".join(str(nodes) for _, nodes, _ in links[:20])
        raise ValueError(
            f"it has no link {link}; give (TX, RX) or (TX, RX, PAA_TX, PAA_RX) from {listed}"
        )
    counts = {len(other["delay"]) for _, _, other in links if _is_nested(other["delay"])}
    targets = {}
    for line, nodes, rays in found:
        if nodes != found[0][1]:
            continue
        if (target := repr(rays.get("target"))) in targets:
            message = f"{path}, line {line}: the link {nodes} comes again and is left out; keep one"
            warnings.warn(message, stacklevel=3)
            continue
        with naming(path, line):
            targets[target] = list(_steps_of(rays, counts))
    if len({len(steps) for steps in targets.values()}) > 1:
        raise ValueError("its targets differ in their number of time steps; give each as many")
    for parts in zip(*targets.values(), strict=True):
        yield found[0][0], np.hstack(parts)


def _steps_of(rays: dict[str, Any], step_counts: set[int]) -> Iterator[FloatArray]:
    columns = [_by_step(rays[name.lower()], step_counts) for name in _FIELDS]
    _require_alike([len(column) for column in columns], "time steps")
    for index, step in enumerate(zip(*columns, strict=True)):
        values = [_json_numbers(name, items) for name, items in zip(_FIELDS, step, strict=True)]
        _require_alike([len(items) for items in values], f"paths in time step {index}")
        yield np.array(values)


def _json_links(path: FilePath, text: str) -> Iterator[tuple[int, tuple[int, ...], Any]]:
    """Yield the line, the nodes and the object of each link."""
    for line, value in parse_json(text, path):
        for rays in value if isinstance(value, list) else [value]:
            with naming(path, line):
                if isinstance(rays, dict):  # Releases of the tracer write PAA_TX or paaTx.
                    rays = fold_keys((key.replace("_", ""), item) for key, item in rays.items())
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
