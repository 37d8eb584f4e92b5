"""The block that shows estimates live."""

from typing import Any

from gnuradio.dwchanest._base import BasicBlock
from gnuradio.dwchanest._messages import estimate_from_pdu

from dwchanest.estimators.estimate import Estimate
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_sounding


class path_view(BasicBlock):
    """Shows the newest PDU on port `paths` in a Qt widget. Make a QApplication first.

    The handler only keeps the message, and the window's own timer draws it. So however fast the
    frames come, nothing queues and the graph never waits for the screen.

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
        self.widget = PathWindow(
            sounding,
            self._fetch,
            checks.positive_number("update_s", update_s),
            checks.positive_number("range_db", range_db),
        )
        self.listen("paths", self._keep)

    def _keep(self, message: Any) -> None:
        self._newest = message

    def _fetch(self) -> tuple[Estimate, dict[str, Any]] | None:
        """Return the newest frame, unless it is on show already."""
        message = self._newest
        if message is self._shown:
            return None
        self._shown = message
        try:
            return estimate_from_pdu(message, self._sounding)
        except ValueError as error:
            self.bad_messages += 1
            self.warn("skipped a bad message on port paths", error)
            return None
