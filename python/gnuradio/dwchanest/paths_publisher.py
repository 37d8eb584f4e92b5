"""The block that offers estimates to other programs."""

from typing import Any

from gnuradio.dwchanest._outputs import PathsSink

from dwchanest.estimators.estimate import Estimate
from dwchanest.files.records import json_line, record
from dwchanest.model.sounding import Sounding

# ZeroMQ drops what a slow subscriber has no room for, so that it cannot hold up the graph.
_MAX_QUEUED = 1000
# How long the last messages may take to leave once the graph has stopped.
_LINGER_MS = 500


class paths_publisher(PathsSink):
    """Sends each PDU on port `paths` as one JSON object on a ZeroMQ PUB socket.

    A subscriber needs no GNU Radio, as it would to read the PMTs of the stock ZeroMQ sinks.

    A slow one misses frames and never holds up the graph. There is no password, so bind other
    addresses only on a network that you trust.

    Args:
        sounding: the link.
        address: to bind to. The default reaches this machine alone; port * picks a free one.

    Attributes:
        address: what subscribers connect to.
        frames: how many were published.
    """

    def __init__(self, sounding: Sounding, address: str = "tcp://127.0.0.1:5556") -> None:
        super().__init__(sounding)
        self.address = address
        self._socket: Any = None
        self._bind()

    def start(self) -> bool:
        """Bind again after a stop."""
        if self._socket.closed:
            self._bind()
        return True

    def take(self, estimate: Estimate | None, info: dict[str, Any]) -> None:
        """Publish one frame."""
        self._socket.send_string(json_line(record(estimate, info)))

    def stop(self) -> bool:
        """Send what is queued, and free the address."""
        super().stop()
        self._socket.context.destroy(_LINGER_MS)
        return True

    def _bind(self) -> None:
        import zmq

        self._socket = zmq.Context().socket(zmq.PUB)
        self._socket.sndhwm = _MAX_QUEUED
        try:
            self._socket.bind(self.address)
        except (zmq.ZMQError, TypeError) as error:
            self._socket.context.destroy(0)
            raise ValueError(
                f"cannot publish on {self.address!r}: {error}; give a free address, "
                "such as tcp://127.0.0.1:5556"
            ) from error
        self.address = self._socket.last_endpoint.decode()
