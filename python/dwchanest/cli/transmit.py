"""Write a sounding's waveform as SigMF: cf32_le, with the transmit chains interleaved.

Frames follow each other with no gap, so a radio can play the file in a loop.
"""

import argparse
import errno
import shutil
from contextlib import ExitStack

import numpy as np

from dwchanest.cli import options
from dwchanest.cli.output import progress, tell
from dwchanest.files.numbers import counted
from dwchanest.files.recording_writer import SAMPLE_TYPE, RecordingWriter, recording_paths
from dwchanest.link.ofdm import modulate, peak_scale


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    options.add_sounding(parser)
    parser.add_argument(
        "--frames", type=options.whole(1), default=1, metavar="N", help="default: 1"
    )
    parser.add_argument("-o", "--output", required=True, metavar="TX.sigmf-meta")
    parser.add_argument(
        "--peak",
        type=options.positive,
        metavar="LEVEL",
        help="scale the largest sample to this; radios clip at 1 (default: the pilots' own scale)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier recording")


def run(args: argparse.Namespace) -> int:
    """Write the frames, all or nothing."""
    sounding = options.sounding_of(args)
    frame = modulate(sounding)
    if args.peak is not None:
        frame = frame * peak_scale(frame, args.peak)
    meta, _ = recording_paths(args.output, args.overwrite)
    size = args.frames * frame.size * SAMPLE_TYPE.itemsize
    if size > shutil.disk_usage(meta.resolve().parent).free:
        cause = f"it would take {size:,} bytes, more than the disk has free"
        raise OSError(errno.ENOSPC, cause, str(meta))
    with ExitStack() as stack:
        writer = RecordingWriter(
            meta,
            sounding,
            chains=sounding.tx_chains,
            overwrite=args.overwrite,
            description=f"Transmit waveform of {sounding!r}",
        )
        stack.callback(writer.discard)
        advance = stack.enter_context(progress("Writing", args.frames))
        interleaved = np.asfortranarray(frame)
        for _ in range(args.frames):
            writer.write(interleaved)
            advance()
        writer.close()
    peak = float(abs(frame).max())
    hint = " (radios clip at 1: see --peak)" if peak > 1 and args.peak is None else ""
    tell(
        f"wrote {meta}: {counted(args.frames, 'frame')} of {sounding.frame_len:,} samples on "
        f"{counted(sounding.tx_chains, 'chain')}, peak {peak:.3g}{hint}"
    )
    return 0
