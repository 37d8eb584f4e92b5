"""The block that stands in for both arrays, the air between them and the receiving radio."""

import os
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.dwchanest._base import BATCH_ITEMS, SyncBlock
from gnuradio.dwchanest._messages import beams_from_message, paths_from_pdu, truth_pdu
from gnuradio.dwchanest._tags import FRAME_START, RX_TIME, tags_in, time_to_pmt

from dwchanest.files.scenes import read_scene
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.emulator.impairments import Impairments
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, require_sounding

BEAMS = pmt.intern("beams")
APPLIED = pmt.intern("applied")
TRUTH = pmt.intern("truth")

Scene = Paths | Sequence[Paths] | str | os.PathLike[str]


class channel_emulator(SyncBlock):
    """A time-domain channel for any signal: T transmit chains in, R receive chains out.

    Switched beams follow `frame_start` tags, or count from sample 0. Tags move with the signal.
    Message ports: `paths` and `beams` in; `applied` out, which repeats each `beams` message once
    it holds. A stream tag `beams` acts as that message does, on its exact sample. Port `truth`
    sends the paths whenever they change, with the output `sample` at which they begin.

    Args:
        sounding: gives the arrays, the beams and when they switch.
        paths: the channel, or a sequence to play one step a frame, over and over, or the name of
            a scene, as `read_scene` takes it.
        noise_var: at each antenna.
        seed: of the noise and the phase noise; None draws a new one.
        snr_db: instead of `noise_var`, the SNR at which each step delivers the sounding's pilots.
        impairments: of the radios. With any, the output has `rx_time` tags, and a late start, a
            clock offset and overflows add or take samples.
        hold_combiner: keep the receive beams of this symbol, so that only the transmitter switches.

    Attributes:
        latency: samples by which a path of zero delay delays the signal.
    """

    def __init__(
        self,
        sounding: Sounding,
        paths: Scene,
        noise_var: float = 0.0,
        seed: int | None = 1,
        *,
        snr_db: float | None = None,
        impairments: Impairments | None = None,
        hold_combiner: int | None = None,
    ) -> None:
        steps = _steps(require_sounding(sounding), paths)
        channel = Channel(sounding, steps, noise_var, seed, impairments, snr_db=snr_db)
        channel.set_combiner(hold_combiner)
        super().__init__(
            "channel_emulator",
            [np.complex64] * sounding.tx_chains,
            [np.complex64] * sounding.rx_chains,
        )
        self._channel, self._lock = channel, threading.Lock()
        self._hold_combiner, self._impaired = hold_combiner, impairments is not None
        self._unsent = np.empty((sounding.rx_chains, 0), np.complex64)
        self._taken = 0
        self.latency = channel.latency
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.enlarge_input_buffers(4 * BATCH_ITEMS)
        self.enlarge_output_buffers(4 * BATCH_ITEMS)
        self.listen("paths", lambda message: self.set_paths(paths_from_pdu(message)))
        self.listen("beams", self._take_beams)
        self.message_port_register_out(APPLIED)
        self.message_port_register_out(TRUTH)

    def set_paths(self, paths: Scene) -> None:
        """Change the paths: at the next frame if the input has frame tags, else at once."""
        steps = _steps(self._channel.sounding, paths)
        with self._lock:
            self._channel.set_paths(steps)

    def set_noise_var(self, noise_var: float) -> None:
        """Change to a fixed noise variance at each antenna."""
        with self._lock:
            self._channel.set_noise(noise_var)

    def set_snr_db(self, snr_db: float) -> None:
        """Change to noise that gives each step this SNR."""
        with self._lock:
            self._channel.set_noise(snr_db=snr_db)

    def start(self) -> bool:
        """Start afresh whenever GNU Radio's own count of the stream does."""
        if self._taken and self.nitems_written(0) == 0:
            with self._lock:
                self._channel.reset()
                self._channel.set_combiner(self._hold_combiner)
            self._unsent, self._taken = self._unsent[:, :0], 0
        self._tells_truth = not pmt.is_null(self.message_subscribers(TRUTH))
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Ask for no input while impairments have left more output than there was room for."""
        return [0 if self._unsent.size else noutput_items] * ninputs

    def consume_items(self, nitems: int) -> None:
        """Leave consuming to `work`, since impairments may add or take samples."""

    def work(self, input_items: list[Any], output_items: list[Any]) -> int:
        """Write straight to the outputs if the radios are ideal, else by way of `_unsent`."""
        count = len(output_items[0])
        if not self._unsent.size:
            with self._lock:
                frame_starts = self._pass_tags(count)
                if self._impaired:
                    self._unsent = self._channel.process(input_items, frame_starts)
                else:
                    self._channel.fill(input_items, output_items, frame_starts)
                self._tell_truth()
            self._taken += count
            self.consume_each(count)
            if not self._impaired:
                return count
            for sample, time in self._channel.time_marks:
                self._tag_outputs(sample, RX_TIME, time_to_pmt(*time), self.alias_pmt())
        count = min(self._unsent.shape[1], count)
        for out, samples in zip(output_items, self._unsent, strict=True):
            out[:count] = samples[:count]
        self._unsent = self._unsent[:, count:]
        return count

    def _tell_truth(self) -> None:
        for sample, paths in self._channel.take_changes():
            if self._tells_truth:
                # Paths that began during an overflow are heard from about now.
                begin = self._channel.output_sample(sample)
                begin = self.nitems_written(0) if begin is None else begin
                self.message_port_pub(TRUTH, truth_pdu(paths, begin))

    def _pass_tags(self, count: int) -> list[int]:
        """Act on the tags of the next `count` samples and send them on. Return the frame starts."""
        first, frame_starts = self.nitems_read(0), []
        for tag in self._distinct_tags(count):
            place = tag.offset - first
            if pmt.eq(tag.key, FRAME_START):
                frame_starts.append(place)
            elif pmt.eq(tag.key, BEAMS):
                self._take_beams_tag(tag.value, self._taken + place)
            sample = self._channel.output_sample(self._taken + place)
            self._tag_outputs(sample, tag.key, tag.value, tag.srcid)
        return frame_starts

    def _distinct_tags(self, count: int) -> list[Any]:
        """Return the inputs' tags, with one that stands on several inputs taken from the first."""
        tags, ports = [], dict[tuple[int, str], int]()
        for port in range(self._channel.sounding.tx_chains):
            for tag in tags_in(self, port, count):
                if ports.setdefault((tag.offset, pmt.write_string(tag.key)), port) == port:
                    tags.append(tag)
        return tags

    def _tag_outputs(self, sample: int | None, *contents: Any) -> None:
        if sample is not None:
            for port in range(len(self._unsent)):
                self.add_item_tag(port, sample, *contents)

    def _take_beams(self, message: Any) -> None:
        with self._lock:
            self._steer(message, None)
        self.message_port_pub(APPLIED, message)

    def _take_beams_tag(self, value: Any, at: int) -> None:
        try:
            self._steer(value, at)
        except ValueError as error:
            self.bad_messages += 1
            self.warn("skipped a bad beams tag", error)

    def _steer(self, message: Any, at: int | None) -> None:
        """Hold the beams that `message` names. If it names none, go back to the sounding's."""
        values = beams_from_message(message)
        precoder, combiner = values.get("precoder"), values.get("combiner")
        self._channel.check_beams(precoder, combiner)
        neither = precoder is None and combiner is None
        if neither or precoder is not None:
            self._channel.set_precoder(precoder, at)
        if neither or combiner is not None:
            self._channel.set_combiner(self._hold_combiner if neither else combiner, at)


def _steps(sounding: Sounding, paths: Scene) -> Paths | Sequence[Paths]:
    if isinstance(paths, str | os.PathLike):
        return read_scene(paths, sounding)
    return paths
