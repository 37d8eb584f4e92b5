"""Measured channel state information (CSI) from a file of any known kind."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from dwchanest.files.atomic import FilePath, as_path
from dwchanest.files.csi import touchstone, variables, wifi
from dwchanest.files.csi.arrays import read_arrays
from dwchanest.files.csi.settings import KEYS, Settings, read_layout
from dwchanest.files.text import FileError, naming
from dwchanest.model.array import Array
from dwchanest.model.csi import Csi


def read_csi(
    path: FilePath,
    *,
    layout: FilePath | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    frequencies_hz: ArrayLike | FilePath | None = None,
    carrier_hz: float | None = None,
    spacing_hz: float | None = None,
    subcarriers: ArrayLike | str | None = None,
    tx: Array | FilePath | None = None,
    rx: Array | FilePath | None = None,
    times_s: ArrayLike | FilePath | None = None,
    parameter: str | Sequence[str] | None = None,
    positions: FilePath | None = None,
) -> Csi:
    """Open measured channel matrices. What the file states need not be given.

    When something is missing, the error lists what the file holds and suggests the rest.

    Args:
        path: a .npy, .npz, .mat, HDF5 or Touchstone file, a folder of Touchstone files, a capture
            of the Intel 5300 or Atheros CSI tool, or a layout that names its `file`.
        layout: a TOML file with any of the arguments below; those given here come first.
        variable: the one that holds H, such as `run.csi` in a struct or `run/csi` in HDF5.
        axes: as for `Csi`. By default they are told by their lengths, where that takes no guess.
        frequencies_hz: the numbers; a variable or file that holds them, with `:GHz` or `:MHz` after
            its name if need be; or "FIRST:LAST" for an even sweep.
        carrier_hz: the band's centre, to which offsets or subcarriers are added.
        spacing_hz: of the subcarriers, in place of `frequencies_hz`.
        subcarriers: their signed numbers, as a list, as "-28:-1,1:28", or "fft" for DC first. By
            default they rise, with DC in the middle.
        tx: an Array, "ula:3:0.5wl", "upa:4x6:2.5mm", or a file of positions.
        rx: likewise.
        times_s: each frame's time: the numbers, or a variable or file that holds them.
        parameter: of Touchstone files: "S21" by default, or several, as in "S21,S31".
        positions: the table of a folder of Touchstone files, if it is not the only one there.
    """
    given = {key: value for key, value in locals().items() if key in KEYS and value is not None}
    source = as_path(path)
    settings: dict[str, Any] = {} if layout is None else read_layout(layout)
    if source.suffix.lower() == ".toml":
        settings |= read_layout(source)
        if "file" not in settings:
            raise FileError(source, 'it names no data; add file = "NAME", or give it as the layout')
        source = settings["file"]
    if {"frequencies_hz", "spacing_hz"} & set(given):
        for key in ("frequencies_hz", "spacing_hz", "subcarriers"):
            settings.pop(key, None)
    settings.pop("file", None)
    source.stat()
    reader = _reader(source)
    if reader is None:
        raise FileError(
            source,
            "it is of no known kind; give .npy, .npz, .mat, .h5, Touchstone, or a capture of the "
            "Intel 5300 or Atheros CSI tool. Read anything else yourself, and pass it to Csi",
        )
    with naming(source):
        return reader(source, settings | given)


def is_csi(path: FilePath) -> bool:
    """Whether `path` is for `read_csi`, rather than a recording of samples."""
    return as_path(path).suffix.lower() == ".toml" or _reader(as_path(path)) is not None


def _reader(path: Path) -> Callable[[Path, Settings], Csi] | None:
    if path.is_dir():
        return touchstone.read_scan
    if path.suffix.lower() in variables.SUFFIXES:
        return read_arrays
    if touchstone.is_touchstone(path):
        return touchstone.read_touchstone
    return wifi.read_capture if wifi.is_capture(path) else None
