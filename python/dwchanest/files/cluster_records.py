"""Clusters in results and messages: a row of figures for each, and their tapers in one vector."""

import base64
import binascii
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dwchanest.model import checks
from dwchanest.model.clusters import SPREAD_OF, Clusters, Taper

KEYS = {name: f"cluster_{name}" for name in (*SPREAD_OF, *SPREAD_OF.values(), "power")}
"""For each array of `Clusters`, its key."""
SHAPE_KEY = "cluster_shape"
"""Each cluster's tx, rx and delay modes, then its tx elements, rx elements and lags."""
VALUES_KEY = "cluster_values"
"""The fields of each cluster's `Taper` in turn, in C order, as complex64."""
SHAPE_SIZE = 6


def cluster_columns(clusters: Clusters) -> dict[str, NDArray[Any]]:
    """Return the clusters' figures by key, each of shape (clusters, ...); nothing for none."""
    if not len(clusters):
        return {}
    shapes = [(*t.gains.shape, len(t.tx), len(t.rx), len(t.lags_s)) for t in clusters.tapers]
    columns = {key: getattr(clusters, name) for name, key in KEYS.items()}
    return columns | {SHAPE_KEY: np.array(shapes, float)}


def value_columns(clusters: Clusters) -> dict[str, NDArray[Any]]:
    """Return the clusters' tapers as one vector, by its key; nothing for no clusters."""
    parts = [part.ravel() for taper in clusters.tapers for part in taper]
    return {VALUES_KEY: np.concatenate(parts).astype("<c8")} if parts else {}


def read_clusters(result: Mapping[str, Any], frame: int | None = None) -> Clusters:
    """Return the clusters of a stored result, whose `channel` adds to that of its paths.

    Args:
        result: one parsed line of JSON Lines, or the arrays of a .npz or .mat file.
        frame: the index of the frame in such arrays.
    """
    keys = (*KEYS.values(), SHAPE_KEY)
    if "num_clusters" in result:
        counts = np.ravel(result["num_clusters"]).astype(int)
        at = checks.whole_number("frame", frame, 0, len(counts) - 1)
        if not counts[at]:
            return Clusters()
        values = {key: result[key][at, : counts[at]] for key in keys}
        size = int(np.ravel(result[f"num_{VALUES_KEY}"])[at])
        return take_clusters(values | {VALUES_KEY: result[VALUES_KEY][at, :size]})
    if not (rows := result.get("clusters")):
        return Clusters()
    try:
        # JSON has null for an infinite spread.
        values = {k: [math.inf if row[k] is None else row[k] for row in rows] for k in keys}
        packed = np.frombuffer(base64.b64decode(result[VALUES_KEY], validate=True), "<c8")
    except (KeyError, TypeError, ValueError, binascii.Error) as error:
        raise ValueError(
            f"the result's clusters are incomplete ({error!r}); give a whole line of a result file"
        ) from error
    return take_clusters(values | {VALUES_KEY: packed})


def take_clusters(values: dict[str, Any]) -> Clusters:
    """Remove the clusters' keys from a message's values, and return the clusters."""
    keys = (*KEYS.values(), SHAPE_KEY, VALUES_KEY)
    missing = [key for key in keys if key not in values]
    if len(missing) == len(keys):
        return Clusters()
    if missing:
        raise ValueError(f"the clusters have no {missing[0]}; give all their keys, or none")
    packed = checks.finite_array(VALUES_KEY, values.pop(VALUES_KEY), complex).ravel()
    sizes = checks.finite_array(SHAPE_KEY, values.pop(SHAPE_KEY), float)
    if sizes.size % SHAPE_SIZE or (sizes < 1).any() or (sizes > packed.size).any():
        raise ValueError(f"{SHAPE_KEY} does not hold {SHAPE_SIZE} sizes for each cluster")
    layouts = [
        ((a, b, c), (tx, a), (rx, b), (lags, c), (lags,))
        for a, b, c, tx, rx, lags in sizes.astype(int).reshape(-1, SHAPE_SIZE).tolist()
    ]
    wanted = sum(math.prod(shape) for layout in layouts for shape in layout)
    if wanted != packed.size:
        raise ValueError(f"{VALUES_KEY} has {packed.size} values, but {SHAPE_KEY} needs {wanted}")
    tapers = []
    for layout in layouts:
        *parts, packed = np.split(packed, np.cumsum([math.prod(shape) for shape in layout]))
        gains, tx, rx, lag_gains, lags_s = map(np.reshape, parts, layout)
        tapers.append(Taper(gains, tx, rx, lag_gains, lags_s.real))
    arrays = {name: checks.numeric_array(key, values.pop(key)) for name, key in KEYS.items()}
    for name, array in arrays.items():
        if array.shape != (len(tapers),) or array.dtype.kind == "c" or np.isnan(array).any():
            raise ValueError(f"{KEYS[name]} does not hold one real number for each cluster")
    return Clusters(**{name: a.astype(float) for name, a in arrays.items()}, tapers=tuple(tapers))
