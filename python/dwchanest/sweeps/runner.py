"""Runs the trials of a sweep that its journal does not hold yet."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from dwchanest.model import checks
from dwchanest.sweeps.journal import Journal, open_journal
from dwchanest.sweeps.plan import Method, Point, Sweep
from dwchanest.sweeps.results import Results
from dwchanest.sweeps.trial import Outcome, Trial
from dwchanest.sweeps.workers import run_trials

Progress = Callable[[int, int], AbstractContextManager[Callable[[], None]]]


def run_sweep(
    sweep: Sweep,
    folder: Path,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    only: Collection[str] | None = None,
    restart: bool = False,
    progress: Progress = lambda left, total: nullcontext(lambda: None),
) -> Results:
    """Return every result, running what is missing. The numbers do not depend on where it ran.

    Args:
        sweep: what to run.
        folder: holds the journal.
        workers: processes on this machine.
        scheduler: the address of a Dask scheduler to use instead.
        only: names of the methods to run now; by default all.
        restart: discard the journal first.
        progress: given the trials left and in all, yields a function to call after each.
    """
    names = [checks.one_of("method", name, sweep.method_names) for name in only or ()]
    cases = {point.case(method) for point, method in sweep.cases()}
    with open_journal(folder, cases, restart) as journal:
        left = sum(1 for _ in _missing(sweep, journal, names))
        trials = (
            (point, Trial.at(point, number, methods))
            for point, number, methods in _missing(sweep, journal, names)
        )
        with progress(left, sweep.trials * len(sweep.points)) as advance:

            def finished(point: Point, trial: Trial, outcomes: list[Outcome]) -> None:
                for method, outcome in zip(trial.methods, outcomes, strict=True):
                    journal.add(point.case(method), trial.number, outcome)
                advance()

            if left:
                run_trials(trials, finished, min(workers, left), scheduler)
        return Results(sweep, journal.outcomes)


def _missing(
    sweep: Sweep, journal: Journal, names: Collection[str]
) -> Iterator[tuple[Point, int, tuple[Method, ...]]]:
    """Yield each unfinished trial's point and number, and the methods that it lacks."""
    for point in sweep.points:
        cases = {m: point.case(m) for m in point.methods if not names or m.name in names}
        for number in range(sweep.trials):
            if methods := tuple(m for m in cases if (cases[m], number) not in journal.outcomes):
                yield point, number, methods
