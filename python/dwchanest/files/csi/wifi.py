"""Captures of the Linux 802.11n CSI Tool (Intel 5300) and of the Atheros CSI Tool.

Both are records that each start with their length. csiread decodes a record when its frame is
used. It trusts the sizes in a record's header, so those are checked here first.
"""

import struct
import warnings
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dwchanest.files.csi.extras import require
from dwchanest.files.csi.settings import (
    MissingSettings,
    Settings,
    array_for,
    missing_arrays,
    refuse_others,
)
from dwchanest.files.csi.variables import Key, Variable
from dwchanest.files.numbers import counted
from dwchanest.model import checks
from dwchanest.model.csi import Csi
from dwchanest.model.types import ComplexArray

SUBCARRIER_SPACING_HZ = 312.5e3
_MOST_ANTENNAS = 3
# A capture may start with a few records that hold no CSI.
_SNIFFED_RECORDS = 64


class _Mode(NamedTuple):
    """What must stay the same from packet to packet. `carrier_hz` is 0 if it is not recorded."""

    antennas: tuple[int, ...]
    streams: int
    width_mhz: int
    carrier_hz: float

    def __str__(self) -> str:
        at = f" at {self.carrier_hz / 1e6:g} MHz" if self.carrier_hz else ""
        antennas = counted(len(self.antennas), "receive antenna")
        return f"{antennas}, {counted(self.streams, 'stream')}, {self.width_mhz} MHz{at}"


class _Intel:
    """The card reports 30 subcarrier groups, by RF chain, and mixed by its spatial mapping."""

    name, order, start = "Intel 5300", ">", 0
    # Code, clock, RF chains, streams, each chain's antenna, CSI size, rate.
    _HEADER = struct.Struct("<BI4xBB5xBHH")
    _CSI_CODE, _HT40_FLAG = 0xBB, 0x800

    def is_packet(self, record: bytes) -> bool:
        return record[:1] == bytes([self._CSI_CODE])

    def describe(self, record: bytes) -> tuple[_Mode, int] | None:
        if len(record) < self._HEADER.size or not self.is_packet(record):
            return None
        _, time_us, chains, streams, wiring, size, rate = self._HEADER.unpack_from(record)
        antennas = sorted({wiring >> 2 * chain & 3 for chain in range(min(chains, 3))} - {3})
        if not (len(antennas) == chains > 0 < streams <= _MOST_ANTENNAS):
            return None
        if not 60 * chains * streams + 12 == size <= len(record) - self._HEADER.size:
            return None
        return _Mode(tuple(antennas), streams, 40 if rate & self._HT40_FLAG else 20, 0.0), time_us

    def subcarriers(self, mode: _Mode) -> Any:
        return require("csiread").scidx(mode.width_mhz, mode.width_mhz // 10)

    def matrix(self, record: bytes, mode: _Mode) -> ComplexArray:
        """Return the tool's `get_scaled_csi_sm`, by antenna: |H|² is each subcarrier's SNR."""
        packet = require("csiread").Intel(None, _MOST_ANTENNAS, _MOST_ANTENNAS)
        packet.pmsg(record)
        scaled, count = packet.get_scaled_csi(), len(mode.antennas)
        # csiread unmixes only the first rows, which are not those of antennas A and C.
        scaled[:, :, :count] = scaled[:, :, mode.antennas]
        return packet.apply_sm(scaled)[0, :, :count, : mode.streams]


class _Atheros:
    """The router's own byte order is used, and some versions mark it in a first byte."""

    name = "Atheros"
    _TONES_TO_MHZ = {56: 20, 114: 40}  # noqa: RUF012
    _SIZES_AT = 17

    def __init__(self, order: str, start: int) -> None:
        self.order, self.start = order, start
        # Clock, CSI size, channel, error, tones, antennas, streams, payload size.
        self._header = struct.Struct(order + "QHHB3xBBB4xH")

    def is_packet(self, record: bytes) -> bool:
        return True

    def describe(self, record: bytes) -> tuple[_Mode, int] | None:
        if len(record) < self._header.size:
            return None
        time_us, size, mhz, error, tones, antennas, streams, payload = self._header.unpack_from(
            record
        )
        if error or tones not in self._TONES_TO_MHZ or not antennas * streams > 0:
            return None
        if max(antennas, streams) > _MOST_ANTENNAS or 8 * size < 20 * tones * antennas * streams:
            return None
        if self._header.size + size + payload != len(record):
            return None
        return _Mode(tuple(range(antennas)), streams, self._TONES_TO_MHZ[tones], mhz * 1e6), time_us

    def subcarriers(self, mode: _Mode) -> Any:
        return require("csiread").scidx(mode.width_mhz, 1)

    def matrix(self, record: bytes, mode: _Mode) -> ComplexArray:
        """Return the card's own numbers, for which the tool gives no scale."""
        # In the tool's `read_csi.c` the antenna runs faster than the stream. csiread 1.4 has it the
        # other way round, so it is asked for all of a subcarrier's values as one column.
        count, tones = len(mode.antennas) * mode.streams, len(self.subcarriers(mode))
        column = record[: self._SIZES_AT] + bytes([count, 1]) + record[self._SIZES_AT + 2 :]
        packet = require("csiread").Atheros(None, count, 1, tones=tones)
        packet.pmsg(column, "little" if self.order == "<" else "big")
        return packet.csi[0].reshape(tones, mode.streams, -1).swapaxes(1, 2)


_Card = _Intel | _Atheros
_CARDS: list[_Card] = [_Intel(), *(_Atheros(order, start) for start in (0, 1) for order in "<>")]


def is_capture(path: Path) -> bool:
    """Whether the file starts as a capture of either tool does."""
    return _card_of(path) is not None


def read_capture(path: Path, settings: Settings) -> Csi:
    """Return the packets of the capture's most frequent mode as frames."""
    refuse_others(settings, "a Wi-Fi capture", "carrier_hz")
    card = _card_of(path)
    assert card is not None
    mode, starts, times_s = _packets(path, card)
    carrier_hz = settings.get("carrier_hz", mode.carrier_hz)
    missing: dict[str, Any] = {} if carrier_hz else {"carrier_hz": "CHANNEL_CENTRE_HZ"}
    missing |= missing_arrays(settings, mode.streams, len(mode.antennas))
    if missing:
        cause = f"it does not record {'the channel or ' * (not carrier_hz)}the antennas' positions"
        listing = [f"{counted(len(starts), 'packet')} of an {card.name} card: {mode}"]
        raise MissingSettings(path, cause, listing, missing)
    hz = checks.positive_number("carrier_hz", carrier_hz)
    frequencies_hz = hz + card.subcarriers(mode) * SUBCARRIER_SPACING_HZ

    def read(key: Key) -> ComplexArray:
        records = (next(_records(path, card.order, start))[1] for start in starts[key[0]])
        with np.errstate(all="ignore"):
            return np.array([card.matrix(record, mode)[key[1:]] for record in records])

    H = Variable(
        (len(starts), len(frequencies_hz), len(mode.antennas), mode.streams), complex, read
    )
    tx, rx = (array_for(settings, end, frequencies_hz) for end in ("tx", "rx"))
    return Csi(H, "frame,carrier,rx,tx", frequencies_hz, tx, rx, settings.get("times_s", times_s))


def _records(path: Path, order: str, start: int) -> Iterator[tuple[int, bytes]]:
    """Yield where each whole record starts, and what follows its length."""
    with path.open("rb") as file:
        file.seek(start)
        while len(prefix := file.read(2)) == 2:
            (length,) = struct.unpack(order + "H", prefix)
            if len(record := file.read(length)) < length:
                return
            yield start, record
            start += 2 + length


def _card_of(path: Path) -> _Card | None:
    for card in _CARDS if path.is_file() else ():
        records = zip(range(_SNIFFED_RECORDS), _records(path, card.order, card.start), strict=False)
        if any(card.describe(record) for _, (_, record) in records):
            return card
    return None


def _packets(path: Path, card: _Card) -> tuple[_Mode, Any, Any]:
    """Return the most frequent mode, where its packets start, and their times in seconds."""
    found: dict[_Mode, Any] = defaultdict(lambda: array("Q"))
    unusable = end = 0
    for start, record in _records(path, card.order, card.start):
        end = start + 2 + len(record)
        if described := card.describe(record):
            found[described[0]].extend((start, described[1]))
        else:
            unusable += card.is_packet(record)
    mode = max(found, key=lambda mode: len(found[mode]))
    notes = [f"{len(found[other]) // 2:,} with {other}" for other in found if other != mode]
    notes += [f"{unusable:,} damaged or without CSI"] * bool(unusable)
    if notes:
        warnings.warn(
            f"{path}: only the packets with {mode} are used, and not {'; '.join(notes[:5])}",
            stacklevel=2,
        )
    if left := path.stat().st_size - end:
        warnings.warn(f"{path} is cut off: its last {left:,} bytes are no packet", stacklevel=2)
    starts, times_us = np.array(found[mode]).reshape(-1, 2).T
    # Both cards' clocks have 32 bits, and wrap every 72 minutes.
    return mode, starts.tolist(), np.r_[0, np.cumsum(np.diff(times_us) % 2**32)] * 1e-6
