"""The half of `payload_receiver` that equalises the data."""

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio.dwchanest._bursts import PAYLOAD, BurstBlock
from gnuradio.dwchanest._messages import beams_from_message, estimate_from_pdu
from gnuradio.dwchanest._tags import FRAME_START, tags_in

from dwchanest.link.beams.payload import Payload
from dwchanest.model import checks
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding

# The estimator is never more frames ahead than a stream buffer holds, which is far fewer.
_MOST_ESTIMATES = 2**16


class PayloadEqualiser(BurstBlock):
    """R receive chains in, equalised data symbols out. `payload_receiver` has the details."""

    def __init__(self, sounding: Sounding, streams: int, shared: bool) -> None:
        self._shared = checks.flag("shared", shared)
        self._payload = Payload(sounding, streams, self._shared)
        self._sounding = sounding
        self._samples = np.empty((sounding.rx_chains, sounding.frame_len), np.complex64)
        super().__init__("payload_equaliser", sounding.rx_chains, 1)
        self.listen("paths", self._take_paths)

    def _reset(self) -> None:
        self._held, self._inside, self._label = 0, False, pmt.PMT_NIL
        self._estimates: deque[tuple[int, Paths]] = deque(maxlen=_MOST_ESTIMATES)

    def _gather(self, input_items: list[Any], count: int) -> int:
        first = self.nitems_read(0)
        for tag in tags_in(self, 0, count, FRAME_START if self._shared else PAYLOAD):
            if tag.offset > first:
                count = tag.offset - first
                break
            if self._inside:
                self.warn("lost a burst that the next one cut short")
            self._held, self._inside, self._label = 0, True, tag.value
        if self._inside:
            count = min(count, self._samples.shape[1] - self._held)
            self._samples[:, self._held : self._held + count] = [x[:count] for x in input_items]
            self._held += count
            if self._held == self._samples.shape[1]:
                self._inside = False
                self._finish_burst()
        return count

    def _finish_burst(self) -> None:
        if self._shared:
            self._wait("paths")
        else:
            beams = beams_from_message(self._label)
            weights = beams["digital_rx"], beams["gains"]
            self._send(self._payload.equalise_beams(self._samples, *weights)[None])

    def _take_paths(self, message: Any) -> None:
        if self._shared:
            estimate, info = estimate_from_pdu(message, self._sounding)
            frame = checks.whole_number("frame", info.get("frame"), 0)
            self._estimates.append((frame, estimate.paths))

    def _respond(self) -> bool:
        """Use the frame's own paths, or the next that a live estimator had time for."""
        label = self._label
        if not pmt.is_integer(label):  # behind frame_sync the tag is a dictionary
            label = pmt.dict_ref(label, pmt.intern("frame"), pmt.from_long(0))
        while self._estimates and self._estimates[0][0] < pmt.to_long(label):
            self._estimates.popleft()
        if self._estimates:
            self._send(self._payload.equalise_paths(self._samples, self._estimates[0][1])[None])
        return not self._awaited
