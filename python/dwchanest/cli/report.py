"""Frames' results on their way out: as tables, as JSON Lines, and into a file."""

import argparse
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, TypeAlias

import numpy as np

from dwchanest.cli.options import add_json
from dwchanest.cli.output import fixed, print_json, print_lines, print_table
from dwchanest.cli.summary import Summary
from dwchanest.estimators.estimate import Estimate, is_seen
from dwchanest.files.numbers import to_array
from dwchanest.files.records import record
from dwchanest.files.results import ResultsWriter
from dwchanest.model.clusters import SPREAD_OF
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import FloatArray, IntArray
from dwchanest.plots.captions import fit_in_words

Report: TypeAlias = Callable[[Estimate | None, Mapping[str, Any]], None]

ANGLES = {"aod_deg": "AoD", "aod_el_deg": "AoD el", "aoa_deg": "AoA", "aoa_el_deg": "AoA el"}
RANGES = {"tx_range_m": "Tx range", "rx_range_m": "Rx range"}
_MOST_DIGITS = 6
_NOTES = {
    "snr_db": "SNR {:.1f} dB",
    "cfo_hz": "offset {:,.0f} Hz",
    "nmse_db": "NMSE {:.1f} dB",
    "clipped": "{:.2%} clipped",
}


def add_results(parser: argparse.ArgumentParser) -> None:
    """Add `--json`, `-o` and `--channel`."""
    add_json(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="save as .jsonl, .npz or .mat")
    parser.add_argument(
        "--channel",
        nargs="?",
        const="pilots",
        metavar="CARRIERS",
        help="save H in the .npz or .mat file too: on `pilots` (the default), on `all` "
        "subcarriers, or on a list such as -64,0,64",
    )


@contextmanager
def reporting(
    args: argparse.Namespace, sounding: Sounding, summary: Summary | None = None
) -> Iterator[Report]:
    """Yield `report(estimate, info)`, which does as the options of `add_results` ask.

    It saves to `-o`, prints for `--json` and counts in `summary`; tables for people are left to
    `print_estimate`.
    """
    carriers = channel_carriers(args, sounding)
    writer = None
    if args.output is not None:
        writer = ResultsWriter(args.output, sounding, channel_carriers=carriers)

    def report(estimate: Estimate | None, info: Mapping[str, Any]) -> None:
        if writer is not None:
            writer.write(estimate, info)
        if args.json:
            print_json(record(estimate, info))
        if summary is not None:
            summary.add(estimate, info)

    with writer or nullcontext():
        yield report


def print_estimate(estimate: Estimate | None, info: Mapping[str, Any]) -> None:
    """Print one frame's paths with their error bars. Angles that the arrays cannot see stay out."""
    if estimate is None:
        print_table(f"{_frame_name(info)}: {info['error']}", [], [])
        return
    paths, std = estimate.paths, estimate.std
    columns: dict[str, Any] = {"Path": range(len(paths))}
    if estimate.ids is not None:
        columns = {"Id": estimate.ids}
    for name, label in ANGLES.items():
        if is_seen(estimate, name):
            columns[f"{label} (deg)"] = _with_bars(getattr(paths, name), getattr(std, name))
    columns["Delay (ns)"] = _with_bars(paths.delay_s * 1e9, std.delay_s * 1e9)
    for name, label in RANGES.items():
        if np.isfinite(getattr(paths, name)).any():
            columns[f"{label} (m)"] = _with_bars(getattr(paths, name), getattr(std, name), 2)
    with np.errstate(divide="ignore"):
        columns["Gain (dB)"] = [fixed(gain, 1) for gain in 20 * np.log10(abs(paths.gain))]
    columns["Phase (deg)"] = [fixed(phase, 0) for phase in np.angle(paths.gain, deg=True)]
    if estimate.ids is not None or paths.doppler_hz.any():
        # A shift that is measured between frames has no error bar.
        bars_hz = np.where(np.isinf(std.doppler_hz), np.nan, std.doppler_hz)
        columns["Doppler (Hz)"] = _with_bars(paths.doppler_hz, bars_hz, 1)
    print_table(frame_title(estimate, info), list(columns), zip(*columns.values(), strict=True))
    if len(estimate.clusters):
        _print_clusters(estimate)
    print_remarks(estimate)


def _print_clusters(estimate: Estimate) -> None:
    clusters = estimate.clusters
    columns: dict[str, Any] = {"Cluster": range(len(clusters))}
    labels = {name: f"{label} (deg)" for name, label in ANGLES.items()} | {"delay_s": "Delay (ns)"}
    for name, label in labels.items():
        if is_seen(estimate, name):
            scale, digits = (1e9, 2) if name == "delay_s" else (1, 1)
            pairs = zip(getattr(clusters, name), getattr(clusters, SPREAD_OF[name]), strict=True)
            columns[label] = [
                f"{fixed(centre * scale, digits)} ± {spread * scale:.{digits}f}"
                for centre, spread in pairs
            ]
    columns["Power (dB)"] = [fixed(power, 1) for power in 10 * np.log10(clusters.power)]
    title = "Clusters, each ± its RMS spread"
    print_table(title, list(columns), zip(*columns.values(), strict=True))


def print_remarks(estimate: Estimate) -> None:
    """Print what goes below a frame's table: its spreads, its K-factor and its warnings."""
    spreads, lines = estimate.spreads, []
    figures = [f"delay {spreads.delay_s * 1e9:.3g} ns"] * math.isfinite(spreads.delay_s)
    for name, label in ANGLES.items():
        figures += [f"{label} {getattr(spreads, name):.1f} deg"] * math.isfinite(
            getattr(spreads, name)
        )
    if figures and math.isfinite(spreads.k_factor_db):
        lines.append(f"RMS spreads: {', '.join(figures)}. K-factor {spreads.k_factor_db:.1f} dB.")
    print_lines([*lines, *(f"Warning: {warning}" for warning in estimate.warnings)])


def frame_title(estimate: Estimate, info: Mapping[str, Any]) -> str:
    """Return one line on a frame as a whole."""
    notes = [fit_in_words(estimate)]
    notes += [form.format(info[key]) for key, form in _NOTES.items() if info.get(key)]
    if math.isfinite(estimate.expected_nmse_db):
        notes.append(f"expected NMSE {estimate.expected_nmse_db:.1f} dB")
    notes += ["poor fit"] * bool(estimate.poor_fit) + ["path limit reached"] * bool(estimate.capped)
    return f"{_frame_name(info)}: {', '.join(notes)}"


def _frame_name(info: Mapping[str, Any]) -> str:
    return f"{info['file']}, frame {info['frame']}" if "file" in info else f"Frame {info['frame']}"


def _with_bars(values: FloatArray, deviations: FloatArray, digits: int = 3) -> list[str]:
    """Use more digits where the smallest error bar would print as zero."""
    smallest = deviations[deviations > 0].min(initial=1)
    digits = min(max(digits, math.ceil(-math.log10(smallest))), _MOST_DIGITS)
    return [
        "unseen"
        if deviation == math.inf and math.isfinite(value)
        else fixed(value, digits) + f" ± {deviation:.{digits}f}" * math.isfinite(deviation)
        for value, deviation in zip(values, deviations, strict=True)
    ]


def channel_carriers(args: argparse.Namespace, sounding: Sounding) -> IntArray | None:
    """Return the subcarriers that `--channel` names, if it is given."""
    if args.channel is None:
        return None
    if args.output is None:
        raise ValueError("--channel needs a file to go to; add -o FILE.npz or -o FILE.mat")
    named = {"pilots": sounding.pilot_carriers, "all": sounding.carriers}
    if args.channel.lower() in named:
        return named[args.channel.lower()]
    try:
        return to_array("--channel", args.channel.split(","))
    except ValueError:
        raise ValueError(
            f"--channel is {args.channel!r}; give pilots, all, or subcarriers such as -64,0,64"
        ) from None
