"""Options that several commands share, and what they stand for."""

import argparse
from collections.abc import Callable
from typing import Any

from dwchanest.estimators.batch import available_cores as available_cores
from dwchanest.estimators.estimator import METHODS
from dwchanest.files.atomic import SIGMF_SUFFIXES
from dwchanest.files.calibrations import read_calibration
from dwchanest.files.numbers import to_number
from dwchanest.files.soundings import resolve_sounding
from dwchanest.model import checks
from dwchanest.model.presets import PRESETS
from dwchanest.model.sounding import Sounding


def whole(low: int, high: int | None = None) -> Callable[[str], int]:
    """Return an argparse `type` for a whole number within limits; 1e3 passes."""
    return _checked(lambda value: checks.whole_number("the value", value, low, high))


def finite(text: str) -> float:
    """An argparse `type` for a real number that is neither NaN nor infinite."""
    return _checked(lambda value: checks.real_number("the value", value))(text)


def positive(text: str) -> float:
    """An argparse `type` for a finite number above zero."""
    return _checked(lambda value: checks.positive_number("the value", value))(text)


def _checked(check: Callable[[Any], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return check(to_number("the value", text))
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def add_sounding(
    parser: argparse.ArgumentParser, default: str | None = None, fallback: str | None = None
) -> None:
    """Add `--sounding`. It is required unless it has a default, or a `fallback` to describe."""
    otherwise = f" (default: {default or fallback})" if default or fallback else ""
    parser.add_argument(
        "--sounding",
        metavar="S",
        default=default,
        required=not otherwise,
        help=f"a TOML file, a recording, or a preset: {', '.join(PRESETS)}{otherwise}",
    )


def sounding_of(args: argparse.Namespace) -> Sounding:
    """Return the sounding that `--sounding` names: a preset, a file, or that of a recording."""
    if not args.sounding.lower().endswith(SIGMF_SUFFIXES):
        return resolve_sounding(args.sounding)
    from dwchanest.files.recordings import Recording  # sigmf is slow to import

    sounding = Recording(args.sounding).sounding
    if sounding is None:
        raise ValueError(f"{args.sounding} has no sounding attached; give a TOML file or a preset")
    return sounding


def add_json(parser: argparse.ArgumentParser, what: str = "one line a frame") -> None:
    """Add `--json`. With it, only `output.print_json` reaches standard output."""
    parser.add_argument("--json", action="store_true", help=f"print JSON Lines, {what}")


def add_estimation(parser: argparse.ArgumentParser) -> None:
    """Add `--method`, `--track`, `--calibration` and the estimators' options."""
    group = parser.add_argument_group("estimation")
    group.add_argument(
        "--method",
        default="coherent",
        type=str.lower,
        help=f"one of {', '.join(METHODS)} (default: coherent)",
    )
    group.add_argument(
        "--track",
        action="store_true",
        help="start each frame from the last, and report path ids and Doppler shifts",
    )
    group.add_argument("--calibration", metavar="FILE", help="as `dwchanest calibrate` saves it")
    group.add_argument("--num-paths", type=whole(1), metavar="N", help="the path count, for esprit")
    group.add_argument("--max-paths", type=whole(1), metavar="N", help="the most paths to find")
    group.add_argument(
        "--delay-range",
        type=finite,
        nargs=2,
        metavar=("FIRST_S", "LAST_S"),
        help="the delays to search, in seconds (default: all that the pilots tell apart)",
    )
    group.add_argument(
        "--symbol-phase",
        type=str.lower,
        choices=("locked", "free"),
        help="free if each symbol has its own phase, as with beams stepped from a host "
        "(default: locked)",
    )
    group.add_argument(
        "--field-of-view",
        nargs="+",
        action="append",
        metavar="DEG",
        help="the directions to search: 30 (from broadside), -20 50 (azimuths) or -20 50 -10 10 "
        "(and elevations). Start with tx or rx for one end alone",
    )


def estimator_options(args: argparse.Namespace) -> dict[str, Any]:
    """Check the options of `add_estimation`; return the keywords for Estimator or Tracker.

    `args.method` and `args.track` are not among them.
    """
    checks.one_of("method", args.method, METHODS)
    if args.track and args.method != "coherent":
        raise ValueError(f"--track works with coherent, not {args.method}; leave one of them out")
    if args.method == "esprit" and args.num_paths is None:
        raise ValueError("esprit must be told the path count; add --num-paths N, or use esprit-mdl")
    if args.method != "esprit" and args.num_paths is not None:
        raise ValueError(f"{args.method} finds the path count itself; --max-paths N limits it")
    if args.symbol_phase == "free" and args.method != "coherent":
        raise ValueError(f"--symbol-phase works with coherent, not {args.method}; leave one out")
    options = {
        "symbol_phase": "free" if args.symbol_phase == "free" else None,
        "calibration": None if args.calibration is None else read_calibration(args.calibration),
        "num_paths": args.num_paths,
        "max_paths": args.max_paths,
        "delay_range_s": args.delay_range and tuple(args.delay_range),
        "field_of_view_deg": args.field_of_view and _field_of_view(args.field_of_view),
    }
    return {name: value for name, value in options.items() if value is not None}


def _field_of_view(flags: list[list[str]]) -> dict[str, Any]:
    views: dict[str, Any] = {}
    for words in flags:
        ends = words[:1] if words[0] in ("tx", "rx") else ["tx", "rx"]
        try:
            degrees = [float(word) for word in words[len(ends) == 1 :]]
            view = {1: degrees[0], 2: degrees, 4: [degrees[:2], degrees[2:]]}[len(degrees)]
        except (ValueError, LookupError):
            raise ValueError(
                f"--field-of-view is {' '.join(words)}; give 1, 2 or 4 angles, after the file"
            ) from None
        views |= dict.fromkeys(ends, view)
    return views
