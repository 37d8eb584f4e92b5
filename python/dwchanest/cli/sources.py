"""Where a command's frames come from: a recording of samples, or a file of measured CSI."""

import argparse
import itertools
import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from dwchanest.cli import options
from dwchanest.cli.recordings import add_recording_options, observations_of
from dwchanest.files.atomic import FilePath, as_path
from dwchanest.files.csi.frames import csi_observations, frame_times_s
from dwchanest.files.csi.read import is_csi, read_csi
from dwchanest.files.csi.settings import KEYS, MissingSettings, read_layout
from dwchanest.files.frames import Observation
from dwchanest.files.recordings import Recording
from dwchanest.model.sounding import Sounding

Advance = Callable[[int], None]

_CSI_OPTIONS = ("layout", *KEYS, "frame_period_s")
_RECORDING_OPTIONS = ("sounding", "datatype", "tuned_hz", "swap_iq")


class Source(Protocol):
    """Frames of one link.

    Attributes:
        length: the steps that `advance` is told of in all.
        has_times: whether a Tracker can know when each frame was measured.
    """

    sounding: Sounding
    length: int
    has_times: bool

    def frames(self, advance: Advance, first: int, stop: int | None) -> Iterator[Observation]:
        """Yield (y, info) for the frames from `first` to before `stop`."""


def add_source_options(parser: argparse.ArgumentParser, sounding_fallback: str) -> None:
    """Add the options that describe recordings, and those that describe CSI."""
    options.add_sounding(parser, fallback=sounding_fallback)
    add_recording_options(parser)
    group = parser.add_argument_group("measured CSI (what the file states need not be given)")
    add = group.add_argument
    add("--layout", metavar="FILE.toml", help="these options in a file, as axes = '...'")
    add("--variable", metavar="NAME", help="that holds H, such as H, run.csi or run/csi")
    add("--axes", metavar="NAMES", help="of H in order, from frame, carrier, rx, tx and part")
    add(
        "--frequencies-hz",
        metavar="F",
        help="a variable or a file, with :GHz or :MHz after it if need be, or FIRST:LAST",
    )
    add("--carrier-hz", type=options.positive, metavar="HZ", help="the band's centre")
    add("--spacing-hz", type=options.positive, metavar="HZ", help="between subcarriers")
    add(
        "--subcarriers",
        metavar="LIST",
        help="such as -28:-1,1:28, or fft for DC first (default: rising, with DC in the middle)",
    )
    for end, word in (("tx", "transmit"), ("rx", "receive")):
        forms = "ula:3:0.5wl, upa:4x6:2.5mm, or a file of positions"
        add(f"--{end}", metavar="ARRAY", help=f"the {word} array: {forms} (default: one element)")
    add("--times-s", metavar="NAME", help="a variable or a file with each frame's time")
    add("--frame-period-s", type=options.positive, metavar="S", help="in place of --times-s")
    add("--parameter", metavar="S21", help="of Touchstone files; S21,S31 makes an array of ports")
    add("--positions", metavar="FILE", help="the table of a folder of Touchstone files")


def holds_csi(path: str, args: argparse.Namespace) -> bool:
    """Whether `path` is to be read as CSI. If it is of no known kind, the options tell."""
    return is_csi(path) or any(getattr(args, name) is not None for name in _CSI_OPTIONS)


def open_source(
    paths: Sequence[str], args: argparse.Namespace, sounding: Sounding | None = None
) -> Source:
    """Open one file of CSI, or the files of one recording; of `sounding`, if that is known."""
    refuse_overwriting([paths], [args.output] if args.output else [])
    if not holds_csi(paths[0], args):
        return _Samples(paths, args, sounding)
    if len(paths) > 1:
        raise ValueError(f"{paths[0]} holds CSI of all the antennas; give that one file")
    source = _Matrices(paths[0], args)
    if sounding not in (None, source.sounding):
        raise ValueError(f"{paths[0]} has other frequencies or arrays than the first file has")
    return source


def refuse_overwriting(inputs: Sequence[Sequence[str]], outputs: Sequence[FilePath]) -> None:
    """Refuse results in place of the data, since both may be .npz or .mat."""
    read = {as_path(name).resolve() for names in inputs for name in names}
    layouts = [read_layout(path) for path in read if path.suffix.lower() == ".toml"]
    read |= {layout["file"].resolve() for layout in layouts if "file" in layout}
    for output in outputs:
        if as_path(output).resolve() in read:
            raise ValueError(f"{output} is one of the inputs; save the results under another name")


class _Samples:
    has_times = True

    def __init__(
        self, paths: Sequence[str], args: argparse.Namespace, given: Sounding | None
    ) -> None:
        self._recording, self._args = Recording(paths, datatype=args.datatype), args
        if given is None and args.sounding is not None:
            given = options.sounding_of(args)
        self.sounding = self._recording.sounding_for(given, args.tuned_hz)
        self.length = self._recording.length

    def frames(self, advance: Advance, first: int, stop: int | None) -> Iterator[Observation]:
        found = observations_of(self._recording, self.sounding, self._args, advance)
        return itertools.islice(found, first, stop)


class _Matrices:
    def __init__(self, path: str, args: argparse.Namespace) -> None:
        for name in _RECORDING_OPTIONS:
            if getattr(args, name, None) and is_csi(path):
                raise ValueError(
                    f"{path} holds CSI, but {_flag(name)} is for recordings of samples; leave it "
                    "out, and give the arrays with --tx and --rx"
                )
        try:
            self._csi = read_csi(path, **{key: getattr(args, key) for key in ("layout", *KEYS)})
        except MissingSettings as error:
            message = error.spelt(lambda key, value: f"{_flag(key)} {shlex.quote(value)}", " ")
            raise ValueError(message) from None
        self._times_s = frame_times_s(self._csi, args.frame_period_s)
        self.sounding, self.length = self._csi.sounding, len(self._csi.frames)
        self.has_times = self._times_s is not None

    def frames(self, advance: Advance, first: int, stop: int | None) -> Iterator[Observation]:
        for frame in csi_observations(self._csi, self._times_s, range(self.length)[first:stop]):
            yield frame
            advance(1)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
