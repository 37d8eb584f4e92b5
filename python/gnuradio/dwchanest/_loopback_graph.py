"""The flowgraph of `dwchanest loopback`, as a generator of its results."""

import queue
import threading
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any

from gnuradio import dwchanest as blocks
from gnuradio import gr
from gnuradio.dwchanest._outputs import PathsSink

from dwchanest.estimators.estimate import Estimate
from dwchanest.link.emulator.impairments import Impairments
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding

_POLL_S = 0.1
# After Ctrl-C, how long a slow estimate may take to finish before the program leaves without it.
_STOP_S = 1.0


class _Collector(PathsSink):
    """Passes results to the main thread. While that is busy, the graph waits."""

    def __init__(self, sounding: Sounding) -> None:
        super().__init__(sounding)
        self.results: queue.Queue[Any] = queue.Queue(4)
        self.abandoned = False

    def take(self, estimate: Estimate | None, info: dict[str, Any]) -> None:
        self.put((estimate, info))

    def put(self, item: object) -> None:
        while not self.abandoned:
            with suppress(queue.Full):
                return self.results.put(item, timeout=_POLL_S)
        return None


def loopback_frames(
    sounding: Sounding,
    steps: list[Paths],
    frames: int,
    snr_db: float,
    seed: int,
    receiver_options: dict[str, Any],
    faults: Sequence[str] = (),
) -> Generator[tuple[int, Estimate | None, dict[str, Any]], None, None]:
    """Yield each frame's index in `steps`, its estimate and its info. Closing stops the graph.

    A calibration among the options is also the hardware that the emulator imitates.
    """
    hardware = receiver_options.get("calibration")
    impairments = Impairments(hardware=hardware, faults=faults) if hardware or faults else None
    receiver = blocks.receiver(sounding, **receiver_options)
    source = blocks.sounding_source(sounding, frames=frames)
    channel = blocks.channel_emulator(
        sounding, steps, seed=seed, snr_db=snr_db, impairments=impairments
    )
    collector, top = _Collector(sounding), gr.top_block("loopback")
    for chain in range(sounding.tx_chains):
        top.connect((source, chain), (channel, chain))
    for chain in range(sounding.rx_chains):
        top.connect((channel, chain), (receiver, chain))
    top.msg_connect(receiver, "paths", collector, "paths")

    def watch() -> None:
        top.wait()
        collector.put(None)

    watcher = threading.Thread(target=watch)
    try:
        top.start()
        watcher.start()
        for estimate, info in iter(collector.results.get, None):
            if sounding.preamble:
                # The receiver counts from the first frame that it finds, the scene from sample 0.
                info["frame"] = round((info["sample"] - channel.latency) / sounding.frame_len)
            yield info["frame"] % len(steps), estimate, info
    finally:
        collector.abandoned = True
        top.stop()
        if watcher.is_alive():
            watcher.join(_STOP_S)
        failures = [block.failure for block in (source, channel, receiver, collector)]
    if any(failures):
        raise RuntimeError(f"the flowgraph failed after {collector.frames:,} of {frames:,} frames")
