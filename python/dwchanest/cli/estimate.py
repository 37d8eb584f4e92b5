"""Find the paths in every frame of a recording, or of measured channel matrices (CSI).

Recordings: SigMF, or one recording or raw file for each receive chain. Without a preamble, frames
start at the first sample.

CSI: .npy, .npz, .mat, HDF5, Touchstone, a folder of Touchstone files with a table of positions,
a capture of the Intel 5300 or Atheros CSI tool, or a TOML layout that names its file. Give the file
alone to see what it holds and which options it needs.

    dwchanest estimate air.sigmf-meta -o air.mat
    dwchanest estimate room.mat --axes frame,carrier,rx --rx ula:3:0.5wl --plot room.png
    dwchanest estimate day*.h5 --layout lab.toml -o 'results/{}.npz' --scheduler tcp://HOST:8786
"""

import argparse
from contextlib import ExitStack, closing
from typing import Any

from dwchanest.cli import options
from dwchanest.cli.estimation import Estimation
from dwchanest.cli.output import progress, results_on_terminal, tell
from dwchanest.cli.report import add_results, frame_title, print_estimate, reporting
from dwchanest.cli.sources import add_source_options, holds_csi, open_source
from dwchanest.cli.summary import Summary
from dwchanest.estimators.batch import MAX_WORKERS
from dwchanest.files.atomic import require_writable
from dwchanest.files.numbers import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("recording", nargs="+", metavar="FILE")
    add_results(parser)
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="draw the last frame, or with --track each path over time: .png, .pdf or .svg",
    )
    parser.add_argument(
        "--frames", type=options.whole(1), metavar="N", help="the first N alone (default: all)"
    )
    add_source_options(parser, "the one attached to the recording")
    options.add_estimation(parser)
    group = parser.add_argument_group(
        "data sets", "In -o, {} stands for each file's name; one .jsonl file can hold them all."
    )
    place = group.add_mutually_exclusive_group()
    place.add_argument(
        "--workers",
        type=options.whole(1, MAX_WORKERS),
        metavar="N",
        help="cores to use (default: all; --track takes a file's frames in turn)",
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to use instead")
    group.add_argument(
        "--each", action="store_true", help="each file is a recording, not one chain of one"
    )
    group.add_argument(
        "--resume",
        action="store_true",
        help="keep finished parts, so that the same command goes on after an interruption "
        "(always so with -o and several files, or --scheduler)",
    )


def run(args: argparse.Namespace) -> int:
    """Estimate, and print tables unless the results go to JSON or a file."""
    options.estimator_options(args)
    is_apart = args.each or holds_csi(args.recording[0], args)
    inputs = [[name] for name in args.recording] if is_apart else [args.recording]
    workers = args.workers or options.available_cores()
    is_data_set = args.scheduler is not None or args.resume
    if args.output is not None:
        is_data_set = is_data_set or len(inputs) > 1 or "{}" in args.output
    elif is_data_set:
        raise ValueError("--scheduler and --resume need files to keep results in; add -o FILE")
    if args.plot is not None:
        if is_data_set or len(inputs) > 1:
            raise ValueError("--plot draws one file's frames; give that file alone")
        from dwchanest.plots.style import figure_format  # Matplotlib loads slowly

        figure_format(require_writable(args.plot))
    if is_data_set:
        from dwchanest.cli.data_set import run_data_set

        return run_data_set(inputs, args, workers)
    summary = Summary()
    try:
        for files in inputs:
            _estimate(files, {"file": files[0]} if inputs[1:] else {}, args, workers, summary)
    finally:
        if summary.frames:
            summary.tell()
    return 0


def _estimate(
    files: list[str],
    label: dict[str, str],
    args: argparse.Namespace,
    workers: int,
    summary: Summary,
) -> None:
    source = open_source(files, args)
    shows_tables = not args.json and args.output is None
    last: Any = None
    tracks = None
    if args.track and args.plot is not None:
        from dwchanest.plots.track_plots import TrackPlot

        tracks = TrackPlot()
    with ExitStack() as stack:
        report = stack.enter_context(reporting(args, source.sounding, summary))
        estimation = Estimation(source, args)
        shows_bar = not ((shows_tables or args.json) and results_on_terminal())
        advance = stack.enter_context(progress("Estimating", source.length, shows_bar))
        results = estimation.results(source.frames(advance, 0, args.frames), workers)
        for estimate, info in stack.enter_context(closing(results)):
            report(estimate, label | info)
            if shows_tables:
                print_estimate(estimate, label | info)
            if tracks and estimate is not None:
                tracks.add(estimate, estimation.time_s)
            last = last if estimate is None else (estimate, info)
    if args.output is not None:
        tell(f"wrote {args.output}: {counted(summary.frames, 'frame')}")
    if args.plot is not None:
        if last is None:
            raise ValueError(f"no frame could be estimated, so {args.plot} is not drawn")
        if tracks:
            tracks.draw(args.plot)
        else:
            last[0].plot(args.plot, title=frame_title(*last))
        tell(f"wrote {args.plot}")
