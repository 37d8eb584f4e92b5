"""Calibration files: TOML with one list for each kind of error that was measured."""

from dataclasses import fields
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import NDArray

from dwchanest.files.atomic import FilePath, as_path, write_text
from dwchanest.files.numbers import to_array
from dwchanest.files.text import (
    FORMAT_VERSION,
    check_keys,
    check_version,
    naming,
    read_toml,
    setting,
)
from dwchanest.model.calibration import Calibration
from dwchanest.model.paths import LONGEST_DELAY_S

_NAMES = [field.name for field in fields(Calibration)]


def read_calibration(path: FilePath) -> Calibration:
    """Read a calibration. Whatever the file leaves out is taken as ideal."""
    table = read_toml(path)
    with naming(as_path(path)):
        check_version(table)
        check_keys(table, ["version", *_NAMES])
        return Calibration(**{name: setting(table, name, _to_values, None) for name in _NAMES})


def write_calibration(calibration: Calibration, path: FilePath) -> None:
    """Write a calibration, all or nothing, so that it reads back exactly."""
    if not isinstance(calibration, Calibration):
        raise ValueError(
            f"calibration is a {type(calibration).__name__}; give a Calibration, then the path"
        )
    table: dict[str, Any] = {"version": FORMAT_VERSION}
    for name in _NAMES:
        if (values := getattr(calibration, name)) is not None:
            table[name] = [
                f"{value.real}{value.imag:+}j" if isinstance(value, complex) else value
                for value in values.tolist()
            ]
    write_text(path, tomli_w.dumps(table))


def _to_values(name: str, value: object) -> NDArray[Any]:
    values = np.atleast_1d(to_array(name, value))
    if name.endswith("_gain") and values.shape[1:] == (2,) and values.dtype.kind != "c":
        return values @ [1, 1j]
    if name.endswith("_s") and abs(values).max(initial=0) > LONGEST_DELAY_S:
        raise ValueError(
            f"{name} holds {abs(values).max():g}: is that in nanoseconds or samples? "
            "Give seconds, as in 5e-9"
        )
    return values
