import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dwchanest.link.emulator.history import Tape, Timeline


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(-5, 80))))
def test_a_tape_holds_exactly_what_was_not_forgotten(moves):
    tape, oldest, stop = Tape(2, -7), -7, -7
    for count, kept in moves:
        tape.extend(count)[:] = np.arange(stop, stop + count)
        stop += count
        tape.forget(stop - kept)
        oldest = max(oldest, min(stop - kept, stop))
        assert tape.first == oldest
        np.testing.assert_array_equal(tape.samples, [np.arange(oldest, stop)] * 2)


@given(st.lists(st.integers(0, 30)), st.integers(0, 30))
def test_a_timeline_gives_the_latest_value_set_at_or_before_each_sample(changes, start):
    timeline, latest = Timeline(-1), {-1: -1}
    for value, at in enumerate(changes):
        timeline.set(at, value)
        latest[at] = value
    timeline.forget(start)
    values = [value for low, high, value in timeline.spans(start, 31) for _ in range(low, high)]
    assert values == [latest[max(at for at in latest if at <= n)] for n in range(start, 31)]
