"""The options of commands that read recordings."""

import argparse
from collections.abc import Callable, Iterator

from dwchanest.cli import options
from dwchanest.files.frames import Observation, observations
from dwchanest.files.recordings import Recording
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


def observations_of(
    recording: Recording,
    sounding: Sounding,
    args: argparse.Namespace,
    advance: Callable[[int], None],
) -> Iterator[Observation]:
    """Return an iterator of (y, info), read as the options of `add_recording_options` say."""
    return observations(recording, sounding, advance)
