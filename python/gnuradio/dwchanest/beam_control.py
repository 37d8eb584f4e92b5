"""The block that drives the transmitter's front end."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.dwchanest._backlog import subscribers_of
from gnuradio.dwchanest._base import SyncBlock
from gnuradio.dwchanest._gpio import BEAM, COMMAND, TX_COMMAND, TX_TIME, command_to_pmt
from gnuradio.dwchanest._tags import FRAME_START, tags_in, time_to_pmt

from dwchanest.link.beam_schedule import BeamSchedule, BeamSwitching, Command
from dwchanest.link.sync.ledger import later
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding

# A USRP sink ends a packet at each command tag. Its FPGA may take several samples at a time.
_TAG_SPACING = 8


class beam_control(SyncBlock):
    """Passes the transmit chains on, and announces each change of the precoder.

    Each `frame_start` tag on input 0 brings that frame's changes, as `beam` tags that hold a
    symbol's index and as timed gpio commands. The first sample gets a `tx_time` tag, which ties
    the samples to the same clock.

    If `switching` names a radio, each command is a `tx_command` tag on the sample that it is for.
    A USRP sink then sends commands and samples in turn, so a full queue never holds back samples
    that are due. Otherwise commands leave by the port `command`, ahead of all their samples.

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
        self._untagged = 0
        streams = [np.complex64] * sounding.tx_chains
        super().__init__("beam_control", streams, streams)
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.enlarge_output_buffers()
        self.message_port_register_out(COMMAND)

    def start(self) -> bool:
        """Warn if messages would go to a radio's own `command` port."""
        to_radio = any(pmt.eq(port, COMMAND) for _, port in subscribers_of(self, COMMAND))
        if to_radio and self._schedule.usrp is None and self._schedule.changes:
            self.warn(
                "a USRP's command queue is too short for commands that come as messages",
                "name the radio in Beam Switching",
            )
        return True

    def work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Announce the changes of the frames that start here."""
        count, schedule = len(output_items[0]), self._schedule
        if self.nitems_read(0) == 0:
            self._untagged = 0
            self._tag(0, TX_TIME, time_to_pmt(*self._start), len(output_items))
            for command in schedule.set_up():
                self._send(command, 0)
        for tag in tags_in(self, 0, count, FRAME_START):
            commands = schedule.frame(later(self._start, tag.offset / self._sample_rate))
            for (at, _), command in zip(schedule.stepping.levels, commands, strict=True):
                self._send(command, tag.offset + at)
            for at, symbol in schedule.changes:
                self._tag(tag.offset + at, BEAM, pmt.from_long(symbol), len(output_items))
        for out, samples in zip(output_items, input_items, strict=True):
            out[:] = samples
        return count

    def _tag(self, sample: int, key: Any, value: Any, ports: int) -> None:
        for port in range(ports):
            self.add_item_tag(port, sample, key, value)

    def _send(self, command: Command, sample: int) -> None:
        message = command_to_pmt(command, self._schedule.switching.bank)
        if self._schedule.usrp is None:
            self.message_port_pub(COMMAND, message)
            return
        # gr-uhd's sort of the tags is not stable, so commands on one sample could swap.
        sample = max(sample, self._untagged)
        self._untagged = sample + _TAG_SPACING
        self.add_item_tag(0, sample, TX_COMMAND, message)
