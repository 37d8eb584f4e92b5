"""Moving scenes from their geometry, and a Tracker's errors on them beside a cold estimator's."""

from dataclasses import dataclass, field, replace

import numpy as np

import dwchanest as dw

ROOM = dw.Sounding.preset("room")
CARRIERS = ROOM.carriers[::64]
C = 299_792_458.0
TIMES_S = 1e-3 * np.arange(32)
STRESSES = [
    "sudden turn",
    "acceleration",
    "blockage",
    "new path",
    "fading",
    "crossing",
    "aliased Doppler",
    "dropped frames",
    "uneven times",
]


@dataclass
class Walk:
    """Paths whose lengths (m) and two sines change at `speeds`, shape (3, paths), per second."""

    start: np.ndarray
    gain: np.ndarray
    speeds: np.ndarray
    accelerations: np.ndarray = field(default_factory=lambda: np.zeros((3, 1)))

    @classmethod
    def draw(cls, seed, paths=4, pace=1.0, acceleration=0.0):
        rng, scale = np.random.default_rng(seed), np.array([[1.5], [0.5], [0.5]])
        start = np.array([rng.uniform(0.5, 9, paths), *rng.uniform(-0.8, 0.8, (2, paths))])
        gain = rng.uniform(0.3, 1, paths) * np.exp(2j * np.pi * rng.random(paths))
        speeds, accelerations = rng.uniform(-1, 1, (2, 3, paths)) * scale
        return cls(start, gain, pace * speeds, acceleration * accelerations)

    def __call__(self, time_s, sounding=ROOM):
        moved = self.speeds * time_s + self.accelerations * time_s**2 / 2
        length_m, u, v = self.start + moved
        per_m = sounding.carrier_hz / C
        return dw.Paths(
            *np.degrees(np.arcsin([u, v])),
            length_m / C,
            self.gain * np.exp(-2j * np.pi * per_m * moved[0]),
            doppler_hz=-per_m * (self.speeds + self.accelerations * time_s)[0],
        )


def frames_of(scenes, snr_db, seed=0, sounding=ROOM):
    """Return a frame of each scene, all with the noise that gives the first this SNR."""
    noise_var = dw.noise_var_for_snr(sounding, scenes[0], snr_db)
    return [
        dw.simulate(sounding, paths, noise_var=noise_var, seed=1000 * seed + index)
        for index, paths in enumerate(scenes)
    ]


def unlocked(scenes, rng, timing_s=0.0, gain_db=0.0, seed=0):
    """Return the scenes and their frames, each with a phase, a timing and a gain of its own."""
    scenes = [
        replace(
            paths,
            gain=paths.gain * np.exp(2j * np.pi * rng.random()),
            delay_s=paths.delay_s + timing_s * rng.random(),
        )
        for paths in scenes
    ]
    gains = 10 ** (rng.uniform(-gain_db, gain_db, len(scenes)) / 20)
    frames = [y * gain for y, gain in zip(frames_of(scenes, 0, seed), gains, strict=True)]
    return [replace(p, gain=p.gain * g) for p, g in zip(scenes, gains, strict=True)], frames


def stressed(name, seed):
    rng, walk, times_s = np.random.default_rng(seed), Walk.draw(seed), TIMES_S[:24]
    if name == "acceleration":
        walk = Walk.draw(seed, acceleration=30)
    elif name == "aliased Doppler":
        walk.speeds[0] *= 10
    elif name == "crossing":
        walk.speeds[1:, :2] = [1.5, -1.5]
        walk.start[:, 1] = walk.start[:, 0] + 0.012 * (walk.speeds[:, 0] - walk.speeds[:, 1])
    elif name == "dropped frames":
        times_s = 1e-3 * np.sort(rng.choice(100, 24, replace=False))
    elif name == "uneven times":
        times_s = np.cumsum(rng.choice([2e-5, 1e-3, 5e-3], 24) * rng.uniform(0.5, 1.5, 24))
    scenes = [walk(min(t, 0.024 - t) if name == "sudden turn" else t) for t in times_s]
    if name == "blockage":
        scenes[10:16] = [paths[1:] for paths in scenes[10:16]]
    elif name == "new path":
        scenes[:12] = [paths[1:] for paths in scenes[:12]]
    elif name == "fading":
        scenes = [replace(p, gain=p.gain * (rng.normal(size=(4, 2)) @ [1, 1j])) for p in scenes]
    return scenes, times_s


def track(frames, times_s=None, sounding=ROOM, **options):
    tracker = dw.Tracker(sounding, **options)
    times_s = 1e-3 * np.arange(len(frames)) if times_s is None else times_s
    return [tracker.update(y, time_s) for y, time_s in zip(frames, times_s, strict=True)]


def cold(frames, sounding=ROOM):
    return list(map(dw.Estimator(sounding).estimate, frames))


def errors(estimates, scenes):
    """Return the energy of each estimate's error in the channel."""
    return np.array(
        [
            np.sum(abs(e.channel(CARRIERS) - paths.channel(e.sounding, CARRIERS)) ** 2)
            for e, paths in zip(estimates, scenes, strict=True)
        ]
    )


def ratio_db(ours, theirs):
    return 10 * np.log10(np.sum(ours) / np.sum(theirs))


def deviations(estimate, paths):
    """Return the errors of both angles, the delay and the gain in error bars, (4, paths)."""
    found = estimate.paths
    apart = np.hypot(found.aod_deg - paths.aod_deg[:, None], found.aoa_deg - paths.aoa_deg[:, None])
    nearest = apart.argmin(axis=1)
    return np.array(
        [
            abs(getattr(found, name)[nearest] - getattr(paths, name))
            / getattr(estimate.std, name)[nearest]
            for name in ("aod_deg", "aoa_deg", "delay_s", "gain")
        ]
    )
