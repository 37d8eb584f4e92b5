from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dwchanest, gr

import dwchanest as dw
from dwchanest.link.beam_schedule import BeamSwitching
from dwchanest.link.ofdm import modulate
from support.air import TESTBED, on_air, scene
from support.estimating import small_link
from support.graphs import Bench, post

SMALL = small_link()


def entry(dictionary, key):
    assert pmt.dict_has_key(dictionary, pmt.intern(key))
    return pmt.dict_ref(dictionary, pmt.intern(key), pmt.PMT_NIL)


def as_gr_uhd_reads(message):
    """Make the PMT calls of gr-uhd 3.10's command handler, which throw on any other type."""
    assert pmt.is_dict(message) and not pmt.is_tuple(message)
    gpio, time = entry(message, "gpio"), entry(message, "time")
    assert pmt.is_dict(gpio)
    return (
        None if pmt.is_null(time) else pmt.to_uint64(pmt.car(time)) + pmt.to_double(pmt.cdr(time)),
        *(pmt.symbol_to_string(entry(gpio, key)) for key in ("bank", "attr")),
        *(pmt.to_double(entry(gpio, key)) for key in ("value", "mask")),
    )


def messages(store):
    return [store.get_message(n) for n in range(store.num_messages())]


def test_each_change_is_a_tag_and_a_timed_command_that_gr_uhd_reads():
    switching = BeamSwitching(offset_s=2e-7, bank="GPIO0", first_pin=4)
    block, store = (
        dwchanest.beam_control(SMALL, switching, start_time_s=2.5),
        blocks.message_debug(),
    )
    bench = Bench(None, dwchanest.sounding_source(SMALL, 2), block)
    bench.top.msg_connect(block, "command", store, "store")
    assert np.array_equal(bench.run(100)[:, :640], np.tile(modulate(SMALL), 2))
    tags = bench.tags()
    assert (0, "tx_time", (2, 0.5)) in tags and (320, "frame_start", 1) in tags
    assert [t for t in tags if t[1] == "beam"] == [(40 * n, "beam", n % 8) for n in range(16)]
    commands = [as_gr_uhd_reads(message) for message in messages(store)]
    assert commands[:3] == [
        (None, "GPIO0", attr, value, 112) for attr, value in (("CTRL", 0), ("DDR", 112), ("OUT", 0))
    ]
    assert commands[3:] == [
        (pytest.approx(2.5 + 2e-7 + n * 4e-7, abs=1e-12), "GPIO0", "OUT", n % 8 * 16, 112)
        for n in range(16)
    ]


class Twin:
    """Transmitter, simulated front ends and receiver, with either end's commands connected."""

    def __init__(self, connected=("tx", "rx"), rate=100e6, frames=24):
        s, switching = replace(TESTBED, sample_rate=rate), BeamSwitching(guard_s=1e-7, lead_s=4e-3)
        faults = dw.Impairments(
            start_samples=5000, cfo_hz=rate / 100, clock_ppm=-40, start_time_s=7.3
        )
        far = scene(s, delays=(102.3, 111.1, 125.6))
        self.air = dwchanest.simulated_front_end(s, far, switching, snr_db=10, impairments=faults)
        self.sync = dwchanest.frame_sync(s, switching=switching)
        control, estimator = (
            dwchanest.beam_control(s, switching),
            dwchanest.vem_estimator(s, max_paths=3),
        )
        self.top, self.store = gr.top_block(), blocks.message_debug()
        source, extractor = dwchanest.sounding_source(s, frames), dwchanest.pilot_extractor(s)
        self.top.connect(source, control, self.air, self.sync, extractor, estimator)
        self.top.msg_connect(estimator, "paths", self.store, "store")
        for end, sender in dict(tx=control, rx=self.sync).items():
            if end in connected:
                self.top.msg_connect(sender, "command", self.air, f"{end}_command")

    def run(self):
        before = self.store.num_messages()
        self.top.run()
        return [pmt.to_python(pmt.car(message)) for message in messages(self.store)[before:]]


def right(result):
    angles = np.r_[result["aod_deg"][:3], result["aoa_deg"][:3]]
    return len(angles) == 6 and abs(angles - [-30, 40, 10, 20, -50, 5]).max() < 1


def test_front_ends_that_obey_only_commands_give_the_right_paths_in_every_reported_frame():
    twin = Twin()
    for _ in range(2):
        results = twin.run()
        assert [result["frame"] for result in results] == list(range(19, 24))
        assert all(map(right, results)) and twin.air.late_commands == twin.air.bad_messages == 0
        assert results[0]["dropped"] == twin.sync.withheld == 19 and twin.sync.frames == 5


def test_the_twin_needs_no_longer_lead_at_a_low_sample_rate():
    twin = Twin(rate=1e6, frames=8)
    results = twin.run()
    assert len(results) == 5 and all(map(right, results)) and twin.air.late_commands == 0


@pytest.mark.parametrize("connected", ["tx", "rx"])
def test_an_array_that_gets_no_commands_does_not_follow_the_frames(connected):
    results = Twin([connected]).run()
    assert results and not any(map(right, results))


def test_bad_commands_are_counted_and_skipped():
    block = dwchanest.simulated_front_end(SMALL, scene(SMALL, (1, 2, 3)), BeamSwitching())
    gpio = dict(bank="FP0", attr="OUT", value=1, mask=7)
    bad = ["go", {"gpio": 3}, {"gpio": gpio | {"bank": "RXA"}}, {"gpio": gpio, "time": (1, 0.5)}]
    for message in [*bad, {"gpio": gpio}]:
        post(block, "rx_command", pmt.to_pmt(message))
    bench = Bench(None, dwchanest.sounding_source(SMALL, 1), block)
    bench.run()
    assert block.bad_messages == 4
    assert {key: value for _, key, value in bench.tags()} == dict(
        rx_time=(0, 0.0), rx_rate=SMALL.sample_rate, rx_freq=SMALL.carrier_hz
    )


def test_a_receiver_without_rx_time_fails_and_says_why():
    block = dwchanest.frame_sync(TESTBED, switching=BeamSwitching())
    Bench(on_air(TESTBED, 3)[0], block).top.run()
    assert "rx_time" in str(block.failure)


def test_a_receiver_cannot_switch_beams_without_a_preamble():
    with pytest.raises(ValueError, match="preamble"):
        dwchanest.frame_sync(replace(TESTBED, preamble=False), switching=BeamSwitching())


def test_with_a_radio_each_command_is_a_tag_of_its_own_on_the_sample_that_it_is_for():
    s, store = replace(TESTBED, sample_rate=1.92e6), blocks.message_debug()
    block = dwchanest.beam_control(s, BeamSwitching(step="pulses", radio="x410"))
    bench = Bench(None, dwchanest.sounding_source(s, 1), block)
    bench.top.msg_connect(block, "command", store, "store")
    bench.run()
    tags = [tag for tag in bench.sinks[0].tags() if str(tag.key) == "tx_command"]
    commands = {tag.offset: as_gr_uhd_reads(tag.value) for tag in tags}
    assert len(commands) == len(tags) == 3 + 2 * 70 and not store.num_messages()
    assert [commands[at][2:4] for at in sorted(commands)[:7]] == [
        *(("CTRL", 0), ("DDR", 3), ("OUT", 0)),
        *(("OUT", level) for level in (2, 0, 1, 0)),
    ]
    assert commands[3840] == (pytest.approx(1 + 3840 / 1.92e6, abs=1e-12), "GPIOA", "OUT", 1, 3)


def test_a_simulated_radio_coerces_the_rate_and_says_when_it_falls_behind(caplog):
    switching = BeamSwitching()
    control = dwchanest.beam_control(TESTBED, switching)
    air = dwchanest.simulated_front_end(TESTBED, scene(TESTBED), switching, radio="b210")
    bench = Bench(None, dwchanest.sounding_source(TESTBED, 2), control, air)
    bench.top.msg_connect(control, "command", air, "tx_command")
    bench.run()
    assert (0, "rx_rate", 61.44e6) in bench.tags()
    assert air.late_commands > 100 and "did not keep up" in caplog.text
