"""Beam changes as tags, and as the `gpio` commands of gr-uhd's `command` port."""

from functools import lru_cache
from typing import Any

import pmt
from gnuradio.dwchanest._messages import dict_from_pmt, dict_to_pmt, entries_of

from dwchanest.link.beam_schedule import Command

BEAM = pmt.intern("beam")
COMMAND = pmt.intern("command")
TX_COMMAND = pmt.intern("tx_command")
TX_TIME = pmt.intern("tx_time")
_TIME = pmt.intern("time")


def command_to_pmt(command: Command, bank: str) -> Any:
    """Return `command` as gr-uhd reads it.

    Its time is a pair, not the tuple of a time tag. A radio keeps a command time until it gets
    another, so a command for now has the time NIL, which clears it.
    """
    time = pmt.PMT_NIL
    if command.time is not None:
        time = pmt.cons(pmt.from_uint64(command.time[0]), pmt.from_double(command.time[1]))
    return pmt.acons(_TIME, time, _untimed(bank, command.attr, command.value, command.mask))


def command_from_pmt(message: Any) -> tuple[Command, str]:
    """Return the command in `message`, and its bank."""
    entries = entries_of(message)
    try:
        gpio, time = dict_from_pmt(entries["gpio"]), entries.get("time", pmt.PMT_NIL)
        moment = None
        if not pmt.is_null(time):
            moment = pmt.to_uint64(pmt.car(time)), pmt.to_double(pmt.cdr(time))
        return Command(moment, gpio["attr"], int(gpio["value"]), int(gpio["mask"])), gpio["bank"]
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            "the message is no gpio command; give a dictionary with gpio (bank, attr, value, mask) "
            "and, if timed, time as a pair of uint64 seconds and a double fraction"
        ) from error


@lru_cache(maxsize=4096)
def _untimed(bank: str, attr: str, value: int, mask: int) -> Any:
    # gr-uhd reads the value and the mask with to_double.
    return dict_to_pmt(dict(gpio=dict(bank=bank, attr=attr, value=float(value), mask=float(mask))))
