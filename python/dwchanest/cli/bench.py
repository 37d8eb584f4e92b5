"""Measure speed, memory and accuracy together.

A scan is one NumPy product of (16, 128, 16) by (16, 16, 128) complex64 on one thread, timed in
turns with each job, with the quickest kernels that the BLAS has for this processor.
Estimates are at 10 dB SNR, on one thread.
"""

import argparse
import importlib.util
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dwchanest.benchmarks.baseline import fair_baseline
from dwchanest.benchmarks.batch import measure_batch
from dwchanest.benchmarks.cases import growth_cases, standard_cases
from dwchanest.benchmarks.measure import measure
from dwchanest.cli import options
from dwchanest.cli.output import print_json, print_table, progress, tell
from dwchanest.files.scenes import read_scene

PARTS = ("estimators", "growth", "batch", "blocks", "graphs")
# What one turn adds to a run of the stream blocks, and of a whole graph.
SAMPLES_PER_TURN = 2**17
FRAMES_PER_TURN = 16
# And to a batch, which by default is a data set of 20,000 frames.
BATCH_FRAMES_PER_TURN = 320

Columns = dict[str, Callable[[Any], float]]
_TIMING: Columns = {
    "median ms": lambda row: 1e3 * row.median_s,
    "mean ms": lambda row: 1e3 * row.mean_s,
    "99% ms": lambda row: 1e3 * row.p99_s,
    "scan ms": lambda row: 1e3 * row.scan_s,
    "scans": lambda row: row.scans,
    "times as long": lambda row: row.times_reference,
    "peak MB": lambda row: row.peak_bytes / 1e6,
    "NMSE dB": lambda row: row.nmse_db,
}
_COMPARISON: Columns = {
    "MS/s": lambda row: row.rate / 1e6,
    "stock MS/s": lambda row: row.stock_rate / 1e6,
    "ratio": lambda row: row.ratio,
    "ratio by CPU time": lambda row: row.cpu_ratio,
}
_BATCH: Columns = {
    "estimates/s": lambda row: row.estimate_rate,
    "speed-up": lambda row: row.speed_up,
    "times the CPU": lambda row: row.cpu_ratio,
}
_THROUGHPUT: Columns = {
    "MS/s": lambda row: row.sample_rate / 1e6,
    "estimates/s": lambda row: row.estimate_rate,
    "NMSE dB": lambda row: row.nmse_db,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    parser.add_argument(
        "--rays", nargs="+", default=[], metavar="FILE", help="also time `room` on these scenes"
    )
    parser.add_argument(
        "--turns", type=options.whole(1, 10_000), default=64, metavar="N", help="(default: 64)"
    )
    options.add_json(parser, "one line a measurement")


def run(args: argparse.Namespace) -> int:
    """Run the chosen parts, and print a table for each."""
    scenes = {Path(file).stem: read_scene(file) for file in args.rays}
    timed = {
        "estimators": (standard_cases(scenes), args.turns),
        "growth": (growth_cases(), math.ceil(args.turns / 8)),
    }
    if parts := [part for part in timed if part in args.only]:
        baseline = fair_baseline()
        tell(f"a scan takes {1e3 * baseline.scan_s:.2f} ms in {baseline.description}")
        for part in parts:
            _report(args, part, _TIMING, measure(*timed[part], baseline))
    if "batch" in args.only:
        _report(args, "batch", _BATCH, measure_batch(BATCH_FRAMES_PER_TURN * args.turns))
    if args.only is PARTS and importlib.util.find_spec("pmt") is None:
        tell("the blocks and graphs are left out, since this Python has no GNU Radio")
        return 0
    if "blocks" in args.only:
        from gnuradio.dwchanest._bench_blocks import compare_blocks

        rows = compare_blocks(SAMPLES_PER_TURN * args.turns, min(args.turns, 5))
        _report(args, "blocks", _COMPARISON, rows)
    if "graphs" in args.only:
        from gnuradio.dwchanest._bench_graphs import measure_graphs

        _report(args, "graphs", _THROUGHPUT, measure_graphs(FRAMES_PER_TURN * args.turns))
    return 0


def _report(args: argparse.Namespace, part: str, columns: Columns, rows: Iterable[Any]) -> None:
    table = []
    with progress(part, None, show=not args.json) as advance:
        for row in rows:
            if args.json:
                print_json({"part": part, **asdict(row)})
            table.append([row.name, *(_figure(value(row)) for value in columns.values())])
            advance()
    if not args.json:
        print_table(part.capitalize(), ["", *columns], table)


def _figure(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
