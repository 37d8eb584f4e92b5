"""Compare methods over many simulated trials, and write CSV and plots.

`paper` repeats the paper's experiments, and `cdl` compares the default method with least squares
and LMMSE on the five 3GPP CDL profiles. A sweep file of your own can be as short as:

    sounding = "room"
    methods = ["coherent", "omp"]
    [vary]
    snr_db = [0, 10, 20]

Each result is saved as it arrives: after an interruption, run the same command to go on.
"""

import argparse
import itertools
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from dwchanest.cli import options, output
from dwchanest.cli.summary import Summary
from dwchanest.files.atomic import as_path
from dwchanest.files.text import fold
from dwchanest.sweeps.cdl import cdl_sweep
from dwchanest.sweeps.file import read_sweep
from dwchanest.sweeps.paper import paper_sweep
from dwchanest.sweeps.plan import BOUND
from dwchanest.sweeps.results import Results, heading, value_text
from dwchanest.sweeps.runner import run_sweep

_QUICK_TRIALS = 2
_MOST_WORKERS = 1024
_MOST_FAILURES_SHOWN = 10
# The table's headings, with the summary's columns and their formats.
_SHOWN = {
    "trials": ("trials", "d"),
    "NMSE dB": ("nmse_db", ".1f"),
    "median": ("median_nmse_db", ".1f"),
    "AoD error °": ("aod_error_deg", ".3g"),
    "AoA error °": ("aoa_error_deg", ".3g"),
    "paths found": ("path_count", ".1f"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("sweep", metavar="SWEEP", help="a TOML file, `paper` or `cdl`")
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", help="for the results (default: NAME-results)"
    )
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--trials", type=options.whole(1), metavar="N", help="at each point, instead of the file's"
    )
    size.add_argument(
        "--quick",
        action="store_true",
        help=f"a first look: {_QUICK_TRIALS} trials, and only some points of `paper` or `cdl`",
    )
    place = parser.add_mutually_exclusive_group()
    place.add_argument(
        "--workers",
        type=options.whole(1, _MOST_WORKERS),
        metavar="N",
        help="processes on this machine (default: one a core)",
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to use instead")
    parser.add_argument(
        "--only", action="append", metavar="NAME", help="run just this method now; repeatable"
    )
    parser.add_argument("--restart", action="store_true", help="discard the folder's results")
    options.add_json(parser, "one line a method and point")


def run(args: argparse.Namespace) -> int:
    """Run the sweep. The status is 1 if every estimate failed."""
    is_paper = fold(args.sweep) == "paper"
    built_in = {"paper": paper_sweep, "cdl": cdl_sweep}.get(fold(args.sweep))
    sweep = built_in(args.quick) if built_in else read_sweep(args.sweep)
    sweep = replace(sweep, trials=_QUICK_TRIALS if args.quick else args.trials or sweep.trials)
    folder = as_path(args.output or f"{Path(args.sweep).stem}{'-quick' * args.quick}-results")
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; give a folder for the results with -o")
    results = run_sweep(
        sweep,
        folder,
        workers=args.workers or options.available_cores(),
        scheduler=args.scheduler,
        only=args.only,
        restart=args.restart,
        progress=_progress,
    )
    _tell_failures(results)
    results.write_csv(folder)
    _plot(results, folder, is_paper)
    _print(results, is_paper, args.json)
    output.tell(f"wrote summary.csv, trials.csv and plots to {folder}")
    _tell_flags(results)
    estimated = any(row["trials"] for row in results.summary() if row["method"] != BOUND.name)
    return 1 if results.failures() and not estimated else 0


@contextmanager
def _progress(left: int, total: int) -> Iterator[Callable[[], None]]:
    """Show a bar on a terminal, and in a log a line for each tenth of the work."""
    if left < total:
        output.tell(f"going on from earlier results: {left:,} of {total:,} trials are left")
    counter = itertools.count(1)

    def log() -> None:
        done = next(counter)
        if done * 10 // left > (done - 1) * 10 // left:
            output.tell(f"{done:,} of {left:,} trials")

    try:
        with output.progress("trials", left) as advance:
            yield advance if sys.stderr.isatty() else log
    except (KeyboardInterrupt, OSError):
        output.tell("finished trials are kept; run the command again, without --restart, to go on")
        raise


def _tell_failures(results: Results) -> None:
    failures = results.failures()
    for (name, cause), count in failures.most_common(_MOST_FAILURES_SHOWN):
        output.tell(f"warning: {name} failed in {count:,} trial(s): {cause}")
    if len(failures) > _MOST_FAILURES_SHOWN:
        output.tell("warning: more trials failed for other causes, which trials.csv gives")


def _tell_flags(results: Results) -> None:
    summary = Summary("estimate")
    for point, method in results.sweep.cases():
        flagged = results.values(point, method.name, "flags")
        for flags in flagged:
            summary.add_record(flags)
        summary.frames += len(results.values(point, method.name, "path_count")) - len(flagged)
    summary.tell()


def _plot(results: Results, folder: Path, is_paper: bool) -> None:
    from dwchanest.sweeps.paper_plots import write_paper_plots  # Matplotlib loads slowly
    from dwchanest.sweeps.plots import write_plots

    (write_paper_plots if is_paper else write_plots)(results, folder)


def _print(results: Results, is_paper: bool, as_json: bool) -> None:
    if as_json:
        for row in results.summary():
            output.print_json(row)
    elif is_paper:
        from dwchanest.sweeps.paper_plots import paper_table

        title = f"Channel NMSE on the pilots in dB, over {results.sweep.trials} trials"
        output.print_table(title, *paper_table(results))
    else:
        keys = [*results.sweep.points[0].settings, "method"]
        rows = [
            [value_text(row[key]) for key in keys]
            + [
                "" if math.isnan(row[key]) else f"{row[key]:{form}}"
                for key, form in _SHOWN.values()
            ]
            for row in results.summary()
        ]
        output.print_table("", [*map(heading, keys), *_SHOWN], rows)
