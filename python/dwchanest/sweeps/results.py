"""A sweep's results: averages over the trials, the failures, and both as CSV."""

from __future__ import annotations

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dwchanest.files.atomic import replacing
from dwchanest.files.text import FORMAT_VERSION
from dwchanest.model.types import FloatArray
from dwchanest.sweeps.plan import Method, Point, Sweep
from dwchanest.sweeps.trial import Outcome


def _mean_db(values_db: FloatArray) -> Any:
    return 10 * np.log10(np.mean(10 ** (values_db / 10)))


def _rms(values: FloatArray) -> Any:
    return np.sqrt(np.mean(values**2))


# Each column of the summary: the figure of a trial that it averages, and how.
_AVERAGES: dict[str, tuple[str, Callable[[FloatArray], Any]]] = {
    "nmse_db": ("nmse_db", _mean_db),
    "median_nmse_db": ("nmse_db", np.median),
    "pilot_nmse_db": ("pilot_nmse_db", _mean_db),
    "merged_nmse_db": ("merged_nmse_db", _mean_db),
    "signal_nmse_db": ("signal_nmse_db", _mean_db),
    "aod_error_deg": ("aod_error_deg", _rms),
    "aoa_error_deg": ("aoa_error_deg", _rms),
    "path_count": ("path_count", np.mean),
    "right_count": ("right_count", np.mean),
    "pilot_right_count": ("pilot_right_count", np.mean),
    "cpu_s": ("cpu_s", np.median),
}
_FIGURES = list(dict.fromkeys(figure for figure, _ in _AVERAGES.values()))
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r", "\n")


class Results:
    """What each method gave in each trial of a sweep, as far as it has run."""

    def __init__(self, sweep: Sweep, outcomes: Mapping[tuple[str, int], Outcome]) -> None:
        self.sweep = sweep
        self._trials: dict[tuple[Point, str], dict[int, Outcome]] = {}
        for point, method in sweep.cases():
            case = point.case(method)
            self._trials[point, method.name] = {
                number: outcomes[case, number]
                for number in range(sweep.trials)
                if (case, number) in outcomes
            }

    def values(self, point: Point, name: str, figure: str) -> list[Any]:
        """Return a figure from each trial in which the method `name` gave it."""
        outcomes = self._trials.get((point, name), {}).values()
        return [outcome[figure] for outcome in outcomes if figure in outcome]

    def average(self, point: Point, name: str, column: str) -> float:
        """Return a column of the summary; NaN where no trial gave it."""
        figure, average = _AVERAGES[column]
        values = self.values(point, name, figure)
        return float(average(np.array(values))) if values else np.nan

    def summary(self) -> list[dict[str, Any]]:
        """Return a row for each method at each point. `trials` counts those that did not fail."""
        return [self._summary_row(point, method) for point, method in self.sweep.cases()]

    def failures(self) -> Counter[tuple[str, str]]:
        """Count failed trials by method and cause."""
        return Counter(
            (method.name, error)
            for point, method in self.sweep.cases()
            for error in self.values(point, method.name, "error")
        )

    def write_csv(self, folder: Path) -> None:
        """Write `summary.csv` and `trials.csv`."""
        summary = self.summary()
        _write_csv(folder / "summary.csv", list(summary[0]), summary)
        columns = [*self.sweep.points[0].settings, "method", "trial", *_FIGURES, "error"]
        _write_csv(folder / "trials.csv", columns, self._trial_rows())

    def _summary_row(self, point: Point, method: Method) -> dict[str, Any]:
        errors = self.values(point, method.name, "error")
        return {
            **point.settings,
            "method": method.name,
            "trials": len(self._trials[point, method.name]) - len(errors),
            "failed": len(errors),
            **{column: self.average(point, method.name, column) for column in _AVERAGES},
            "error": next(iter(errors), ""),
        }

    def _trial_rows(self) -> Iterator[dict[str, Any]]:
        for (point, name), trials in self._trials.items():
            for number, outcome in trials.items():
                yield {**point.settings, "method": name, "trial": number, **outcome}


def heading(key: str) -> str:
    """Return a varied key's short name, for tables and plots."""
    return key.replace("sounding.", "")


def value_text(value: object) -> str:
    """Return a varied key's value, for tables and plots."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _write_csv(path: Path, columns: list[str], rows: Iterable[Mapping[str, Any]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(_csv_line([*columns, "version"]))
        for row in rows:
            file.write(_csv_line([*(row.get(column, "") for column in columns), FORMAT_VERSION]))


def _csv_line(values: list[object]) -> str:
    """The csv module quotes only the line breaks that its own line end has, so that has both."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(map(_cell, values))
    return line.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.9g}"
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_MARKS) else value
