"""The table of true and estimated paths, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dwchanest.cli.output import print_table
from dwchanest.cli.report import ANGLES, RANGES, frame_title, print_remarks
from dwchanest.estimators.estimate import Estimate
from dwchanest.files.numbers import counted
from dwchanest.model.pairing import as_seen, pair_paths
from dwchanest.model.paths import Paths
from dwchanest.plots.planes import levels_db, seen_angles

# Rooms have dozens of paths; --json and -o give them all.
_ROWS = 12


def print_comparison(estimate: Estimate, truth: Paths, info: Mapping[str, Any]) -> None:
    """Print the strongest paths, each estimate beside the true path that it stands for."""
    truth, found = as_seen(estimate.sounding, truth), estimate.paths
    pairs = pair_paths(estimate.sounding, truth, found)
    true_db, found_db = levels_db(truth), levels_db(found, truth)
    rows: list[tuple[float, int | None, int | None]] = [
        (level, index, pairs.get(index)) for index, level in enumerate(true_db)
    ]
    rows += [(level, None, i) for i, level in enumerate(found_db) if i not in pairs.values()]
    rows.sort(key=lambda row: -row[0])
    quantities = [(ANGLES[name], "deg", name, 1.0) for name in seen_angles(estimate.sounding)]
    headings: list[str] = []
    columns: list[list[str]] = []

    def add(label: str, unit: str, true_cells: list[str], found_cells: list[str]) -> None:
        headings.extend([f"{label}\ntrue", f"({unit})\nfound"])
        columns.append(["-" if true is None else true_cells[true] for _, true, _ in rows])
        columns.append(["-" if mine is None else found_cells[mine] for _, _, mine in rows])

    for label, unit, name, scale in [*quantities, ("Delay", "ns", "delay_s", 1e9)]:
        values, deviations = getattr(found, name) * scale, getattr(estimate.std, name) * scale
        bars = [f"±{deviation:.3f}" if np.isfinite(deviation) else "" for deviation in deviations]
        cells = [cell + bar for cell, bar in zip(_cells(values, 3), bars, strict=True)]
        cells = np.where(deviations == np.inf, "unseen", cells).tolist()
        add(label, unit, _cells(getattr(truth, name) * scale, 2), cells)
    for name, label in RANGES.items():
        if np.isfinite(np.r_[getattr(truth, name), getattr(found, name)]).any():
            add(label, "m", _cells(getattr(truth, name), 2), _cells(getattr(found, name), 2))
    add("Gain", "dB", _cells(true_db, 1), _cells(found_db, 1))
    print_table(frame_title(estimate, info), headings, list(zip(*columns, strict=True))[:_ROWS])
    more = f" {counted(len(rows) - _ROWS, 'weaker row')} left out." if len(rows) > _ROWS else ""
    print(f"± is one standard deviation. Gains are relative to the strongest path.{more}")
    print_remarks(estimate)


def _cells(values: np.ndarray, digits: int) -> list[str]:
    return [f"{value:.{digits}f}" for value in values]
