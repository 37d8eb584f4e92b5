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
from dwchanest.estimators.estimate import Estimate
from dwchanest.files.atomic import require_writable
from dwchanest.files.numbers import counted
from dwchanest.files.scenes import MAX_DRAWS, is_cdl, read_scene
from dwchanest.model.observation import paths_nmse_db
from dwchanest.model.pairing import on_clock_of
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, delay_window_s
from dwchanest.plots.planes import seen_angles

# With this share of the power out of reach, the NMSE cannot pass −20 dB.
_LATE_SHARE = 0.01


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    options.add_sounding(parser, default="room")
    parser.add_argument(
        "--snr",
        type=options.finite,
        default=10.0,
        metavar="DB",
        help="of each pilot behind the combiner (default: 10)",
    )
    parser.add_argument(
        "--frames",
        type=options.whole(1),
        metavar="N",
        help="default: one a time step; after the last step the scene starts again",
    )
    parser.add_argument(
        "--seed", type=options.whole(0), default=1, help="of the noise, and of a CDL profile"
    )
    add_results(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw the last frame: .png, .pdf or .svg")
    scene = parser.add_argument_group("scene")
    scene.add_argument(
        "--rays",
        metavar="SCENE",
        help="CDL-A to CDL-E, a Q-D ray file, Sionna RT paths (.npz), a DeepMIMO scenario's "
        "folder, or paths in CSV or TOML",
    )
    scene.add_argument(
        "--delay-spread",
        type=options.finite,
        metavar="SECONDS",
        help="of a CDL profile (default: 10e-9)",
    )
    scene.add_argument(
        "--step", type=options.whole(0), default=0, metavar="N", help="the first time step"
    )
    scene.add_argument(
        "--link",
        type=options.whole(0),
        nargs="+",
        metavar="N",
        help="Q-D: TX RX [PAA_TX PAA_RX] (default: the file's first). Sionna RT and DeepMIMO: "
        "TX [RX [LAST_RX]], with one step for each receiver (default: 0)",
    )
    for end, name in (("tx", "transmit"), ("rx", "receive")):
        scene.add_argument(
            f"--{end}-orientation",
            type=options.finite,
            nargs="+",
            metavar="DEG",
            help=f"where the {name} array faces: azimuth [elevation [roll]] "
            "(default: along x, or as Sionna's device)",
        )
    options.add_estimation(parser)


def run(args: argparse.Namespace) -> int:
    """Run the flowgraph, and report each frame as it comes."""
    from gnuradio.dwchanest._loopback_graph import loopback_frames

    sounding = options.sounding_of(args)
    keywords = options.estimator_options(args) | {"method": args.method, "track": args.track}
    steps, count = _scene(args, sounding)
    _warn_of_late_paths(sounding, steps[:count])
    if args.plot is not None:
        from dwchanest.plots.style import figure_format

        figure_format(require_writable(args.plot))
    errors_db, last = [], None
    with ExitStack() as stack:
        report = stack.enter_context(reporting(args, sounding))
        shows_bar = not (args.json and results_on_terminal())
        advance = stack.enter_context(progress("Sounding", count, shows_bar))
        frames = loopback_frames(sounding, steps, count, args.snr, args.seed, keywords)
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
    return 0


def built_in_scene(sounding: Sounding) -> Paths:
    """Return a direct path and four echoes, within the delays that `sounding` can measure."""
    seen = seen_angles(sounding)
    return Paths(
        aod_deg=[52.0, -8.0, 21.0, -47.0, 24.0],
        aoa_deg=[-31.0, 14.0, 57.0, 38.0, -62.0],
        aod_el_deg=np.array([-6.0, 24.0, -3.0, -18.0, 9.0]) * ("aod_el_deg" in seen),
        aoa_el_deg=np.array([6.0, 29.0, 2.0, -21.0, -11.0]) * ("aoa_el_deg" in seen),
        delay_s=np.array([0.06, 0.17, 0.29, 0.44, 0.61]) * delay_window_s(sounding)[1],
        gain=10 ** (np.array([0.0, -5.0, -8.0, -12.0, -16.0]) / 20) * np.exp(2.4j * np.arange(5)),
    )


def _scene(args: argparse.Namespace, sounding: Sounding) -> tuple[list[Paths], int]:
    """Return the time steps in the order of playing, and how many frames to send."""
    chosen = {
        "link": args.link,
        "tx_orientation_deg": args.tx_orientation,
        "rx_orientation_deg": args.rx_orientation,
    }
    chosen = {name: value for name, value in chosen.items() if value is not None}
    if chosen and (args.rays is None or args.rays.lower().endswith((".csv", ".toml"))):
        raise ValueError("--link and the orientations apply to a ray file; give one with --rays")
    if args.delay_spread is not None:
        if not is_cdl(args.rays):
            raise ValueError("--delay-spread applies to a CDL profile; add --rays CDL-A to CDL-E")
        chosen["delay_spread_s"] = args.delay_spread
    if is_cdl(args.rays):
        draws = args.step + (1 if args.track else args.frames or 1)
        chosen |= {"seed": args.seed, "draws": min(draws, MAX_DRAWS)}
    steps = [built_in_scene(sounding)]
    if args.rays is not None:
        steps = read_scene(args.rays, sounding, **chosen)
    if args.step >= len(steps):
        raise ValueError(
            f"--step is {args.step} but the scene has {counted(len(steps), 'time step')}; "
            f"give 0 to {len(steps) - 1}"
        )
    return steps[args.step :] + steps[: args.step], args.frames or len(steps) - args.step


def _warn_of_late_paths(sounding: Sounding, steps: list[Paths]) -> None:
    last_s = delay_window_s(sounding)[1]
    powers = [(abs(step.gain) ** 2, step.delay_s > last_s) for step in steps if step.gain.any()]
    share = np.mean([power[late].sum() / power.sum() for power, late in powers] or [0])
    if share > _LATE_SHARE:
        tell(
            f"warning: {share:.0%} of the scene's power arrives after {last_s * 1e9:.3g} ns, the "
            "longest delay that this sounding measures; give it a longer prefix and more pilots"
        )


def _judge(estimate: Estimate, truth: Paths) -> tuple[Paths, float]:
    """Return the truth as the receiver could know it, and the estimate's NMSE in dB."""
    if estimate.sounding.preamble:
        truth = on_clock_of(estimate.sounding, truth, estimate.paths)
    return truth, paths_nmse_db(estimate.sounding, estimate.paths, truth)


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
            f"{link.tx.elements}×{link.rx.elements} elements, {link.sample_rate / 1e9:g} GHz wide "
            f"at {link.carrier_hz / 1e9:g} GHz: one frame at {args.snr:g} dB SNR gives "
            f"an NMSE of {info['nmse_db']:.1f} dB"
        )
        save_figure(comparison_figure(estimate, truth, title), args.plot)
        tell(f"wrote {args.plot}")
