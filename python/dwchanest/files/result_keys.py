"""What results say of an estimate, and under which names.

JSON Lines, .npz, .mat and messages all follow this file. A number of the frame needs its name in
FIT_KEYS; a list, such as that of the paths, needs an entry in LISTS.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dwchanest.estimators.estimate import Estimate
from dwchanest.files import cluster_records
from dwchanest.files.text import FORMAT_VERSION
from dwchanest.model import checks
from dwchanest.model.paths import Deviations, Paths, is_curved

Columns: TypeAlias = dict[str, NDArray[Any]]

VERSION_KEYS = {"version": FORMAT_VERSION, "revision": 1}
"""A revision only adds keys, so a program written for the version reads every revision of it."""
FIT_KEYS = ("noise_var", "explained", "misfit", "poor_fit", "capped", "expected_nmse_db")
"""Attributes of Estimate."""
STD_KEYS = {
    "aod_deg": "aod_std_deg",
    "aoa_deg": "aoa_std_deg",
    "delay_s": "delay_std_s",
    "gain": "gain_std",
    "aod_el_deg": "aod_el_std_deg",
    "aoa_el_deg": "aoa_el_std_deg",
}
"""For each field that every path has, the key of its standard deviation."""
_RANGE_STD_KEYS = {"tx_range_m": "tx_range_std_m", "rx_range_m": "rx_range_std_m"}
_DOPPLER_STD_KEYS = {"doppler_hz": "doppler_std_hz"}
_CROSS = "cross_curvature_per_m"
_NEEDED = ("aod_deg", "aoa_deg", "delay_s")


class ListOf(NamedTuple):
    """A part of an estimate that has rows. Its keys must differ from those of every other list.

    Attributes:
        row: what one row is; it names the axis in .npz and .mat.
        always: the keys that files always have, each with its value where `columns` has none.
        sometimes: the same for the other keys. A value gives its key's type and shape too.
        columns: returns an estimate's arrays by key, each of shape (rows, ...). It leaves out
            those that say nothing, since each costs a message several microseconds.
        fields: takes its keys out of a message's values, and returns keywords of Estimate.
        packed: whether JSON holds its one column as the base64 of its bytes, rather than as rows.
    """

    row: str
    always: dict[str, Any]
    sometimes: dict[str, Any]
    columns: Callable[[Estimate], Columns]
    fields: Callable[[dict[str, Any]], dict[str, Any]]
    packed: bool = False


def take_paths(values: dict[str, Any]) -> Paths:
    """Remove the paths' keys from a message's values, and return the paths."""
    missing = [key for key in _NEEDED if key not in values]
    if missing:
        raise ValueError(f"the PDU has no {missing[0]}; give {', '.join(_NEEDED)} and gains")
    given = {key: values.pop(key) for key in Paths.__dataclass_fields__ if key in values}
    if _CROSS in given:
        cross = checks.numeric_array(_CROSS, given[_CROSS])
        if cross.size != 4 * len(given["gain"]):
            raise ValueError(f"{_CROSS} does not hold four numbers for each path")
        given[_CROSS] = cross.reshape(-1, 2, 2)
    return Paths(**given)


def _path_columns(estimate: Estimate) -> Columns:
    paths, std, keys = estimate.paths, estimate.std, STD_KEYS
    curved = is_curved(paths)
    if curved:
        keys = keys | _RANGE_STD_KEYS
    if estimate.ids is not None or np.count_nonzero(paths.doppler_hz):
        keys = keys | _DOPPLER_STD_KEYS
    columns = {name: getattr(paths, name) for name in keys}
    columns |= {key: getattr(std, name) for name, key in keys.items()}
    if curved:
        columns[_CROSS] = paths.cross_curvature_per_m
    if estimate.ids is not None:
        columns["id"] = estimate.ids
    return columns


def _path_fields(values: dict[str, Any]) -> dict[str, Any]:
    paths = take_paths(values)

    def column(key: str, kind: type) -> NDArray[Any]:
        found = checks.numeric_array(key, values.pop(key, np.full(len(paths), np.nan)))
        if found.shape != (len(paths),) or found.dtype.kind == "c":
            raise ValueError(f"{key} does not hold one real number for each of {len(paths)} paths")
        return found.astype(kind)

    others = _RANGE_STD_KEYS | _DOPPLER_STD_KEYS
    keys = STD_KEYS | {name: key for name, key in others.items() if key in values}
    std = Deviations(**{name: column(key, float) for name, key in keys.items()})
    return {"paths": paths, "std": std, "ids": column("id", int) if "id" in values else None}


LISTS = {
    "paths": ListOf(
        row="path",
        always=dict.fromkeys([*STD_KEYS, *STD_KEYS.values()], math.nan)
        | {"gain": complex(math.nan)}
        | dict.fromkeys([*_RANGE_STD_KEYS, *_RANGE_STD_KEYS.values()], math.inf),
        sometimes={
            "id": math.nan,
            "doppler_hz": 0.0,
            "doppler_std_hz": math.inf,
            _CROSS: np.zeros((2, 2)),
        },
        columns=_path_columns,
        fields=_path_fields,
    ),
    "clusters": ListOf(
        row="cluster",
        always={},
        sometimes=dict.fromkeys(cluster_records.KEYS.values(), math.nan)
        | {cluster_records.SHAPE_KEY: np.zeros(cluster_records.SHAPE_SIZE)},
        columns=lambda estimate: cluster_records.cluster_columns(estimate.clusters),
        fields=lambda values: {"clusters": cluster_records.take_clusters(values)},
    ),
    cluster_records.VALUES_KEY: ListOf(
        row="value",
        always={},
        sometimes={cluster_records.VALUES_KEY: np.complex64(0)},
        columns=lambda estimate: cluster_records.value_columns(estimate.clusters),
        fields=lambda values: {},
        packed=True,
    ),
}
"""By its key in JSON Lines. Arrays count its rows in `num_` and that key."""
