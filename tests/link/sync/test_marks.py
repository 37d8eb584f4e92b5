import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.link.ofdm import modulate
from dwchanest.link.sync.synchroniser import Synchroniser
from support.air import column, noise, receive

S = dw.Sounding.preset("paper")
N = S.frame_len
X = noise(np.random.default_rng(0), 6, 8 * N)


def assert_cut_at(frames, starts):
    assert column(frames, "sample") == starts
    for frame, start in zip(frames, starts, strict=True):
        assert np.array_equal(frame.samples, X[:, start : start + N])


@given(st.lists(st.integers(0, 8 * N), max_size=8))
def test_unmarked_frames_lie_back_to_back_for_any_cut(cuts):
    synchroniser = Synchroniser(S)
    pieces = np.split(X[:, :-5], sorted(cuts), axis=1)
    frames = [frame for piece in pieces for frame in synchroniser.push(piece)]
    assert_cut_at(frames + synchroniser.flush(), list(range(0, 7 * N, N)))
    assert synchroniser.partial and synchroniser.dropped == 0


def marked(marks):
    synchroniser, frames, done = Synchroniser(S), [], 0
    for place, number in marks:
        frames += synchroniser.push(X[:, done:place])
        synchroniser.mark(number)
        done = place
    return frames + synchroniser.push(X[:, done:]), synchroniser


def test_what_lies_before_and_between_marks_is_left_out():
    frames, synchroniser = marked([(2 * N + 9, 40), (4 * N, 41), (7 * N, 42)])
    assert_cut_at(frames, [2 * N + 9, 4 * N, 7 * N])
    assert column(frames, "frame") == [40, 41, 42] and synchroniser.dropped == 0


def test_a_frame_cut_short_by_the_next_mark_is_counted_with_those_whose_marks_are_missing():
    frames, _ = marked([(0, 0), (N, 1), (N + 100, 4), (3 * N, None)])
    assert column(frames, "frame") == [0, 4, 5] and column(frames, "dropped") == [0, 3, 3]


@pytest.mark.parametrize(
    ("losses", "numbers"),
    [
        ([(N + 10, 20)], [0, 2, 3, 4, 5, 6, 7]),
        ([(N, N)], [0, 2, 3, 4, 5, 6, 7]),
        ([(N + 10, 2 * N)], [0, 4, 5, 6, 7]),
        ([(N + 10, 5), (N + 30, 5), (2 * N - 2, 4)], [0, 3, 4, 5, 6, 7]),
    ],
)
def test_an_unmarked_stream_keeps_its_grid_over_gaps_of_known_length(losses, numbers):
    synchroniser, frames, done = Synchroniser(S), [], 0
    for place, lost in losses:
        frames += synchroniser.push(X[:, done:place]) + synchroniser.gap(lost)
        done = place + lost
    frames += synchroniser.push(X[:, done:]) + synchroniser.flush()
    assert column(frames, "frame") == numbers and synchroniser.dropped == 8 - len(numbers)
    assert all(np.array_equal(f.samples, X[:, f.info["frame"] * N :][:, :N]) for f in frames)


def test_a_gap_of_unknown_length_starts_a_frame_and_forgets_the_time():
    synchroniser = Synchroniser(S)
    synchroniser.set_time(5, 0.25)
    frames = synchroniser.push(X[:, : N + 7]) + synchroniser.gap()
    frames += synchroniser.push(X[:, N + 7 : 2 * N + 7]) + synchroniser.flush()
    assert_cut_at(frames, [0, N + 7])
    assert [frame.info.get("rx_time") for frame in frames] == [(5, 0.25), None]


def test_times_carry_into_the_next_second():
    synchroniser = Synchroniser(S)
    synchroniser.set_time(2**40, 1 - 1e-6)
    seconds, fraction = (synchroniser.push(X) + synchroniser.flush())[1].info["rx_time"]
    assert (seconds, fraction) == (2**40 + 1, pytest.approx(N / S.sample_rate - 1e-6, abs=1e-15))


def test_a_noiseless_periodic_signal_is_not_taken_for_a_clipped_one():
    repeated = np.tile(modulate(S)[:, : S.symbol_len], S.symbols)
    assert column(receive(S, repeated)[0], "clipped") == [0]


@pytest.mark.parametrize("samples", [X[:5], X[0], [X[0], *X[1:, :9]], [["a"]] * 6])
def test_samples_of_a_wrong_shape_are_refused(samples):
    with pytest.raises(ValueError, match="6 equally long rows"):
        Synchroniser(S).push(samples)
