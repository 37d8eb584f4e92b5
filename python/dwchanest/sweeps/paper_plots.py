"""The figures and the table of the paper's experiments."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from dwchanest.plots import style
from dwchanest.sweeps import paper
from dwchanest.sweeps.plan import BOUND
from dwchanest.sweeps.plots import add_legend, draw_curves, look_of
from dwchanest.sweeps.results import Results

_AXES = {
    "snr_db": "SNR (dB)",
    "pilots": "Pilot carriers",
    "symbols": "Symbols",
    "chains": "Chains at each end",
    "carrier_ghz": "Carrier (GHz)",
    "bandwidth_ghz": "Bandwidth (GHz)",
    "tx_elements": "Transmit elements (half as many receive)",
}
_COLUMNS = {
    "aod_error_deg": "MSE of departure (deg²)",
    "aoa_error_deg": "MSE of arrival (deg²)",
    "pilot_nmse_db": "Channel NMSE (dB)",
    "signal_nmse_db": "Signal NMSE (dB)",
    "merged_nmse_db": "NMSE of merged paths (dB)",
    "pilot_right_count": "Share with the right path count",
    "path_count": "Paths reported",
    "cpu_s": "CPU time of an estimate (s)",
}
_PANEL_IN = (3.9, 3.1)
# As in the paper's scatter, weaker estimates are grey.
_FAINT_GAIN = 0.3
# A Gaussian in two dimensions lies within this many deviations 95% of the time.
_DEVIATIONS_95 = 2.448
_ZOOM_DEG = 6


def write_paper_plots(results: Results, folder: Path) -> None:
    """Write `paper-*.png`."""
    by_snr, *by_setting = paper.IDENTITY_EXPERIMENTS
    random, squint = paper.RANDOM_EXPERIMENTS, paper.SQUINT_EXPERIMENTS
    errors = ("aod_error_deg", "aoa_error_deg", "pilot_nmse_db", "signal_nmse_db")
    figures = {
        "snr": (2, [(by_snr, column) for column in errors]),
        "settings": (3, [(experiment, "pilot_nmse_db") for experiment in by_setting]),
        "random": (2, [(experiment, "pilot_nmse_db") for experiment in random]),
        "times": (2, [(experiment, "cpu_s") for experiment in random]),
        "merged": (2, [(each, "merged_nmse_db") for each in (by_snr, random[0])]),
        "count": (2, [(each, "pilot_right_count") for each in (by_snr, random[0])]),
        "squint": (2, [(each, key) for key in ("pilot_nmse_db", "path_count") for each in squint]),
    }
    for name, (across, contents) in figures.items():
        style.save_figure(_curves(results, across, contents), folder / f"paper-{name}.png")
    style.save_figure(_scatter(results), folder / "paper-scatter.png")


def paper_table(results: Results) -> tuple[list[str], list[list[str]]]:
    """Return the headings and rows of the channel NMSE in dB, at three SNRs for both beams."""
    points = paper.points_by_setup(results.sweep)
    wanted = [
        replace(base, snr_db=snr_db)
        for base in (paper.IDENTITY, paper.RANDOM)
        for snr_db in (-5, 10, 20)
    ]
    setups = [setup for setup in wanted if setup in points]
    rows = []
    for name in results.sweep.method_names:
        values = [results.average(points[setup], name, "pilot_nmse_db") for setup in setups]
        rows.append([name, *("" if np.isnan(value) else f"{value:.1f}" for value in values)])
    return ["method", *(f"{setup.beams} {setup.snr_db} dB" for setup in setups)], rows


def _curves(
    results: Results, across: int, contents: Sequence[tuple[paper.Experiment, str]]
) -> Figure:
    points = paper.points_by_setup(results.sweep)
    figure, panels = style.new_figure(-(-len(contents) // across), across, panel_in=_PANEL_IN)
    for panel, (experiment, column) in zip(panels, contents, strict=False):
        setups = [setup for setup in experiment.setups() if setup in points]
        draw_curves(
            panel,
            results,
            [points[setup] for setup in setups],
            [getattr(setup, experiment.field) for setup in setups],
            column,
            names=[method.name for method in experiment.methods],
            transform=np.square if column.endswith("_deg") else np.asarray,
        )
        at_snr = "" if experiment.field == "snr_db" else f", {experiment.base.snr_db} dB"
        panel.set_title(f"{experiment.base.beams.capitalize()} beams{at_snr}", fontsize="medium")
        panel.set(xlabel=_AXES[experiment.field], ylabel=_COLUMNS[column])
    for panel in panels[len(contents) :]:
        panel.remove()
    add_legend(figure, panels[: len(contents)])
    return figure


def _scatter(results: Results) -> Figure:
    """Return every estimated pair of angles, and below it those near the weakest path."""
    point = paper.points_by_setup(results.sweep)[paper.SCATTER]
    names = [method.name for method in point.methods if method != BOUND]
    figure, panels = style.new_figure(2, len(names), panel_in=(1.9, 2.25), sharey="row")
    truth = np.c_[paper.SCENE.aod_deg, paper.SCENE.aoa_deg]
    weakest = int(np.argmin(paper.SCENE.magnitude))
    deviations = np.reshape(results.values(point, BOUND.name, "angles"), (-1, len(truth), 2))
    for name, whole, near in zip(names, panels, panels[len(names) :], strict=False):
        rows = [row for trial in results.values(point, name, "angles") for row in trial]
        for panel in (whole, near):
            _draw_angles(panel, np.reshape(rows, (-1, 3)), look_of(results, name)["color"])
        whole.plot(*truth.T, "o", color="black", markerfacecolor="none", markersize=11, mew=0.6)
        whole.set(title=name, xlim=(-90, 90), ylim=(-90, 90), xticks=(-60, 0, 60))
        if len(deviations):
            width, height = 2 * _DEVIATIONS_95 * np.sqrt(np.mean(deviations[:, weakest] ** 2, 0))
            near.add_patch(Ellipse(tuple(truth[weakest]), width, height, fill=False, zorder=3))
        aod, aoa = truth[weakest, :, None] + [-_ZOOM_DEG, _ZOOM_DEG]
        near.set(xlim=aod, ylim=aoa, xlabel="Departure (°)")
    panels[0].set_ylabel("Arrival (°)")
    panels[len(names)].set_ylabel("Arrival (°), weakest path")
    figure.suptitle(
        f"Identity beams, {point.snr_db} dB. Circles: the true paths. Grey: gains under "
        f"{_FAINT_GAIN}. Ellipse: 95% at the bound.",
        fontsize="medium",
    )
    return figure


def _draw_angles(panel: Axes, rows: Any, colour: str) -> None:
    faint = rows[:, 2] < _FAINT_GAIN
    for chosen, shade in ((faint, "0.65"), (~faint, colour)):
        panel.plot(*rows[chosen, :2].T, ".", color=shade, markersize=2.5, markeredgewidth=0)
