"""The block that sounds the channel and sends data through it."""

from typing import Any

import numpy as np
import pmt
from gnuradio.dwchanest._bursts import PAYLOAD, BurstBlock
from gnuradio.dwchanest._messages import beams_from_message, beams_message, dict_to_pmt
from gnuradio.dwchanest._tags import FRAME_START

from dwchanest.link.beams.payload import Payload
from dwchanest.link.emulator.channel import flush_len
from dwchanest.link.ofdm import modulate
from dwchanest.model import checks, limits
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

BEAMS = pmt.intern("beams")


class payload_transmitter(BurstBlock):
    """Data symbols in, T transmit chains out.

    For each burst of data it sends a sounding frame, waits for that frame's message on port
    `beams`, and then sends the data with the message's digital weights. Feed the port from the
    emulator's `applied`, so that the analog beams are in place first.

    Args:
        sounding: the link, without a preamble.
        streams: data symbols on each subcarrier at a time.
        shared: put the data between the pilots of the sounding frame instead, and never wait.
        retries: soundings in a row that may find no paths before the block gives up.
        delay_s: of silence between a sounding and its data, as a link's feedback takes.

    Attributes:
        burst_len: data symbols in a burst. A last, shorter one is not sent.
    """

    def __init__(
        self,
        sounding: Sounding,
        streams: int = 1,
        *,
        shared: bool = False,
        retries: int = 100,
        delay_s: float = 0.0,
    ) -> None:
        self._shared = checks.flag("shared", shared)
        self._retries = checks.whole_number("retries", retries, 0)
        self._payload = Payload(sounding, streams, self._shared)
        self.burst_len = self._payload.size
        self._symbols = np.empty(self.burst_len, np.complex64)
        self._frame, self._gap = modulate(sounding), flush_len(sounding)
        self._silence = _silence(sounding, delay_s, self._shared)
        super().__init__("payload_transmitter", 1, sounding.tx_chains)
        self.listen("beams", self._take_beams)

    def _reset(self) -> None:
        self._held = self._frames = self._misses = 0
        self._answer: tuple[Any, dict[str, Any]] | None = None

    def _gather(self, input_items: list[Any], count: int) -> int:
        count = min(count, self.burst_len - self._held)
        self._symbols[self._held : self._held + count] = input_items[0][:count]
        self._held = (self._held + count) % self.burst_len
        if count and not self._held:
            self._sound()
        return count

    def _sound(self) -> None:
        start = FRAME_START, pmt.from_long(self._frames)
        if self._silence:  # A tracker cannot then tell the time from the frame's number.
            start = (
                FRAME_START,
                dict_to_pmt({"frame": self._frames, "sample": self.nitems_written(0)}),
            )
        self._frames += 1
        if self._shared:
            self._send(self._with_gap(self._payload.beside_pilots(self._symbols)), start)
        else:
            self._answer = None
            self._send(self._with_gap(self._frame, self._silence), (BEAMS, beams_message()), start)
            self._wait("beams")

    def _take_beams(self, message: Any) -> None:
        values = beams_from_message(message)
        if values.get("frame") == self._frames - 1:
            self._answer = message, values

    def _respond(self) -> bool:
        if self._answer is None:
            return False
        message, values = self._answer
        if "digital_tx" in values:
            self._misses = 0
            burst = self._payload.behind_beams(self._symbols, values["digital_tx"])
            self._send(self._with_gap(burst), (PAYLOAD, message))
        elif self._misses < self._retries:
            self._misses += 1
            self.warn("a sounding found no paths, so the data wait for the next")
            self._sound()
        else:
            raise ValueError(
                f"{self._misses + 1} soundings in a row found no paths, so there is nowhere to "
                "send the data; raise the SNR, or retries"
            )
        return True

    def _with_gap(self, samples: ComplexArray, least: int = 0) -> ComplexArray:
        """Add the zeros that push a burst through the channel while nothing follows it."""
        return np.pad(samples, ((0, 0), (0, max(self._gap, least))))


def _silence(sounding: Sounding, delay_s: float, shared: bool) -> int:
    """Return `delay_s` in samples."""
    samples = checks.real_number("delay_s", delay_s) * sounding.sample_rate
    if samples < 0 or (samples and shared):
        raise ValueError(
            f"delay_s is {delay_s:g}; give 0 or more, and 0 if the data share the frame"
        )
    limits.require_memory("this delay_s", 8 * samples * sounding.tx_chains, "give it in seconds")
    return round(samples)
