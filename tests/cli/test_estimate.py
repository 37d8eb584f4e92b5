import os
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dwchanest as dw
from dwchanest.files.recordings import RecordingWriter
from support.commands import json_lines, run, start
from support.recordings import TWO_PATHS, received, save_sigmf, small_sounding, stored

S = small_sounding()
X = received(S, [TWO_PATHS] * 3)


def record(folder, samples=X, sounding=S):
    with RecordingWriter(folder / "r", sounding) as writer:
        writer.write(samples)
    return writer.path


def lines(capsys, *args):
    status, out, err = run(capsys, "estimate", *args, "--json")
    assert status == 0, err
    return json_lines(out)


def strongest(found, key):
    return [line["paths"][0][key] for line in found]


@pytest.mark.parametrize(
    ("datatype", "scale"),
    [("cf32_le", 1e-12), ("cf32_le", 1e9), ("ci16_le", 0.1), ("ci8", 0.9), ("cu8", 0.9)],
)
def test_every_frame_gives_one_line_with_the_right_paths(capsys, tmp_path, datatype, scale):
    S.save(tmp_path / "s.toml")
    meta = save_sigmf(tmp_path / "r", X / abs(X).max() * scale, datatype)
    found = lines(capsys, meta, "--sounding", tmp_path / "s.toml")
    assert [line["frame"] for line in found] == [0, 1, 2]
    for line in found:
        assert [path["aoa_deg"] for path in line["paths"]] == pytest.approx([40, -10], abs=0.5)


def test_raw_files_need_no_gnu_radio(tmp_path):
    S.save(tmp_path / "s.toml")
    for chain in range(2):
        (tmp_path / f"{chain}.cfile").write_bytes(stored(X[chain : chain + 1]))
    absent = "sys.modules['gnuradio'] = sys.modules['pmt'] = None"
    args = ["0.cfile", "1.cfile", "--sounding", "s.toml", "--json"]
    out, _ = start("estimate", *args, before=absent, cwd=tmp_path).communicate()
    assert strongest(json_lines(out), "aod_deg") == pytest.approx([-25] * 3, abs=0.5)


def test_what_transmit_writes_is_found_after_an_unknown_start_and_offset(capsys, tmp_path):
    beams = {"chains": 4, "switched": False}
    s = small_sounding(preamble=True, precoder=beams, combiner=beams)
    s.save(tmp_path / "s.toml")
    run(capsys, "transmit", "--sounding", tmp_path / "s.toml", "--frames", 3, "-o", tmp_path / "tx")
    sent = np.fromfile(tmp_path / "tx.sigmf-data", "<c8").reshape(-1, 4).T
    spectrum = np.fft.fft(np.pad(sent, ((0, 0), (777, 500))))
    radio_hz = s.carrier_hz + np.fft.fftfreq(spectrum.shape[1], 1 / s.sample_rate)
    tx, rx = s.tx.steering(radio_hz, 20)[..., 0], s.rx.steering(radio_hz, -35)[..., 0]
    heard = np.fft.ifft((rx @ s.combiner).T * ((tx @ s.precoder).T * spectrum).sum(axis=0))
    heard *= np.exp(2j * np.pi * 0.3 / s.fft_len * np.arange(heard.shape[1]))
    heard += 0.01 * np.random.default_rng(0).normal(size=(4, 2 * heard.shape[1])).view(complex)
    found = lines(capsys, record(tmp_path, heard, s))
    assert strongest(found, "aoa_deg") == pytest.approx([-35] * 3, abs=0.5)
    assert found[0]["cfo_hz"] == pytest.approx(0.3 * s.sample_rate / s.fft_len, rel=0.05)


def test_a_nan_frame_is_flagged_silence_has_no_paths_and_the_run_goes_on(capsys, tmp_path):
    samples = X.copy()
    samples[0, 50], samples[:, S.frame_len : 2 * S.frame_len] = np.nan, 0
    found = lines(capsys, record(tmp_path, samples))
    assert [("error" in line, len(line["paths"])) for line in found] == [(1, 0), (0, 0), (0, 2)]


def test_people_get_a_table_with_error_bars(capsys, tmp_path):
    _, out, _ = run(capsys, "estimate", record(tmp_path))
    assert "Frame 2: 2 paths" in out
    assert ("AoA (deg)" in out, "±" in out, "AoA el" in out) == (True, True, False)


def test_results_and_the_channel_go_to_a_file(capsys, tmp_path):
    run(capsys, "estimate", record(tmp_path), "-o", tmp_path / "r.npz", "--channel", "-8,0,8")
    with np.load(tmp_path / "r.npz") as saved:
        assert dw.nmse_db(saved["channel"][2], TWO_PATHS.channel(S, [-8, 0, 8])) < -30


def test_output_is_in_order_though_a_later_frame_finishes_first(capsys, tmp_path, monkeypatch):
    estimate, later_done, blas_threads = dw.Estimator.estimate, threading.Event(), set()
    first = dw.simulate(S, TWO_PATHS, snr_db=25, seed=0)

    def first_waits(self, y):
        pools = (pool for pool in threadpool_info() if pool["user_api"] == "blas")
        blas_threads.update(pool["num_threads"] for pool in pools)
        if np.allclose(y, first, atol=1e-4):
            assert later_done.wait(60)
        result = estimate(self, y)
        later_done.set()
        return result

    meta = record(tmp_path)
    in_turn = lines(capsys, meta, "--workers", 1)
    monkeypatch.setattr(dw.Estimator, "estimate", first_waits)
    with threadpool_limits(2):
        assert lines(capsys, meta, "--workers", 3) == in_turn
    assert blas_threads == {1}


def test_tracking_keeps_ids_and_measures_doppler_across_a_gap(capsys, tmp_path):
    turns, frame_s = 0.05, S.frame_len / S.sample_rate
    scenes = [replace(TWO_PATHS, gain=TWO_PATHS.gain * 1j ** (4 * turns * n)) for n in range(6)]
    samples = received(S, scenes)
    with RecordingWriter(tmp_path / "r", S) as writer:
        writer.write(samples[:, : 3 * S.frame_len])
        writer.mark(lost=2 * S.frame_len)
        writer.write(samples[:, 5 * S.frame_len :])
    found = lines(capsys, writer.path, "--track")
    assert [line["frame"] for line in found] == [0, 1, 2, 5]
    assert len(set(strongest(found, "id"))) == 1
    assert strongest(found, "doppler_hz")[-1] == pytest.approx(turns / frame_s, rel=0.1)


def test_a_calibration_takes_out_the_chains_phases(capsys, tmp_path):
    gains = np.array([1, -0.7j])
    dw.write_calibration(dw.Calibration(rx_chain_gain=gains), tmp_path / "c.toml")
    found = lines(
        capsys, record(tmp_path, X * gains[:, None]), "--calibration", tmp_path / "c.toml"
    )
    assert [len(line["paths"]) for line in found] == [2, 2, 2]


def test_esprit_takes_its_path_count(capsys, tmp_path):
    paper = dw.Sounding.preset("paper")
    meta = record(tmp_path, received(paper, [TWO_PATHS], 35), paper)
    found = lines(capsys, meta, "--method", "esprit", "--num-paths", 2)
    assert strongest(found, "aoa_deg") == pytest.approx([40], abs=1)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--method", "esprit"], "add --num-paths"),
        (["--method", "coherant"], "did you mean 'coherent'"),
        (["--method", "omp", "--track"], "--track works with coherent"),
        (["--sounding", "room"], "2 channels but the sounding has 4 receive chains"),
        (["--sounding", "none.toml"], "none.toml: no such file"),
        (["--channel"], "add -o"),
        (["-o", "r.sigmf-data"], "names no format"),
        (["--workers", "0"], "give 1 or more"),
        (["--tuned-hz", "nan"], "give a number"),
    ],
)
def test_a_bad_request_is_explained(capsys, tmp_path, monkeypatch, args, cause):
    monkeypatch.chdir(tmp_path)
    status, out, err = run(capsys, "estimate", record(tmp_path), *args)
    assert (status > 0, out, len(list(tmp_path.iterdir()))) == (True, "", 2)
    assert cause in err


@pytest.mark.parametrize(
    ("end", "status"),
    [
        (lambda process: process.send_signal(signal.SIGINT), 130),
        (lambda process: process.terminate(), 130),
        (lambda process: process.stdout.close(), 141),
    ],
    ids=["ctrl-c", "kill", "closed pipe"],
)
def test_a_run_that_is_ended_keeps_its_finished_frames(tmp_path, end, status):
    meta = record(tmp_path)
    os.truncate(meta.with_suffix(".sigmf-data"), 2**32)
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with start("estimate", meta, "--json", "-o", tmp_path / "r.npz", before=heed) as process:
        process.stdout.readline()
        end(process)
        _, err = process.communicate()
    assert (process.returncode, "Traceback" in err, "Exception" in err) == (status, False, False)
    with np.load(tmp_path / "r.npz") as saved:
        assert saved["aoa_deg"][0, 0] == pytest.approx(40, abs=0.5)


def test_a_write_that_fails_keeps_whole_lines_and_the_old_file(tmp_path):
    meta = record(tmp_path)
    (tmp_path / "r.jsonl").write_text("old")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))"
    _, err = start("estimate", meta, "-o", tmp_path / "r.jsonl", before=limit).communicate()
    assert "r.jsonl: file too large" in err
    assert (tmp_path / "r.jsonl").read_text() == "old"
    assert [line["frame"] for line in json_lines((tmp_path / "r.partial.jsonl").read_text())] == [0]
