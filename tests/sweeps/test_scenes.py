import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.sweeps.scenes import RandomPaths, TimeSteps


def numbered_steps(count):
    return TimeSteps(tuple(dw.Paths(0, 0, 0, step) for step in range(count)))


@given(st.integers(1, 60))
def test_trials_visit_every_step_once_before_any_repeats(count):
    scene = numbered_steps(count)
    assert sorted(scene.draw(trial, None).gain[0].real for trial in range(count)) == [*range(count)]


def test_a_few_trials_spread_over_a_long_walk():
    scene = numbered_steps(200)
    visited = sorted(scene.draw(trial, None).gain[0].real for trial in range(10))
    assert np.diff([*visited, 200]).max() < 40


def test_random_paths_fill_their_ranges():
    paths = RandomPaths(2000, 50, 10, (1e-9, 3e-9), 20).draw(0, np.random.default_rng(1))
    ranges = [
        (paths.aod_deg, -50, 50),
        (paths.aoa_el_deg, -10, 10),
        (paths.delay_s * 1e9, 1, 3),
        (20 * np.log10(abs(paths.gain)), -20, 0),
        (np.angle(paths.gain), -np.pi, np.pi),
    ]
    for values, low, high in ranges:
        assert (values.min(), values.max()) == pytest.approx((low, high), abs=(high - low) / 100)
