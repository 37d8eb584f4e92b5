"""What the Sounding variable does for its user while GNU Radio Companion evaluates it.

A block's definition can neither choose its own name nor keep wires to ports that come and go. But
Companion runs the variable's expression, and from there the block can be found on the call stack.
"""

import inspect
import sys
from typing import Any

NAME = "sounding"
_KEY = "dwchanest_sounding"

Wire = tuple[Any, str, Any, str]
"""A source block and its port's key, and the same for a sink."""


def evaluating_block() -> Any:
    """Return the Sounding block that Companion is evaluating; None in any other program."""
    frame = inspect.currentframe() if "gnuradio.grc.core" in sys.modules else None
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("gnuradio.grc.core"):
            block = frame.f_locals.get("variable_block")
            if getattr(block, "key", None) == _KEY:
                return block
        frame = frame.f_back
    return None


def assist(block: Any) -> None:
    """Give a new block the name that the others default to, and look after its graph's wires."""
    graph = block.parent_flowgraph
    if block.name == f"{_KEY}_0" and not any(
        other.name == NAME or (other is not block and _mentions(other, block.name))
        for other in graph.blocks
    ):
        block.params["id"].set_value(NAME)
    if "rewrite" not in vars(graph):
        graph.rewrite = _Rewiring(graph)


def show(block: Any, warnings: tuple[str, ...]) -> None:
    """Print `warnings` in Companion's console, when they change."""
    if warnings != vars(block).get("_shown_warnings"):
        block._shown_warnings = warnings
        for warning in warnings:
            sys.modules["gnuradio.grc.core.Messages"].send_warning(f"{block.name}: {warning}")


def _mentions(block: Any, name: str) -> bool:
    return any(name in str(param.value) for param in block.params.values())


class _Rewiring:
    """Stands in for a graph's `rewrite`, which drops the wires of chains that a sounding loses.

    A port that comes back gets its wire back. New ports of two blocks that are joined chain to
    chain are joined likewise.
    """

    def __init__(self, graph: Any) -> None:
        self._graph, self._rewrite = graph, graph.rewrite
        self._lost: set[Wire] = set()

    def __call__(self) -> None:
        graph = self._graph
        wires, old = self._wires(), {id(port): port for b in graph.blocks for port in b.ports()}
        self._rewrite()
        self._lost |= wires - self._wires()
        outputs = {(b, p.key): p for b in graph.blocks for p in b.active_sources}
        inputs = {(b, p.key): p for b in graph.blocks for p in b.active_sinks}
        joined = {(a, b) for a, output, b, key in wires if output == key == "0"}
        alike = [(a, key, b, key) for a, b in joined for block, key in inputs if block is b]
        count = len(graph.connections)
        for wire in [*self._lost, *alike]:
            ports = outputs.get(wire[:2]), inputs.get(wire[2:])
            if ports[0] is None or ports[1] is None or any(ports[1].connections()):
                continue
            new = [id(port) not in old for port in ports]
            if all(new) or (any(new) and wire in self._lost):
                graph.connect(*ports)
                self._lost.discard(wire)
        if len(graph.connections) > count:
            self._rewrite()

    def _wires(self) -> set[Wire]:
        """Return the wires that touch a block of this module."""
        return {
            (c.source_block, c.source_port.key, c.sink_block, c.sink_port.key)
            for c in self._graph.connections
            if any(block.key.startswith("dwchanest_") for block in (c.source_block, c.sink_block))
        }
