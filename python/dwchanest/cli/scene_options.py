"""The simulated link of `loopback` and `simulate`: its sounding, scene and noise."""

import argparse

import numpy as np

from dwchanest.cli import options
from dwchanest.cli.output import tell
from dwchanest.files.numbers import counted
from dwchanest.files.scenes import MAX_DRAWS, is_cdl, read_scene
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, delay_window_s
from dwchanest.plots.planes import seen_angles

# With this share of the power out of reach, the NMSE cannot pass −20 dB.
_LATE_SHARE = 0.01


def add_scene_options(parser: argparse.ArgumentParser) -> None:
    """Add `--sounding`, `--snr`, `--frames`, `--seed` and the options that choose a scene."""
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


def scene_of(
    args: argparse.Namespace, sounding: Sounding, is_still: bool
) -> tuple[list[Paths], int]:
    """Return the time steps in the order of playing, and how many frames to send.

    With `is_still`, a CDL profile is drawn once rather than for each frame.
    """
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
        draws = args.step + (1 if is_still else args.frames or 1)
        chosen |= {"seed": args.seed, "draws": min(draws, MAX_DRAWS)}
    steps = [built_in_scene(sounding)]
    if args.rays is not None:
        steps = read_scene(args.rays, sounding, **chosen)
    if args.step >= len(steps):
        raise ValueError(
            f"--step is {args.step} but the scene has {counted(len(steps), 'time step')}; "
            f"give 0 to {len(steps) - 1}"
        )
    count = args.frames or len(steps) - args.step
    steps = steps[args.step :] + steps[: args.step]
    _warn_of_late_paths(sounding, steps[:count])
    return steps, count


def _warn_of_late_paths(sounding: Sounding, steps: list[Paths]) -> None:
    last_s = delay_window_s(sounding)[1]
    powers = [(abs(step.gain) ** 2, step.delay_s > last_s) for step in steps if step.gain.any()]
    share = np.mean([power[late].sum() / power.sum() for power, late in powers] or [0])
    if share > _LATE_SHARE:
        tell(
            f"warning: {share:.0%} of the scene's power arrives after {last_s * 1e9:.3g} ns, the "
            "longest delay that this sounding measures; give it a longer prefix and more pilots"
        )
