"""The plots in the window of `path_view`. Import PyQt5 first: pyqtgraph takes the loaded Qt."""

import math
from collections import deque
from functools import cache
from typing import Any

import numpy as np
import pyqtgraph as pg

from dwchanest.estimators.estimate import POOR_MISFIT, Estimate
from dwchanest.model.pairing import pair_paths
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, delay_window_s
from dwchanest.model.types import FloatArray
from dwchanest.plots.planes import Plane, error_bars, seen_angles

# As in the library's figures: Okabe and Ito's palette.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
INK, _FAINT = "#333333", "#BBBBBB"
# Redraws that a path's trail and the plots over time reach back.
_HISTORY = 100
# The strongest paths, whose errors have room side by side.
_COMPARED = 5
_SHORT_LABELS = dict(aod_deg="AoD", aoa_deg="AoA", aod_el_deg="AoD el.", aoa_el_deg="AoA el.")


class _Points:
    """Paths on a plot, with error bars, and rings for the true ones."""

    def __init__(self, plot: Any) -> None:
        self.bars = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0), pen=pg.mkPen(INK))
        self.points = pg.ScatterPlotItem(pen=None)
        self.truth = pg.ScatterPlotItem(pen=pg.mkPen(INK), brush=None, size=21)
        for item in (self.truth, self.points, self.bars):
            plot.addItem(item)


class AnglePlot(_Points):
    """One angle against another, with the clusters' outlines and the trails of earlier frames."""

    def __init__(self, plot: Any, plane: Plane) -> None:
        _dress(plot, f"{plane.title}, with 95% error bars", plane.x_label, plane.y_label)
        plot.setRange(xRange=(-90, 90), yRange=(-90, 90), padding=0.02)
        self.plane = plane
        self._history: deque[FloatArray] = deque(maxlen=_HISTORY)
        self._trail = pg.ScatterPlotItem(pen=None, brush=_FAINT, size=3)
        plot.addItem(self._trail)
        self.clusters = plot.plot(pen=pg.mkPen(_COLOURS[0], width=2), connect="finite")
        super().__init__(plot)

    def draw(self, estimate: Estimate, brushes: list[Any], sizes: FloatArray) -> None:
        x, y = place = self.plane.of(estimate.paths)
        width, height = 2 * error_bars(self.plane.of(estimate.std))
        self._history.append(place)
        self._trail.setData(*np.concatenate(self._history, axis=1))
        self.clusters.setData(*self.plane.outlines(estimate.clusters))
        self.points.setData(x, y, size=sizes, brush=brushes)
        self.bars.setData(x=x, y=y, width=width, height=height)


class DelayPlot(_Points):
    """Each path's level over its delay, and a square for each cluster's."""

    def __init__(self, plot: Any, sounding: Sounding, range_db: float) -> None:
        _dress(plot, "Delay profile", "Delay (ns)", "Relative gain (dB)")
        first_s, last_s = delay_window_s(sounding)
        last_s = max(last_s, 1 / sounding.sample_rate)
        plot.setRange(xRange=(first_s * 1e9, last_s * 1e9), yRange=(-range_db, 2), padding=0.05)
        self._floor_db = -range_db
        self._stems = plot.plot(pen=pg.mkPen(_FAINT, width=2), connect="pairs")
        self.clusters = pg.ScatterPlotItem(pen=pg.mkPen(_COLOURS[0]), brush=None, symbol="s")
        plot.addItem(self.clusters)
        super().__init__(plot)

    def draw(self, estimate: Estimate, brushes: list[Any], level_db: FloatArray) -> None:
        delay_ns = estimate.paths.delay_s * 1e9
        ends_db = np.stack([np.full(len(level_db), self._floor_db), level_db], axis=1)
        self._stems.setData(np.repeat(delay_ns, 2), ends_db.ravel())
        self.points.setData(delay_ns, level_db, size=9, brush=brushes)
        self.bars.setData(x=delay_ns, y=level_db, width=2 * error_bars(estimate.std.delay_s * 1e9))


class FitPlot:
    """The misfit over time."""

    def __init__(self, plot: Any) -> None:
        _dress(plot, "Fit: poor above the dashes", "Redraws ago", "Misfit")
        plot.setXRange(0, _HISTORY)
        plot.invertX()
        plot.getViewBox().setLimits(yMin=0, minYRange=1.5 * POOR_MISFIT)
        plot.addLine(y=POOR_MISFIT, pen=pg.mkPen(_COLOURS[1], dash=(4, 4)))
        self._history: deque[float] = deque(maxlen=_HISTORY)
        self.curve = plot.plot(pen=pg.mkPen(_COLOURS[0]))

    def draw(self, misfit: float) -> None:
        if math.isfinite(misfit):
            self._history.appendleft(misfit)
            self.curve.setData(list(self._history))


class ErrorPlot:
    """Estimated less true angles, whose error bars are too short to see beside ±90°."""

    def __init__(self, plot: Any, sounding: Sounding) -> None:
        _dress(plot, "Errors, with 95% error bars", "True path", "Estimate − truth (°)")
        plot.addLine(y=0, pen=pg.mkPen(_FAINT))
        plot.getAxis("bottom").setTickSpacing(1, 1)
        legend = plot.addLegend(offset=(1, 1), labelTextColor=INK, colCount=2)
        self._plot, self._reaches_deg = plot, deque[float](maxlen=_HISTORY // 10)
        self.angles = {name: _Points(plot) for name in seen_angles(sounding)}
        for index, (name, series) in enumerate(self.angles.items()):
            series.points.setBrush(brush(index))
            legend.addItem(series.points, _SHORT_LABELS[name])

    def draw(self, estimate: Estimate, truth: Paths) -> None:
        pairs = pair_paths(estimate.sounding, truth[:_COMPARED], estimate.paths)
        true, found = np.array(list(pairs.items()), int).reshape(-1, 2).T
        reach_deg = 0.0
        for index, (name, series) in enumerate(self.angles.items()):
            x = true + 1 + 0.18 * (index - (len(self.angles) - 1) / 2)
            error = getattr(estimate.paths, name)[found] - getattr(truth, name)[true]
            bars = error_bars(getattr(estimate.std, name)[found])
            series.points.setData(x, error, size=9)
            series.bars.setData(x=x, y=error, height=2 * bars)
            reach_deg = np.max(abs(error) + bars, initial=reach_deg)
        # The scale follows the last few frames, so that it does not jump with each.
        self._reaches_deg.append(reach_deg)
        reach_deg = max(self._reaches_deg) or 1.0
        x_range = 0.5, np.clip(len(truth), 1, _COMPARED) + 0.5
        self._plot.setRange(xRange=x_range, yRange=(-reach_deg, 1.5 * reach_deg))


class NmsePlot:
    """The error of the whole channel over time, beside what the estimator expects."""

    def __init__(self, plot: Any) -> None:
        _dress(plot, "NMSE; dashed, as expected", "Redraws ago", "NMSE (dB)")
        plot.setXRange(0, _HISTORY)
        plot.invertX()
        plot.getViewBox().setLimits(minYRange=10)
        self._history: deque[tuple[float, float]] = deque(maxlen=_HISTORY)
        self.curve = plot.plot(pen=pg.mkPen(_COLOURS[0]), connect="finite")
        self._expected = plot.plot(pen=pg.mkPen(INK, dash=(4, 4)), connect="finite")

    def draw(self, nmse_db: float, expected_db: float) -> None:
        if math.isfinite(nmse_db):
            self._history.appendleft((nmse_db, expected_db))
            true, expected = np.array(self._history).T
            self.curve.setData(true)
            self._expected.setData(expected if np.isfinite(expected).any() else [])


def _dress(plot: Any, title: str, x_label: str, y_label: str) -> None:
    plot.setTitle(title, color=INK)
    plot.showGrid(x=True, y=True, alpha=0.12)
    for side, label in (("bottom", x_label), ("left", y_label)):
        axis = plot.getAxis(side)
        axis.setPen(INK)
        axis.setTextPen(INK)
        axis.setLabel(label)
        axis.enableAutoSIPrefix(False)


@cache
def brush(colour: int) -> Any:
    """Return the same object for a colour, since pyqtgraph caches its symbols by brush."""
    return pg.mkBrush(_COLOURS[colour % len(_COLOURS)])
