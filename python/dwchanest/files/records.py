"""One frame's result as plain values, which is what a line of JSON Lines holds."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dwchanest.estimators.estimate import Estimate
from dwchanest.files.text import FORMAT_VERSION

STD_KEYS = {
    "aod_deg": "aod_std_deg",
    "aoa_deg": "aoa_std_deg",
    "delay_s": "delay_std_s",
    "gain": "gain_std",
    "aod_el_deg": "aod_el_std_deg",
    "aoa_el_deg": "aoa_el_std_deg",
}
"""For each estimated field of a path, the key of its standard deviation."""
FIT_KEYS = ("noise_var", "explained", "misfit", "poor_fit", "capped", "expected_nmse_db")
VERSION_KEYS = {"version": FORMAT_VERSION, "revision": 1}
"""A revision only adds keys, so a program written for the version reads every revision of it."""


def record(estimate: Estimate | None, info: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return a frame's result as strict JSON can hold it: NaN and infinity become None.

    Args:
        estimate: None for a frame that could not be estimated.
        info: `frame`, and whatever else is known of it; `error` says why there is no estimate.
    """
    values = plain({**VERSION_KEYS, **(info or {}), **frame_values(estimate)})
    columns = {key: _plain_list(column) for key, column in path_columns(estimate).items()}
    paths = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return values | {"paths": paths}


def frame_values(estimate: Estimate | None) -> dict[str, Any]:
    """Return what an estimate says of the frame as a whole."""
    if estimate is None:
        return {"noise_var": math.nan, "warnings": ()}
    keys = FIT_KEYS if estimate.ids is None else (*FIT_KEYS, "max_doppler_hz")
    return {key: getattr(estimate, key) for key in (*keys, "warnings")}


def path_columns(estimate: Estimate | None) -> dict[str, np.ndarray]:
    """Return what an estimate says of each path, in arrays of shape (paths,)."""
    if estimate is None:
        return {}
    columns = {name: getattr(estimate.paths, name) for name in STD_KEYS}
    columns |= {key: getattr(estimate.std, name) for name, key in STD_KEYS.items()}
    if estimate.ids is not None:
        columns |= {"id": estimate.ids, "doppler_hz": estimate.paths.doppler_hz}
    return columns


def json_line(values: Mapping[str, Any]) -> str:
    """Return one line of strict JSON, with its line end."""
    try:
        return json.dumps(values, allow_nan=False) + "\n"
    except (TypeError, ValueError):
        return json.dumps(plain(values), allow_nan=False) + "\n"


def plain(value: Any) -> Any:
    """Return `value` in JSON's own types. A complex number becomes [real, imaginary]."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if value is None or isinstance(value, (int, str)):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value)


def _plain_list(column: np.ndarray) -> list[Any]:
    """Do as `plain`, whose general way would take longer than tracking the frame."""
    if column.dtype.kind == "c":
        return list(map(list, zip(_plain_list(column.real), _plain_list(column.imag), strict=True)))
    return [value if math.isfinite(value) else None for value in column.tolist()]
