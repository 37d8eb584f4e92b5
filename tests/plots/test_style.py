import pytest

from dwchanest.plots.style import new_figure, save_figure


def test_text_that_would_be_broken_mathtext_is_drawn_as_it_is(tmp_path):
    figure, (panel,) = new_figure()
    hostile = r"$\nosuch{$"
    panel.plot([hostile, "b"], [1, 1000], label=hostile)
    panel.set(title=hostile, yscale="log")
    panel.legend()
    save_figure(figure, tmp_path / "plot.svg")
    drawn = (tmp_path / "plot.svg").read_text()
    assert drawn.count(hostile) == 3
    assert "mathdefault" not in drawn


def test_an_unknown_picture_format_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(ValueError, match="did you mean 'png'"):
        save_figure(new_figure()[0], tmp_path / "plot.pgn")
    assert not list(tmp_path.iterdir())
