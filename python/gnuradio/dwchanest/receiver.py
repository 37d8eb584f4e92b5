"""The whole receive chain in one block."""

from typing import Any

from gnuradio import gr
from gnuradio.dwchanest._base import HierBlock
from gnuradio.dwchanest.frame_sync import frame_sync
from gnuradio.dwchanest.pilot_extractor import pilot_extractor
from gnuradio.dwchanest.vem_estimator import vem_estimator

from dwchanest.link.beam_schedule import BeamSwitching
from dwchanest.model.sounding import Sounding, require_sounding


class receiver(HierBlock):
    """`frame_sync`, `pilot_extractor` and `vem_estimator`: a stream a chain in, messages out.

    Ports `paths` and `channel` are the estimator's, and `command` is that of `frame_sync`.

    Args:
        sounding: the link.
        method: as for `vem_estimator`.
        switching: as for `frame_sync`, to step a receive front end through its beams.
        options: the keywords of `vem_estimator`, such as `track`, `live` and `calibration`.

    Attributes:
        sync, extractor, estimator: the parts, which hold the counters.
    """

    def __init__(
        self,
        sounding: Sounding,
        method: str = "coherent",
        *,
        switching: BeamSwitching | None = None,
        **options: Any,
    ) -> None:
        chains = require_sounding(sounding).rx_chains
        inputs = gr.io_signature(chains, chains, gr.sizeof_gr_complex)
        super().__init__("receiver", inputs, gr.io_signature(0, 0, 0))
        self.sync = frame_sync(sounding, switching=switching)
        self.extractor = pilot_extractor(sounding)
        self.estimator = vem_estimator(sounding, method, **options)
        for chain in range(chains):
            self.connect((self, chain), (self.sync, chain), (self.extractor, chain))
        self.connect(self.extractor, self.estimator)
        senders = {"paths": self.estimator, "channel": self.estimator, "command": self.sync}
        for port, sender in senders.items():
            self.message_port_register_hier_out(port)
            self.msg_connect(sender, port, self, port)

    @property
    def failure(self) -> BaseException | None:
        """The error of any part that ended the last run."""
        failures = [part.failure for part in (self.sync, self.extractor, self.estimator)]
        return next(filter(None, failures), None)
