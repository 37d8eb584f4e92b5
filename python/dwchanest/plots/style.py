"""The one look of every figure, and the one way to save it.

Figures draw with Agg and never touch pyplot, so they need no display and leave a user's own
Matplotlib state alone. No text is parsed as mathtext, since labels may come from files: write
symbols in Unicode.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, StrMethodFormatter

from dwchanest.files.atomic import replacing
from dwchanest.model.checks import one_of

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#7F7F7F",
)
FORMATS = ("png", "pdf", "svg")
# Sharp at the width of a documentation page, in a file of modest size.
_DPI = 100


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    panel_in: tuple[float, float] = (5.0, 3.6),
    **subplots: Any,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, row by row.

    Args:
        rows: of panels.
        columns: of panels.
        panel_in: each panel's width and height in inches.
        subplots: passed to `Figure.subplots`, such as `sharey=True`.
    """
    figure = Figure((columns * panel_in[0], rows * panel_in[1]), _DPI, layout="constrained")
    FigureCanvasAgg(figure)
    panels = list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)
    for panel in panels:
        panel.set_prop_cycle(color=COLOURS)
        panel.set_axisbelow(True)
        panel.grid(color="0.9")
        if panel.name == "rectilinear":
            panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def figure_format(path: str | os.PathLike[str]) -> str:
    """Return the format that `path` names. Call it before long work, to refuse a bad name early."""
    return one_of("picture format", Path(path).suffix.lower().lstrip("."), FORMATS)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a PNG, PDF or SVG file, whole or not at all."""
    kind = figure_format(path)
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatter):  # it writes mathtext
                axis.set_major_formatter(StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(LogFormatter())
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    # Matplotlib 3.5 lacks the setting, which covers the ticks that are made while drawing.
    plain: Any = {key: False for key in ["text.parse_math"] if key in matplotlib.rcParams}
    with matplotlib.rc_context(plain), replacing(path) as target:
        figure.savefig(target, format=kind)
