"""A long run with every kind of fault, in a process of its own so that its memory can be read.

usage: soak.py FRAMES tags|preamble
"""

import json
import sys
from collections import Counter

import numpy as np
import pmt
from gnuradio import dwchanest, gr

import dwchanest as dw
from support.estimating import PATHS, peak_mb, small_link

# In every hundred frames: a gap, a burst of NaN and a burst that clips, each inside one frame.
PERIOD, GAP, NAN, CLIPPED = 100, 20, 50, 80
LOST = 37
MALFORMED = [
    pmt.PMT_NIL,
    pmt.intern("paths"),
    pmt.cons(pmt.to_pmt({"aod_deg": 1.0}), pmt.init_c32vector(1, [1])),
    pmt.cons(pmt.from_long(3), pmt.init_u8vector(2, [1, 2])),
]


class Saboteur(gr.sync_block):
    """Spoils samples, and sends one malformed message a period."""

    def __init__(self, link, frames, latency):
        super().__init__("saboteur", [np.complex64] * 2, [np.complex64] * 2)
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.message_port_register_out(pmt.intern("junk"))
        self.link, self.periods, self.sent = link, frames // PERIOD, 0
        self.latency = latency

    def work(self, input_items, output_items):
        length = self.link.frame_len
        index = self.nitems_read(0) + np.arange(len(output_items[0]))
        period, place = np.divmod(index, PERIOD * length - LOST)
        frame, offset = np.divmod(place + LOST - self.latency, length)
        inside = (offset > length - 150) & (offset < length - 50)
        for x, out in zip(input_items, output_items, strict=True):
            out[:] = x
            out[inside & (frame == NAN)] = np.nan
            loud = inside & (frame == CLIPPED)
            out[loud] = np.clip(100 * x[loud].view(np.float32), -8, 8).view(np.complex64)
        while self.sent < min(period[-1], self.periods // 2):
            self.message_port_pub(pmt.intern("junk"), MALFORMED[self.sent % len(MALFORMED)])
            self.sent += 1
        return len(index)


class Auditor(gr.basic_block):
    """Counts what became of each place in the period, and reads the memory as it goes."""

    def __init__(self, frames):
        super().__init__("auditor", None, None)
        self.tenth = frames // 10
        self.message_port_register_in(pmt.intern("paths"))
        self.set_msg_handler(pmt.intern("paths"), self.audit)
        self.fates = {name: Counter() for name in ("right", "wrong", "flagged", "clipped")}
        self.last, self.in_order, self.peak_mb = -1, True, []

    def audit(self, message):
        def get(key):
            return pmt.dict_ref(pmt.car(message), pmt.intern(key), pmt.PMT_NIL)

        frame, angles = pmt.to_long(get("frame")), pmt.f64vector_elements(get("aoa_deg"))
        is_right = any(abs(angle - PATHS.aoa_deg[0]) < 3 for angle in angles[:1])
        fate = "flagged" if pmt.is_symbol(get("error")) else "right" if is_right else "wrong"
        self.fates[fate][frame % PERIOD] += 1
        if pmt.to_python(get("clipped")):
            self.fates["clipped"][frame % PERIOD] += 1
        self.in_order &= frame > self.last
        self.last = frame
        if (frame + 1) % self.tenth == 0:
            self.peak_mb.append(peak_mb())


if __name__ == "__main__":
    frames, link = int(sys.argv[1]), small_link(preamble=sys.argv[2] == "preamble")
    gap = (GAP + 1) * link.frame_len - 100, LOST
    faults = dw.Impairments(overflows=[gap], overflow_period=PERIOD * link.frame_len)
    channel = dwchanest.channel_emulator(link, PATHS, snr_db=25, impairments=faults)
    saboteur, auditor, top = (
        Saboteur(link, frames, channel.latency),
        Auditor(frames),
        gr.top_block(),
    )
    receiver = dwchanest.receiver(link, track=True)
    top.connect(dwchanest.sounding_source(link, frames), channel)
    for chain in range(2):
        top.connect((channel, chain), (saboteur, chain), (receiver, chain))
    top.msg_connect(saboteur, "junk", channel, "paths")
    top.msg_connect(receiver, "paths", auditor, "paths")
    top.run()
    counts = {
        "in_order": auditor.in_order,
        "dropped": receiver.sync.dropped,
        "estimated": receiver.estimator.estimated,
        "junk": [saboteur.sent, channel.bad_messages],
        "peak_mb": auditor.peak_mb,
    }
    print(json.dumps(auditor.fates | counts))
