"""The block that stands in for two radios whose arrays obey gpio commands alone."""

import time
from collections import deque
from dataclasses import replace
from functools import partial
from typing import Any

import pmt
from gnuradio.dwchanest._backlog import writers_of
from gnuradio.dwchanest._gpio import COMMAND, TX_COMMAND, TX_TIME, command_from_pmt
from gnuradio.dwchanest._tags import (
    FRAME_START,
    RX_FREQ,
    RX_RATE,
    RX_TIME,
    tags_in,
    time_from_pmt,
    time_to_pmt,
)
from gnuradio.dwchanest.channel_emulator import Scene, channel_emulator

from dwchanest.link.beam_schedule import DEFAULT_BANK, BeamSwitching, Command, require_switching
from dwchanest.link.emulator.impairments import Impairments
from dwchanest.link.emulator.usrps import Piece, UsrpLink
from dwchanest.link.sync.ledger import Time, later
from dwchanest.link.usrp import FLOWGRAPH_S, usrp_named
from dwchanest.model.sounding import Sounding, require_sounding

_PORTS = {end: pmt.intern(f"{end}_command") for end in ("tx", "rx")}
# How long to leave the receiver to catch up.
_NAP_S = 3e-4
# Samples that it has not read after this long are taken to have been dropped on their way to it.
_PATIENCE_S = 5.0


class simulated_front_end(channel_emulator):
    """A channel emulator whose beams do not follow the frames: both ends must be told.

    Ports `tx_command` and `rx_command` take what the `command` ports of a USRP sink and source
    take, and so do `tx_command` tags. The transmitter's clock is set by a `tx_time` tag on the
    first sample. The output has `rx_time`, `rx_rate` and `rx_freq` tags and no others.

    The block waits for the one that sends it receive commands, so whether those are late depends
    on simulated time alone. `late_commands`, `underflow_samples` and `overflow_samples` count
    what the radios' limits cost.

    Args:
        sounding: gives the arrays, and the beams that the pins select.
        paths: as for `channel_emulator`, as are `noise_var`, `seed`, `snr_db` and `impairments`.
        switching: gives the bank, the pins, what they mean, and the settling time.
        delay_s: from a command's time until the sample that it first touches, at both ends.
            An `offset_s` of minus this makes up for it.
        radio: whose queue, latency, bank and rates both ends have; by default, that of `switching`.
    """

    def __init__(
        self,
        sounding: Sounding,
        paths: Scene,
        switching: BeamSwitching,
        noise_var: float = 0.0,
        seed: int | None = 1,
        *,
        snr_db: float | None = None,
        impairments: Impairments | None = None,
        delay_s: float = 0.0,
        radio: str | None = None,
    ) -> None:
        s, radio = require_sounding(sounding), radio or require_switching(switching).radio
        usrp, self._bank = usrp_named(radio) if radio else None, switching.bank
        lag = max(switching.lead_s * s.sample_rate, s.frame_len / 2) / 2
        if usrp is not None:
            rate = usrp.coerced_rate(s.sample_rate, max(s.tx_chains, s.rx_chains))
            s, lag = replace(s, sample_rate=rate), FLOWGRAPH_S * rate
            self._bank = usrp.bank if switching.bank == DEFAULT_BANK else switching.bank
        faults = Impairments() if impairments is None else impairments
        super().__init__(s, paths, noise_var, seed, snr_db=snr_db, impairments=faults)
        self._lag, self._rx_origin = max(int(lag), 1), later((0, 0.0), faults.start_time_s)
        self._new_link = partial(UsrpLink, self._channel, switching, usrp, delay_s=delay_s)
        self._link = self._new_link(dict(tx=(0, 0.0), rx=self._rx_origin))
        self._has_run = False
        self._naps = self._never_read = 0
        self._queue: list[tuple[str, Any]] = []
        self._pieces: deque[Piece] = deque()
        self._receivers: list[Any] = []
        for end in _PORTS:
            self.listen(f"{end}_command", partial(self._enqueue, end))

    @property
    def late_commands(self) -> int:
        """How many commands came after their time, and so switched beams too late."""
        return self._link.late_commands

    @property
    def underflow_samples(self) -> int:
        """How many samples came to the transmitter too late to be sent."""
        return self._link.underflow_samples

    @property
    def overflow_samples(self) -> int:
        """How many samples were lost while a full command queue held up the receiver."""
        return self._link.overflow_samples

    def start(self) -> bool:
        """Find the block to wait for."""
        self._receivers = writers_of(self, _PORTS["rx"], COMMAND)
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Ask for no input while there are samples to give without it."""
        return [0 if self._pieces and self.nitems_read(0) else noutput_items] * ninputs

    def work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Run the commands that have come, then pass the samples."""
        if self.nitems_read(0) == 0:
            self._switch_on()
        if not self._pieces:
            room = self._room() if self._receivers else len(output_items[0])
            if not room:
                return 0
            self._take([items[: min(room, *map(len, input_items))] for items in input_items])
        return self._give(output_items)

    def _room(self) -> int:
        """Return how far the output may run on ahead of the receiver; or nap, and return 0."""
        unread = self.nitems_written(0) - min(block.nitems_read(0) for block in self._receivers)
        if self._naps * _NAP_S > _PATIENCE_S:
            self._never_read = unread
        if unread - self._never_read > self._lag / 2:
            self._naps += 1
            time.sleep(_NAP_S)
            return 0
        self._naps = 0
        return int(self._lag - max(unread - self._never_read, 0))

    def _take(self, chains: list[Any]) -> None:
        first, count = self.nitems_read(0), len(chains[0])
        # A command may have come with these very samples, since the scheduler last looked.
        for end, port in _PORTS.items():
            while not self.empty_p(port):
                self._enqueue(end, self.delete_head_nowait(port))
        queue, self._queue = self._queue, []
        before = self.late_commands, self.underflow_samples, self.overflow_samples
        with self._lock:
            for end, message in queue:
                try:
                    self._link.command(end, self._read(message))
                except ValueError as error:
                    self.bad_messages += 1
                    self.warn(f"skipped a bad message on port {end}_command", error)
            tagged = []
            for tag in tags_in(self, 0, count, TX_COMMAND):
                try:
                    tagged.append((tag.offset - first, self._read(tag.value)))
                except ValueError as error:
                    self.bad_messages += 1
                    self.warn("skipped a bad tx_command tag", error)
            starts = [tag.offset - first for tag in tags_in(self, 0, count, FRAME_START)]
            self._pieces += self._link.process(chains, tagged, starts)
        self._taken += count
        self.consume_each(count)
        if (self.late_commands, self.underflow_samples, self.overflow_samples) != before:
            self.warn(
                "the radios did not keep up with the beams",
                f"{self.late_commands} late commands, {self.underflow_samples} samples not sent "
                f"and {self.overflow_samples} not received; name the radio in Beam Switching, or "
                "raise its lead",
            )

    def _give(self, output_items: list[Any]) -> int:
        if not self._pieces:
            return 0
        moment, samples = self._pieces.popleft()
        count = min(samples.shape[1], len(output_items[0]))
        for out, chain in zip(output_items, samples, strict=True):
            out[:count] = chain[:count]
        if moment is not None:
            self._stamp(moment, len(output_items))
        if count < samples.shape[1]:
            self._pieces.appendleft((None, samples[:, count:]))
        return count

    def _stamp(self, moment: Time, ports: int) -> None:
        s = self._channel.sounding
        for port in range(ports):
            tag = partial(self.add_item_tag, port, self.nitems_written(0))
            tag(RX_TIME, time_to_pmt(*moment), self.alias_pmt())
            tag(RX_RATE, pmt.from_double(s.sample_rate), self.alias_pmt())
            tag(RX_FREQ, pmt.from_double(s.carrier_hz), self.alias_pmt())

    def _switch_on(self) -> None:
        """Start both clocks. A receiver's commands ahead of its first sample are stale."""
        if self._has_run:
            self._queue = [(end, message) for end, message in self._queue if end == "tx"]
        self._has_run, self._never_read = True, 0
        self._pieces.clear()
        times = [time_from_pmt(tag.value) for tag in tags_in(self, 0, 1, TX_TIME)]
        self._link = self._new_link(dict(tx=times[-1] if times else (0, 0.0), rx=self._rx_origin))

    def _enqueue(self, end: str, message: Any) -> None:
        self._queue.append((end, message))

    def _read(self, message: Any) -> Command:
        command, bank = command_from_pmt(message)
        if bank != self._bank:
            raise ValueError(f"the command is for bank {bank}; the array is on {self._bank}")
        return command
