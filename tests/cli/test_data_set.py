import os
from pathlib import Path

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.cli import data_set
from support.commands import json_lines, run, start
from support.measured import WIFI_HZ, channel

COUNTS = {"b.npz": 5, "a.npz": 1, "c.npz": 3}
OPTIONS = "--layout", "lab.toml"


def save(name, frames):
    """Frame n has one path, n + 1 times 100 ns late."""
    H = [channel(WIFI_HZ, 1, 1, [(0, 0, 1e-7 * (n + 1), 1)]).ravel() for n in range(frames)]
    np.savez(name, H=H, f=WIFI_HZ)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(data_set, "_PART_FRAMES", 2)
    Path("lab.toml").write_text('axes = "frame,carrier"')
    for name, frames in COUNTS.items():
        save(name, frames)


@pytest.fixture
def calls(monkeypatch):
    """Counts estimates, and presses Ctrl-C at the one numbered `calls.stop_at`."""
    estimate = dw.Estimator.estimate

    def counting(self, y):
        counting.count += 1
        if counting.count == counting.stop_at:
            raise KeyboardInterrupt
        return estimate(self, y)

    counting.count = counting.stop_at = 0
    monkeypatch.setattr(dw.Estimator, "estimate", counting)
    return counting


def assert_whole(text, counts=COUNTS):
    found = [
        (r["file"], r["frame"], round(r["paths"][0]["delay_s"] * 1e7)) for r in json_lines(text)
    ]
    assert found == [(name, n, n + 1) for name, count in counts.items() for n in range(count)]


def estimate(capsys, *args):
    return run(capsys, "estimate", *COUNTS, *OPTIONS, "--workers", 1, *args)


def test_processes_give_one_file_in_the_order_of_the_inputs():
    process = start("estimate", *COUNTS, *OPTIONS, "--workers", 2, "-o", "r.jsonl", "--json")
    out, err = process.communicate()
    assert err.endswith("9 frames, none flagged\n")
    assert_whole(out)
    assert Path("r.jsonl").read_text() == out
    assert not Path("r.jsonl.parts").exists()


def test_a_dask_cluster_gives_the_same(capsys):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        dashboard_address=None,
    ) as cluster:
        place = "--scheduler", cluster.scheduler_address
        status, _, err = run(capsys, "estimate", *COUNTS, *OPTIONS, *place, "-o", "r.jsonl")
    assert status == 0, err
    assert_whole(Path("r.jsonl").read_text())


def test_an_interrupted_run_goes_on_where_it_stopped(capsys, calls):
    calls.stop_at = 5
    status, _, err = estimate(capsys, "-o", "r.jsonl")
    assert (status, "run the command again" in err, Path("r.jsonl").exists()) == (130, True, False)
    calls.count = calls.stop_at = 0
    assert "4 of 6 parts are left" in estimate(capsys, "-o", "r.jsonl")[2]
    assert calls.count == 9 - 4
    assert_whole(Path("r.jsonl").read_text())


@pytest.mark.parametrize("change", ["option", "layout", "input"])
def test_parts_of_other_options_or_files_are_not_taken_up(capsys, calls, change):
    calls.stop_at = 5
    estimate(capsys, "-o", "r.jsonl")
    calls.count = calls.stop_at = 0
    if change != "option":
        os.utime("lab.toml" if change == "layout" else "b.npz", (1, 1))
    estimate(capsys, "-o", "r.jsonl", *["--max-paths", 3] * (change == "option"))
    assert calls.count == 9
    assert not Path("r.jsonl.parts").exists()


def test_a_broken_file_fails_the_run_but_costs_no_other_files_results(capsys, calls):
    Path("a.npz").write_text("not a zip")
    Path("out").mkdir()
    status, _, err = estimate(capsys, "-o", "out/{}.npz", "--channel")
    assert (status, "a.npz: it is damaged" in err, "1 of 3 files failed" in err) == (1, True, True)
    save("a.npz", 1)
    assert estimate(capsys, "-o", "out/{}.npz", "--channel")[0] == 0
    assert calls.count == 9
    assert sorted(os.listdir("out")) == sorted(COUNTS)  # noqa: PTH208
    with np.load("out/c.npz") as saved:
        assert np.allclose(saved["delay_s"][:, 0] * 1e7, [1, 2, 3], atol=1e-3)
        assert saved["channel"].shape == (3, 56, 1, 1)


def test_recordings_are_taken_one_by_one_with_each(capsys):
    for name, frames in (("x", 2), ("y", 1)):
        run(capsys, "simulate", "--sounding", "paper-random", "--frames", frames, "-o", name)
    names = "x.sigmf-meta", "y.sigmf-meta"
    run(capsys, "estimate", *names, "--each", "--workers", 1, "-o", "r.jsonl")
    rows = json_lines(Path("r.jsonl").read_text())
    assert [(row["file"][0], row["frame"]) for row in rows] == [("x", 0), ("x", 1), ("y", 0)]
