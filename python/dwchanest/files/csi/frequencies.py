"""The frequencies of a file of arrays: from a variable, another file, a range, or subcarriers."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dwchanest.files.csi.settings import Settings
from dwchanest.files.csi.variables import Variable
from dwchanest.files.matrices import is_matrix_file, read_matrix
from dwchanest.files.numbers import parse_number, to_array, to_number
from dwchanest.files.tables import read_table
from dwchanest.model import checks, limits
from dwchanest.model.types import FloatArray

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_NAME = re.compile(r"(?i)(.*[./])?(f|freqs?|frequency|frequencies)(_?[kmg]?hz)?")
_UNIT = re.compile(r"(?i)([kmg]?hz)$")


def is_named_frequency(name: str) -> bool:
    """Whether a variable's name says that it holds the frequencies."""
    return bool(_NAME.fullmatch(name))


class Frequencies:
    """What the settings say of the frequencies; a range or a spacing fits any count of them.

    Attributes:
        count: how many there are, if that is known.
    """

    def __init__(self, settings: Settings, arrays: Mapping[str, Variable]) -> None:
        self._carrier_hz, self._spacing_hz = (
            checks.positive_number(key, settings[key]) if key in settings else 0.0
            for key in ("carrier_hz", "spacing_hz")
        )
        given, subcarriers = settings.get("frequencies_hz"), settings.get("subcarriers")
        if given is not None and (self._spacing_hz or subcarriers is not None):
            raise ValueError("frequencies_hz is given as well as spacing_hz; keep one")
        if given is None and not (self._spacing_hz and self._carrier_hz):
            raise ValueError("give carrier_hz and spacing_hz together, or frequencies_hz")
        self._is_fft = isinstance(subcarriers, str) and subcarriers.lower() == "fft"
        self._ends_hz = _range(given)
        self._listed = None
        if given is not None and self._ends_hz is None:
            self._listed = vector("frequencies_hz", given, arrays)
        elif subcarriers is not None and not self._is_fft:
            self._listed = _subcarriers(subcarriers) * self._spacing_hz
        self.count = None if self._listed is None else len(self._listed)

    def hz(self, count: int) -> FloatArray:
        """Return the radio frequencies for a carrier axis of this length."""
        values = self._listed
        if self._ends_hz is not None:
            values = np.linspace(*self._ends_hz, count)
        elif values is None:
            values = (np.arange(count) - count // 2) * self._spacing_hz
            values = np.fft.ifftshift(values) if self._is_fft else values
        if self._carrier_hz and values.min() > self._carrier_hz / 2:
            raise ValueError(
                f"carrier_hz is added to frequencies_hz, but those start at {values.min():g} and "
                "seem to be radio frequencies already; leave carrier_hz out"
            )
        return values + self._carrier_hz


def vector(key: str, value: Any, arrays: Mapping[str, Variable]) -> FloatArray:
    """Return numbers that are given, or in a named variable or file.

    Frequencies are in hertz unless the name ends in a unit, as `f_ghz` and `f:GHz` do.
    """
    scale = 1.0
    if isinstance(value, str | Path):
        name = re.sub(r"(?i):[kmg]?hz$", "", str(value))
        unit = _UNIT.search(str(value))
        if name in arrays or not Path(name).suffix[1:].isalpha() or not Path(name).exists():
            value = arrays[checks.one_of(f"variable (or file) for {key}", name, arrays)].values()
        elif is_matrix_file(name):
            value = read_matrix(name)
        else:
            value, heading = _column(name, is_named_frequency if key != "times_s" else _is_time)
            unit = unit or _UNIT.search(heading)
        scale = _HERTZ[unit[1].lower()] if unit else 1.0
    values = np.atleast_1d(checks.finite_array(key, value, float).squeeze())
    if values.ndim != 1 or not values.size:
        raise ValueError(f"{key} has shape {values.shape}; give one row or column of numbers")
    return values * scale


def _is_time(name: str) -> bool:
    return name in ("times_s", "time_s")


def _column(path: str, is_wanted: Callable[[str], bool]) -> tuple[FloatArray, str]:
    """Return the wanted column and its heading, or else all of a table's numbers."""
    table = read_table(path, is_wanted)
    if len(wanted := list(filter(is_wanted, table.header.cells))) == 1:
        return table.column(wanted[0]), wanted[0]
    width = len(table.rows[0].cells) if table.rows else 0
    return table.numbers(range(width), float), "".join(table.header.cells)


def _range(value: Any) -> tuple[float, float] | None:
    """Return the ends of "FIRST:LAST"."""
    ends = value.split(":") if isinstance(value, str) else []
    if not ends or any(parse_number(end) is None for end in ends):
        return None
    if len(ends) > 2:
        raise ValueError(f"frequencies_hz is {value}; give FIRST:LAST, and the data give the count")
    first, last = (checks.real_number("frequencies_hz", to_number("it", ends[i])) for i in (0, -1))
    return first, last


def _subcarriers(value: Any) -> FloatArray:
    """Return the signed numbers in a list, or in text such as "-28:-1,1:28"."""
    if not isinstance(value, str):
        return checks.finite_array("subcarriers", to_array("subcarriers", value), float).ravel()
    runs = [re.fullmatch(r" *(-?\d{1,6})(?::(-?\d{1,6}))? *", run) for run in value.split(",")]
    ends = [(int(run[1]), int(run[2] or run[1])) for run in runs if run]
    if len(ends) < len(runs):
        raise ValueError(f"subcarriers is {value!r}; give fft, or runs such as -28:-1,1:28")
    count = sum(abs(last - first) + 1 for first, last in ends)
    checks.whole_number("the number of subcarriers", count, 1, limits.MAX_FFT_LEN)
    return np.concatenate([np.linspace(a, b, abs(b - a) + 1) for a, b in ends])
