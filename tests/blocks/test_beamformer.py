import numpy as np
import pytest

pytest.importorskip("gnuradio.gr")

import pmt
from gnuradio import blocks, dwchanest, gr
from gnuradio.dwchanest._messages import beams_from_message, pdu

import dwchanest as dw
from support.graphs import post
from support.hardware import make_link, random_hardware

LINK = make_link((4, 4), 8, (2, 2))
PATHS = dw.Paths([20, -30], [5, 40], [1e-9, 4e-9], [1, 0.5j], aod_el_deg=[10, -15])


def message(frame, paths=PATHS, **more):
    keys = ("aod_deg", "aoa_deg", "delay_s", "aod_el_deg")
    return pdu({key: getattr(paths, key) for key in keys} | {"frame": frame} | more, paths.gain)


def answers(block, *messages):
    top, store = gr.top_block(), blocks.message_debug()
    top.msg_connect(block, "beams", store, "store")
    for one in messages:
        post(block, "paths", one)
    post(block, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    top.run()
    assert block.failure is None
    return [beams_from_message(store.get_message(n)) for n in range(store.num_messages())]


def test_the_answer_holds_the_librarys_beams_for_the_messages_noise(tmp_path):
    hardware = random_hardware(LINK, np.random.default_rng(0))
    dw.write_calibration(hardware, tmp_path / "array.toml")
    block = dwchanest.beamformer(LINK, 2, bits=3, calibration=tmp_path / "array.toml")
    block.set_squint(False)
    (answer,) = answers(block, message(7, noise_var=3.0))
    beams = dw.beamform(LINK, PATHS, 2, noise_var=3, bits=3, squint=False, calibration=hardware)
    assert (answer["frame"], answer["squint"], answer["rate"]) == (
        7,
        False,
        pytest.approx(beams.rate),
    )
    assert np.allclose(answer["precoder"], beams.analog_tx)
    assert np.allclose(answer["digital_rx"], beams.digital_rx)


def test_no_paths_get_an_answer_without_beams_and_bad_messages_are_skipped():
    block = dwchanest.beamformer(LINK)
    sent = message(0, dw.Paths()), pmt.intern("junk"), message(1), message(2, noise_var=1.0)
    empty, full = answers(block, *sent)
    assert empty == {"frame": 0, "error": "the frame has no paths"}
    assert full["frame"] == 2
    assert (block.designed, block.empty, block.bad_messages) == (1, 1, 2)


def test_a_live_block_answers_the_newest_and_counts_the_rest():
    block = dwchanest.beamformer(LINK, noise_var=1, live=True)
    assert [answer["frame"] for answer in answers(block, *map(message, range(5)))] == [4]
    assert block.skipped == 4


def test_more_streams_than_chains_are_refused_before_the_graph_runs():
    with pytest.raises(ValueError, match="at most 2"):
        dwchanest.beamformer(LINK, 3)
