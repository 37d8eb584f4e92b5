"""Flowgraphs that run to their end."""

import numpy as np
import pmt
from gnuradio import blocks, gr

from support.estimating import stream_tag


def tag(offset, key="frame_start", value=0):
    return stream_tag(offset, value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value), key)


class Bench:
    """Vector sources, a chain of blocks joined port by port, and vector sinks.

    `x` is (ports, items) or (ports, items, vector length); None if the chain starts with a source.
    """

    def __init__(self, x, *chain, tags=()):
        self.top, self.chain = gr.top_block(), chain
        self.sources = [
            blocks.vector_source_c(row.ravel().tolist(), False, row[0].size, list(tags))
            for row in (() if x is None else x)
        ]
        ends = [(source, 0) for source in self.sources]
        for block in chain:
            for port, end in enumerate(ends):
                self.top.connect(end, (block, port))
            ends = [(block, port) for port in range(block.output_signature().max_streams())]
        self.vlen = chain[-1].output_signature().sizeof_stream_item(0) // gr.sizeof_gr_complex
        self.sinks = [blocks.vector_sink_c(self.vlen) for _ in ends]
        for end, sink in zip(ends, self.sinks, strict=True):
            self.top.connect(end, sink)

    def run(self, most_items=10**7):
        """Run from the start, with at most `most_items` a call, and return (ports, values)."""
        for source in self.sources:
            source.rewind()
        for sink in self.sinks:
            sink.reset()
        self.top.run(most_items)
        assert [getattr(block, "failure", None) for block in self.chain] == [None] * len(self.chain)
        return np.array([sink.data() for sink in self.sinks], np.complex64)

    def tags(self, port=0):
        """Return the offset, key and value of each tag that came out."""
        found = sorted(self.sinks[port].tags(), key=lambda one: one.offset)
        return [(one.offset, str(one.key), pmt.to_python(one.value)) for one in found]


def post(block, port, message):
    """Queue a message, which the block takes before its first samples."""
    block.to_basic_block()._post(pmt.intern(port), message)
