import numpy as np
import pytest

import dwchanest as dw
from dwchanest.files.frames import read_frames
from support.recordings import TWO_PATHS, received, save_sigmf, small_sounding

S = small_sounding()
X = received(S, [TWO_PATHS] * 4)


def frames(path, sounding=S):
    return list(read_frames(path, sounding)[1])


def is_frame(y, number):
    return np.allclose(y, dw.simulate(S, TWO_PATHS, snr_db=25, seed=number), atol=1e-5)


def test_a_cut_off_file_gives_its_whole_frames_and_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="cut off within a frame, after 3 whole frames"):
        found = frames(save_sigmf(tmp_path / "r", X[:, :-200]))
    assert [info["frame"] for y, info in found if is_frame(y, info["frame"])] == [0, 1, 2]


def test_a_gap_drops_the_broken_frame_and_the_next_is_right(tmp_path):
    start = S.frame_len + 100
    captures = [{"sample_start": 0}, {"sample_start": start, "global_index": start + 77}]
    meta = save_sigmf(tmp_path / "r", np.delete(X, np.s_[start : start + 77], 1), captures=captures)
    with pytest.warns(UserWarning, match="1 frame lost"):
        found = frames(meta)
    assert [info["frame"] for y, info in found if is_frame(y, info["frame"])] == [0, 2, 3]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_frame_with_nan_is_flagged_and_the_rest_follow(tmp_path, bad):
    samples = X.copy()
    samples[1, S.frame_len + 50] = bad
    found = frames(save_sigmf(tmp_path / "r", samples))
    assert [y is None for y, _ in found] == [False, True, False, False]
    assert "NaN" in found[1][1]["error"]


def test_each_frame_has_its_time(tmp_path):
    captures = [{"sample_start": 0, "datetime": "1970-01-01T00:01:00.5Z"}]
    _, info = frames(save_sigmf(tmp_path / "r", X, captures=captures))[2]
    assert info["rx_time"] == (60, pytest.approx(0.5 + 2 * S.frame_len / S.sample_rate, abs=1e-12))


def test_a_recording_with_no_frame_says_why(tmp_path):
    with pytest.raises(ValueError, match="100 samples a chain but a frame takes 1,536"):
        frames(save_sigmf(tmp_path / "r", X[:, :100]))
    noise = np.random.default_rng(0).normal(size=(2, 20_000)).view(complex)
    with pytest.raises(ValueError, match=r"no frame was found.*preamble"):
        frames(save_sigmf(tmp_path / "r", noise), small_sounding(preamble=True))
