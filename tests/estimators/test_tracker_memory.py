"""What a Tracker gains over single frames, and that no motion makes it lose."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.model.frame_warnings import with_warnings
from dwchanest.model.recipe import BeamRecipe
from support.clusters import link
from support.tracking import (
    CARRIERS,
    ROOM,
    STRESSES,
    TIMES_S,
    Walk,
    cold,
    deviations,
    errors,
    frames_of,
    ratio_db,
    stressed,
    track,
    unlocked,
)


def late_gain_db(scenes, frames, times_s=TIMES_S, last=6, **options):
    """Return by how much the last frames' error lies below a cold estimator's."""
    tracked = errors(track(frames, times_s, **options)[-last:], scenes[-last:])
    return ratio_db(errors(cold(frames[-last:]), scenes[-last:]), tracked)


@pytest.mark.parametrize(("pace", "least_db"), [(0, 12), (1, 8)], ids=["still", "walking"])
def test_32_frames_lower_the_error(pace, least_db):
    scenes = list(map(Walk.draw(1, pace=pace), TIMES_S))
    assert late_gain_db(scenes, frames_of(scenes, 0)) > least_db


@pytest.mark.parametrize(("timing_s", "gain_db"), [(0, 0), (5e-9, 0), (5e-9, 6)])
def test_a_new_phase_timing_and_gain_in_each_frame_leave_the_rest_to_add_up(timing_s, gain_db):
    walk = list(map(Walk.draw(2, paths=5), TIMES_S))
    scenes, frames = unlocked(walk, np.random.default_rng(0), timing_s, gain_db)
    assert late_gain_db(scenes, frames) > 5
    assert sorted(track(frames)[-1].ids) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("motion", [{"pace": 0}, {}, {"acceleration": 3}], ids=str)
def test_error_bars_cover_95_percent_and_the_channel_variance_is_the_error(motion):
    sizes, promised, real = [], [], []
    for seed in range(10):
        scenes = list(map(Walk.draw(seed, **motion), TIMES_S))
        estimates, scenes = track(frames_of(scenes, 5, seed))[7::8], scenes[7::8]
        sizes += [deviations(*both)[:3] for both in zip(estimates, scenes, strict=True)]
        promised += [estimate.channel_variance(CARRIERS).sum() for estimate in estimates]
        real += list(errors(estimates, scenes))
    assert 0.90 < np.mean(np.array(sizes) < 1.96) < 0.98
    assert abs(ratio_db(promised, real)) < 1.5


@pytest.mark.parametrize("name", STRESSES)
def test_no_frame_is_1_db_worse_than_from_cold(name, snr_db=10, seeds=range(3)):
    tracked, alone = np.zeros((2, 24))
    for seed in seeds:
        scenes, times_s = stressed(name, seed)
        frames = frames_of(scenes, snr_db, seed)
        tracked += errors(track(frames, times_s), scenes)
        alone += errors(cold(frames), scenes)
    assert 10 * np.log10(tracked / alone).max() < 1
    assert ratio_db(alone, tracked) > 1


def test_a_new_path_too_weak_to_raise_the_noise_level_is_found_at_once():
    test_no_frame_is_1_db_worse_than_from_cold("new path", -10, range(10, 16))


def test_a_path_that_returns_brings_no_false_ones():
    walk = Walk.draw(4)
    walk.speeds[1:] *= 4
    scenes = list(map(walk, 1e-3 * np.arange(42)))
    scenes[20:40] = [paths[1:] for paths in scenes[20:40]]
    assert [sorted(e.ids) for e in track(frames_of(scenes, 0))[40:]] == [[0, 1, 2, 3]] * 2


def test_unrelated_scenes_get_the_cold_estimate_and_memory_then_resumes():
    scenes = [Walk.draw(min(seed, 7))(0) for seed in range(20)]
    frames = frames_of(scenes, 10)
    tracked, alone = errors(track(frames), scenes), errors(cold(frames), scenes)
    assert tracked[:8] == pytest.approx(alone[:8])
    assert ratio_db(alone[-4:], tracked[-4:]) > 5


def test_free_symbol_phases_gain_from_memory_and_leave_the_differences_of_doppler_shifts():
    rng, scenes = np.random.default_rng(0), list(map(Walk.draw(1, paths=3), TIMES_S[:12]))
    frames = [y * np.exp(2j * np.pi * rng.random((len(y), 1, 1))) for y in frames_of(scenes, 5)]
    first, *_, last = track(frames, symbol_phase="free")
    assert (last.std.aod_deg < 0.7 * first.std.aod_deg).all()
    assert deviations(last, scenes[-1])[:3].max() < 4
    shifts_hz = np.sort([last.paths.doppler_hz, scenes[-1].doppler_hz])
    assert np.ptp(shifts_hz[0] - shifts_hz[1]) < 5


def test_a_tracker_warns_of_free_phases_on_narrow_beams():
    s = link(combiner=BeamRecipe("dft", 1, switched=True))
    y = dw.simulate(s, dw.Paths(10, 20, 3e-9, 1), snr_db=20, seed=0)
    assert any("mirror" in text for text in track([y], None, s, symbol_phase="free")[0].warnings)


@pytest.mark.parametrize("pace", [0, 1], ids=["still", "walking"])
def test_a_path_below_one_frames_threshold_is_found_and_kept(pace):
    walk = Walk.draw(3, pace=pace)
    walk.gain = np.array([1, 0.7j, -0.5, 0.06])  # the last has 9 noise variances of the 20 needed
    scenes = list(map(walk, 1e-3 * np.arange(56)))
    frames = frames_of(scenes, 0)
    assert np.median([len(estimate.paths) for estimate in cold(frames[:9])]) == 3
    estimates = track(frames)[-6:]
    assert {tuple(estimate.ids) for estimate in estimates} == {(0, 1, 2, 3)}
    assert estimates[-1].paths.aod_deg[3] == pytest.approx(scenes[-1].aod_deg[3], abs=0.5)
    assert estimates[-1].paths.doppler_hz[3] == pytest.approx(scenes[-1].doppler_hz[3], abs=15)


def test_a_lone_path_that_no_frame_shows_is_found():
    frames = frames_of([dw.Paths(20, -30, 9e-9, 1)] * 24, -27)
    assert np.median([len(estimate.paths) for estimate in cold(frames[:9])]) == 0
    assert track(frames)[-1].paths.aod_deg == pytest.approx([20], abs=0.5)


def test_noise_alone_yields_no_track():
    noise = [dw.simulate(ROOM, dw.Paths(), noise_var=1, seed=seed) for seed in range(24)]
    assert sum(len(estimate.paths) for estimate in track(noise)) <= 2


def test_a_still_room_is_as_good_as_its_average_frame(rays):
    paths = dw.read_rays(rays / "nist-l-room.json")[60]
    frames = frames_of([paths] * 32, 0)
    estimates = track(frames)[-1], *cold([np.mean(frames, axis=0)])
    assert ratio_db(*errors(estimates, [paths] * 2)) < 2


def test_a_prediction_follows_the_motion_and_changes_nothing():
    walk = Walk.draw(4)
    frames = frames_of(list(map(walk, 1e-3 * np.arange(33))), 10)
    tracker = dw.Tracker(ROOM)
    for y, time_s in zip(frames, TIMES_S, strict=False):
        last = tracker.update(y, time_s)
    ahead = pickle.loads(pickle.dumps(tracker.predict(0.041)))
    assert dw.nmse_db(ahead.channel(CARRIERS), walk(0.041).channel(ROOM, CARRIERS)) < -35
    assert deviations(ahead, walk(0.041)).max() < 4
    assert (ahead.std.gain > last.std.gain).all()
    assert ahead.ids.tolist() == last.ids.tolist()
    assert sorted(ahead.paths.doppler_hz) == pytest.approx(sorted(walk(0).doppler_hz), abs=0.5)
    assert tracker.update(frames[32], 0.032).paths == track(frames)[-1].paths


def test_a_prediction_needs_a_frame_and_a_later_time():
    tracker = dw.Tracker(ROOM)
    with pytest.raises(ValueError, match="call update"):
        tracker.predict(1.0)
    tracker.update(frames_of([Walk.draw(0)(0)], 10)[0], 5.0)
    with pytest.raises(ValueError, match="not the time from now"):
        tracker.predict(0.01)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_scale_and_the_clocks_origin_do_not_matter(scale):
    frames = frames_of(list(map(Walk.draw(5), TIMES_S[:10])), 10)
    usual, other = track(frames)[-1], track([scale * y for y in frames], 1e3 + TIMES_S[:10])[-1]
    assert other.paths.gain / scale == pytest.approx(usual.paths.gain, rel=1e-3)


def test_frames_without_noise_stay_exact():
    scenes = list(map(Walk.draw(6), TIMES_S[:12]))
    estimates = track([dw.simulate(ROOM, paths) for paths in scenes])
    assert {len(estimate.paths) for estimate in estimates} == {4}
    assert dw.nmse_db(estimates[-1].channel(CARRIERS), scenes[-1].channel(ROOM, CARRIERS)) < -80


def test_curved_waves_gain_from_memory_too():
    walk, ranges_m = Walk.draw(1, paths=2), {"tx_range_m": [2, 4], "rx_range_m": [2, 4]}
    scenes = [replace(walk(time_s), **ranges_m) for time_s in TIMES_S[:12]]
    frames = frames_of(scenes, 10)
    estimates = track(frames)[-2:]
    assert sorted(estimates[-1].paths.tx_range_m) == pytest.approx([2, 4], rel=0.05)
    assert ratio_db(errors(cold(frames[-2:]), scenes[-2:]), errors(estimates, scenes[-2:])) > 3


def test_a_fault_is_named_for_as_long_as_it_lasts_and_the_ids_stay():
    frames = frames_of(list(map(Walk.draw(1, paths=3), TIMES_S[:9])), 10)
    late = np.exp(-2j * np.pi * np.outer([0, 0, 1, 0], ROOM.pilot_carriers) / ROOM.fft_len)
    frames[3:6] = [y * late for y in frames[3:6]]
    estimates = track(frames)
    named = [any("chain 2" in text for text in estimate.warnings) for estimate in estimates]
    assert named == [False] * 3 + [True] * 3 + [False] * 3
    assert {tuple(estimate.ids) for estimate in estimates} == {(0, 1, 2)}


def test_a_frames_own_warnings_come_first():
    y = frames_of([Walk.draw(0)(0)], 10)[0]
    assert track([y, with_warnings(y, ["A spur."])])[-1].warnings == ("A spur.",)
