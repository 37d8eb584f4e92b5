"""A picture of true and estimated paths."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dwchanest.estimators.estimate import Estimate
from dwchanest.model.pairing import as_seen, pair_paths
from dwchanest.model.paths import Paths
from dwchanest.model.response import Flat, response_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, FloatArray
from dwchanest.plots import style
from dwchanest.plots.planes import (
    LABELS,
    Plane,
    angle_planes,
    error_bars,
    levels_db,
    seen_angles,
)

# Weaker paths are left out: ray files hold some that are hundreds of dB down.
_RANGE_DB = 40.0
_NUMBERED = 10
# The share of a panel's width and height that a path's number takes.
_LABEL_SHARE = 0.06
_TRUE = dict(marker="o", markersize=12, markerfacecolor="none", color=style.GREY, linestyle="")
_ESTIMATED = dict(fmt="o", markersize=5, color=style.BLUE)


def comparison_figure(estimate: Estimate, truth: Paths, title: str) -> Figure:
    """Return the angles, the delay profile, the errors and the squint of one frame."""
    sounding = estimate.sounding
    truth = as_seen(sounding, truth)
    truth = truth[levels_db(truth) > -_RANGE_DB]
    planes = angle_planes(sounding)
    figure, panels = style.new_figure(2, 2, panel_in=(5.2, 3.5))
    figure.suptitle(title, fontweight="bold")
    for plane, panel in zip(planes, panels, strict=False):
        _angles(panel, plane, estimate, truth)
    panels[0].legend()
    for draw, panel in zip((_delays, _errors, _squint), panels[len(planes) :], strict=False):
        draw(panel, estimate, truth)
    return figure


def _angles(panel: Axes, plane: Plane, estimate: Estimate, truth: Paths) -> None:
    x_bar, y_bar = error_bars(plane.of(estimate.std))
    panel.plot(*plane.of(truth), label="true", **_TRUE)
    panel.errorbar(*plane.of(estimate.paths), y_bar, x_bar, label="estimated", **_ESTIMATED)
    if estimate.clusters:
        panel.plot(*plane.outlines(estimate.clusters), color=style.BLUE, label="clusters")
    ticks = np.arange(-90, 91, 30)
    panel.set(title=plane.title, xlabel=plane.x_label, ylabel=plane.y_label)
    panel.set(xlim=(-90, 90), ylim=(-90, 90), xticks=ticks, yticks=ticks)
    _number(panel, *plane.of(truth))


def _delays(panel: Axes, estimate: Estimate, truth: Paths) -> None:
    true_ns, true_db = truth.delay_s * 1e9, levels_db(truth)
    found_ns, found_db = estimate.paths.delay_s * 1e9, levels_db(estimate.paths, truth)
    floor_db = max(np.r_[true_db, found_db].min(initial=0) - 6, -_RANGE_DB - 2)
    panel.plot(true_ns, true_db, **_TRUE)
    panel.vlines(found_ns, floor_db, found_db, color=style.BLUE, linewidth=1)
    panel.errorbar(found_ns, found_db, xerr=error_bars(estimate.std.delay_s * 1e9), **_ESTIMATED)
    panel.set(title="Delay profile", xlabel="Delay (ns)", ylabel="Relative gain (dB)")
    panel.set_ylim(floor_db, found_db.max(initial=0) + 3)
    panel.margins(x=0.08)
    _number(panel, true_ns, true_db)


def _errors(panel: Axes, estimate: Estimate, truth: Paths) -> None:
    pairs = pair_paths(estimate.sounding, truth[:_NUMBERED], estimate.paths)
    true, found = np.array(list(pairs.items()), int).reshape(-1, 2).T
    names = seen_angles(estimate.sounding)
    for index, name in enumerate(names):
        error = getattr(estimate.paths, name)[found] - getattr(truth, name)[true]
        place = true + 1 + 0.18 * (index - (len(names) - 1) / 2)
        label = LABELS[name].removesuffix(" (°)").lower()
        bars = error_bars(getattr(estimate.std, name)[found])
        panel.errorbar(place, error, bars, fmt="o", markersize=4, capsize=3, label=label)
    panel.axhline(0, color=style.GREY, linewidth=1)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.set(title="Errors, with 95% error bars", xlabel="Path", ylabel="Estimate − truth (°)")
    if names:
        panel.legend()


def _squint(panel: Axes, estimate: Estimate, truth: Paths) -> None:
    """Draw where beams that were set for the carrier find one path, at each edge of the band."""
    sounding = estimate.sounding
    end = "aod" if sounding.tx.elements >= sounding.rx.elements else "aoa"
    array = sounding.tx if end == "aod" else sounding.rx
    pairs = pair_paths(sounding, truth[:_NUMBERED], estimate.paths)
    if not (pairs and isinstance(response_of(array), Flat) and np.ptp(array.positions_m[:, 1])):
        panel.set_axis_off()
        return
    index = max(pairs, key=lambda true: abs(getattr(truth, f"{end}_deg")[true]))
    true, found = (
        (getattr(path, f"{end}_deg"), getattr(path, f"{end}_el_deg"))
        for path in (truth[index], estimate.paths[pairs[index]])
    )
    azimuth_deg = _around(sounding, true[0][0], np.ptp(array.positions_m[:, 1]))
    beams = array.steering(sounding.carrier_hz, azimuth_deg, true[1])[0].conj().T
    beams /= np.maximum(np.linalg.norm(beams, axis=1, keepdims=True), np.finfo(float).tiny)
    for edge, colour in ((-0.5, style.VERMILION), (0, style.GREY), (0.5, style.GREEN)):
        frequency_hz = sounding.carrier_hz + edge * sounding.sample_rate
        exact, fitted = (
            abs(beams @ (wave / np.linalg.norm(wave))) ** 2
            for wave in (array.steering(frequency_hz, *way)[0, :, 0] for way in (true, found))
        )
        panel.plot(azimuth_deg, exact, color=colour, label=f"{frequency_hz / 1e9:.2f} GHz")
        panel.plot(azimuth_deg[::5], fitted[::5], ".", color=colour)
    panel.set(title=f"Beam squint of path {index + 1}: lines true, dots estimated")
    panel.set(xlabel=f"Beam's {LABELS[f'{end}_deg'].lower()}", ylabel="Relative power")
    panel.legend(loc="upper left", fontsize="small")


def _around(sounding: Sounding, azimuth_deg: float, aperture_m: float) -> FloatArray:
    """Return azimuths that span a path's main lobe at every frequency of the band."""
    sine = np.sin(np.radians(azimuth_deg))
    squint = abs(sine) * sounding.sample_rate / sounding.carrier_hz / 2
    reach = squint + 1.5 * SPEED_OF_LIGHT_M_S / sounding.carrier_hz / aperture_m
    return np.degrees(np.arcsin(np.linspace(max(sine - reach, -1), min(sine + reach, 1), 201)))


def _number(panel: Axes, x: FloatArray, y: FloatArray) -> None:
    """Number the strongest paths, but for those too near a stronger one to be read."""
    places = np.c_[x, y][:_NUMBERED]
    shares = places / [np.ptp(panel.get_xlim()), np.ptp(panel.get_ylim())]
    for index, place in enumerate(places):
        if (abs(shares[:index] - shares[index]).max(axis=1) > _LABEL_SHARE).all():
            panel.annotate(str(index + 1), place, (8, 4), textcoords="offset points", color="0.3")
