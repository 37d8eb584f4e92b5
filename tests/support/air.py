"""Signals for the synchroniser's tests."""

from dataclasses import replace

import numpy as np

import dwchanest as dw
from dwchanest.benchmarks.sync_trials import send
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.ofdm import Demodulator
from dwchanest.link.sync.synchroniser import Synchroniser

TESTBED = dw.Sounding.preset("testbed")
ROOM = replace(dw.Sounding.preset("room"), preamble=True)


def scene(s, delays=(2.3, 11.1, 25.6), gains=(0.4, 1, 0.5j), **more):
    """Paths with delays in samples. By default the strongest is not the first."""
    count = len(delays)
    aod_deg, aoa_deg = [10, -30, 40, -55][:count], [5, 20, -50, 35][:count]
    return dw.Paths(aod_deg, aoa_deg, np.array(delays) / s.sample_rate, gains, **more)


def on_air(s, frames, paths=None, snr_db=10, seed=1, **faults):
    """Return the received samples, and where in them a path of zero delay starts each frame."""
    paths = scene(s) if paths is None else paths
    channel = Channel(s, paths, seed=seed, impairments=dw.Impairments(**faults), snr_db=snr_db)
    starts = [channel.output_sample(n * s.frame_len) for n in range(frames)]
    return send(channel, frames), starts


def receive(s, samples):
    """Return the frames in `samples`, and the synchroniser that found them."""
    synchroniser = Synchroniser(s)
    return synchroniser.push(samples) + synchroniser.flush(), synchroniser


def column(frames, key):
    return [frame.info[key] for frame in frames]


def observed(s, frame):
    return Demodulator(s)(frame.samples[None])[0]


def likeness(s, frame, other):
    """How alike two frames' pilots are, 0 to 1, whatever their common phase and gain."""
    a, b = observed(s, frame), observed(s, other)
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def noise(rng, *shape):
    return rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32).view(np.complex64)


def same_frames(first, second):
    return [f.info for f in first] == [f.info for f in second] and all(
        np.array_equal(a.samples, b.samples) for a, b in zip(first, second, strict=True)
    )
