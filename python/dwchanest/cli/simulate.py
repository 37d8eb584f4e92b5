"""Write what a receiver would record of a simulated channel, as SigMF with its sounding attached.

The waveform passes through the channel emulator, with the scenes that `loopback` takes.

    dwchanest simulate --sounding testbed --frames 20 --cfo-hz 150e3 -o air.sigmf-meta
    dwchanest estimate air.sigmf-meta
"""

import argparse
import errno
import shutil
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from dwchanest.cli import options
from dwchanest.cli.output import progress, tell
from dwchanest.cli.scene_options import add_scene_options, scene_of
from dwchanest.files.calibrations import read_calibration
from dwchanest.files.numbers import counted
from dwchanest.files.recording_writer import SAMPLE_TYPE, RecordingWriter, recording_paths
from dwchanest.link.emulator.channel import Channel, flush_len
from dwchanest.link.emulator.impairments import Impairments
from dwchanest.link.ofdm import modulate
from dwchanest.model.types import ComplexArray

# Each field of Impairments that is a flag: its type, its unit and its help.
_IMPAIRMENTS = {
    "start_samples": (options.whole(0), "N", "how long the receiver listens first"),
    "cfo_hz": (options.finite, "HZ", "the carrier frequency offset (CFO)"),
    "clock_ppm": (options.finite, "PPM", "how much faster the receiver's sample clock runs"),
    "phase_noise_dbc_hz": (options.finite, "DBC", "1 MHz from the carrier, such as -110"),
    "dc_offset": (options.finite, "LEVEL", "added to every sample"),
    "full_scale": (options.positive, "LEVEL", "I and Q are clipped to this"),
    "adc_bits": (options.whole(1), "N", "over the full scale"),
}
_NEED_A_PREAMBLE = ("start_samples", "cfo_hz", "clock_ppm")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_scene_options(parser)
    parser.add_argument("-o", "--output", required=True, metavar="RX.sigmf-meta")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier recording")
    group = parser.add_argument_group("impairments (default: none)")
    group.add_argument("--calibration", metavar="FILE", help="the hardware errors to imitate")
    for name, (kind, unit, text) in _IMPAIRMENTS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=unit, help=text)


def run(args: argparse.Namespace) -> int:
    """Write the frames, all or nothing."""
    sounding = options.sounding_of(args)
    steps, count = scene_of(args, sounding, is_still=False)
    faults = {name: value for name in _IMPAIRMENTS if (value := getattr(args, name)) is not None}
    if args.calibration is not None:
        faults["hardware"] = read_calibration(args.calibration)
    if not sounding.preamble and any(faults.get(name) for name in _NEED_A_PREAMBLE):
        tell("warning: the sounding has no preamble, so a receiver cannot take out these offsets")
    channel = Channel(
        sounding, steps, seed=args.seed, impairments=Impairments(**faults), snr_db=args.snr
    )
    meta, _ = recording_paths(args.output, args.overwrite)
    samples = count * sounding.frame_len + faults.get("start_samples", 0)
    size = samples * sounding.rx_chains * SAMPLE_TYPE.itemsize
    if size > shutil.disk_usage(meta.resolve().parent).free:
        cause = f"it would take {size:,} bytes, more than the disk has free"
        raise OSError(errno.ENOSPC, cause, str(meta))
    with ExitStack() as stack:
        description = f"Simulated at {args.snr:g} dB SNR with seed {args.seed}: {sounding!r}"
        writer = RecordingWriter(meta, sounding, overwrite=args.overwrite, description=description)
        stack.callback(writer.discard)
        advance = stack.enter_context(progress("Simulating", count + 1))
        for block in _heard(channel, count):
            writer.write(block)
            advance()
        writer.close()
    chains = counted(sounding.rx_chains, "chain")
    tell(f"wrote {meta}: {counted(count, 'frame')} on {chains}, at {args.snr:g} dB SNR")
    return 0


def _heard(channel: Channel, frames: int) -> Iterator[ComplexArray]:
    """Yield the receiver's samples. With no preamble to find, they start and end with a frame."""
    s = channel.sounding
    frame = modulate(s)
    early = 0 if s.preamble else channel.latency
    for _ in range(frames):
        block = channel.process(frame, [0])
        yield block[:, early:]
        early = max(early - block.shape[1], 0)
    tail = flush_len(s) if s.preamble else channel.latency
    yield channel.process(np.zeros((s.tx_chains, tail), np.complex64))[:, early:]
