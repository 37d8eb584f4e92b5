"""The short cuts of long pushes change no frame: small pushes, which cannot take them, agree."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dwchanest.link.sync.ledger import Frame
from dwchanest.link.sync.synchroniser import Synchroniser
from support.air import TESTBED, column, noise, on_air, same_frames

S, N = TESTBED, TESTBED.frame_len


@cache
def stream():
    """45 frames, of which number 30 is clipped and number 36 has lost samples."""
    x, starts = on_air(S, 45, cfo_hz=40e3, clock_ppm=12)
    parts = x[:, round(starts[30]) + N // 2 :][:, : N // 4].view(np.float32)
    np.clip(3 * parts, -abs(x).max(), abs(x).max(), out=parts)
    return np.delete(x, np.arange(700) + round(starts[36]) + N // 2, axis=1)


@cache
def by_small_pushes():
    synchroniser, x = Synchroniser(S), stream()
    pieces = np.array_split(x, x.shape[1] // 3000, axis=1)
    return [frame for piece in pieces for frame in synchroniser.push(piece)] + synchroniser.flush()


def by_cheapest_pushes(s, x, most, room_len):
    """Overwrite both buffers after each push, as a flowgraph does."""
    synchroniser, frames = Synchroniser(s), []
    while x.size:
        count = synchroniser.cheapest_push(offered := min(most, x.shape[1]))
        assert max(offered - s.frame_len - 2, 0) < count <= offered
        lent, room = x[:, :count].copy(), np.zeros((len(x), room_len), np.complex64)
        for n, frame in enumerate(synchroniser.push(lent, list(room))):
            if isinstance(frame.samples, list):
                assert np.shares_memory(frame.samples[0], room[0, n * s.frame_len :][:1])
            frames.append(Frame(np.array(frame.samples), frame.info))
        lent[:], room[:], x = np.nan, np.nan, x[:, count:]
    return frames + synchroniser.flush()


def test_the_stream_has_the_faults_that_it_should():
    frames = by_small_pushes()
    assert column(frames, "frame") == [n for n in range(45) if n != 36]
    assert np.flatnonzero(column(frames, "clipped")).tolist() == [30]
    assert "clip" in frames[30].info["warnings"][0]


@settings(max_examples=12)
@given(st.integers(N, 20 * N), st.integers(0, 12 * N))
def test_frames_with_a_preamble_do_not_depend_on_the_push_or_its_room(most, room_len):
    assert same_frames(by_cheapest_pushes(S, stream(), most, room_len), by_small_pushes())


@pytest.mark.parametrize("room_frames", [0, 2.5, 9])
@pytest.mark.parametrize("most_frames", [0.7, 1.5, 4.3])
def test_nor_do_frames_without_one(most_frames, room_frames):
    s = replace(S, preamble=False)
    x = noise(np.random.default_rng(0), 1, 14 * s.frame_len)
    most, room_len = (int(frames * s.frame_len) for frames in (most_frames, room_frames))
    frames = by_cheapest_pushes(s, x, most, room_len)
    assert np.array_equal(np.hstack([frame.samples for frame in frames]), x)
