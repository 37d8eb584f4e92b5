"""paths_writer and paths_publisher."""

import errno

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import dwchanest, gr
from gnuradio.dwchanest._messages import paths_pdu

import dwchanest as dw
from dwchanest.files import results
from support.commands import json_lines
from support.estimating import PATHS, observations, small_link, vector_source
from support.graphs import post

LINK = small_link()


def graph(sink, frames, repeat=False):
    top, estimator = gr.top_block(), dwchanest.vem_estimator(LINK)
    top.source = vector_source(frames, repeat=repeat)
    top.connect(top.source, estimator)
    top.msg_connect(estimator, "paths", sink, "paths")
    return top


def test_it_prints_a_line_for_each_frame_and_skips_junk(capsys):
    frames, writer = observations(LINK, 3), dwchanest.paths_writer(LINK)
    frames[1] = np.nan
    post(writer, "paths", pmt.intern("junk"))
    graph(writer, frames).run()
    good, flagged, last = json_lines(capsys.readouterr().out)
    assert good["paths"][0]["aoa_deg"] == pytest.approx(PATHS.aoa_deg[0], abs=1)
    assert (flagged["paths"], "NaN" in flagged["error"], last["frame"]) == ([], True, 2)
    assert (writer.frames, writer.bad_messages) == (3, 1)


def test_each_run_saves_its_own_file(tmp_path):
    top = graph(dwchanest.paths_writer(LINK, tmp_path / "run.npz"), observations(LINK, 3))
    top.run()
    top.source.rewind()
    top.run()
    assert {file.name for file in tmp_path.iterdir()} == {"run.npz", "run-2.npz"}
    assert list(np.load(tmp_path / "run.npz")["frame"]) == [0, 1, 2]


def test_results_that_are_still_queued_at_a_stop_are_kept(tmp_path):
    writer = dwchanest.paths_writer(LINK, tmp_path / "run.jsonl")
    for y in observations(LINK, 2):
        post(writer, "paths", paths_pdu(dw.Estimator(LINK).estimate(y)))
    writer.stop()
    assert len(json_lines((tmp_path / "run.jsonl").read_text())) == 2


def test_a_run_with_no_frames_leaves_earlier_results(tmp_path):
    (tmp_path / "run.jsonl").write_text("earlier")
    top = graph(dwchanest.paths_writer(LINK, tmp_path / "run.jsonl"), observations(LINK, 1))
    top.source.set_data([])
    top.run()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_full_disk_ends_an_endless_run_and_spares_earlier_results(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "run.jsonl").write_text("earlier")
    monkeypatch.setattr(results, "write_all", full)
    writer = dwchanest.paths_writer(LINK, tmp_path / "run.jsonl")
    graph(writer, observations(LINK, 1), repeat=True).run()
    assert writer.failure.errno == errno.ENOSPC
    assert (tmp_path / "run.jsonl").read_text() == "earlier"


@pytest.mark.parametrize("name", ["run.csv", "absent/run.jsonl"])
def test_a_bad_file_name_is_refused_before_the_graph_starts(tmp_path, name):
    with pytest.raises((ValueError, OSError), match="run"):
        dwchanest.paths_writer(LINK, tmp_path / name)


def test_a_plain_subscriber_gets_json_before_and_after_a_restart():
    publisher = dwchanest.paths_publisher(LINK, "tcp://127.0.0.1:*")
    top = graph(publisher, observations(LINK, 1), repeat=True)
    for _ in range(2):
        with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
            subscriber.connect(publisher.address)
            subscriber.subscribe("")
            top.start()
            has_come = subscriber.poll(100_000)
            top.stop()
            top.wait()
            assert has_come
            strongest = subscriber.recv_json()["paths"][0]
        assert strongest["aod_deg"] == pytest.approx(PATHS.aod_deg[0], abs=1)
    assert publisher.failure is None


def test_an_address_in_use_is_named():
    first = dwchanest.paths_publisher(LINK, "tcp://127.0.0.1:*")
    with pytest.raises(ValueError, match=r"in use.*give a free address"):
        dwchanest.paths_publisher(LINK, first.address)
    first.stop()
