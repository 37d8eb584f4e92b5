import numpy as np
import pytest

from dwchanest.files.frame_times import FrameTimes
from support.recordings import small_sounding


def test_the_best_clock_at_hand_gives_each_interval():
    s = small_sounding()
    frame_s, times = s.frame_len / s.sample_rate, FrameTimes(s)
    infos = [
        {"frame": 0, "sample": 0},
        {"frame": 3, "sample": s.frame_len},
        {"frame": 4, "sample": 6 * s.frame_len, "rx_time": (10**9, 0.75)},
        {"frame": 5, "rx_time": (10**9 + 1, 0.25)},
        {"frame": 6, "rx_time": (0, 0.0)},
    ]
    intervals_s = np.diff([times.time_s(info) for info in infos])
    assert intervals_s == pytest.approx([3 * frame_s, 5 * frame_s, 0.5, frame_s])
