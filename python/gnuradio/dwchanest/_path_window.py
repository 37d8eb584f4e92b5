"""The Qt widget of `path_view`."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

# isort: split
# pyqtgraph takes the Qt that is already loaded, and GNU Radio's is PyQt5.
import pyqtgraph as pg

from dwchanest.estimators.estimate import POOR_MISFIT, Estimate
from dwchanest.files.numbers import counted
from dwchanest.model.sounding import Sounding, delay_window_s
from dwchanest.model.types import FloatArray
from dwchanest.plots.planes import Plane, angle_planes, error_bars, levels_db

# As in the library's figures: Okabe and Ito's palette.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
_INK, _FAINT = "#333333", "#BBBBBB"
# Redraws that a path's trail and the plot of the fit reach back.
_HISTORY = 100
_STALE_S = 2.0
# A warning outlasts its frame by this long, so that it can be read.
_WARNING_S = 5.0
_NOTES = {
    "frame": "frame {:,.0f}",
    "estimated": "estimated {:,.0f}",
    "skipped": "skipped {:,.0f}",
    "dropped": "dropped {:,.0f}",
    "flagged": "flagged {:,.0f}",
    "snr_db": "SNR {:.1f} dB",
    "cfo_hz": "offset {:,.0f} Hz",
    "clipped": "clipped {:.1%}",
}


class PathWindow(QtWidgets.QWidget):
    """Angle planes, the delay profile, the fit and the counters of what `fetch` returns."""

    def __init__(
        self,
        sounding: Sounding,
        fetch: Callable[[], tuple[Estimate, dict[str, Any]] | None],
        update_s: float,
        range_db: float,
    ) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise ValueError(
                "path_view needs a QApplication; make one first, or in GRC set Generate Options "
                "to QT GUI"
            )
        super().__init__()
        self._fetch, self._range_db = fetch, range_db
        self._drawn_at: float | None = None
        self._verdict = "No frames yet"
        plots = pg.GraphicsLayoutWidget()
        plots.setBackground("w")
        plots.setMinimumSize(900, 460)
        self.planes = [_AnglePlot(plots.addPlot(), plane) for plane in angle_planes(sounding)]
        side = plots.addLayout()
        self.delays = _DelayPlot(side.addPlot(row=0, col=0), sounding, range_db)
        self.fit = _FitPlot(side.addPlot(row=1, col=0))
        side.layout.setRowStretchFactor(0, 3)
        side.layout.setRowStretchFactor(1, 2)
        self.verdict, self.counters = QtWidgets.QLabel(self._verdict), QtWidgets.QLabel()
        self.verdict.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.verdict.setStyleSheet("font-weight: bold")
        self.warnings, self._warned_at = QtWidgets.QLabel(), 0.0
        self.warnings.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.warnings.setWordWrap(True)
        self.warnings.setStyleSheet(f"color: {_INK}; background: #FFF0CC; padding: 4px")
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(self.verdict)
        layout.addWidget(self.warnings)
        self.warnings.hide()
        layout.addWidget(plots, stretch=1)
        layout.addWidget(self.counters)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(int(np.clip(update_s * 1e3, 1, 2**30)))

    def refresh(self) -> None:
        """Draw the newest frame, or say how long none has come."""
        frame = self._fetch()
        if frame is not None:
            self._drawn_at = time.monotonic()
            self._draw(*frame)
        age_s = 0.0 if self._drawn_at is None else time.monotonic() - self._drawn_at
        stale = f"No frame for {age_s:.0f} s. Last: " if age_s > _STALE_S else ""
        self.verdict.setText(stale + self._verdict)

    def _draw(self, estimate: Estimate, info: dict[str, Any]) -> None:
        known = [key for key in _NOTES if isinstance(info.get(key), int | float)]
        self.counters.setText("   ·   ".join(_NOTES[key].format(info[key]) for key in known))
        self._verdict = f"Flagged: {info['error']}" if "error" in info else _verdict(estimate)
        self._show_warnings(estimate.warnings, info.get("frame"))
        ids = np.zeros(len(estimate.paths), int) if estimate.ids is None else estimate.ids
        brushes = [_brush(number % len(_COLOURS)) for number in ids]
        strength = np.maximum(1 + levels_db(estimate.paths) / self._range_db, 0)
        for plane in self.planes:
            plane.draw(estimate, brushes, 4 + 10 * strength)
        self.delays.draw(estimate, brushes, (strength - 1) * self._range_db)
        self.fit.draw(estimate.misfit)

    def _show_warnings(self, warnings: tuple[str, ...], frame: object) -> None:
        if warnings:
            label = f"Frame {frame:,}" if isinstance(frame, int) else "Warning"
            self.warnings.setText("\n".join(f"{label}: {text}" for text in warnings))
            # A window does not grow for wrapped text unless the label asks for the height.
            self.warnings.setMinimumHeight(0)
            self.warnings.setMinimumHeight(self.warnings.heightForWidth(self.verdict.width()))
            self.warnings.show()
            self._warned_at = time.monotonic()
        elif time.monotonic() - self._warned_at > _WARNING_S:
            self.warnings.hide()


class _Points:
    """Paths on a plot, with error bars."""

    def __init__(self, plot: Any) -> None:
        self.bars = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0), pen=pg.mkPen(_INK))
        self.points = pg.ScatterPlotItem(pen=None)
        plot.addItem(self.points)
        plot.addItem(self.bars)


class _AnglePlot(_Points):
    def __init__(self, plot: Any, plane: Plane) -> None:
        _dress(plot, f"{plane.title}, with 95% error bars", plane.x_label, plane.y_label)
        plot.setRange(xRange=(-90, 90), yRange=(-90, 90), padding=0.02)
        self._plane = plane
        self._history: deque[FloatArray] = deque(maxlen=_HISTORY)
        self._trail = pg.ScatterPlotItem(pen=None, brush=_FAINT, size=3)
        plot.addItem(self._trail)
        super().__init__(plot)

    def draw(self, estimate: Estimate, brushes: list[Any], sizes: FloatArray) -> None:
        x, y = place = self._plane.of(estimate.paths)
        width, height = 2 * error_bars(self._plane.of(estimate.std))
        self._history.append(place)
        self._trail.setData(*np.concatenate(self._history, axis=1))
        self.points.setData(x, y, size=sizes, brush=brushes)
        self.bars.setData(x=x, y=y, width=width, height=height)


class _DelayPlot(_Points):
    def __init__(self, plot: Any, sounding: Sounding, range_db: float) -> None:
        _dress(plot, "Delay profile", "Delay (ns)", "Relative gain (dB)")
        first_s, last_s = delay_window_s(sounding)
        last_s = max(last_s, 1 / sounding.sample_rate)
        plot.setRange(xRange=(first_s * 1e9, last_s * 1e9), yRange=(-range_db, 0), padding=0.05)
        self._floor_db = -range_db
        self._stems = plot.plot(pen=pg.mkPen(_FAINT, width=2), connect="pairs")
        super().__init__(plot)

    def draw(self, estimate: Estimate, brushes: list[Any], level_db: FloatArray) -> None:
        delay_ns = estimate.paths.delay_s * 1e9
        ends_db = np.stack([np.full(len(level_db), self._floor_db), level_db], axis=1)
        self._stems.setData(np.repeat(delay_ns, 2), ends_db.ravel())
        self.points.setData(delay_ns, level_db, size=9, brush=brushes)
        self.bars.setData(x=delay_ns, y=level_db, width=2 * error_bars(estimate.std.delay_s * 1e9))


class _FitPlot:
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


def _dress(plot: Any, title: str, x_label: str, y_label: str) -> None:
    plot.setTitle(title, color=_INK)
    plot.showGrid(x=True, y=True, alpha=0.12)
    for side, label in (("bottom", x_label), ("left", y_label)):
        axis = plot.getAxis(side)
        axis.setPen(_INK)
        axis.setTextPen(_INK)
        axis.setLabel(label)
        axis.enableAutoSIPrefix(False)


@cache
def _brush(colour: int) -> Any:
    """Return the same object for a colour, since pyqtgraph caches its symbols by brush."""
    return pg.mkBrush(_COLOURS[colour])


def _verdict(estimate: Estimate) -> str:
    notes = [
        counted(len(estimate.paths), "path"),
        f"{estimate.explained:.1%} of the energy explained",
    ]
    if math.isfinite(estimate.expected_nmse_db):
        notes.append(f"expected NMSE {estimate.expected_nmse_db:.1f} dB")
    notes += ["POOR FIT: check the calibration and the sounding"] * bool(estimate.poor_fit)
    notes += ["path limit reached"] * bool(estimate.capped)
    return ", ".join(notes)
