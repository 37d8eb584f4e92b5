#!/usr/bin/env python3
"""Estimate two paths in a flowgraph that is built by hand, and read its messages."""

import pmt
from gnuradio import blocks, dwchanest, gr

import dwchanest as dw

sounding = dw.Sounding.preset("room")
paths = dw.Paths(aod_deg=[-25, 35], aoa_deg=[40, -10], delay_s=[2e-9, 17e-9], gain=[1, 0.5j])

source = dwchanest.sounding_source(sounding, frames=3)
channel = dwchanest.channel_emulator(sounding, paths, snr_db=10)
receiver = dwchanest.receiver(sounding)
store = blocks.message_debug()

top = gr.top_block()
for chain in range(sounding.tx_chains):
    top.connect((source, chain), (channel, chain))
for chain in range(sounding.rx_chains):
    top.connect((channel, chain), (receiver, chain))
top.msg_connect(receiver, "paths", store, "store")
top.run()

for index in range(store.num_messages()):
    found = pmt.to_python(pmt.car(store.get_message(index)))
    for aod, aoa, delay in zip(found["aod_deg"], found["aoa_deg"], found["delay_s"], strict=True):
        print(f"frame {found['frame']}: {aod:6.1f}° to {aoa:6.1f}° in {delay * 1e9:4.1f} ns")
