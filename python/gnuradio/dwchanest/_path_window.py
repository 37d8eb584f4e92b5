"""The Qt widget of `path_view`."""

import atexit
import gc
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets, sip

# isort: split
# pyqtgraph takes the Qt that is already loaded, and GNU Radio's is PyQt5.
import pyqtgraph as pg
from gnuradio.dwchanest._path_plots import (
    INK,
    AnglePlot,
    DelayPlot,
    ErrorPlot,
    FitPlot,
    NmsePlot,
    brush,
)

from dwchanest.estimators.estimate import Estimate
from dwchanest.files.numbers import counted
from dwchanest.model.observation import paths_nmse_db
from dwchanest.model.pairing import as_seen
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding
from dwchanest.plots.planes import angle_planes, error_bars, estimate_levels_db, levels_db

# Pixels that each column of plots needs, for its titles and labels to be read.
_COLUMN_SIZE = 380, 460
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


@atexit.register
def _destroy_qt_objects() -> None:
    """Do the work of PyQt5's own exit handler, which runs after this.

    That one walks a table from which each destruction removes entries, and with pyqtgraph's many
    objects it crashed about one exit in thirty.
    """
    if (application := QtCore.QCoreApplication.instance()) is None:
        return
    for each in [each for each in gc.get_objects() if issubclass(type(each), QtCore.QObject)]:
        is_ours = each is not application and not sip.isdeleted(each) and sip.ispyowned(each)
        if is_ours and QtCore.QObject.thread(each) is application.thread():
            sip.delete(each)


class PathWindow(QtWidgets.QWidget):
    """Angle planes, the delay profile, the fit and the counters of what `fetch` returns.

    The first frame that comes with its truth adds a column for the errors and the NMSE.
    """

    def __init__(
        self,
        sounding: Sounding,
        fetch: Callable[[], tuple[Estimate, dict[str, Any], Paths | None] | None],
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
        self._asked_for = QtCore.QSize()
        plots = self._plots = pg.GraphicsLayoutWidget()
        plots.setBackground("w")
        self.planes = [AnglePlot(plots.addPlot(), plane) for plane in angle_planes(sounding)]
        above, below = self._add_column()
        self.delays, self.fit = DelayPlot(above, sounding, range_db), FitPlot(below)
        self.errors: ErrorPlot | None = None
        self.verdict, self.counters = QtWidgets.QLabel(self._verdict), QtWidgets.QLabel()
        self.verdict.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.verdict.setStyleSheet("font-weight: bold")
        for label in (self.verdict, self.counters):  # A long line must not widen the window.
            label.setMinimumWidth(1)
        self.warnings, self._warned_at = QtWidgets.QLabel(), 0.0
        self.warnings.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.warnings.setWordWrap(True)
        self.warnings.setStyleSheet(f"color: {INK}; background: #FFF0CC; padding: 4px")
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
        self._make_room()

    def _add_column(self) -> tuple[Any, Any]:
        """Return two new plots, one above the other."""
        column = self._plots.addLayout()
        plots = column.addPlot(row=0, col=0), column.addPlot(row=1, col=0)
        column.layout.setRowStretchFactor(0, 3)
        column.layout.setRowStretchFactor(1, 2)
        width, height = _COLUMN_SIZE
        self._plots.setMinimumSize(width * len(self._plots.ci.items), height)
        return plots

    def _make_room(self) -> None:
        """Enlarge the window when more is needed: GRC's scroll area never asks for room itself.

        A user who makes it smaller again is left in peace.
        """
        area = self.parentWidget()
        while area is not None and not isinstance(area, QtWidgets.QScrollArea):
            area = area.parentWidget()
        if area is None or not self.isVisible():
            return
        needed, window = area.widget().minimumSizeHint(), self.window()
        if needed.expandedTo(self._asked_for) != self._asked_for:
            self._asked_for = needed.expandedTo(self._asked_for)
            wanted = needed + window.size() - area.maximumViewportSize()
            screen = QtWidgets.QApplication.desktop().availableGeometry(window).size()
            window.resize(window.size().expandedTo(wanted.boundedTo(screen)))

    def _draw(self, estimate: Estimate, info: dict[str, Any], truth: Paths | None) -> None:
        known = [key for key in _NOTES if isinstance(info.get(key), int | float)]
        self.counters.setText("   ·   ".join(_NOTES[key].format(info[key]) for key in known))
        nmse_db = self._compare(estimate, None if "error" in info else truth)
        self._verdict = _verdict(estimate, nmse_db)
        if "error" in info:
            self._verdict = f"Flagged: {info['error']}"
        self._show_warnings(estimate.warnings, info.get("frame"))
        ids = np.zeros(len(estimate.paths), int) if estimate.ids is None else estimate.ids
        brushes = [brush(number) for number in ids]
        paths_db, clusters_db = estimate_levels_db(estimate)
        strength = np.maximum(1 + paths_db / self._range_db, 0)
        for plane in self.planes:
            plane.draw(estimate, brushes, 4 + 10 * strength)
        self.delays.draw(estimate, brushes, (strength - 1) * self._range_db)
        self.delays.clusters.setData(estimate.clusters.delay_s * 1e9, clusters_db)
        self.fit.draw(estimate.misfit)

    def _compare(self, estimate: Estimate, truth: Paths | None) -> float:
        """Draw the truth, or clear it, and return the NMSE in dB; NaN without one."""
        sounding = estimate.sounding
        if self.errors is None:
            if truth is None:
                return math.nan
            above, below = self._add_column()
            self.errors, self.nmse = ErrorPlot(above, sounding), NmsePlot(below)
        found, clusters = estimate.paths, estimate.clusters
        nmse_db = paths_nmse_db(sounding, found, truth, clusters) if truth else math.nan
        shown = as_seen(sounding, truth) if truth else Paths()
        shown = shown[levels_db(shown) > -self._range_db]
        for plot in self.planes:
            plot.truth.setData(*plot.plane.of(shown))
        self.delays.truth.setData(shown.delay_s * 1e9, levels_db(shown))
        self.errors.draw(estimate, shown)
        self.nmse.draw(nmse_db, estimate.expected_nmse_db)
        return nmse_db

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


def _verdict(estimate: Estimate, nmse_db: float) -> str:
    notes = [counted(len(estimate.paths), "path")]
    notes += [counted(len(estimate.clusters), "cluster")] * bool(estimate.clusters)
    if estimate.poor_fit:
        notes.append("POOR FIT: check the calibration and the sounding")
    elif math.isfinite(estimate.misfit):
        notes.append("good fit: only noise is left")
    else:
        notes.append(f"which hold {estimate.explained:.0%} of signal plus noise")
    notes += ["path limit reached"] * bool(estimate.capped)
    for name, value_db in ("NMSE", nmse_db), ("expected NMSE", estimate.expected_nmse_db):
        notes += [f"{name} {value_db:.1f} dB"] * math.isfinite(value_db)
    if len(estimate.paths):
        ranges = [
            (getattr(estimate.std, name)[0], getattr(estimate.paths, name)[0])
            for name in ("tx_range_m", "rx_range_m")
        ]
        if known := [pair for pair in ranges if np.isfinite(pair).all()]:
            deviation_m, range_m = min(known)
            notes.append(f"range from curvature {range_m:.2f} ± {error_bars(deviation_m):.2f} m")
    return ", ".join(notes)
