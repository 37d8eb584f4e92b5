"""The block that stands in for two radios whose arrays obey gpio commands alone."""

from functools import partial
from typing import Any

import pmt
from gnuradio.dwchanest._gpio import TX_TIME, command_from_pmt
from gnuradio.dwchanest._tags import RX_TIME, tags_in, time_from_pmt
from gnuradio.dwchanest.channel_emulator import Scene, channel_emulator

from dwchanest.link.beam_schedule import BeamSwitching, Command
from dwchanest.link.emulator.front_end import FrontEnd
from dwchanest.link.emulator.impairments import Impairments
from dwchanest.link.sync.ledger import later
from dwchanest.model.sounding import Sounding

_PORTS = {end: pmt.intern(f"{end}_command") for end in ("tx", "rx")}


class simulated_front_end(channel_emulator):
    """A channel emulator whose beams do not follow the frames: both ends must be told.

    Ports `tx_command` and `rx_command` take what the `command` ports of a USRP sink and source
    take. The transmitter's clock is set by a `tx_time` tag on the first sample. The output has
    `rx_time` tags and no others.

    Args:
        sounding: gives the arrays, and the beams that the pins select.
        paths: as for `channel_emulator`, as are `noise_var`, `seed`, `snr_db` and `impairments`.
        switching: gives the bank, the pins and the settling time.
        delay_s: from a command's time until the sample that it first touches, at both ends.
            An `offset_s` of minus this makes up for it.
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
    ) -> None:
        faults = Impairments() if impairments is None else impairments
        super().__init__(sounding, paths, noise_var, seed, snr_db=snr_db, impairments=faults)
        self._new_ends = lambda: {
            end: FrontEnd(self._channel, switching, end, delay_s) for end in _PORTS
        }
        self._ends: dict[str, FrontEnd] = self._new_ends()
        self._bank = switching.bank
        self._origins = dict(tx=(0, 0.0), rx=later((0, 0.0), faults.start_time_s))
        self._faults, self._has_run = faults, False
        self._queue: list[tuple[str, Any]] = []
        for end in _PORTS:
            self.listen(f"{end}_command", partial(self._enqueue, end))

    @property
    def late_commands(self) -> int:
        """How many commands came after their time, and so switched beams too late."""
        return sum(end.late_commands for end in self._ends.values())

    def work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Run the commands that have come, then pass the samples."""
        sent = self.nitems_read(0)
        # A command may have come with these very samples, since the scheduler last looked.
        for end, port in _PORTS.items():
            while not self.empty_p(port):
                self._enqueue(end, self.delete_head_nowait(port))
        if sent == 0:
            self._switch_on()
        heard = sent and (sent + self._faults.start_samples) * (1 + self._faults.clock_ppm * 1e-6)
        now = dict(tx=sent, rx=round(heard))
        queue, self._queue = self._queue, []
        for end, message in queue:
            try:
                self._ends[end].obey(self._read(message), self._origins[end], now[end])
            except ValueError as error:
                self.bad_messages += 1
                self.warn(f"skipped a bad message on port {end}_command", error)
        return super().work(input_items, output_items)

    def _switch_on(self) -> None:
        """Start both clocks. A receiver's commands ahead of its first sample are stale."""
        self._ends = self._new_ends()
        if self._has_run:
            self._queue = [(end, message) for end, message in self._queue if end == "tx"]
        self._has_run = True
        for tag in tags_in(self, 0, 1, TX_TIME):
            self._origins["tx"] = time_from_pmt(tag.value)

    def _enqueue(self, end: str, message: Any) -> None:
        self._queue.append((end, message))

    def _read(self, message: Any) -> Command:
        command, bank = command_from_pmt(message)
        if bank != self._bank:
            raise ValueError(f"the command is for bank {bank}; the array is on {self._bank}")
        return command

    def _tag_outputs(self, sample: int | None, *contents: Any) -> None:
        if pmt.eq(contents[0], RX_TIME):
            super()._tag_outputs(sample, *contents)
