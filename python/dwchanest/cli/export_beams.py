"""Write one end's beams as a table of phases for a front end, one row a beam.

An element's weight is exp(+j·phase), at both ends. The table reads back as a codebook.
"""

import argparse

from dwchanest.cli import options
from dwchanest.files.atomic import write_text
from dwchanest.files.codebooks import phase_table
from dwchanest.link.stepping import STEPS, stepping


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    options.add_sounding(parser)
    parser.add_argument(
        "--end",
        required=True,
        choices=("tx", "rx"),
        type=str.lower,
        help="the precoder (tx) or the combiner (rx)",
    )
    parser.add_argument(
        "--step",
        default="index",
        choices=STEPS,
        help="how the front end is stepped, which sets the rows' order (default: index, a row a "
        "symbol)",
    )
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="default: standard output")


def run(args: argparse.Namespace) -> int:
    """Write the table."""
    sounding = options.sounding_of(args)
    beams = sounding.precoder if args.end == "tx" else sounding.combiner
    if beams.ndim == 3:
        beams = beams[stepping(sounding, args.end, args.step).table]
    table = phase_table(beams)
    if args.output is None:
        print(table, end="")
    elif not args.output.lower().endswith((".csv", ".txt")):
        raise ValueError(f"the table is CSV, but {args.output} is not named so; end it in .csv")
    else:
        write_text(args.output, table)
    return 0
