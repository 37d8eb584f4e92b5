"""The options of commands that read recordings."""

import argparse
from collections.abc import Iterator, Sequence

from dwchanest.cli import options
from dwchanest.files.atomic import FilePath
from dwchanest.files.frames import Observation, read_frames
from dwchanest.model.sounding import Sounding


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    """Add `--datatype` and `--tuned-hz`."""
    parser.add_argument(
        "--datatype",
        metavar="TYPE",
        help="of raw files: cf32_le (the default), ci16_le, ci8, cu8, or another SigMF type",
    )
    parser.add_argument(
        "--tuned-hz",
        type=options.finite,
        metavar="HZ",
        help="what the radios were tuned to, if that is an intermediate frequency",
    )


def frames_of(
    recording: FilePath | Sequence[FilePath], sounding: Sounding, args: argparse.Namespace
) -> Iterator[Observation]:
    """Return an iterator of (y, info), read as the options of `add_recording_options` say."""
    return read_frames(recording, sounding, datatype=args.datatype, tuned_hz=args.tuned_hz)[1]
