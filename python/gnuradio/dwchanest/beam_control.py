"""The block that drives the transmitter's front end."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.dwchanest._base import SyncBlock
from gnuradio.dwchanest._gpio import BEAM, COMMAND, TX_TIME, command_to_pmt
from gnuradio.dwchanest._tags import FRAME_START, tags_in, time_to_pmt

from dwchanest.link.beam_schedule import BeamSchedule, BeamSwitching, Command
from dwchanest.link.sync.ledger import later
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding


class beam_control(SyncBlock):
    """Passes the transmit chains on, and announces each change of the precoder.

    Each `frame_start` tag on input 0 brings that frame's changes: as `beam` tags, which hold a
    symbol's index, and as timed gpio commands on the port `command`. The first sample gets a
    `tx_time` tag, which ties the samples to the same clock.

    Args:
        sounding: the link.
        switching: how the front end is driven.
        start_time_s: when the first sample leaves, on the radio's clock.
    """

    def __init__(
        self, sounding: Sounding, switching: BeamSwitching, *, start_time_s: float = 1.0
    ) -> None:
        self._schedule = BeamSchedule(sounding, switching, "tx")
        self._start = later((0, 0.0), checks.real_number("start_time_s", start_time_s, 0.0))
        self._sample_rate = sounding.sample_rate
        streams = [np.complex64] * sounding.tx_chains
        super().__init__("beam_control", streams, streams)
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.enlarge_output_buffers()
        self.message_port_register_out(COMMAND)

    def work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Send the commands of the frames that start here, ahead of their samples."""
        count = len(output_items[0])
        if self.nitems_read(0) == 0:
            self._tag(0, TX_TIME, time_to_pmt(*self._start), len(output_items))
            self._send(self._schedule.set_up())
        for tag in tags_in(self, 0, count, FRAME_START):
            self._send(self._schedule.frame(later(self._start, tag.offset / self._sample_rate)))
            for at, symbol in self._schedule.changes:
                self._tag(tag.offset + at, BEAM, pmt.from_long(symbol), len(output_items))
        for out, samples in zip(output_items, input_items, strict=True):
            out[:] = samples
        return count

    def _tag(self, sample: int, key: Any, value: Any, ports: int) -> None:
        for port in range(ports):
            self.add_item_tag(port, sample, key, value)

    def _send(self, commands: list[Command]) -> None:
        for command in commands:
            self.message_port_pub(COMMAND, command_to_pmt(command, self._schedule.switching.bank))
