import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import dwchanest as dw
from dwchanest.cli.report import print_estimate
from dwchanest.cli.summary import Summary
from dwchanest.files.results import ResultsWriter, record
from support.clusters import SPACING_M, estimated, link


@pytest.mark.parametrize("suffix", [".jsonl", ".npz", ".mat"])
def test_result_files_rebuild_the_same_channel(tmp_path, suffix):
    estimate, path = estimated()[2], tmp_path / f"results{suffix}"
    with ResultsWriter(path, link()) as writer:
        writer.write(None, {"error": "lost"})
        writer.write(estimate)
    if suffix == ".jsonl":
        none, clusters = (dw.read_clusters(json.loads(x)) for x in path.read_text().splitlines())
    else:
        arrays = loadmat(path) if suffix == ".mat" else dict(np.load(path))
        none, clusters = (dw.read_clusters(arrays, frame) for frame in range(2))
        assert arrays["diffuse_share"].ravel()[1] == estimate.diffuse_share
    assert not none
    assert np.array_equal(clusters.aoa_el_spread_deg, estimate.clusters.aoa_el_spread_deg)
    assert dw.nmse_db(clusters.channel(link()), estimate.clusters.channel(link())) < -100


def test_messages_rebuild_the_same_channel():
    pmt = pytest.importorskip("pmt")
    from gnuradio.dwchanest import _messages as messages

    estimate = estimated()[2]
    message = pmt.deserialize_str(pmt.serialize_str(messages.paths_pdu(estimate)))
    back, info = messages.estimate_from_pdu(message, link())
    assert not info
    assert dw.nmse_db(back.channel(), estimate.channel()) < -100


def test_the_stored_sample_gives_its_channel(root):
    line = json.loads((root / "tests/samples/v1.1/clusters.jsonl").read_text())
    s = link(tx=dw.Array.linear(2, SPACING_M), rx=dw.Array.linear(3, SPACING_M))
    # One mode: a gain of 2j, tapers (1, −1) and (1, 2, 3), and one lag, at broadside and 1 ns.
    turn = np.exp(-2j * np.pi * s.offsets_hz([7]) * 1.5e-9)
    wanted = 2j * turn * np.outer([1, 2, 3], [1, -1])
    assert np.allclose(dw.read_clusters(line).channel(s, [7])[0], wanted)


@pytest.mark.parametrize("values", [None, "not base64", "AAAA", "AAAAAAAAAAA="])
def test_damaged_values_are_refused(values):
    with pytest.raises(ValueError, match=r"incomplete|cluster_"):
        dw.read_clusters(record(estimated()[2]) | {"cluster_values": values})


def test_clusters_refuse_another_sounding():
    with pytest.raises(ValueError, match="estimated with"):
        estimated()[2].clusters.channel(dw.Sounding.preset("testbed"))


def test_the_table_lists_clusters_and_a_tracked_doppler_shift(capsys):
    estimate = estimated()[2]
    print_estimate(
        replace(estimate, paths=replace(estimate.paths, doppler_hz=[123.4])), {"frame": 0}
    )
    text = capsys.readouterr().out
    assert "123.4" in text
    assert f"{estimate.clusters.aoa_deg[2]:.1f} ± {estimate.clusters.aoa_spread_deg[2]:.1f}" in text


def test_a_frame_of_clusters_alone_is_not_flagged():
    summary = Summary()
    summary.add_record(record(estimated()[2]) | {"paths": []})
    summary.add(replace(estimated()[2], paths=dw.Paths()), {})
    assert not summary.flagged
