"""Back-pressure for messages, which GNU Radio queues without limit."""

import gc
from collections.abc import Iterator
from typing import Any

import pmt
from gnuradio import gr

# Enough that a reader and a writer rarely wait for each other, and only a few megabytes of paths.
MAX_WAITING = 64


class Backlog:
    """The queues of the Python blocks that read a message port of a running block.

    GNU Radio names a port's readers but gives Python no way to look them up, so they are found
    among the live Python blocks. C++ readers cannot be reached; the stock ones are quick.
    """

    def __init__(self, block: Any, port: Any, most: int = MAX_WAITING) -> None:
        readers = list(subscribers_of(block, port))
        self.has_readers = bool(readers)
        self._most = most
        blocks = _python_blocks() if readers else {}
        self._queues = [(blocks[alias], port) for alias, port in readers if alias in blocks]

    def room(self) -> int:
        """Return how many more messages the slowest reader has room for."""
        waiting = (
            reader.nmsgs(port)
            for reader, port in self._queues
            # A reader that has ended, or has no handler, will never catch up.
            if not reader.empty_handled_p(port) and not _has_ended(reader)
        )
        return max(self._most - max(waiting, default=0), 0)


def writers_of(block: Any, port: Any, from_port: Any) -> list[Any]:
    """Return the gateways of the Python blocks whose `from_port` feeds the `port` of `block`."""
    return [
        other
        for other in _python_blocks().values()
        for alias, to_port in subscribers_of(other, from_port)
        if alias == block.alias() and pmt.eq(to_port, port)
    ]


def _has_ended(block: Any) -> bool:
    return bool(block.finished() or block.detail().done())


def subscribers_of(block: Any, port: Any) -> Iterator[tuple[str, Any]]:
    """Yield the alias and the port of each block that `port` is connected to."""
    subscribers = block.message_subscribers(port)
    while pmt.is_pair(subscribers):
        subscriber, subscribers = pmt.car(subscribers), pmt.cdr(subscribers)
        yield pmt.symbol_to_string(pmt.car(subscriber)), pmt.cdr(subscriber)


def _python_blocks() -> dict[str, Any]:
    """Return the gateway of each live Python block, by its alias."""
    base = gr.gateway.gateway_block
    kinds = [base]
    for kind in kinds:
        kinds += type.__subclasses__(kind)
    found = (vars(block) for block in gc.get_referrers(*kinds) if issubclass(type(block), base))
    return {block["gateway"].alias(): block["gateway"] for block in found if "gateway" in block}
