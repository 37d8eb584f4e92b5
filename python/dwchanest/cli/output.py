"""What commands print: results on standard output, and everything else on standard error.

With `--json`, `print_json` is the only way to standard output. Whatever else is printed, by Python
or by GNU Radio's C++ logger, lands on standard error.
"""

from __future__ import annotations

import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from rich.console import Console

_STDOUT, _STDERR = 1, 2
# Wide enough that no table is folded or cut when it goes to a file or a pipe.
_PIPE_COLUMNS = 1000

_results: list[TextIO] = []


@contextmanager
def results_only(for_good: bool = False) -> Iterator[None]:
    """Keep standard output for `print_json`. `main` does this for any command given `--json`.

    Args:
        for_good: keep other writers off it afterwards too, since libraries also log as they exit.
    """
    with ExitStack() as stack:
        stream = sys.stdout
        stream.flush()
        if sys.stdout is sys.__stdout__:
            stream = stack.enter_context(os.fdopen(os.dup(_STDOUT), "w", encoding="utf-8"))
            os.dup2(_STDERR, _STDOUT)
            if not for_good:
                stack.callback(os.dup2, stream.fileno(), _STDOUT)
        _results.append(stream)
        stack.callback(_results.pop)
        with redirect_stdout(sys.stderr):
            yield


def print_json(values: Mapping[str, Any]) -> None:
    """Print one line of strict JSON, at once. NumPy values pass; NaN and infinity become null."""
    from dwchanest.files.records import json_line

    stream = _results_stream()
    stream.write(json_line(values))
    stream.flush()


def results_on_terminal() -> bool:
    """Whether results go to a terminal, where a progress bar would get in their way."""
    return _results_stream().isatty()


def _results_stream() -> TextIO:
    return _results[-1] if _results else sys.stdout


def tell(message: str) -> None:
    """Print a note for the person at the terminal, on standard error."""
    with suppress(OSError):
        print(f"dwchanest: {_harmless(message)}", file=sys.stderr, flush=True)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table. Cells are text, never markup; columns of words are set to the left."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    cells = [[_harmless(str(cell)) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, pad_edge=False)
    for index, name in enumerate(columns):
        has_words = any(row[index][:1].isalpha() for row in cells)
        table.add_column(Text(name), justify="left" if has_words else "right", overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    console = _console(sys.stdout)
    # Rich would end the process by itself on a closed pipe, so it only renders.
    with console.capture() as rendered:
        if title:
            console.print(Text(_harmless(title), style="bold"), soft_wrap=True)
        if cells:
            console.print(table)
    print(rendered.get(), flush=True)


def print_lines(lines: Sequence[str]) -> None:
    """Print remarks among the tables, and an empty line after them if there are any."""
    if lines:
        print(*map(_harmless, lines), "", sep="\n", flush=True)


@contextmanager
def progress(
    description: str, total: int | None, show: bool = True
) -> Iterator[Callable[..., None]]:
    """Show a bar on standard error, if that is a terminal. Yields `advance(steps=1)`."""
    if not (show and sys.stderr.isatty()):
        yield lambda steps=1: None
        return
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=_console(sys.stderr), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(_harmless(description)), total=total)
        yield lambda steps=1: bar.advance(task, steps)


def _console(stream: TextIO) -> Console:
    from rich.console import Console

    return Console(file=stream, width=None if stream.isatty() else _PIPE_COLUMNS, highlight=False)


def _harmless(text: str) -> str:
    """Spell out control characters, with which a file could otherwise command the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda code: repr(code[0])[1:-1], text)


def fixed(value: float, decimals: int) -> str:
    """Return `value` to so many decimals, never -0, and a plane wave's range as a dash."""
    return "-" if value == math.inf else f"{round(float(value), decimals) + 0.0:.{decimals}f}"
