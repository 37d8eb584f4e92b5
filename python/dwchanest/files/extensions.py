"""SigMF extensions: which ones a recording may need, and what `spatial` says of its channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dwchanest.files.numbers import quoted, to_array, to_flag
from dwchanest.files.text import fold
from dwchanest.model import checks
from dwchanest.model.types import FloatArray

# Those that are applied, and those that only describe the samples.
_KNOWN = ("dwchanest", "spatial", "antenna", "capture_details", "signal", "traceability")


def require_known_extensions(info: Mapping[str, Any]) -> None:
    """Refuse a global or collection object that cannot be read without an unknown extension."""
    listed = info.get("core:extensions") or []
    if isinstance(listed, dict) and "name" not in listed:
        # Before SigMF 1.0, each name had the version that is needed, or the word optional.
        listed = [{"name": name, "optional": need == "optional"} for name, need in listed.items()]
    for entry in listed if isinstance(listed, list) else [listed]:
        if not isinstance(entry, dict) or to_flag("optional", entry.get("optional", True)):
            continue
        if fold(str(entry.get("name"))) not in _KNOWN:
            raise ValueError(
                f"it needs the extension {quoted(entry.get('name'))}, which is not supported and "
                'may change what the samples mean; if it does not, set its "optional" to true'
            )


def to_phases_deg(name: str, value: object) -> FloatArray:
    """Return a `spatial:phase_offset`: one for the dataset, or one for each of its channels."""
    return checks.finite_array(name, to_array(name, value), float).reshape(-1, 1)


def geometry_m(table: Mapping[str, Any]) -> FloatArray | None:
    """Return the points of `spatial:element_geometry`, shape (elements, 3), if all are known."""
    entries = table.get("spatial:element_geometry")
    if not isinstance(entries, list) or not entries:
        return None
    points = [entry.get("point") if isinstance(entry, dict) else entry for entry in entries]
    if not all(isinstance(point, list) and len(point) == 3 for point in points):
        return None
    return np.real(to_array("spatial:element_geometry", points))
