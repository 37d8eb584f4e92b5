"""No message ends a run: whatever a port cannot use, its handler refuses with ValueError."""

import numpy as np
import pmt
import pytest
from gnuradio import dwchanest
from gnuradio.dwchanest._messages import beams_message, dict_to_pmt, entries_of, paths_pdu

import dwchanest as dw
from support.estimating import observations, small_link

LINK = small_link()
PDU = paths_pdu(dw.Estimator(LINK).estimate(observations(LINK, 1)[0]), {"frame": 0, "sample": 0})
BEAMS = beams_message(np.ones((LINK.tx.elements, 1)), np.ones((LINK.rx.elements, 2)))
JUNK = [
    *map(pmt.to_pmt, (None, True, -1, 2**62, np.nan, 1j, "text", [1, "a"], (1, 2), {"a": 1})),
    *map(pmt.to_pmt, (np.zeros(0), np.full(2, np.inf), np.full(2, 1e300), np.ones(3, np.uint8))),
    pmt.from_uint64(2**64 - 1),
    pmt.init_s64vector(2, [1, 2]),
    pmt.cons(pmt.PMT_T, pmt.PMT_F),
    pmt.dict_add(pmt.make_dict(), pmt.to_pmt([1]), pmt.PMT_T),
    pmt.PMT_EOF,
]


def spoilt(dictionary, *more_keys):
    entries = entries_of(dictionary)
    return [dict_to_pmt(entries | {key: junk}) for key in (*entries, *more_keys) for junk in JUNK]


MESSAGES = [
    *JUNK,
    *spoilt(BEAMS, "frame"),
    *(pmt.cons(pmt.car(PDU), junk) for junk in JUNK),
    *(pmt.cons(meta, pmt.cdr(PDU)) for meta in spoilt(pmt.car(PDU), "error", "ids", "rx_time")),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make",
    [
        lambda: dwchanest.beamformer(LINK),
        lambda: dwchanest.channel_emulator(LINK, dw.Paths()),
        lambda: dwchanest.paths_writer(LINK),
        lambda: dwchanest.payload_transmitter(LINK),
    ],
    ids=["beamformer", "channel_emulator", "paths_writer", "payload_transmitter"],
)
def test_a_message_with_any_one_part_spoilt_is_used_or_skipped(make):
    block = make()
    for handler in block.msg_handlers.values():
        for message in MESSAGES:
            handler(message)
            assert block.failure is None, pmt.write_string(message)
    assert block.bad_messages > len(JUNK)
