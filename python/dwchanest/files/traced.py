"""What the readers of Sionna RT and DeepMIMO share: the choice of link, and of carrier."""

import warnings
from collections.abc import Sequence

from dwchanest.files.numbers import counted
from dwchanest.model import checks
from dwchanest.model.sounding import Sounding, require_sounding

# Beyond this share of the frequency, free-space loss alone is off by 1 dB.
_CARRIER_TOLERANCE = 0.12


def chosen_transmitter(link: Sequence[int] | None, count: int) -> int:
    """Return the transmitter of a link given as (TX), (TX, RX) or (TX, FIRST_RX, LAST_RX)."""
    return _within("transmitter", _numbers(link)[0], count)


def chosen_receivers(link: Sequence[int] | None, count: int) -> range:
    """Return the receivers of such a link; all of them if it names none."""
    ends = [_within("receiver", number, count) for number in _numbers(link)[1:]]
    if ends != sorted(ends):
        raise ValueError(f"link is {link}; give the first receiver before the last")
    return range(ends[0], ends[-1] + 1) if ends else range(count)


def carrier_for(sounding: Sounding | None, traced_hz: float) -> float:
    """Return the sounding's carrier if there is one, with a warning if the rays suit another."""
    if sounding is None:
        return traced_hz
    carrier_hz = require_sounding(sounding).carrier_hz
    if abs(carrier_hz / traced_hz - 1) > _CARRIER_TOLERANCE:
        warnings.warn(
            f"the scene was traced at {traced_hz / 1e9:g} GHz but the sounding's carrier is "
            f"{carrier_hz / 1e9:g} GHz, where its losses do not hold; use one frequency for both",
            stacklevel=2,
        )
    return carrier_hz


def _numbers(link: Sequence[int] | None) -> list[int]:
    values = [0] if link is None else checks.finite_array("link", link, float).ravel().tolist()
    if not 1 <= len(values) <= 3:
        raise ValueError(f"link is {link}; give (TX), (TX, RX) or (TX, FIRST_RX, LAST_RX)")
    return [checks.whole_number("link", value, 0) for value in values]


def _within(noun: str, number: int, count: int) -> int:
    if number >= count:
        raise ValueError(
            f"link names {noun} {number} but the scene has {counted(count, noun)}; count from 0"
        )
    return number
