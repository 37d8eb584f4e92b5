"""How many frames a second whole flowgraphs get through."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gnuradio import blocks, dwchanest, gr
from gnuradio.dwchanest._bench_blocks import heard_frame, repeating_sources
from gnuradio.dwchanest._loopback_graph import loopback_frames

from dwchanest.benchmarks.cases import SNR_DB, paper_scene
from dwchanest.model.observation import paths_nmse_db, simulate
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding


@dataclass(frozen=True)
class Throughput:
    """One graph's rates, with its input as fast as it will take it.

    Attributes:
        sample_rate: on each chain.
        estimate_rate: frames estimated a second; a live graph skips the rest.
        nmse_db: of the last estimate; NaN where the graph does not pass one out.
    """

    name: str
    sample_rate: float
    estimate_rate: float
    nmse_db: float = np.nan


def measure_graphs(frames: int) -> Iterator[Throughput]:
    """Yield the rates of the estimator block, of receivers, and of the loopback."""
    room, paths = Sounding.preset("room"), paper_scene(0)
    for track in (False, True):
        yield _estimator(room, paths, track, frames)
    for name in ("room", "testbed"):
        sounding = replace(Sounding.preset(name), preamble=True)
        spread = replace(paths, delay_s=paths.delay_s * room.sample_rate / sounding.sample_rate)
        for live in (False, True):
            yield _receiver(name, sounding, spread, live, frames)
    start = time.perf_counter()
    *_, (_, last, _) = loopback_frames(room, [paths], frames, SNR_DB, 0, {"track": True})
    rate = frames / (time.perf_counter() - start)
    error_db = np.nan if last is None else paths_nmse_db(room, last.paths, paths)
    yield Throughput("whole loopback, room, tracking", rate * room.frame_len, rate, error_db)


def _estimator(sounding: Sounding, paths: Paths, track: bool, frames: int) -> Throughput:
    y = np.array([simulate(sounding, paths, snr_db=SNR_DB, seed=i).ravel() for i in range(8)])
    block, top = dwchanest.vem_estimator(sounding, track=track), gr.top_block()
    source = blocks.vector_source_c(y.ravel().tolist(), True, y.shape[1])
    top.connect(source, blocks.head(y.shape[1] * gr.sizeof_gr_complex, frames), block)
    name = f"vem_estimator, room, {'tracking' if track else 'from cold'}"
    return _timed(name, top, block, frames * sounding.frame_len)


def _receiver(name: str, sounding: Sounding, paths: Paths, live: bool, frames: int) -> Throughput:
    samples = frames * sounding.frame_len * (4 if live else 1)
    block, top = dwchanest.receiver(sounding, track=True, live=live), gr.top_block()
    for chain, source in enumerate(repeating_sources(heard_frame(sounding, paths))):
        top.connect(source, blocks.head(gr.sizeof_gr_complex, samples), (block, chain))
    mode = "live" if live else "every frame"
    return _timed(
        f"receiver, {name} with preamble, tracking, {mode}", top, block.estimator, samples
    )


def _timed(name: str, top: Any, estimator: Any, samples: int) -> Throughput:
    start = time.perf_counter()
    top.run()
    took_s = time.perf_counter() - start
    if estimator.failure:
        raise estimator.failure
    return Throughput(name, samples / took_s, estimator.estimated / took_s)
