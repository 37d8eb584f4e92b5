"""The block that parts the pilots of `payload_transmitter` from its data."""

import math

import numpy as np
from gnuradio import gr
from gnuradio.dwchanest._base import HierBlock
from gnuradio.dwchanest._payload_equaliser import PayloadEqualiser
from gnuradio.dwchanest.pilot_extractor import pilot_extractor

from dwchanest.model.sounding import Sounding

_ITEM_BYTES = np.dtype(np.complex64).itemsize


class payload_receiver(HierBlock):
    """R receive chains in; out 0 is each frame's pilots for the estimator, and out 1 the data.

    A burst of data starts at a `payload` tag, which holds the beams that it was sent with. The
    equaliser comes from the estimated paths alone: the data carry no reference symbols.

    Args:
        sounding: the link, without a preamble.
        streams: as the transmitter has.
        shared: take the data from between the pilots of each frame instead, and equalise them
            with that frame's PDU on port `paths`. A frame with no paths gives zeros.
    """

    def __init__(self, sounding: Sounding, streams: int = 1, *, shared: bool = False) -> None:
        parts = pilot_extractor(sounding), PayloadEqualiser(sounding, streams, shared)
        sizes = [_ITEM_BYTES * math.prod(sounding.observation_shape), _ITEM_BYTES]
        inputs = gr.io_signature(sounding.rx_chains, sounding.rx_chains, _ITEM_BYTES)
        super().__init__("payload_receiver", inputs, gr.io_signaturev(2, 2, sizes))
        self._parts = parts
        for output, part in enumerate(parts):
            for chain in range(sounding.rx_chains):
                self.connect((self, chain), (part, chain))
            self.connect(part, (self, output))
        self.message_port_register_hier_in("paths")
        self.msg_connect(self, "paths", parts[1], "paths")

    @property
    def failure(self) -> BaseException | None:
        """The error that ended the last run."""
        return next(filter(None, [part.failure for part in self._parts]), None)
