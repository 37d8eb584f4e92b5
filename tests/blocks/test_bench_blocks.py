import pytest

pytest.importorskip("gnuradio.gr")

from gnuradio.dwchanest._bench_blocks import compare_blocks


def test_every_stream_block_is_timed_against_stock_blocks_of_its_size():
    rows = compare_blocks(samples=2**17, turns=1)
    assert {row.name.split(",")[0]: row.stock for row in reversed(rows)} == {
        "sounding_source": "vector_source_c",
        "channel_emulator": "4 fft_filter_ccc of 82 taps",
        "frame_sync": "4 fft_vcc of 512",
        "frame_sync and pilot_extractor": "4 fft_vcc of 512",
        "receiver": "ofdm_sync_sc_cfb, mixer and fft_vcc of 256",
        "receiver's single pass for both": "4 fft_vcc of 512",
        "pilot_extractor": "4 fft_vcc of 512",
    }
    assert all(row.ratio > 0 and row.cpu_ratio > 0 for row in rows)
