"""Design a sounding with low sidelobes in angle and delay, or assess any sounding.

    dwchanest design --sounding room                       assess a preset or a file
    dwchanest design --sounding room -o better.toml        design one of the same budget
    dwchanest design --carrier 28e9 --sample-rate 100e6 --tx 4x4 --rx 16 --bits 2 \\
        --delay-spread 400e-9 --pilots 32 --symbols 48 -o link.toml

With -o, whatever is not given is taken from --sounding.
"""

import argparse
import math
import re
from dataclasses import asdict
from typing import Any

import numpy as np

from dwchanest.cli import options
from dwchanest.cli.output import fixed, print_json, print_table, tell
from dwchanest.files.arrays import read_array
from dwchanest.files.atomic import require_writable
from dwchanest.model.array import Array
from dwchanest.model.recipe import MAX_PHASE_BITS
from dwchanest.model.sounding import LOWEST_CARRIER_HZ, Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S
from dwchanest.sounding_design.assessment import Assessment, EndAssessment, assess
from dwchanest.sounding_design.design import design

_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_ARRAY_HELP = "elements in a line (16), rows x columns (4x8), or an array file"
# For each argument of `design`: its option, its help, and how to parse it.
_REQUEST: dict[str, tuple[str, str, dict[str, Any]]] = {
    "carrier_hz": ("--carrier", "the band's centre", dict(type=options.positive, metavar="HZ")),
    "sample_rate": ("--sample-rate", "samples a second", dict(type=options.positive, metavar="HZ")),
    "tx": ("--tx", _ARRAY_HELP, dict(metavar="ARRAY")),
    "rx": ("--rx", "likewise", dict(metavar="ARRAY")),
    "spacing_m": (
        "--spacing",
        "of lines and grids (default: half a wavelength)",
        dict(type=options.positive, metavar="M"),
    ),
    "tx_chains": ("--tx-chains", "default: 1", {}),
    "rx_chains": ("--rx-chains", "default: 1", {}),
    "bits": ("--bits", "of the phase shifters (default: 0, continuous)", {}),
    "switched": ("--switched", "whether beams change every symbol (default: they do)", _SWITCH),
    "pilot_count": ("--pilots", "pilot subcarriers in each symbol", {}),
    "symbols": ("--symbols", "symbols in a frame", {}),
    "preamble": ("--preamble", "for radios with separate clocks (default: none)", _SWITCH),
    "fft_len": ("--fft-len", "default: a power of two that holds four prefixes", {}),
    "cp_len": ("--cp-len", "default: enough for the delay spread", {}),
    "edge": ("--edge", "pilots stay within ±N carriers (default: 80%% of the band)", {}),
    "seed": ("--seed", "another gives another design (default: 0)", {}),
}
_NEEDED = ("carrier_hz", "sample_rate", "tx", "rx", "pilot_count", "symbols")
_MOST_SPOTS_SHOWN = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    options.add_sounding(parser, fallback="none; the options below describe the link")
    parser.add_argument("-o", "--output", metavar="FILE.toml", help="design, and save here")
    parser.add_argument(
        "--delay-spread", type=options.finite, metavar="SECONDS", help="the latest path to measure"
    )
    parser.add_argument(
        "--snr", type=options.finite, default=10.0, metavar="DB", help="of the expected error (10)"
    )
    options.add_json(parser, "one line for the report")
    group = parser.add_argument_group("what to design for")
    for name, (option, text, how) in _REQUEST.items():
        how = how or dict(type=options.whole(0), metavar="N")
        group.add_argument(option, dest=name, help=text, **how)


def run(args: argparse.Namespace) -> int:
    """Design and save if asked to, then report."""
    given = {name: getattr(args, name) for name in _REQUEST if getattr(args, name) is not None}
    sounding = None if args.sounding is None else options.sounding_of(args)
    if args.output is not None:
        require_writable(args.output)
        sounding = design(**_request(given, sounding, args.delay_spread))
        sounding.save(args.output)
        tell(f"wrote {args.output}")
    elif given:
        raise ValueError(f"{_REQUEST[next(iter(given))][0]} asks for a design; add -o FILE.toml")
    elif sounding is None:
        raise ValueError("there is nothing to do; give --sounding S to assess, or -o to design")
    report = assess(sounding, snr_db=args.snr, delay_spread_s=args.delay_spread)
    if args.json:
        print_json(asdict(report))
    else:
        _print_report(sounding, report)
    return 0


def _request(
    given: dict[str, Any], like: Sounding | None, spread_s: float | None
) -> dict[str, Any]:
    request = {} if like is None else _budget_of(like)
    if like is not None and (spread_s is not None or "sample_rate" in given):
        del request["cp_len"], request["fft_len"]
    request |= given
    missing = [_REQUEST[name][0] for name in _NEEDED if name not in request]
    if spread_s is None and "cp_len" not in request:
        missing.append("--delay-spread")
    if missing:
        raise ValueError(f"the design needs {', '.join(missing)}; give that, or --sounding S")
    if "spacing_m" in given and not given.keys() & {"tx", "rx"}:
        raise ValueError("--spacing belongs to --tx and --rx; give those too")
    # A carrier typed in GHz should get the sounding's question about units, not a huge spacing.
    wavelength_m = SPEED_OF_LIGHT_M_S / max(request["carrier_hz"], LOWEST_CARRIER_HZ)
    spacing_m = request.pop("spacing_m", wavelength_m / 2)
    for end in given.keys() & {"tx", "rx"}:
        request[end] = _array(given[end], spacing_m)
    return request | {"delay_spread_s": spread_s}


def _budget_of(s: Sounding) -> dict[str, Any]:
    same = "carrier_hz sample_rate tx rx tx_chains rx_chains symbols preamble fft_len cp_len"
    return {name: getattr(s, name) for name in same.split()} | {
        "pilot_count": len(s.pilot_carriers),
        "switched": 3 in (s.precoder.ndim, s.combiner.ndim),
        "bits": _bits_of(s),
    }


def _bits_of(s: Sounding) -> int:
    """Return the fewest bits that give the sounding's phases; 0 if none do, or it uses none."""
    turns = np.angle(np.r_[s.precoder.ravel(), s.combiner.ravel()]) / (2 * np.pi)
    for bits in range(1, MAX_PHASE_BITS + 1):
        if turns.any() and np.allclose(turns, np.round(turns * 2**bits) / 2**bits, 0, 1e-9):
            return bits
    return 0


def _array(text: str, spacing_m: float) -> Array:
    if size := re.fullmatch(r"(?:(\d+)\s*[xX×]\s*)?(\d+)", text.strip()):
        return Array.planar(int(size[1] or 1), int(size[2]), spacing_m)
    return read_array(text)


def _print_report(sounding: Sounding, report: Assessment) -> None:
    ends = _end_cells(report.tx, report.aod_std_deg), _end_cells(report.rx, report.aoa_std_deg)
    rows = [[name, ends[0][name], ends[1][name]] for name in ends[0]]
    print_table(repr(sounding), ["Angles", "transmit", "receive"], rows)
    link = {
        "delay resolution": _figure(report.delay_resolution_s * 1e9, " ns"),
        "unambiguous delay range": f"{report.delay_range_s * 1e9:,.1f} ns",
        "highest delay sidelobe": _level(report.delay_sidelobe_db),
        "blind pairs of directions": f"{report.blind_share:.1%}",
        "frame length": f"{report.frame_s * 1e6:,.1f} µs",
        "subcarriers that are pilots": f"{report.pilot_overhead:.1%}",
        "time in prefix and preamble": f"{report.time_overhead:.1%}",
        f"expected delay error at {report.snr_db:g} dB": _figure(report.delay_std_s * 1e9, " ns"),
        f"expected NMSE at {report.snr_db:g} dB": _level(report.nmse_db),
    }
    print_table("", ["Link", ""], link.items())
    for kind, lines in (("note", report.notes), ("warning", report.warnings)):
        for line in lines:
            print(f"{kind}: {line}")


def _end_cells(end: EndAssessment, std_deg: float) -> dict[str, str]:
    planar = np.isfinite(end.elevation_resolution_deg)
    spots = [f"({az:.0f}°, {el:.0f}°)" if planar else f"{az:.0f}°" for az, el in end.blind_deg]
    more = " …" * (len(spots) > _MOST_SPOTS_SHOWN)
    squint = f"{end.squint_deg:.2f}°, {end.squint_loss_db:.1f} dB lost"
    return {
        "azimuth resolution": _figure(end.azimuth_resolution_deg, "°"),
        "elevation resolution": _figure(end.elevation_resolution_deg, "°"),
        "highest sidelobe": _level(end.sidelobe_db),
        "weakest direction": _level(end.weakest_db),
        "blind directions": (" ".join(spots[:_MOST_SPOTS_SHOWN]) + more) or "none",
        "free of grating lobes": f"±{end.field_of_view_deg:.0f}°",
        "band-edge squint at 60°": "not known" if math.isnan(end.squint_deg) else squint,
        "expected azimuth error": _figure(std_deg, "°"),
    }


def _figure(value: float, unit: str) -> str:
    return f"{value:.3g}{unit}" if np.isfinite(value) else "unseen"


def _level(value_db: float) -> str:
    return f"{fixed(value_db, 1)} dB" if np.isfinite(value_db) else "none"
