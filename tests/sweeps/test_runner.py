import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from dwchanest.estimators.baselines.omp import Omp
from dwchanest.sweeps.journal import JOURNAL_NAME, open_journal
from dwchanest.sweeps.runner import run_sweep
from support.sweeps import SMALL, csv_rows, sweep_of, untimed


class Watcher:
    """Notes how many trials a run has to do, and can interrupt it."""

    def __init__(self, stop_after=None):
        self.stop_after, self.done = stop_after, 0

    @contextmanager
    def __call__(self, left, total):
        self.left = left
        yield self.advance

    def advance(self):
        self.done += 1
        if self.done == self.stop_after:
            raise KeyboardInterrupt


def run(folder, text=SMALL, out="out", workers=1, **options):
    return run_sweep(sweep_of(folder, text), folder / out, workers=workers, **options)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return untimed(run(tmp_path_factory.mktemp("reference")).summary())


def test_the_summary_averages_the_trials_in_the_csv(tmp_path):
    run(tmp_path).write_csv(tmp_path)
    summary, trials = csv_rows(tmp_path / "summary.csv"), csv_rows(tmp_path / "trials.csv")
    assert [(row["snr_db"], row["method"], row["trials"]) for row in summary] == [
        (snr, method, "3") for snr in ("0", "20") for method in ("omp", "esprit-mdl", "bound")
    ]
    errors_db = np.array([float(row["nmse_db"]) for row in trials[:3]])
    assert len(set(errors_db)) == 3
    assert float(summary[0]["median_nmse_db"]) == np.median(errors_db)
    assert 10 ** (float(summary[0]["nmse_db"]) / 10) == pytest.approx(
        np.mean(10 ** (errors_db / 10))
    )
    assert float(summary[2]["nmse_db"]) - float(summary[5]["nmse_db"]) == pytest.approx(20)


def test_any_worker_count_gives_the_same_numbers(tmp_path, reference):
    assert untimed(run(tmp_path, workers=3).summary()) == reference


def test_another_seed_gives_other_numbers(tmp_path, reference):
    assert untimed(run(tmp_path, "seed = 1\n" + SMALL).summary())[0] != reference[0]


def test_an_interrupted_sweep_goes_on_with_nothing_lost(tmp_path, reference):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, progress=Watcher(stop_after=4))
    with (tmp_path / "out" / JOURNAL_NAME).open("a") as journal:
        journal.write('{"case": "cut sho')
    for left in (2, 0):
        watcher = Watcher()
        assert untimed(run(tmp_path, progress=watcher).summary()) == reference
        assert watcher.left == watcher.done == left


def test_a_sweep_may_gain_trials_values_and_methods(tmp_path, reference):
    run(
        tmp_path,
        SMALL.replace("trials = 3", "trials = 2")
        .replace("[0, 20]", "[20.0]")
        .replace('"omp", ', ""),
    )
    assert untimed(run(tmp_path).summary()) == reference
    fewer = run(tmp_path, SMALL.replace("trials = 3", "trials = 1"))
    assert {row["trials"] for row in fewer.summary()} == {1}


def test_methods_can_be_run_one_at_a_time(tmp_path, reference):
    assert [row["trials"] for row in run(tmp_path, only=["omp"]).summary()] == [3, 0, 0] * 2
    assert untimed(run(tmp_path).summary()) == reference
    with pytest.raises(ValueError, match="did you mean 'omp'"):
        run(tmp_path, only=["opm"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[0, 20]", "[0, 21]"),
        ("cp_len = 8", "cp_len = 9"),
        ("paths.count = 2", "paths.count = 3"),
        ("trials", "seed = 1\ntrials"),
        ('"omp"', '{method = "omp", name = "omp", max_paths = 1}'),
    ],
)
def test_results_of_a_changed_sweep_are_neither_mixed_nor_lost(tmp_path, old, new):
    run(tmp_path, only=["omp"])
    before = (tmp_path / "out" / JOURNAL_NAME).read_bytes()
    with pytest.raises(ValueError, match=r"different sweep.*--restart"):
        run(tmp_path, SMALL.replace(old, new))
    assert (tmp_path / "out" / JOURNAL_NAME).read_bytes() == before
    watcher = Watcher()
    run(tmp_path, SMALL.replace(old, new), only=["omp"], restart=True, progress=watcher)
    assert watcher.left == 6


def test_a_failed_trial_is_counted_and_tried_again(tmp_path, monkeypatch, reference):
    real, calls = Omp.estimate, iter([0, 1, 1, 1, 1, 1])
    with monkeypatch.context() as patch:
        patch.setattr(Omp, "estimate", lambda *args: 1 / next(calls) and real(*args))
        results = run(tmp_path)
    assert results.failures() == {("omp", "ZeroDivisionError: division by zero"): 1}
    first = results.summary()[0]
    assert (first["trials"], first["failed"]) == (2, 1)
    assert untimed(run(tmp_path).summary()) == reference


def test_two_sweeps_cannot_share_a_folder(tmp_path):
    with (
        open_journal(tmp_path / "out", (), False),
        pytest.raises(ValueError, match="another sweep"),
    ):
        run(tmp_path, restart=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": "dwchanest sweep", "version": 2}\n', "upgrade"),
        ('{"format": "dwchanest sweep", "version": 1}\n\0\0\n', "line 2.*delete it"),
        ("some notes\n", "line 1.*not a line of a sweep's journal"),
    ],
)
def test_a_newer_or_damaged_journal_is_refused_and_kept(tmp_path, text, message):
    (tmp_path / JOURNAL_NAME).write_text(text)
    with pytest.raises(ValueError, match=message):
        run(tmp_path, out=".")
    assert (tmp_path / JOURNAL_NAME).read_text() == text


def test_the_version_1_journal_opens(root, tmp_path):
    shutil.copy(root / "tests/samples/v1/sweep-journal.jsonl", tmp_path / JOURNAL_NAME)
    with open_journal(tmp_path, ["0123456789abcdef"], False) as journal:
        assert journal.outcomes["0123456789abcdef", 1]["nmse_db"] == -21.5


def test_a_name_stays_text_in_a_spreadsheet(tmp_path):
    sweep = sweep_of(tmp_path, SMALL.replace('"omp"', '{method = "omp", name = "=1+1"}'))
    run_sweep(replace(sweep, trials=1), tmp_path, workers=1).write_csv(tmp_path)
    assert csv_rows(tmp_path / "trials.csv")[0]["method"] == "'=1+1"


def test_a_varied_scene_keeps_its_own_column(tmp_path):
    (tmp_path / "p.csv").write_text("aod_deg,aoa_deg,delay_ns,gain\n10,20,1,1\n")
    row = run(tmp_path, SMALL + 'paths = ["p.csv"]', only=["bound"]).summary()[2]
    assert (row["paths"], row["path_count"]) == ("p.csv", 1)
