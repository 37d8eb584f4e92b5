"""Each stream block in a flowgraph, against stock GNU Radio blocks that do as much work."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pmt
from gnuradio import analog, blocks, digital, dwchanest, fft, gr
from gnuradio.dwchanest._frame_pilots import frame_pilots
from gnuradio.filter import fft_filter_ccc

from dwchanest.link.emulator.channel import Channel
from dwchanest.link.emulator.impairments import Impairments
from dwchanest.link.emulator.taps import filter_len
from dwchanest.link.ofdm import modulate
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, per_symbol
from dwchanest.model.types import ComplexArray

_ITEM = gr.sizeof_gr_complex
# Long enough that starting the threads costs little.
SAMPLES = 2**23
# A receiver first finds and diagnoses the stream. So it, and its stock counterpart, are timed only
# once they have had that many samples, and then over this many times more.
LOCKED_LENGTH = 4
_POLL_S = 0.002

Graph = Callable[[int], Any]
"""Builds a top block that passes so many samples on each chain, and then ends."""


@dataclass(frozen=True)
class Comparison:
    """The median speeds of one of our blocks and of its stock counterpart, taken in turns.

    Attributes:
        name: our block, and the case.
        stock: what it is compared with.
        rate: samples a second on each chain, by the clock on the wall.
        stock_rate: likewise.
        cpu_ratio: the stock graph's processor time over ours, all threads counted.
    """

    name: str
    stock: str
    rate: float
    stock_rate: float
    cpu_ratio: float

    @property
    def ratio(self) -> float:
        """Our rate over the stock one: above 1 is ahead."""
        return self.rate / self.stock_rate


def compare_blocks(samples: int = SAMPLES, turns: int = 3) -> list[Comparison]:
    """Time every stream block on `room` or `testbed`, with `samples` on each chain a run."""
    s = Sounding.preset("room")
    fixed = replace(
        s,
        precoder=per_symbol(s.precoder, s.symbols)[0],
        combiner=per_symbol(s.combiner, s.symbols)[0],
    )
    air = replace(s, preamble=True)
    few, many = _scene(s, 4, 50), _scene(s, 40, 500)
    cases = {
        "sounding_source": (_source(s), *_stock_source(s)),
        "channel_emulator, 4 paths": (_emulator(fixed, few), *_stock_filters(fixed, few)),
        "channel_emulator, 40 paths": (_emulator(fixed, many), *_stock_filters(fixed, many)),
        "channel_emulator, 4 paths, switched beams": (_emulator(s, few), *_stock_filters(s, few)),
        "frame_sync, by tag": (_sync(s, few), *_stock_fft(s)),
        "pilot_extractor": (_extractor(s, few), *_stock_fft(s)),
        "frame_sync and pilot_extractor, by tag": (_both(s, few), *_stock_fft(s)),
    }
    testbed = Sounding.preset("testbed")
    near = _scene(testbed, 4, 25)
    locked = {
        "frame_sync, locked on a preamble": (_sync(air, few), *_stock_fft(s)),
        "frame_sync and pilot_extractor, locked": (_both(air, few), *_stock_fft(s)),
        "receiver's single pass for both, locked": (_one_pass(air, few), *_stock_fft(s)),
        "receiver, testbed, live": (_receiver(testbed, near), *_stock_receiver(testbed, near)),
    }
    return [_compare(name, *case, 0, samples, turns) for name, case in cases.items()] + [
        _compare(name, *case, samples, LOCKED_LENGTH * samples, turns)
        for name, case in locked.items()
    ]


def _compare(
    name: str, ours: Graph, stock_name: str, stock: Graph, untimed: int, samples: int, turns: int
) -> Comparison:
    times = [[_time(graph, untimed, samples) for graph in (ours, stock)] for _ in range(turns)]
    (wall_s, cpu_s), (stock_wall_s, stock_cpu_s) = np.median(times, axis=0).tolist()
    return Comparison(name, stock_name, 1 / wall_s, 1 / stock_wall_s, stock_cpu_s / cpu_s)


def _time(graph: Graph, untimed: int, samples: int) -> tuple[float, float]:
    """Return the wall and processor seconds a sample, after the first `untimed` samples."""
    top = graph(total := untimed + samples)
    start = time.perf_counter(), time.process_time(), 0
    top.start()
    while start[2] < untimed and not _failures(top):
        time.sleep(_POLL_S)
        # The head is ahead of the blocks, so they have at least as much left to do as is counted.
        if (sent := top.head.nitems_written(0)) == total:
            break
        start = time.perf_counter(), time.process_time(), sent
    top.wait()
    wall_s, cpu_s = time.perf_counter() - start[0], time.process_time() - start[1]
    for failure in _failures(top):
        raise failure
    return wall_s / (total - start[2]), cpu_s / (total - start[2])


def _failures(top: Any) -> list[BaseException]:
    return [failure for block in top.parts if (failure := getattr(block, "failure", None))]


def _head(top: Any, samples: int) -> Any:
    """Return a block that ends the run of `top` after `samples`, and shows how far it has come."""
    top.head = blocks.head(_ITEM, samples)
    return top.head


def _scene(s: Sounding, count: int, spread: float) -> Paths:
    """Return `count` paths that fade over `spread` samples of delay."""
    rng = np.random.default_rng(0)
    aod_deg, aoa_deg = rng.uniform(-60, 60, (2, count))
    delay_s = np.linspace(0.5, spread, count) / s.sample_rate
    return Paths(aod_deg, aoa_deg, delay_s, np.geomspace(1, 0.1, count))


def _graph(sources: list[Any], tested: list[Any], samples: int) -> Any:
    """Join source n, through a head, to port n of each tested block, and its outputs to sinks."""
    top = gr.top_block()
    top.parts = sources + tested
    for port, source in enumerate(sources):
        head = _head(top, samples)
        top.connect(source, head)
        for block in tested:
            top.connect(head, (block, port))
    for block in tested:
        signature = block.output_signature()
        for port in range(signature.max_streams()):
            top.connect((block, port), blocks.null_sink(signature.sizeof_stream_item(port)))
    return top


def repeating_sources(frame: ComplexArray, tagged: bool = False) -> list[Any]:
    """Return a source for each chain of `frame`, which sends it over and over."""
    tag = gr.tag_t()
    tag.key, tag.value = pmt.intern("frame_start"), pmt.from_long(0)
    return [blocks.vector_source_c(row.tolist(), True, 1, [tag] * tagged) for row in frame]


def heard_frame(s: Sounding, paths: Paths) -> ComplexArray:
    """Return a received frame that can follow itself; with a preamble, off its carrier."""
    turns_a_frame = round(0.2 * s.frame_len / s.fft_len) * s.preamble
    offset = Impairments(cfo_hz=turns_a_frame * s.sample_rate / s.frame_len)
    channel = Channel(s, paths, impairments=offset, snr_db=10)
    start = channel.latency + s.frame_len
    return channel.process(np.tile(modulate(s), 3))[:, start : start + s.frame_len]


def drifting_frame(s: Sounding, paths: Paths) -> ComplexArray:
    """Return a `heard_frame` that, with a preamble, a faster clock has made one sample longer."""
    frame = heard_frame(s, paths)
    if not s.preamble:
        return frame
    spectrum = np.insert(np.fft.fft(frame), s.frame_len // 2, 0, axis=1)
    return np.fft.ifft(spectrum).astype(np.complex64)


def _source(s: Sounding) -> Graph:
    return lambda samples: _graph([dwchanest.sounding_source(s)], [_sink()], samples)


def _stock_source(s: Sounding) -> tuple[str, Graph]:
    return "vector_source_c", lambda samples: _graph(
        repeating_sources(modulate(s), True), [_sink()], samples
    )


def _sink() -> Any:
    return blocks.null_sink(_ITEM)


def _emulator(s: Sounding, paths: Paths) -> Graph:
    return lambda samples: _graph(
        repeating_sources(modulate(s)), [dwchanest.channel_emulator(s, paths)], samples
    )


def _stock_filters(s: Sounding, paths: Paths) -> tuple[str, Graph]:
    taps = [1j] * filter_len(s, paths)

    def graph(samples: int) -> Any:
        filters = [fft_filter_ccc(1, taps) for _ in range(s.rx_chains)]
        return _graph(repeating_sources(modulate(s)), filters, samples)

    return f"{s.rx_chains} fft_filter_ccc of {len(taps)} taps", graph


def _sync(s: Sounding, paths: Paths) -> Graph:
    return lambda samples: _graph(
        repeating_sources(drifting_frame(s, paths), not s.preamble),
        [dwchanest.frame_sync(s)],
        samples,
    )


def _both(s: Sounding, paths: Paths) -> Graph:
    def graph(samples: int) -> Any:
        sync, extractor = dwchanest.frame_sync(s), dwchanest.pilot_extractor(s)
        top = gr.top_block()
        top.parts = [sync, extractor]
        for port, source in enumerate(repeating_sources(drifting_frame(s, paths), not s.preamble)):
            top.connect(source, _head(top, samples), (sync, port), (extractor, port))
        top.connect(extractor, blocks.null_sink(extractor.output_signature().sizeof_stream_item(0)))
        return top

    return graph


def _one_pass(s: Sounding, paths: Paths) -> Graph:
    return lambda samples: _graph(
        repeating_sources(drifting_frame(s, paths)), [frame_pilots(s, None, False, None)], samples
    )


def _extractor(s: Sounding, paths: Paths) -> Graph:
    return lambda samples: _graph(
        repeating_sources(heard_frame(s, paths), True), [dwchanest.pilot_extractor(s)], samples
    )


def _stock_fft(s: Sounding) -> tuple[str, Graph]:
    def graph(samples: int) -> Any:
        top = gr.top_block()
        top.parts = []
        for source in repeating_sources(np.tile(modulate(s)[:1], (s.rx_chains, 1))):
            top.connect(
                source,
                _head(top, samples),
                blocks.stream_to_vector(_ITEM, s.fft_len),
                fft.fft_vcc(s.fft_len, True, [], False),
                blocks.null_sink(_ITEM * s.fft_len),
            )
        return top

    return f"{s.rx_chains} fft_vcc of {s.fft_len}", graph


def _receiver(s: Sounding, paths: Paths) -> Graph:
    def graph(samples: int) -> Any:
        receiver = dwchanest.receiver(s, live=True)
        return _graph(repeating_sources(drifting_frame(s, paths)), [receiver], samples)

    return graph


def _stock_receiver(s: Sounding, paths: Paths) -> tuple[str, Graph]:
    """The front of gr-digital's `ofdm_rx`: find frames, take out the offset, and transform.

    Its demultiplexer needs gr-digital's own headers, so a block that drops the prefixes stands in.
    """

    def graph(samples: int) -> Any:
        top = gr.top_block()
        top.parts = []
        (source,) = repeating_sources(drifting_frame(s, paths))
        head, mixer = _head(top, samples), blocks.multiply_cc()
        detector = digital.ofdm_sync_sc_cfb(s.fft_len, s.cp_len)
        oscillator = analog.frequency_modulator_fc(-2 / s.fft_len)
        top.connect(source, head, detector, oscillator, (mixer, 0))
        top.connect((detector, 1), blocks.null_sink(gr.sizeof_char))
        top.connect(head, blocks.delay(_ITEM, s.symbol_len), (mixer, 1))
        top.connect(
            mixer,
            blocks.keep_m_in_n(_ITEM, s.fft_len, s.symbol_len, s.cp_len),
            blocks.stream_to_vector(_ITEM, s.fft_len),
            fft.fft_vcc(s.fft_len, True, [], True),
            blocks.null_sink(_ITEM * s.fft_len),
        )
        return top

    return f"ofdm_sync_sc_cfb, mixer and fft_vcc of {s.fft_len}", graph
