import pytest

from dwchanest.plots import style
from dwchanest.sweeps import plots as sweep_plots
from dwchanest.sweeps.runner import run_sweep
from support.sweeps import SMALL, sweep_of


def plotted(tmp_path, monkeypatch, text):
    results = run_sweep(
        sweep_of(tmp_path, text.replace("trials = 3", "trials = 1")), tmp_path, workers=1
    )
    figures = {}
    monkeypatch.setattr(style, "save_figure", lambda f, path: figures.update({path.name: f}))
    sweep_plots.write_plots(results, tmp_path)
    return results, figures


def test_the_first_key_is_the_axis_and_the_others_make_panels(tmp_path, monkeypatch):
    text = SMALL.replace("[0, 20]", "[20, 0]\nseed = [1, 2]")
    results, figures = plotted(tmp_path, monkeypatch, text)
    first, second = figures["nmse.png"].axes
    assert (first.get_title(), second.get_title()) == ("seed = 1", "seed = 2")
    assert [line.get_label() for line in second.lines] == ["omp", "esprit-mdl", "bound"]
    rows = [row for row in results.summary() if (row["seed"], row["method"]) == (2, "omp")]
    assert second.lines[0].get_xydata().tolist() == [
        [r["snr_db"], r["nmse_db"]] for r in rows[::-1]
    ]


def test_words_can_be_the_axis(tmp_path, monkeypatch):
    text = SMALL.replace("[vary]", "[vary]\nsounding.combiner.kind = ['identity', 'dft']")
    panel = plotted(tmp_path, monkeypatch, text)[1]["nmse.png"].axes[0]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["identity", "dft"]


def test_panels_that_are_left_out_are_mentioned(tmp_path, monkeypatch):
    monkeypatch.setattr(sweep_plots, "_MOST_PANELS", 1)
    with pytest.warns(UserWarning, match="1 of 2 panels"):
        plotted(tmp_path, monkeypatch, SMALL + "seed = [1, 2]")
