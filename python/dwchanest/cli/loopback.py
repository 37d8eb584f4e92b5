"""Run the whole flowgraph on a simulated channel, and compare the estimates with the truth.

    sounding_source -> channel_emulator -> frame_sync -> pilot_extractor -> vem_estimator

The channel is a built-in scene of five paths, a file of paths, a ray-traced scene played one step
a frame, or a CDL profile drawn anew for each frame (once with --track). NMSE is over the whole
band. With a preamble it leaves out the delay and phase common to all paths, which such a receiver
cannot know.
"""

import argparse
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from dwchanest.cli import options
from dwchanest.cli.comparison import print_comparison
from dwchanest.cli.output import progress, results_on_terminal, tell
from dwchanest.cli.report import add_results, reporting
from dwchanest.cli.scene_options import add_scene_options, scene_of
from dwchanest.cli.summary import Summary
from dwchanest.estimators.estimate import Estimate
from dwchanest.files.atomic import require_writable
from dwchanest.files.numbers import counted
from dwchanest.link.emulator.faults import KINDS
from dwchanest.model.array import describe_array
from dwchanest.model.observation import paths_nmse_db
from dwchanest.model.pairing import on_clock_of
from dwchanest.model.paths import Paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_scene_options(parser)
    add_results(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw the last frame: .png, .pdf or .svg")
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="TEXT",
        help=f"a fault to rehearse, such as 'spur db=-10 hz=2e7'; the kinds: {', '.join(KINDS)}",
    )
    options.add_estimation(parser)


def run(args: argparse.Namespace) -> int:
    """Run the flowgraph, and report each frame as it comes."""
    from gnuradio.dwchanest._loopback_graph import loopback_frames

    sounding = options.sounding_of(args)
    keywords = options.estimator_options(args) | {"method": args.method, "track": args.track}
    steps, count = scene_of(args, sounding, is_still=args.track)
    if args.plot is not None:
        from dwchanest.plots.style import figure_format

        figure_format(require_writable(args.plot))
    errors_db, last, summary = [], None, Summary()
    with ExitStack() as stack:
        report = stack.enter_context(reporting(args, sounding, summary))
        shows_bar = not (args.json and results_on_terminal())
        advance = stack.enter_context(progress("Sounding", count, shows_bar))
        frames = loopback_frames(sounding, steps, count, args.snr, args.seed, keywords, args.fault)
        for step, estimate, info in stack.enter_context(closing(frames)):
            if estimate is not None:
                truth, info["nmse_db"] = _judge(estimate, steps[step])
                if len(truth) or last is None:  # A blocked step has nothing to show.
                    last = estimate, truth, info
            errors_db.append(info.get("nmse_db", np.nan))
            report(estimate, info | {"step": (args.step + step) % len(steps)})
            advance()
    if last is None:
        raise ValueError(f"none of {counted(count, 'frame')} came through; try a higher --snr")
    if len(errors_db) < count:
        tell(f"warning: {count - len(errors_db):,} of {counted(count, 'frame')} were not found")
    _conclude(args, *last, np.array(errors_db))
    summary.tell()
    return 0


def _judge(estimate: Estimate, truth: Paths) -> tuple[Paths, float]:
    """Return the truth as the receiver could know it, and the estimate's NMSE in dB."""
    if estimate.sounding.preamble:
        truth = on_clock_of(estimate.sounding, truth, estimate.paths, estimate.clusters)
    return truth, paths_nmse_db(estimate.sounding, estimate.paths, truth, estimate.clusters)


def _conclude(
    args: argparse.Namespace,
    estimate: Estimate,
    truth: Paths,
    info: dict[str, Any],
    errors_db: np.ndarray,
) -> None:
    if not args.json:
        print(f"{estimate.sounding!r}\n")
        print_comparison(estimate, truth, info)
        known_db = errors_db[np.isfinite(errors_db)]
        if len(known_db) > 1:
            print(
                f"NMSE over {counted(len(known_db), 'frame')}: median {np.median(known_db):.1f} dB,"
                f" best {known_db.min():.1f} dB, worst {known_db.max():.1f} dB",
                flush=True,
            )
    if args.output is not None:
        tell(f"wrote {args.output}: {counted(len(errors_db), 'frame')}")
    if args.plot is not None:
        from dwchanest.plots.path_plots import comparison_figure
        from dwchanest.plots.style import save_figure

        link = estimate.sounding
        title = (
            f"{describe_array(link.tx)} to {describe_array(link.rx)}, "
            f"{link.sample_rate / 1e9:g} GHz wide at {link.carrier_hz / 1e9:g} GHz: "
            f"NMSE {info['nmse_db']:.1f} dB at {args.snr:g} dB SNR"
        )
        save_figure(comparison_figure(estimate, truth, title), args.plot)
        tell(f"wrote {args.plot}")
