"""One frame's result as plain values, which is what a line of JSON Lines holds."""

import base64
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dwchanest.estimators.estimate import Estimate
from dwchanest.files.result_keys import FIT_KEYS, LISTS, VERSION_KEYS, ListOf

SPREAD_KEYS = {
    "delay_s": "delay_spread_s",
    "aod_deg": "aod_spread_deg",
    "aoa_deg": "aoa_spread_deg",
    "aod_el_deg": "aod_el_spread_deg",
    "aoa_el_deg": "aoa_el_spread_deg",
    "k_factor_db": "k_factor_db",
}
"""For each field of `Estimate.spreads`, its key in files."""


def record(estimate: Estimate | None, info: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return a frame's result as strict JSON can hold it: NaN and infinity become None.

    Args:
        estimate: None for a frame that could not be estimated.
        info: `frame`, and whatever else is known of it; `error` says why there is no estimate.
    """
    values = plain({**VERSION_KEYS, **frame_values(estimate, info or {})})
    for key, kind in LISTS.items():
        if not kind.packed:
            values[key] = [] if estimate is None else _rows(kind, estimate)
        elif estimate is not None:
            for name, column in kind.columns(estimate).items():
                values[name] = base64.b64encode(column.tobytes()).decode()
    return values


def frame_values(estimate: Estimate | None, info: Mapping[str, Any]) -> dict[str, Any]:
    """Return `info`, and what an estimate says of the frame as a whole."""
    if estimate is None:
        return {**info, "noise_var": math.nan, "warnings": info.get("warnings") or ()}
    keys: tuple[str, ...] = FIT_KEYS if estimate.ids is None else (*FIT_KEYS, "max_doppler_hz")
    spreads = {SPREAD_KEYS[name]: value for name, value in vars(estimate.spreads).items()}
    if len(estimate.clusters):
        keys = (*keys, "diffuse_share")
    return {**info, **{key: getattr(estimate, key) for key in (*keys, "warnings")}, **spreads}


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


def _rows(kind: ListOf, estimate: Estimate) -> list[dict[str, Any]]:
    columns = {key: _plain_list(column) for key, column in kind.columns(estimate).items()}
    absent = {key: plain(value) for key, value in kind.always.items() if key not in columns}
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True), **absent) for row in rows]


def _plain_list(column: np.ndarray) -> list[Any]:
    """Do as `plain`, whose general way would take longer than tracking the frame."""
    if column.ndim > 1:
        return plain(column)
    if column.dtype.kind == "c":
        return list(map(list, zip(_plain_list(column.real), _plain_list(column.imag), strict=True)))
    return [value if math.isfinite(value) else None for value in column.tolist()]
