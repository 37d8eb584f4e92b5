import numpy as np
import pytest

import dwchanest as dw
from support.commands import json_lines, run
from support.recordings import small_sounding

PATHS = "aod_deg,aoa_deg,delay_ns,gain\n-25,40,2,1\n35,-10,7,0.5j\n"


def estimated(capsys, folder, sounding, *args):
    sounding.save(folder / "s.toml")
    (folder / "p.csv").write_text(PATHS)
    scene = "--sounding", folder / "s.toml", "--rays", folder / "p.csv", "--snr", 25
    status, _, err = run(capsys, "simulate", *scene, "--frames", 3, "-o", folder / "r", *args)
    assert status == 0, err
    _, out, err = run(capsys, "estimate", folder / "r.sigmf-meta", "--json")
    return json_lines(out), err


def column(found, key):
    return [[path[key] for path in line["paths"]] for line in found]


def test_without_a_preamble_the_recording_is_whole_frames_with_the_true_delays(capsys, tmp_path):
    found, err = estimated(capsys, tmp_path, small_sounding())
    assert np.allclose(column(found, "aoa_deg"), [[40, -10]] * 3, atol=0.5)
    assert np.allclose(column(found, "delay_s"), [[2e-9, 7e-9]] * 3, rtol=0, atol=2e-11)
    assert err == "dwchanest: 3 frames, none flagged\n"


def test_a_receiver_finds_the_offsets_that_were_asked_for(capsys, tmp_path):
    faults = "--cfo-hz", 2e6, "--start-samples", 777
    found, _ = estimated(capsys, tmp_path, small_sounding(preamble=True), *faults)
    assert np.allclose(column(found, "aod_deg"), [[-25, 35]] * 3, atol=0.5)
    assert found[-1]["cfo_hz"] == pytest.approx(2e6, rel=0.05)
    assert 777 <= found[0]["sample"] < 877


def test_hardware_errors_reach_the_recording(capsys, tmp_path):
    dw.write_calibration(dw.Calibration(rx_chain_gain=[1, 0.01]), tmp_path / "c.toml")
    estimated(capsys, tmp_path, small_sounding(), "--calibration", tmp_path / "c.toml")
    levels = np.fromfile(tmp_path / "r.sigmf-data", "<c8").reshape(-1, 2).std(axis=0)
    assert levels[1] < 0.2 * levels[0]


def test_an_earlier_recording_is_kept(capsys, tmp_path):
    estimated(capsys, tmp_path, small_sounding())
    before = (tmp_path / "r.sigmf-data").read_bytes()
    status, _, err = run(capsys, "simulate", "-o", tmp_path / "r")
    assert (status, (tmp_path / "r.sigmf-data").read_bytes()) == (1, before)
    assert "overwrite" in err


def test_symbol_phase_reaches_the_estimator(capsys, tmp_path):
    s = small_sounding()
    estimated(capsys, tmp_path, s)
    data = np.fromfile(tmp_path / "r.sigmf-data", "<c8").reshape(-1, s.symbol_len, 2)
    turns = np.random.default_rng(0).random((len(data), 1, 1))
    (data * np.exp(2j * np.pi * turns)).astype("<c8").tofile(tmp_path / "r.sigmf-data")
    arguments = tmp_path / "r.sigmf-meta", "--symbol-phase", "free", "--frames", 1, "--json"
    found = json_lines(run(capsys, "estimate", *arguments)[1])
    assert np.allclose(column(found, "aoa_deg"), [[40, -10]], atol=1)
