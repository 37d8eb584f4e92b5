"""A picture of one estimate, which needs no truth: `Estimate.plot`."""

from __future__ import annotations

import os
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from dwchanest.estimators.estimate import Estimate
from dwchanest.model.clusters import SPREAD_OF
from dwchanest.model.observation import observe_channel, simulate
from dwchanest.model.sounding import delay_window_s
from dwchanest.model.types import FloatArray
from dwchanest.plots import style
from dwchanest.plots.captions import fit_in_words
from dwchanest.plots.delay_profile import delay_profile
from dwchanest.plots.planes import (
    LABELS,
    angle_planes,
    error_bars,
    estimate_levels_db,
    seen_angles,
    strongest,
)

_COLOURED_DB = 40.0
_DEEPEST_DB = 100.0
_DELAY = "delay_s"
_AXIS_LABELS = LABELS | {_DELAY: "Delay (ns)"}
_TITLES = {"aod": "Departures", "aoa": "Arrivals"}
# The delay axis reaches this many resolution cells beyond the paths.
_MARGIN_CELLS = 5
_POINTS_PER_CELL, _FEWEST_POINTS, _MOST_POINTS = 4, 400, 2000
_SHOWN_WARNINGS = 3
_CHARACTERS_PER_INCH = 14


def plot_estimate(
    estimate: Estimate, path: str | os.PathLike[str] | None = None, title: str | None = None
) -> Figure:
    """Draw the maps that the sounding can fill and the delay profile; save them if asked."""
    if path is not None:
        style.figure_format(path)
    has_delays = len(estimate.sounding.pilot_carriers) > 1
    maps = _maps(estimate, has_delays)
    count = max(len(maps) + has_delays, 1)
    columns = count if count < 4 else -(-count // 2)
    rows = -(-count // columns)
    figure, panels = style.new_figure(rows, columns, panel_in=(8, 4.5) if count == 1 else (5, 3.7))
    delays_s = _delays_s(estimate)
    colours = ScalarMappable(Normalize(-_COLOURED_DB, 0), "viridis_r")
    for (name, x, y), panel in zip(maps, panels, strict=False):
        _map(panel, estimate, x, y, colours, delays_s)
        panel.set_title(name)
    if maps:
        figure.colorbar(colours, ax=panels, label="Relative gain (dB)", shrink=0.8 / rows**0.5)
    if has_delays:
        _profile(panels[len(maps)], estimate, delays_s)
    for panel in panels[len(maps) + has_delays :]:
        panel.set_axis_off()
    # Matplotlib would wrap it only after the layout, into the panels' titles.
    title = fit_in_words(estimate) if title is None else title
    figure.suptitle(textwrap.fill(title, int(9 * figure.get_figwidth())), fontweight="bold")
    _footnote(figure, estimate)
    if path is not None:
        style.save_figure(figure, path)
    return figure


def _maps(estimate: Estimate, has_delays: bool) -> list[tuple[str, str, str | None]]:
    """Return each map's title and its two fields of Paths; None stands for the gain."""
    seen = seen_angles(estimate.sounding)
    maps: list[tuple[str, str, str | None]] = [
        plane for plane in angle_planes(estimate.sounding) if {plane.x, plane.y} <= set(seen)
    ]
    for end, word in _TITLES.items():
        for name in [name for name in seen if name.startswith(end)][:1]:
            if has_delays:
                maps.append((f"{word} over delay", _DELAY, name))
            elif not any(name in plane for plane in maps):
                maps.append((word, name, None))
    return maps


def _delays_s(estimate: Estimate) -> FloatArray:
    """Return the delay axis: the searched window, or of measured CSI the part around the paths."""
    sounding, found_s = estimate.sounding, np.r_[estimate.paths.delay_s, estimate.clusters.delay_s]
    first_s, last_s = delay_window_s(sounding)
    if len(found_s):
        margin_s = _MARGIN_CELLS / sounding.sample_rate
        ends_s = found_s.min(), found_s.max()
        if sounding.measured:
            margin_s = max(margin_s, 0.1 * (ends_s[1] - ends_s[0]))
            first_s, last_s = max(first_s, ends_s[0] - margin_s), min(last_s, ends_s[1] + margin_s)
        first_s, last_s = min(first_s, ends_s[0]), max(last_s, ends_s[1])
    points = _POINTS_PER_CELL * (last_s - first_s) * sounding.sample_rate
    return np.linspace(first_s, last_s, int(np.clip(points, _FEWEST_POINTS, _MOST_POINTS)))


def _cluster_values(estimate: Estimate, name: str | None) -> tuple[FloatArray, FloatArray]:
    """Return a field of the clusters' centres in the units of its axis, and their spreads."""
    clusters = estimate.clusters
    if name is None:
        return estimate_levels_db(estimate)[1], np.zeros(len(clusters))
    scale = 1e9 if name == _DELAY else 1
    spreads = np.nan_to_num(getattr(clusters, SPREAD_OF[name]), posinf=0)
    return getattr(clusters, name) * scale, spreads * scale


def _values(estimate: Estimate, name: str | None) -> tuple[FloatArray, FloatArray | None]:
    """Return a field in the units of its axis, and half of each 95% interval."""
    if name is None:
        return estimate_levels_db(estimate)[0], None
    scale = 1e9 if name == _DELAY else 1
    return getattr(estimate.paths, name) * scale, error_bars(getattr(estimate.std, name)) * scale


def _map(
    panel: Axes, estimate: Estimate, x: str, y: str | None, colours: Any, delays_s: FloatArray
) -> None:
    (xs, x_bars), (ys, y_bars) = _values(estimate, x), _values(estimate, y)
    level_db, clusters_db = estimate_levels_db(estimate)
    sizes = np.interp(level_db, [-_COLOURED_DB, 0], [12, 70])
    panel.errorbar(xs, ys, y_bars, x_bars, fmt="none", color=style.GREY, linewidth=1, capsize=2)
    # The strongest come last, and so lie on top.
    faces = colours.to_rgba(level_db[::-1])
    panel.scatter(
        xs[::-1], ys[::-1], sizes[::-1], faces, edgecolors="0.25", linewidths=0.5, zorder=3
    )
    (centre_xs, widths), (centre_ys, heights) = (_cluster_values(estimate, name) for name in (x, y))
    for i in reversed(range(len(clusters_db))):
        colour = colours.to_rgba(clusters_db[i])
        look = {"facecolor": (*colour[:3], 0.25), "edgecolor": colour, "linewidth": 1.5}
        panel.add_patch(
            Ellipse((centre_xs[i], centre_ys[i]), 2 * widths[i], 2 * heights[i], **look)
        )
    for side, name, values in (("x", x, np.r_[xs, centre_xs]), ("y", y, np.r_[ys, centre_ys])):
        panel.set(**{f"{side}label": _AXIS_LABELS.get(name or "", "Relative gain (dB)")})
        if name == _DELAY:
            panel.set_xlim(delays_s[[0, -1]] * 1e9)
        elif name is not None:
            reach, step = (180, 60) if abs(values).max(initial=0) > 90 else (90, 30)
            ticks = np.arange(-reach, reach + 1, step)
            panel.set(**{f"{side}ticks": ticks, f"{side}lim": (-1.05 * reach, 1.05 * reach)})


def _profile(panel: Axes, estimate: Estimate, delays_s: FloatArray) -> None:
    """Draw the frame's PDP and the residual's, relative to the strongest path's or cluster's."""
    sounding, clusters = estimate.sounding, estimate.clusters
    fitted, residual = simulate(sounding, estimate.paths), estimate.residual
    if len(clusters):
        fitted += observe_channel(sounding, clusters.channel(sounding, sounding.pilot_carriers))
    curves = {"paths": (fitted, style.SKY)}
    if residual is not None:
        curves = {"frame": (fitted + residual, style.SKY), "residual": (residual, style.VERMILION)}
    powers = {label: delay_profile(sounding, y, delays_s) for label, (y, _) in curves.items()}
    unit = max(power.max() for power in powers.values())
    if len(top := strongest(estimate)):
        unit = delay_profile(sounding, simulate(sounding, top), top.delay_s)[0]
    (found_ns, bars_ns), (found_db, clusters_db) = (
        _values(estimate, _DELAY),
        estimate_levels_db(estimate),
    )
    lows_db, top_db = [found_db.min(initial=-20)], 0.0
    for label, power in powers.items() if unit else ():
        power_db = 10 * np.log10(np.maximum(power / unit, 1e-30))
        panel.plot(delays_s * 1e9, power_db, color=curves[label][1], linewidth=1, label=label)
        lows_db += [np.median(power_db)] * (label == "residual")
        top_db = max(top_db, power_db.max())
    floor_db = max(min(lows_db) - 12, -_DEEPEST_DB)
    panel.vlines(found_ns, floor_db, found_db, color=style.BLUE, linewidth=1)
    panel.errorbar(
        found_ns, found_db, xerr=bars_ns, fmt="o", markersize=4, color=style.BLUE, label="each path"
    )
    if len(clusters):
        look = {"markersize": 5, "markerfacecolor": "none", "color": style.GREEN}
        panel.plot(clusters.delay_s * 1e9, clusters_db, "D", label="each cluster", **look)
    panel.set(
        title="Power-delay profile", xlabel=_AXIS_LABELS[_DELAY], ylabel="Relative power (dB)"
    )
    panel.set(xlim=delays_s[[0, -1]] * 1e9, ylim=(floor_db, top_db + 0.18 * (top_db - floor_db)))
    panel.legend(loc="upper right", fontsize="small", ncol=3 - bool(len(clusters)), frameon=False)


def _footnote(figure: Figure, estimate: Estimate) -> None:
    """Say what the bars are, and any reason not to trust them."""
    notes = list(estimate.warnings[:_SHOWN_WARNINGS]) or ["poor fit"] * estimate.poor_fit
    width = int(figure.get_figwidth() * _CHARACTERS_PER_INCH)
    lines = [textwrap.fill(f"Warning: {note}", width) for note in notes]
    lines += ["Error bars are 95% intervals."] * bool(np.isfinite(estimate.std.gain).any())
    lines += ["Ellipses reach one RMS spread of each cluster."] * bool(len(estimate.clusters))
    figure.supxlabel("\n".join(lines), fontsize="small", color=style.VERMILION if notes else "0.3")
