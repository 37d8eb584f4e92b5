"""Calibration files: TOML with one list for each kind of error that was measured.

Version 2 adds coupling, responses and noise figures. Without them a file is written as version 1.
"""

from dataclasses import fields
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import NDArray

from dwchanest.files.atomic import FilePath, as_path, write_text
from dwchanest.files.numbers import to_array
from dwchanest.files.text import (
    check_keys,
    check_version,
    naming,
    read_toml,
    setting,
)
from dwchanest.model.calibration import Calibration
from dwchanest.model.paths import LONGEST_DELAY_S

_NAMES = [field.name for field in fields(Calibration)]
_VERSION = 2


def read_calibration(path: FilePath) -> Calibration:
    """Read a calibration. Whatever the file leaves out is taken as ideal."""
    table = read_toml(path)
    with naming(as_path(path)):
        check_version(table, newest=_VERSION)
        check_keys(table, ["version", *_NAMES])
        return Calibration(**{name: setting(table, name, _to_values, None) for name in _NAMES})


def write_calibration(calibration: Calibration, path: FilePath) -> None:
    """Write a calibration, all or nothing, so that it reads back exactly."""
    if not isinstance(calibration, Calibration):
        raise ValueError(
            f"calibration is a {type(calibration).__name__}; give a Calibration, then the path"
        )
    given = {name: values for name, values in vars(calibration).items() if values is not None}
    is_new = any(part in name for name in given for part in ("coupling", "response", "noise"))
    table = {name: _to_text(values.tolist()) for name, values in given.items()}
    write_text(path, tomli_w.dumps({"version": _VERSION if is_new else 1, **table}))


def _to_text(value: Any) -> Any:
    if isinstance(value, list):
        return [_to_text(each) for each in value]
    return f"{value.real}{value.imag:+}j" if isinstance(value, complex) else value


def _to_values(name: str, value: object) -> NDArray[Any]:
    values = np.atleast_1d(to_array(name, value))
    axes = 2 if name.endswith(("_coupling", "_response")) else 1
    is_complex = not name.endswith(("_s", "_hz", "_db"))
    if is_complex and values.shape[axes:] == (2,) and values.dtype.kind != "c":
        return values @ [1, 1j]
    if name.endswith("_s") and abs(values).max(initial=0) > LONGEST_DELAY_S:
        raise ValueError(
            f"{name} holds {abs(values).max():g}: is that in nanoseconds or samples? "
            "Give seconds, as in 5e-9"
        )
    return values
