import os
import signal

import pytest

from support.commands import json_lines, run, start
from support.sweeps import SMALL, csv_rows, sweep_file

PLOTS = {"nmse.png", "median-nmse.png", "aod-error.png", "aoa-error.png", "time.png"}
LONG = SMALL.replace("trials = 3", "trials = 100")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("dwchanest.cli.sweep._plot", lambda *_: None)


def kept_lines(folder):
    return (folder / "small-results" / "journal.jsonl").read_bytes().count(b"\n")


def test_the_quick_paper_run_writes_every_plot_and_ranks_the_methods(tmp_path, capsys):
    status, out, err = run(capsys, "sweep", "paper", "--quick", "--workers", 1)
    assert (status, "failed" in err, "squint" in err) == (0, False, False)
    assert "identity 10 dB" in out
    folder = tmp_path / "paper-quick-results"
    names = ("snr", "scatter", "settings", "random", "times", "merged", "count", "squint")
    assert {path.name for path in folder.glob("*.png")} == {f"paper-{name}.png" for name in names}
    usual = dict(beams="random", chains="12", snr_db="10", pilots="16", symbols="16")
    usual |= dict(bandwidth_ghz="1.76", tx_elements="64")
    rows = [row for row in csv_rows(folder / "summary.csv") if usual.items() <= row.items()]
    error_db = {row["method"]: float(row["pilot_nmse_db"]) for row in rows}
    assert error_db["coherent"] == pytest.approx(error_db["bound"], abs=3)
    assert error_db["multiband"] + 8 < error_db["omp-offgrid"] < error_db["omp"]
    assert error_db["coherent"] + 8 < error_db["coherent, squint ignored"]


def test_a_sweep_shows_progress_and_a_table_and_writes_csv_and_plots(tmp_path, capsys):
    named = SMALL.replace('"omp"', r"{method = 'omp', name = '_$\x$ [bold]'}")
    status, out, err = run(capsys, "sweep", sweep_file(tmp_path, named), "--workers", 1)
    assert status == 0
    assert "6 of 6 trials" in err
    assert out.count(r"_$\x$ [bold]") == 2
    written = {path.name for path in (tmp_path / "small-results").iterdir()}
    assert written == PLOTS | {"summary.csv", "trials.csv", "journal.jsonl"}


def test_an_unsuitable_method_is_reported_and_the_rest_goes_on(tmp_path, capsys, no_plots):
    path = sweep_file(tmp_path, SMALL + "sounding.precoder.kind = ['identity', 'random']")
    status, out, err = run(capsys, "sweep", path, "--json", "--trials", 1, "--workers", 1)
    assert status == 0
    assert "esprit-mdl failed in 2 trial(s): ESPRIT needs each transmit element" in err
    assert [row["failed"] for row in json_lines(out)] == [0, 0, 0, 0, 1, 0] * 2
    assert json_lines(out)[4]["nmse_db"] is None


def test_a_sweep_in_which_every_estimate_fails_has_failed(tmp_path, capsys):
    path = sweep_file(tmp_path, 'sounding = "room"\nsnr_db = 0\nmethods = "esprit"\nbound = false')
    status, _, err = run(capsys, "sweep", path, "--quick", "--workers", 1)
    assert (status, "error:" in err) == (1, False)
    assert "ESPRIT needs" in err


def test_a_file_in_the_folders_place_is_left_alone(tmp_path, capsys):
    path = sweep_file(tmp_path)
    status, _, err = run(capsys, "sweep", path, "-o", path)
    assert (status, path.read_text()) == (1, SMALL)
    assert "give a folder" in err


@pytest.mark.parametrize("ending", ["ctrl-c", "killed", "worker killed"])
def test_a_stopped_sweep_keeps_its_trials_and_leaves_no_worker(tmp_path, ending):
    psutil = pytest.importorskip("psutil")
    with start(
        "sweep", sweep_file(tmp_path, LONG), "--workers", 2, start_new_session=True
    ) as sweep:
        assert "20 of 200 trials" in sweep.stderr.readline()
        if ending == "ctrl-c":
            os.killpg(sweep.pid, signal.SIGINT)
        elif ending == "killed":
            sweep.kill()
        else:
            children = psutil.Process(sweep.pid).children()
            next(child for child in children if "spawn_main" in "".join(child.cmdline())).kill()
        err = sweep.stderr.read()  # ends only once every worker has gone
    assert "Traceback" not in err
    status, words = {
        "ctrl-c": (130, "finished trials are kept"),
        "killed": (-9, ""),
        "worker killed": (1, "a worker or the scheduler failed"),
    }[ending]
    assert (sweep.returncode, words in err) == (status, True)
    assert 20 * 3 < kept_lines(tmp_path) < 200 * 3


def test_a_full_disk_ends_the_sweep_and_the_next_run_goes_on(tmp_path, capsys, no_plots):
    path = sweep_file(tmp_path)
    limit = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2500, 2500))"
    )
    with start("sweep", path, "--workers", 1, before=limit) as sweep:
        err = sweep.stderr.read()
    assert (sweep.returncode, "Traceback" in err) == (1, False)
    assert "journal.jsonl" in err
    status, out, err = run(capsys, "sweep", path, "--json", "--workers", 1)
    assert "4 of 6 trials are left" in err
    assert (status, {row["trials"] for row in json_lines(out)}) == (0, {3})
