"""The whole receive chain in one block."""

from types import SimpleNamespace
from typing import Any

from gnuradio import gr
from gnuradio.dwchanest._base import HierBlock
from gnuradio.dwchanest._frame_pilots import frame_pilots
from gnuradio.dwchanest.vem_estimator import vem_estimator

from dwchanest.link.beam_schedule import BeamSwitching
from dwchanest.link.sync.synchroniser import SwapIq
from dwchanest.model.sounding import Sounding, require_sounding


class receiver(HierBlock):
    """`frame_sync`, `pilot_extractor` and `vem_estimator`: a stream a chain in, messages out.

    The first two are one pass over the samples. When `live`, it passes over the frames that the
    estimator would have no time for.

    Ports `paths`, `channel` and `predicted` are the estimator's; `command` is from `frame_sync`.

    Args:
        sounding: the link.
        method: as for `vem_estimator`.
        switching: as for `frame_sync`, to step a receive front end through its beams.
        swap_iq: as for `frame_sync`.
        options: the keywords of `vem_estimator`, such as `track`, `live` and `calibration`.

    Attributes:
        sync, estimator: the parts, which hold the counters.
        extractor: counters only. It is given whole frames, so it drops none.
    """

    def __init__(
        self,
        sounding: Sounding,
        method: str = "coherent",
        *,
        switching: BeamSwitching | None = None,
        swap_iq: SwapIq = False,
        **options: Any,
    ) -> None:
        chains = require_sounding(sounding).rx_chains
        inputs = gr.io_signature(chains, chains, gr.sizeof_gr_complex)
        super().__init__("receiver", inputs, gr.io_signature(0, 0, 0))
        self.estimator = vem_estimator(sounding, method, **options)
        on_skip = self.estimator.count_skipped if options.get("live") else None
        self.sync = frame_pilots(sounding, switching, swap_iq, on_skip)
        self.extractor = SimpleNamespace(dropped=0, bad_messages=0, failure=None)
        for chain in range(chains):
            self.connect((self, chain), (self.sync, chain))
        self.connect(self.sync, self.estimator)
        senders: dict[str, Any] = dict.fromkeys(("paths", "channel", "predicted"), self.estimator)
        senders["command"] = self.sync
        for port, sender in senders.items():
            self.message_port_register_hier_out(port)
            self.msg_connect(sender, port, self, port)

    @property
    def failure(self) -> BaseException | None:
        """The error of any part that ended the last run."""
        failures = [part.failure for part in (self.sync, self.estimator)]
        return next(filter(None, failures), None)
