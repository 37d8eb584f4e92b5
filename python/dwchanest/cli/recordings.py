"""The options of commands that read recordings."""

import argparse
from collections.abc import Callable, Iterator

from dwchanest.cli import options
from dwchanest.files.frames import Observation, observations
from dwchanest.files.recordings import Recording
from dwchanest.model.sounding import Sounding


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    """Add `--datatype`, `--tuned-hz`, `--swap-iq` and `--swap-iq-on`."""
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
    swap = parser.add_mutually_exclusive_group()
    swap.add_argument(
        "--swap-iq", action="store_true", help="exchange I and Q, which inverts the spectrum"
    )
    swap.add_argument(
        "--swap-iq-on",
        type=_chains,
        metavar="CHAINS",
        help="likewise on some receive chains only, such as 0,2",
    )


def _chains(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no list of chains; give 3, or 0,2") from None


def observations_of(
    recording: Recording,
    sounding: Sounding,
    args: argparse.Namespace,
    advance: Callable[[int], None],
) -> Iterator[Observation]:
    """Return an iterator of (y, info), read as the options of `add_recording_options` say."""
    return observations(recording, sounding, advance, swap_iq=args.swap_iq_on or args.swap_iq)
