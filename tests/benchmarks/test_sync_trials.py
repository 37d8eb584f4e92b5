import numpy as np
import pytest

from dwchanest.benchmarks.sync_trials import count_frames, nmse_pair_db
from support.air import ROOM, TESTBED

both_soundings = pytest.mark.parametrize("s", [TESTBED, ROOM], ids=["testbed", "room"])


@both_soundings
def test_all_impairments_together_cost_under_3_db_at_10_db(s):
    errors = 10 ** (np.array([nmse_pair_db(s, 10, seed) for seed in range(5)]) / 10)
    ideal_db, impaired_db = 10 * np.log10(errors.mean(axis=(0, 2)))
    assert ideal_db < -30 and impaired_db < ideal_db + 3


@both_soundings
@pytest.mark.parametrize("paths", [1, 6])
def test_no_frame_is_missed_or_false_at_0_db(s, paths):
    assert [count_frames(s, paths, 0, seed) for seed in range(6)] == [(4, 0, 0)] * 6


def test_frames_far_below_the_noise_are_missed_not_made_up():
    assert count_frames(TESTBED, 6, -25, 0) == (4, 4, 0)
