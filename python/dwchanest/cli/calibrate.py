"""Learn the elements' gains and coupling, and each RF chain's gain, delay and response.

Record ordinary scenes. Known angles for one of them fix the tilt that the others cannot show:

    dwchanest calibrate hall.sigmf-meta desk.sigmf-meta walk.sigmf-meta -o array.toml
    dwchanest calibrate walk.sigmf-meta --at ahead.sigmf-meta 0 0 -o array.toml

Or record a line-of-sight source at known angles, turning both arrays between recordings:

    dwchanest calibrate --at left.sigmf-meta 30 -20 --at ahead.sigmf-meta 0 10 \\
        --at right.sigmf-meta -30 40 -o array.toml

The chains get new phases when the radios restart. One recording measures them again:

    dwchanest calibrate --at ahead.sigmf-meta 0 0 --keep-elements array.toml -o today.toml

Files of measured CSI may stand for the recordings, with the options that `estimate` takes.
"""

import argparse
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from dwchanest.cli import options
from dwchanest.cli.output import fixed, print_json, print_table, tell
from dwchanest.cli.sources import Source, add_source_options, open_source
from dwchanest.files.atomic import require_writable
from dwchanest.files.calibrations import read_calibration, write_calibration
from dwchanest.files.numbers import to_number
from dwchanest.link.calibrating.calibrate import CalibrationReport, calibrate
from dwchanest.model import checks
from dwchanest.model.calibration import ENDS
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

_ANGLES = ("aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "recordings",
        nargs="*",
        metavar="REC",
        help="recordings of scenes whose angles are not known; give them before any --at",
    )
    parser.add_argument(
        "--scene",
        nargs="+",
        action="append",
        default=[],
        metavar="FILE",
        help="one such recording that has a file for each chain; repeat",
    )
    parser.add_argument(
        "--at",
        nargs="+",
        action="append",
        default=[],
        metavar=("REC AOD AOA", "AOD_EL AOA_EL"),
        help="a recording (or its files, one a chain) and its strongest path's angles in "
        "degrees, with ? for an azimuth that is not known; repeat",
    )
    parser.add_argument("-o", "--output", required=True, metavar="FILE.toml")
    parser.add_argument(
        "--keep-elements", metavar="FILE", help="keep this calibration's elements; measure chains"
    )
    parser.add_argument(
        "--frames", type=options.whole(1), metavar="N", help="of each recording (default: all)"
    )
    add_source_options(parser, "the one attached to the first recording")
    options.add_json(parser, "one line for the report")


def run(args: argparse.Namespace) -> int:
    """Measure, save and report."""
    scenes = [[name] for name in args.recordings] + args.scene
    given = [(each, [np.nan, np.nan, 0, 0]) for each in scenes]
    given += map(_files_and_angles, args.at)
    if not given:
        raise ValueError("there are no recordings; name some, or give --at REC AOD AOA")
    files, angles = zip(*given, strict=True)
    require_writable(args.output)
    kept = None if args.keep_elements is None else read_calibration(args.keep_elements)
    first = open_source(files[0], args)
    sounding = first.sounding
    sources = [first, *(open_source(each, args, sounding) for each in files[1:])]
    recordings = [_good_frames(source, args.frames) for source in sources]
    directions: dict[str, Any] = dict(zip(_ANGLES, np.transpose(angles), strict=True))
    report = calibrate(sounding, recordings, keep_elements=kept, **directions)
    write_calibration(report.calibration, args.output)
    if args.json:
        print_json({name: value for name, value in vars(report).items() if name != "calibration"})
    else:
        _print_report(sounding, report, [each[0] for each in files])
    for warning in report.warnings:
        tell(f"warning: {warning}")
    tell(f"wrote {args.output}")
    return 0


def _files_and_angles(words: list[str]) -> tuple[list[str], list[float]]:
    angles: list[float] = []
    for word in reversed(words[1:]):
        try:
            angles.insert(0, _angle(word))
        except ValueError:
            break
    if len(angles) not in (2, 4):
        raise ValueError(
            f"--at {' '.join(words)} does not end in 2 or 4 angles; give the recording, the "
            "azimuths of departure and arrival, and for planar arrays the two elevations"
        )
    return words[: -len(angles)], [*angles, 0.0, 0.0][:4]


def _angle(word: str) -> float:
    return np.nan if word == "?" else checks.real_number("the angle", to_number("the angle", word))


def _good_frames(source: Source, most: int | None) -> Iterator[ComplexArray]:
    observations = source.frames(lambda steps: None, 0, None)
    return itertools.islice((y for y, _ in observations if y is not None), most)


def _print_report(sounding: Sounding, report: CalibrationReport, names: list[str]) -> None:
    rows = [
        [number, name, frames, f"{stray_db:.0f} dB" if np.isfinite(stray_db) else "none"]
        for number, (name, frames, stray_db) in enumerate(
            zip(names, report.frames, report.stray_db, strict=True)
        )
    ]
    print_table(repr(sounding), ["#", "recording", "frames", "stray arrival"], rows)
    found, chains, elements = vars(report.calibration), [], []
    for end, word in ENDS.items():
        pairs = zip(found[f"{end}_chain_gain"], found[f"{end}_chain_delay_s"], strict=True)
        for number, (gain, delay_s) in enumerate(pairs):
            level_db, phase_deg = _polar(gain)
            cells = map(fixed, (level_db, phase_deg, delay_s * 1e9), (2, 1, 3))
            response = found[f"{end}_chain_response"]
            ripple = "" if response is None else f"{np.ptp(_polar(response[number])[0]):.2f}"
            chains.append([f"{word} {number}", *cells, ripple])
        seen = np.isfinite(report.std[f"{end}_element_gain"])
        spreads = _polar(found[f"{end}_element_gain"][seen])
        rms = [f"{np.sqrt(np.mean(each**2)):.2f}" if seen.any() else "" for each in spreads]
        coupling = found[f"{end}_coupling"]
        leak = "" if coupling is None else f"{_polar(coupling - np.eye(len(seen)))[0].max():.0f}"
        elements.append([word, f"{seen.sum()} of {len(seen)}", *rms, leak])
    print_table("", ["chain", "gain (dB)", "phase (°)", "delay (ns)", "ripple (dB)"], chains)
    heads = ["elements", "known", "RMS gain (dB)", "RMS phase (°)", "coupling (dB)"]
    print_table("", heads, elements)
    if np.isfinite(report.error_db):
        print(f"Expected error toward other directions: {report.error_db:.1f} dB")


def _polar(gain: Any) -> tuple[Any, Any]:
    return 20 * np.log10(np.maximum(abs(gain), 1e-9)), np.degrees(np.angle(gain))
