"""What a user says about a file of CSI: as keywords, as flags, or in a small TOML file."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from dwchanest.files.atomic import FilePath, as_path
from dwchanest.files.numbers import to_array, to_number
from dwchanest.files.sounding_reader import array_of
from dwchanest.files.text import (
    FileError,
    beside,
    check_keys,
    check_version,
    naming,
    read_toml,
    under,
)
from dwchanest.model import checks
from dwchanest.model.array import Array
from dwchanest.model.types import SPEED_OF_LIGHT_M_S

Settings: TypeAlias = Mapping[str, Any]

KEYS = (
    *("variable", "axes", "frequencies_hz", "carrier_hz", "spacing_hz", "subcarriers"),
    *("tx", "rx", "times_s", "parameter", "positions"),
)

_ARRAY = re.compile(r"(?i)(?:ula:(\d+)|upa:(\d+)[x×](\d+))(?::(.+?) ?(wl|mm|cm|m)?)?")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


class MissingSettings(FileError):
    """A file that does not say enough. The message lists what it holds and suggests the rest."""

    def __init__(self, path: object, cause: str, listing: list[str], suggested: Settings) -> None:
        self._parts = path, cause, listing, suggested
        super().__init__(self.spelt(lambda key, value: f"{key}={value!r}", ", "))

    def spelt(self, spell: Callable[[str, Any], str], joint: str) -> str:
        """Return the message with each suggestion as `spell(key, value)` writes it."""
        path, cause, listing, suggested = self._parts
        advice = joint.join(spell(key, value) for key, value in suggested.items())
        lines = [f"{path}: {cause}. It holds", *(f"  {line}" for line in listing)]
        return "\n".join([*lines, f"Check and add: {advice}"])

    def __reduce__(self) -> Any:
        return type(self), self._parts


def read_layout(path: FilePath) -> dict[str, Any]:
    """Return a TOML file's settings. Files that it names are found beside it."""
    table, folder = read_toml(path), as_path(path).parent
    with naming(as_path(path)):
        check_version(table)
        check_keys(table, ("version", "file", *KEYS))
        settings = {key: value for key, value in table.items() if key != "version"}
        for key, value in settings.items():
            with under(key):
                if key in ("tx", "rx"):
                    settings[key] = _array_setting(key, value, folder)
                elif key in ("file", "positions"):
                    settings[key] = beside(folder, str(value))
                elif key in ("carrier_hz", "spacing_hz"):
                    settings[key] = checks.positive_number(key, to_number(key, value))
                elif key in ("frequencies_hz", "times_s") and isinstance(value, list):
                    settings[key] = to_array(key, value)
                elif key in ("frequencies_hz", "times_s") and (folder / str(value)).is_file():
                    settings[key] = folder / value
    return settings


def refuse_others(settings: Settings, what: str, *allowed: str) -> None:
    """Refuse settings that mean nothing for this kind of file, rather than pass them over."""
    for key in settings:
        if key not in (*allowed, "tx", "rx", "times_s"):
            raise ValueError(f"{key} does not apply to {what}; leave it out")


def array_for(settings: Settings, end: str, frequencies_hz: Any) -> Array | None:
    """Return the array at the `tx` or `rx` end. A wavelength is that of the band's centre."""
    value = settings.get(end)
    if value is None or isinstance(value, Array):
        return value
    make = value if callable(value) else _array_setting(end, value, Path())
    centre_hz = max((min(frequencies_hz) + max(frequencies_hz)) / 2, 1.0)
    return make(SPEED_OF_LIGHT_M_S / centre_hz)


def missing_arrays(settings: Settings, tx_elements: int, rx_elements: int) -> dict[str, str]:
    """Return a suggestion for each end that has several elements and no array."""
    counts = {"tx": tx_elements, "rx": rx_elements}
    return {end: f"ula:{n}:0.5wl" for end, n in counts.items() if n > 1 and end not in settings}


def _array_setting(end: str, value: Any, folder: Path) -> Callable[[float], Array]:
    """Return what makes the array, given the wavelength in metres."""
    table = value if isinstance(value, Mapping) else _array_table(end, value)
    array_of(table, 1.0, folder)  # Faults are found now, while their line is known.
    return lambda wavelength_m: array_of(table, wavelength_m, folder)


def _array_table(end: str, value: Any) -> dict[str, Any]:
    """Return the table of a sounding file for `ula:N:SPACING`, `upa:RxC:SPACING` or a file."""
    match = _ARRAY.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None and isinstance(value, str | Path) and Path(value).suffix[1:2].isalpha():
        return {"positions": str(as_path(value))}
    if match is None:
        raise ValueError(
            f"{end} is {value!r}; give an Array, ula:ELEMENTS:SPACING, upa:ROWSxCOLUMNS:SPACING "
            "or a file of positions, as in ula:3:0.5wl or upa:4x6:2.5mm"
        )
    elements, rows, columns, spacing, unit = match.groups()
    table: dict[str, Any] = {"elements": elements} if elements else dict(rows=rows, columns=columns)
    if spacing is not None and (unit or "").lower() == "wl":
        table["spacing_wavelengths"] = spacing
    elif spacing is not None:
        table["spacing_m"] = to_number("the spacing", spacing) * _METRES[(unit or "m").lower()]
    return table
