"""One file of samples, and what its SigMF metadata says of it."""

import difflib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from functools import cached_property
from typing import IO, Any, NamedTuple

import numpy as np
import sigmf
from sigmf.sigmffile import dtype_info

from dwchanest.files.archives import Member
from dwchanest.files.extensions import geometry_m, require_known_extensions, to_phases_deg
from dwchanest.files.numbers import quoted, to_number
from dwchanest.files.text import (
    FileError,
    check_version,
    naming,
    parse_json,
    setting,
    to_text,
    to_word,
)
from dwchanest.link.sync.ledger import Time, later, seconds_between
from dwchanest.model import checks, limits
from dwchanest.model.types import ComplexArray, FloatArray

SOUNDING_KEY = "dwchanest:sounding"
TIME_KEY = "dwchanest:rx_time"
VERSION_KEY = "dwchanest:version"

_SIZES = ("f32", "f64", "i32", "i16", "u32", "u16")
DATATYPES = (*(f"c{size}_{order}" for order in ("le", "be") for size in _SIZES), "ci8", "cu8")
_LARGEST_INDEX = 2**63 - 1
_DECISIVE_KEYS = [
    f"core:{name}"
    for name in (
        "datatype",
        "num_channels",
        "sample_rate",
        "frequency",
        "sample_start",
        "global_index",
    )
]


class Span(NamedTuple):
    """Samples with no gap between them.

    Attributes:
        run: counts the times that the stream's index started over.
        index: of the first sample in the original stream.
        length: in samples.
        first_byte: in the dataset.
        time: of the first sample, if known.
        phases_deg: to be taken out, shape (1 or channels, 1).
    """

    run: int
    index: int  # type: ignore[assignment]
    length: int
    first_byte: int
    time: Time | None = None
    phases_deg: FloatArray | None = None


@dataclass(frozen=True)
class Dataset:
    """Interleaved channels in one file. What the file does not state is None, or empty."""

    label: str
    member: Member
    datatype: str
    channels: int = 1
    sample_rate: float | None = None
    frequencies_hz: tuple[float, ...] = ()
    sounding_table: Mapping[str, Any] | None = None
    captures: list[Mapping[str, Any]] = field(default_factory=list)
    offset: int = 0
    trailing_bytes: int = 0
    first_channel: int | None = None
    geometry_m: FloatArray | None = None

    @cached_property
    def _component(self) -> "np.dtype[Any]":
        return np.dtype(dtype_info(self.datatype)["component_dtype"])

    @property
    def sample_bytes(self) -> int:
        """The size of one sample on every channel."""
        return 2 * self._component.itemsize * self.channels

    def spans(self) -> Iterator[Span]:
        """Yield each capture's samples, as far as the file holds them."""
        captures = self.captures or [{"start": self.offset}]
        # Some writers count from the file's first sample although they state an offset.
        origin = self.offset if captures[0]["start"] >= self.offset else 0
        end_byte, header_bytes = self.member.size - self.trailing_bytes, 0
        run, expected = 0, None
        clock: tuple[int, Time] | None = None
        for capture, following in zip(captures, [*captures[1:], None], strict=True):
            header_bytes += capture.get("header_bytes", 0)
            first_byte = header_bytes + (capture["start"] - origin) * self.sample_bytes
            present, odd_bytes = divmod(max(end_byte - first_byte, 0), self.sample_bytes)
            length = present if following is None else following["start"] - capture["start"]
            index = capture.get("global_index", capture["start"] if expected is None else expected)
            starts_over = expected is not None and index < expected
            clock = None if starts_over else clock
            time = capture.get("time") or self._dated(capture.get("utc"), index, clock)
            clock = clock if time is None else (index, time)
            run, expected = run + starts_over, index + length
            if min(length, present):
                yield Span(
                    run, index, min(length, present), first_byte, time, capture.get("phases")
                )
            if length > present or (following is None and odd_bytes):
                place = "within a sample" if length == present else "before its last capture"
                warnings.warn(f"{self.member.label} is cut off {place}", stacklevel=2)
                return

    def _dated(
        self, date: tuple[Time, float] | None, index: int, clock: tuple[int, Time] | None
    ) -> Time | None:
        """Return a capture's date, or the count of samples if that agrees to its last digit."""
        if date is None:
            return None
        time, resolution_s = date
        if clock is None or not self.sample_rate:
            return time
        counted = later(clock[1], (index - clock[0]) / self.sample_rate)
        return counted if abs(seconds_between(time, counted)) < resolution_s else time

    def read(self, file: IO[bytes], first_byte: int, length: int) -> ComplexArray:
        """Return (channels, length) complex64, with an integer type's full scale at 1."""
        file.seek(first_byte)
        data = file.read(length * self.sample_bytes)
        if len(data) < length * self.sample_bytes:
            raise EOFError("it ends early")
        kind, full_scale = self._component.kind, 2.0 ** (8 * self._component.itemsize - 1)
        with np.errstate(over="ignore", invalid="ignore"):  # Such frames are flagged later.
            values = np.frombuffer(data, self._component).astype(np.float32, copy=False)
        if kind != "f":
            values = (values - np.float32(full_scale * (kind == "u"))) / np.float32(full_scale)
        return np.array(values.view(np.complex64).reshape(length, self.channels).T, order="C")


def checked_datatype(name: str, value: object) -> str:
    """Return a SigMF type of complex samples. With no byte order, it is little-endian."""
    datatype = re.sub(r"(?<=8)_[lb]e$", "", to_word(name, value))
    if re.fullmatch(r"r[fiu]\d+(_[lb]e)?", datatype):
        raise ValueError(f"{name} is {datatype}, which is real; record complex (I/Q) samples")
    datatype += "_le" * (f"{datatype}_le" in DATATYPES)
    return checks.one_of(name, datatype, DATATYPES)


def only_object(member: Member, key: str) -> dict[str, Any]:
    """Return the JSON object in a SigMF file, which must hold another under `key`."""
    values = [value for _, value in parse_json(member.text(), member.label)]
    if len(values) != 1 or not isinstance(values[0], dict):
        raise FileError(member.label, "it is not one JSON object; give SigMF metadata")
    if not isinstance(values[0].get(key), dict):
        raise FileError(member.label, f'it has no "{key}" object; give SigMF metadata')
    return values[0]


def sigmf_dataset(meta: Member, find_data: Callable[[str | None], Member]) -> Dataset:
    """Read metadata. `find_data` takes its `core:dataset`, or None, and finds the samples."""
    document = only_object(meta, "global")
    with naming(meta.label):
        captures = document.get("captures") or []
        if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
            raise ValueError('"captures" is not a list of objects; give SigMF metadata')
        require_known_extensions(document["global"])
        recording = sigmf.SigMFFile(
            {"global": _stated(document["global"]), "captures": captures, "annotations": []}
        )
        info, captures = recording.get_global_info(), list(map(_stated, recording.get_captures()))
        check_version(info, VERSION_KEY)
        frequencies_hz = (setting(c, "core:frequency", _to_real, 0.0) for c in captures)
        channels = setting(info, "core:num_channels", _to_channels, 1)
        if any("spatial:calibration" in capture for capture in captures):
            message = "has captures of a calibration signal; pass over the frames found in them"
            warnings.warn(f"{meta.label} {message}", stacklevel=2)
        return Dataset(
            label=meta.label,
            datatype=setting(info, "core:datatype", checked_datatype),
            member=find_data(setting(info, "core:dataset", to_text, None)),
            channels=channels,
            sample_rate=setting(info, "core:sample_rate", _to_real, None),
            frequencies_hz=tuple(sorted(set(frequencies_hz) - {0.0})),
            sounding_table=info.get(SOUNDING_KEY),
            captures=sorted(
                (_capture(c, channels) for c in captures), key=lambda capture: capture["start"]
            ),
            offset=setting(info, "core:offset", _to_index, 0),
            trailing_bytes=setting(info, "core:trailing_bytes", _to_index, 0),
            first_channel=setting(info, "spatial:channel_index", _to_index, None),
            geometry_m=geometry_m(captures[0]) if captures else None,
        )


def _stated(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys that have a value, and refuse a misspelling of one that matters here."""
    for key in set(table) - set(_DECISIVE_KEYS):
        for nearest in difflib.get_close_matches(key, _DECISIVE_KEYS, n=1, cutoff=0.8):
            if nearest not in table and key.partition(":")[0] in ("core", key):
                raise ValueError(f"unknown key {quoted(key)}; did you mean {nearest!r}?")
    return {key: value for key, value in table.items() if value is not None}


def _capture(capture: Mapping[str, Any], channels: int) -> dict[str, Any]:
    phases_deg = setting(capture, "spatial:phase_offset", to_phases_deg, None)
    if phases_deg is not None and len(phases_deg) not in (1, channels):
        raise ValueError(f"spatial:phase_offset has {len(phases_deg)} values; give one")
    values = {
        "phases": phases_deg,
        "start": setting(capture, "core:sample_start", _to_index, 0),
        "global_index": setting(capture, "core:global_index", _to_index, None),
        "header_bytes": setting(capture, "core:header_bytes", _to_index, None),
        "time": setting(capture, TIME_KEY, _to_time, None),
        "utc": _utc(capture.get("core:datetime")),
    }
    return {key: value for key, value in values.items() if value is not None}


def _to_real(name: str, value: object) -> float:
    return checks.real_number(name, to_number(name, value))


def _to_index(name: str, value: object) -> int:
    return checks.whole_number(name, to_number(name, value), 0, _LARGEST_INDEX)


def _to_channels(name: str, value: object) -> int:
    return checks.whole_number(name, to_number(name, value), 1, limits.MAX_CHAINS)


def _to_time(name: str, value: object) -> Time:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"{name} is {quoted(value)}; give [whole seconds, fraction]")
    return _to_index(name, value[0]), _to_real(name, value[1])


def _utc(stamp: object) -> tuple[Time, float] | None:
    """Return an ISO 8601 time and its last digit's worth. Nothing needs it: a bad one is None."""
    text = str(stamp).strip().upper().replace("Z", "+00:00")  # Python 3.10 knows no Z.
    parts = re.fullmatch(r"([^.]*)(\.\d+)?(.*)", text)
    try:
        moment = datetime.fromisoformat(parts[1] + parts[3] if parts else "")
    except ValueError:
        return None
    seconds = moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
    if parts is None or seconds < 0:
        return None
    fraction = parts[2] or "."
    return (int(seconds), float(f"{fraction}0")), 10.0 ** (1 - len(fraction))
