"""Plots of a sweep: a figure against the first varied key, with a curve for each method."""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dwchanest.plots import style
from dwchanest.sweeps.plan import BOUND, Point
from dwchanest.sweeps.results import Results, heading, value_text

_PLOTS = {
    "nmse": ("nmse_db", "Channel NMSE, mean (dB)"),
    "median-nmse": ("median_nmse_db", "Channel NMSE, median (dB)"),
    "aod-error": ("aod_error_deg", "RMS error of departure (°)"),
    "aoa-error": ("aoa_error_deg", "RMS error of arrival (°)"),
    "time": ("cpu_s", "CPU time of an estimate (s)"),
}
_MOST_PANELS, _PANELS_ACROSS = 12, 3
# Values that span more than this ratio, and are not evenly spaced, get a logarithmic axis.
_WIDE_RATIO = 5
_MARKERS = "osD^vP*X"
_MOST_TICKS = 10


def write_plots(results: Results, folder: Path) -> None:
    """Write a picture for each figure, with a panel for each setting of the other varied keys."""
    key, *others = list(results.sweep.points[0].settings) or [""]
    groups: dict[str, list[Point]] = {}
    for point in results.sweep.points:
        title = "\n".join(
            f"{heading(name)} = {value_text(point.settings[name])}" for name in others
        )
        groups.setdefault(title, []).append(point)
    if len(groups) > _MOST_PANELS:
        warnings.warn(
            f"the plots show {_MOST_PANELS} of {len(groups)} panels; summary.csv has them all",
            stacklevel=1,
        )
    shown = list(groups.items())[:_MOST_PANELS]
    for name, (column, label) in _PLOTS.items():
        across = min(len(shown), _PANELS_ACROSS)
        figure, panels = style.new_figure(math.ceil(len(shown) / across), across, sharey=True)
        for panel, (title, points) in zip(panels, shown, strict=False):
            values = [point.settings.get(key, "") for point in points]
            draw_curves(panel, results, points, values, column)
            panel.set(xlabel=heading(key), ylabel=label)
            panel.set_title(title, fontsize="medium")
        for panel in panels[len(shown) :]:
            panel.remove()
        add_legend(figure, panels[: len(shown)])
        style.save_figure(figure, folder / f"{name}.png")


def draw_curves(
    panel: Axes,
    results: Results,
    points: Sequence[Point],
    values: Sequence[Any],
    column: str,
    *,
    names: Sequence[str] | None = None,
    transform: Callable[[Any], Any] = np.asarray,
) -> None:
    """Draw `column` of the summary against `values`, one a point, for the methods in `names`."""
    places = _set_axis(panel, values)
    order = np.argsort(places)
    for name in names or results.sweep.method_names:
        curve = transform(np.array([results.average(point, name, column) for point in points]))
        if np.isfinite(curve).any():
            panel.plot(places[order], curve[order], label=name, **look_of(results, name))
    drawn = np.array([line.get_ydata() for line in panel.lines])
    if column.endswith(("_deg", "_s")) and (drawn > 0).any():
        panel.set_yscale("log")


def look_of(results: Results, name: str) -> dict[str, Any]:
    """Return the colour and marker that a method has in every plot of a sweep."""
    if name == BOUND.name:
        return dict(color="black", linestyle="--", linewidth=1, marker="_", zorder=3)
    index = results.sweep.method_names.index(name)
    lap, place = divmod(index, len(style.COLOURS))
    return dict(
        color=style.COLOURS[(place + lap) % len(style.COLOURS)],
        marker=_MARKERS[index % len(_MARKERS)],
        markerfacecolor="none",
        linewidth=1.4,
    )


def add_legend(figure: Figure, panels: Sequence[Axes]) -> None:
    """Name every curve once, in a strip added below the panels."""
    lines = {line.get_label(): line for panel in panels for line in panel.lines}
    if not lines:
        return
    width_in, height_in = figure.get_size_inches()
    entry_in = 0.7 + 0.085 * max(map(len, lines))
    across = min(max(int(width_in / entry_in), 1), len(lines))
    strip_in = 0.15 + 0.22 * math.ceil(len(lines) / across)
    figure.set_size_inches(width_in, height_in + strip_in)
    # The layout leaves room for a figure's label, but not for its legend.
    figure.supxlabel(" ", fontsize=72 * strip_in)
    # Matplotlib hides a label that starts with an underscore.
    labels = [f" {label}" for label in lines]
    figure.legend(lines.values(), labels, loc="lower center", ncol=across, frameon=False)


def _set_axis(panel: Axes, values: Sequence[Any]) -> Any:
    """Lay out the horizontal axis, and return each value's place on it."""
    is_text = any(isinstance(value, str) for value in values)
    places = np.arange(len(values)) if is_text else np.array(values, float)
    ratios = [high / low for low, high in itertools.pairwise(np.sort(places)) if places.min() > 0]
    if math.prod(ratios) > _WIDE_RATIO and max(ratios) < min(ratios) ** 2.5:
        panel.set_xscale("log")
    if is_text or len(values) <= _MOST_TICKS:
        panel.set_xticks(places, [value_text(value) for value in values])
        panel.set_xticks([], minor=True)
    return places
