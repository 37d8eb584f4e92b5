"""The stream tags that the blocks share."""

import math
from typing import Any

import pmt

FRAME_START = pmt.intern("frame_start")
RX_TIME = pmt.intern("rx_time")
RX_RATE = pmt.intern("rx_rate")
RX_FREQ = pmt.intern("rx_freq")


def time_to_pmt(seconds: int, fraction: float) -> Any:
    """Return a time as gr-uhd tags it: (uint64 seconds, double fraction in [0, 1))."""
    carry = math.floor(fraction)
    return pmt.make_tuple(pmt.from_uint64(seconds + carry), pmt.from_double(fraction - carry))


def time_from_pmt(value: Any) -> tuple[int, float]:
    """Return the whole seconds and the fraction of an `rx_time` value."""
    try:
        seconds, fraction = pmt.to_python(value)
        if math.isfinite(fraction) and seconds >= 0:
            return int(seconds), float(fraction)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"the time is {value}; give a tuple of uint64 seconds and a double fraction")


def tags_in(block: Any, port: int, count: int, key: Any = None) -> list[Any]:
    """Return the tags on the next `count` items of an input, in order; with `key`, those alone."""
    first = block.nitems_read(port)
    chosen = () if key is None else (key,)
    tags = block.get_tags_in_range(port, first, first + count, *chosen)
    return sorted(tags, key=lambda tag: tag.offset)
