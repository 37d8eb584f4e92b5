"""The block that shows estimates live."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from gnuradio.dwchanest._base import BasicBlock
from gnuradio.dwchanest._messages import entries_of, estimate_from_pdu, paths_from_pdu

from dwchanest.estimators.estimate import Estimate
from dwchanest.model import checks
from dwchanest.model.pairing import on_clock_of
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, require_sounding

# Changes of the truth that are kept while their frames are on the way to the estimator.
_TRUTHS = 1024


class path_view(BasicBlock):
    """Shows the newest PDU on port `paths` in a Qt widget. Make a QApplication first.

    The handler only keeps the message, and the window's own timer draws it. So however fast the
    frames come, nothing queues and the graph never waits for the screen. With port `truth` joined
    to `channel_emulator`, it also shows the true paths, the errors and the NMSE.

    Args:
        sounding: the link.
        update_s: the time between redraws.
        range_db: how far below the strongest path the plots reach.

    Attributes:
        widget: the QWidget to show, or to add to a layout.
    """

    def __init__(self, sounding: Sounding, *, update_s: float = 0.1, range_db: float = 40) -> None:
        from gnuradio.dwchanest._path_window import PathWindow  # Only this block needs Qt.

        super().__init__("path_view", None, None)
        self._sounding = require_sounding(sounding)
        self._newest = self._shown = None
        self._truths: deque[tuple[int, Any]] = deque(maxlen=_TRUTHS)
        self.widget = PathWindow(
            sounding,
            self._fetch,
            checks.positive_number("update_s", update_s),
            checks.positive_number("range_db", range_db),
        )
        self.listen("paths", self._keep)
        self.listen("truth", self._keep_truth)

    def _keep(self, message: Any) -> None:
        self._newest = message

    def _keep_truth(self, message: Any) -> None:
        meta = pmt.car(message) if pmt.is_pair(message) else message
        sample = entries_of(meta).get("sample", pmt.PMT_NIL)
        if not pmt.is_integer(sample):
            raise ValueError("the PDU has no sample; join this port to a channel_emulator's truth")
        if self._truths and pmt.to_long(sample) < self._truths[-1][0]:  # The graph restarted.
            self._truths.clear()
        self._truths.append((pmt.to_long(sample), message))

    def _fetch(self) -> tuple[Estimate, dict[str, Any], Paths | None] | None:
        """Return the newest frame and any truth of it, unless it is on show already."""
        message = self._newest
        if message is self._shown:
            return None
        self._shown = message
        try:
            estimate, info = estimate_from_pdu(message, self._sounding)
            return estimate, info, self._truth_of(estimate, info)
        except ValueError as error:
            self.bad_messages += 1
            self.warn("skipped a bad message", error)
            return None

    def _truth_of(self, estimate: Estimate, info: dict[str, Any]) -> Paths | None:
        """Return the paths in the middle of the frame's pilots, as its receiver could know them."""
        s = self._sounding
        if not isinstance(info.get("sample"), int):
            if self._truths:
                self.warn("the truth is not shown", "frames have no sample without frame_sync")
            return None
        middle = info["sample"] + (s.preamble_len + s.frame_len) / 2
        begun = [change for change in self._truths.copy() if change[0] <= middle]
        if not begun:
            return None
        paths, age_s = paths_from_pdu(begun[-1][1]), (middle - begun[-1][0]) / s.sample_rate
        paths = replace(paths, gain=paths.gain * np.exp(2j * np.pi * paths.doppler_hz * age_s))
        return on_clock_of(s, paths, estimate.paths, estimate.clusters) if s.preamble else paths
