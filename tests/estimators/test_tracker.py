import pickle
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.model.observation import paths_nmse_db

S = dw.Sounding.preset("room")
FRAME_S = S.frame_len / S.sample_rate
SCENE = dw.Paths([-32, -4, 24], [60, 7, -39], [3e-9, 20e-9, 41e-9], [1, 0.5j, -0.06])
NOISE_VAR = dw.noise_var_for_snr(S, SCENE, 10)


def follow(scenes, times_s=None):
    tracker = dw.Tracker(S)
    return [
        tracker.update(dw.simulate(S, paths, noise_var=NOISE_VAR, seed=i), times_s and times_s[i])
        for i, paths in enumerate(scenes)
    ]


@pytest.mark.parametrize("preset", ["room", "paper-random"])
@pytest.mark.parametrize("scale", [1, 1e-60])
def test_the_residual_is_the_frame_less_the_reported_paths(preset, scale):
    s = dw.Sounding.preset(preset)
    scene = replace(SCENE, delay_s=SCENE.delay_s / 8, gain=scale * SCENE.gain)
    frames = [dw.simulate(s, scene, snr_db=10, seed=i) for i in range(6)]
    tracker = dw.Tracker(s)
    estimates = pickle.loads(pickle.dumps([tracker.update(y) for y in frames]))
    for y, estimate in zip(frames, estimates, strict=True):
        left = y - dw.simulate(s, estimate.paths)
        assert dw.nmse_db(estimate.residual / scale, left / scale) < -20


def test_ids_stay_with_moving_paths_as_their_order_changes():
    scenes = [
        replace(SCENE, aoa_deg=SCENE.aoa_deg + 0.2 * i, gain=SCENE.gain * [1 - i / 50, 1, 1])
        for i in range(40)
    ]
    estimates = follow(scenes)
    assert estimates[-1].ids.tolist() == [1, 0, 2]
    for estimate in estimates:
        by_id = estimate.paths[np.argsort(estimate.ids)]
        assert by_id.aod_deg == pytest.approx(SCENE.aod_deg, abs=0.5)


@pytest.mark.parametrize("period_s", [None, 1e-3])
def test_doppler_is_the_gains_turn_and_aliases_beyond_its_limit(period_s):
    step_s, turns = period_s or FRAME_S, np.array([0.1, 0.7, -0.3])
    scenes = [replace(SCENE, gain=SCENE.gain * np.exp(2j * np.pi * turns * i)) for i in range(4)]
    estimates = follow(scenes, period_s and [5 + i * period_s for i in range(4)])
    assert not estimates[0].paths.doppler_hz.any()
    assert estimates[-1].max_doppler_hz == pytest.approx(0.5 / step_s)
    assert estimates[-1].paths.doppler_hz * step_s == pytest.approx([0.1, -0.3, -0.3], abs=0.04)


@pytest.mark.parametrize("kept", [[1, 2], [0, 1], []], ids=["strongest", "faintest", "all"])
def test_a_blocked_path_vanishes_and_comes_back_with_its_id(kept):
    estimates = follow([SCENE] * 3 + [SCENE[np.array(kept, int)]] * 5 + [SCENE] * 2)
    assert estimates[4].ids.tolist() == kept
    assert estimates[-1].ids.tolist() == [0, 1, 2]


def test_a_faint_new_path_is_found_by_the_regular_search():
    estimates = follow([SCENE[:2]] * 2 + [SCENE] * 17)
    assert estimates[-1].ids.tolist() == [0, 1, 2]


@pytest.mark.parametrize("jump_deg", [1.5, 3, 20])
def test_a_jump_is_followed_at_once(jump_deg):
    moved = replace(SCENE, aod_deg=SCENE.aod_deg + jump_deg, delay_s=SCENE.delay_s + 0.3e-9)
    estimate = follow([SCENE] * 3 + [moved])[-1]
    assert len(estimate.paths) == 3
    assert paths_nmse_db(S, estimate.paths, moved) < -32


def test_a_broken_frame_is_refused_and_its_time_still_passes():
    tracker, y = dw.Tracker(S), dw.simulate(S, SCENE, noise_var=NOISE_VAR, seed=0)
    tracker.update(y)
    with pytest.raises(ValueError, match="NaN"):
        tracker.update(y * np.nan)
    assert tracker.update(y).max_doppler_hz == pytest.approx(0.25 / FRAME_S)
    assert not len(tracker.update(0 * y).paths)
    assert tracker.update(y).ids.tolist() == [0, 1, 2]


def test_tracking_the_l_shaped_room_is_no_worse_than_starting_cold(rays):
    tracker, estimator, errors_db = dw.Tracker(S), dw.Estimator(S), []
    carriers = S.carriers[::32]
    for seed, paths in enumerate(dw.read_rays(rays / "nist-l-room.json")):
        y, truth = dw.simulate(S, paths, snr_db=10, seed=seed), paths.channel(S, carriers)
        estimates = tracker.update(y), estimator.estimate(y)
        errors_db.append([dw.nmse_db(e.channel(carriers), truth) for e in estimates])
    tracked_db, cold_db = np.median(errors_db, axis=0)
    assert tracked_db <= cold_db
