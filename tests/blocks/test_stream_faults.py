"""Causes found in the stream, on their way to each kind of result."""

import json
import pickle

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.cli.main import main
from support.air import TESTBED, on_air

pytest.importorskip("gnuradio.gr")

import pmt
from gnuradio import blocks, dwchanest, gr

S = TESTBED
CLEAN, _ = on_air(S, 3, snr_db=20, cfo_hz=1e5)
SPUR = (CLEAN + CLEAN.std() * np.exp(1j * np.arange(CLEAN.shape[1]))).astype(np.complex64)
SWAPPED = (1j * CLEAN.conj()).astype(np.complex64)


def estimated(capsys, tmp_path, values, *options):
    values.tofile(tmp_path / "rx.dat")
    code = main(["estimate", *options, str(tmp_path / "rx.dat"), "--sounding", "testbed", "--json"])
    out, err = capsys.readouterr()
    return code, [json.loads(line) for line in out.splitlines()], " ".join(err.split())


def messages(samples, tags=(), separate=False, **options):
    top, store = gr.top_block(), blocks.message_debug()
    source = blocks.vector_source_c(samples[0].tolist(), False, 1, list(tags))
    if separate:
        last = dwchanest.vem_estimator(S)
        top.connect(source, dwchanest.frame_sync(S, **options), dwchanest.pilot_extractor(S), last)
    else:
        top.connect(source, last := dwchanest.receiver(S, **options))
    top.msg_connect(last, "paths", store, "store")
    top.run()
    return last, [pmt.to_python(pmt.car(store.get_message(n))) for n in range(store.num_messages())]


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), pmt.from_double(value), pmt.PMT_F))


def test_a_frame_read_from_a_file_takes_its_warning_to_any_estimator(tmp_path):
    SPUR.tofile(tmp_path / "rx.cfile")
    y, info = next(dw.read_frames(tmp_path / "rx.cfile", S)[1])
    assert "spur at +15.9 MHz" in info["warnings"][0]
    assert dw.Estimator(S).estimate(pickle.loads(pickle.dumps(y))).warnings == info["warnings"]
    assert dw.Tracker(S).update(y).warnings == info["warnings"]


def test_the_command_names_a_swap_and_its_flag_mends_it(capsys, tmp_path):
    code, rows, err = estimated(capsys, tmp_path, SWAPPED)
    assert code == 1 and not rows and "give --swap-iq" in err
    code, rows, _ = estimated(capsys, tmp_path, SWAPPED, "--swap-iq")
    assert [(len(row["paths"]), row["warnings"]) for row in rows] == [(3, [])] * 3
    assert "leave out --swap-iq" in estimated(capsys, tmp_path, CLEAN, "--swap-iq")[2]


@pytest.mark.parametrize(
    ("stored", "offset", "given", "datatype"),
    [("<i2", 0, "cf32_le", "ci16_le"), (">f4", 0, "cf32_le", "cf32_be"), ("u1", 128, "ci8", "cu8")],
)
def test_a_wrong_datatype_is_named(capsys, tmp_path, stored, offset, given, datatype):
    values = np.round(CLEAN.view(np.float32) * 25 / CLEAN.std() + offset).astype(stored)
    _, rows, err = estimated(capsys, tmp_path, values, "--datatype", given, "--method", "omp")
    assert f"--datatype {datatype} " in err + str(rows)


@pytest.mark.parametrize("separate", [False, True])
def test_messages_carry_the_streams_warning(separate):
    results = messages(SPUR, separate=separate)[1]
    assert [len(result["aoa_deg"]) for result in results] == [3] * 3
    assert all("spur at +15.9 MHz" in " ".join(result["warnings"]) for result in results)


def test_a_receiver_that_finds_no_frames_publishes_the_cause_and_can_mend_it():
    receiver, (result,) = messages(np.tile(SWAPPED, 2))
    assert "swapped" in result["warnings"][0] and result["warnings"][0] == receiver.sync.cause
    assert result["error"] == "no frame was found"
    assert [len(each["aoa_deg"]) for each in messages(SWAPPED, swap_iq=True)[1]] == [3] * 3


def test_a_live_receiver_accounts_for_every_frame_and_ends_on_the_last():
    receiver, results = messages(on_air(S, 40, snr_db=20)[0], live=True)
    assert receiver.estimator.estimated + receiver.estimator.skipped == receiver.sync.frames == 40
    assert results[-1]["frame"] == 39


def test_a_coerced_rate_ends_the_run_with_both_rates():
    receiver, results = messages(CLEAN, [tag(0, "rx_rate", 92.16e6)])
    assert not results and "92,160,000 but the sounding's is 100,000,000" in str(receiver.failure)


def test_a_retune_drops_the_frame_that_it_cuts_and_is_named():
    tags = [tag(0, "rx_rate", 1e8), tag(0, "rx_freq", 3e9), tag(36_000, "rx_freq", 3.002e9)]
    first, last = messages(CLEAN, tags)[1]
    assert (first["tuned_hz"], last["tuned_hz"], last["frame"]) == (3e9, 3.002e9, 2)
    assert not first["warnings"] and "retuned by +2 MHz" in last["warnings"][0]
