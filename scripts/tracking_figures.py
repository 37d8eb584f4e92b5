"""Print the tracker's figures of the manual's validation page, and draw its tracks in a folder."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import dwchanest as dw
from dwchanest.cli.output import print_table
from dwchanest.plots.track_plots import TrackPlot

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import tracking as t

SEEDS = range(100, 120)
MOTIONS = {"still": {"pace": 0}, "walking": {}, "accelerating": {"acceleration": 3}}


def memory() -> None:
    """Compare the last 4 of 32 frames at 0 dB with cold estimates, and with their error bars."""
    rows = []
    for name in [*MOTIONS, "walking, unlocked"]:
        tracked, alone, promised = [], [], []
        sizes: list[np.ndarray] = []
        for seed in SEEDS:
            scenes = list(map(t.Walk.draw(seed, **MOTIONS.get(name, {})), t.TIMES_S))
            frames = t.frames_of(scenes, 0, seed)
            if name not in MOTIONS:
                scenes, frames = t.unlocked(scenes, np.random.default_rng(seed), seed=seed)
            estimates = t.track(frames)
            tracked += list(t.errors(estimates[-4:], scenes[-4:]))
            alone += list(t.errors(t.cold(frames[-4:]), scenes[-4:]))
            promised += [e.channel_variance(t.CARRIERS).sum() for e in estimates[-4:]]
            sizes += map(t.deviations, estimates[7::8], scenes[7::8])
        covered = np.mean(np.array(sizes)[:, :3] < 1.96)
        gain_db, variance_db = t.ratio_db(alone, tracked), t.ratio_db(promised, tracked)
        rows.append([name, f"{gain_db:.1f}", f"{covered:.0%}", f"{variance_db:+.1f}"])
    print_table("After 32 frames", ["scene", "gain, dB", "covered", "variance, dB"], rows)


def stress() -> None:
    """Find the frame, after the first, whose mean error is furthest above a cold estimate's."""
    rows = []
    for name in t.STRESSES:
        rows.append([name])
        for snr_db in (-10, 10):
            tracked, alone = np.zeros((2, 24))
            for seed in SEEDS:
                scenes, times_s = t.stressed(name, seed)
                frames = t.frames_of(scenes, snr_db, seed)
                tracked += t.errors(t.track(frames, times_s), scenes)
                alone += t.errors(t.cold(frames), scenes)
            rows[-1].append(f"{10 * np.log10(tracked / alone)[1:].max():+.1f}")
    print_table("Worst frame over cold, dB", ["stress", "-10 dB", "10 dB"], rows)


def rates() -> None:
    """Apply beams 10 ms after the last of 32 frames at 10 dB: one stream, four chains each end."""
    link = replace(t.ROOM, precoder=np.eye(64, 4), pilots=np.ones((32, 4, 32)))
    results, later_s = [], t.TIMES_S[-1] + 0.01
    for seed in SEEDS[:10]:
        walk, tracker = t.Walk.draw(seed), dw.Tracker(t.ROOM)
        for y, time_s in zip(
            t.frames_of(list(map(walk, t.TIMES_S)), 10, seed), t.TIMES_S, strict=True
        ):
            last = tracker.update(y, time_s)
        truth, ahead = walk(later_s), tracker.predict(later_s)
        beams = [dw.beamform(link, p, noise_var=100) for p in (last.paths, ahead.paths, truth)]
        nmse_db = dw.nmse_db(ahead.channel(t.CARRIERS), truth.channel(t.ROOM, t.CARRIERS))
        results.append([*(b.rate_on(truth, 100) for b in beams), nmse_db])
    row = [f"{value:.2f}" for value in np.median(results, axis=0)]
    print_table("Median bit/s/Hz", ["stale", "predicted", "true", "predicted NMSE, dB"], [row])


def draw(folder: Path) -> None:
    """Draw a walk at 0 dB that turns back at 60 ms, with one path blocked for 20 ms."""
    walk, times_s, plot = t.Walk.draw(4), 1e-3 * np.arange(120), TrackPlot()
    walk.speeds[1:] *= 4
    scenes = [walk(min(time_s, 0.12 - time_s)) for time_s in times_s]
    scenes[20:40] = [paths[1:] for paths in scenes[20:40]]
    for estimate, time_s in zip(t.track(t.frames_of(scenes, 0)), times_s, strict=True):
        plot.add(estimate, time_s)
    plot.draw(folder / "tracks.png")


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
    memory()
    rates()
    stress()
