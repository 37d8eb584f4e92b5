"""Trials of the synchroniser on random scenes, between radios that share no clock."""

from dataclasses import replace

import numpy as np

from dwchanest.estimators.estimator import Estimator
from dwchanest.link.emulator.channel import Channel, flush_len
from dwchanest.link.emulator.impairments import Impairments
from dwchanest.link.ofdm import Demodulator, modulate
from dwchanest.link.sync.synchroniser import Frame, Synchroniser
from dwchanest.model.observation import paths_nmse_db, simulate
from dwchanest.model.pairing import on_clock_of
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray
from dwchanest.sweeps.scenes import RandomPaths

FRAMES = 4
CRYSTAL_PPM = 40.0
PHASE_NOISE_DBC_HZ = -110.0
# A frame is false if it is cut a prefix away from the true one, or its carrier is this far off.
WRONG_SUBCARRIERS = 0.1
# In root mean squares of the received signal. Some of its peaks are clipped.
FULL_SCALE = 3.0
ADC_BITS = 12


def random_scene(sounding: Sounding, count: int, rng: np.random.Generator) -> Paths:
    """Return paths within ±60°, 15 dB and half a prefix. Any of them may be the strongest."""
    last_s = sounding.cp_len / 2 / sounding.sample_rate
    paths = RandomPaths(count, 60, 0, (0, last_s), 15).draw(0, rng)
    return replace(paths, delay_s=paths.delay_s - paths.delay_s.min() + 2 / sounding.sample_rate)


def separate_radios(
    sounding: Sounding,
    paths: Paths,
    snr_db: float,
    rng: np.random.Generator,
    phase_noise_dbc_hz: float = PHASE_NOISE_DBC_HZ,
) -> Impairments:
    """Return a late start, carrier and clock offsets of ±40 ppm, phase noise, DC and an ADC."""
    filled = len(sounding.pilot_carriers) / sounding.fft_len
    power = np.mean(abs(simulate(sounding, paths)) ** 2) * (filled + 10 ** (-snr_db / 10))
    carrier_ppm, clock_ppm = rng.choice([-CRYSTAL_PPM, CRYSTAL_PPM], 2)
    return Impairments(
        start_samples=int(rng.integers(sounding.frame_len)),
        cfo_hz=carrier_ppm * 1e-6 * sounding.carrier_hz,
        clock_ppm=clock_ppm,
        phase_noise_dbc_hz=phase_noise_dbc_hz,
        dc_offset=0.3 * np.sqrt(power) * np.exp(2j * np.pi * rng.random(sounding.rx_chains)),
        full_scale=FULL_SCALE * np.sqrt(power),
        adc_bits=ADC_BITS,
    )


def send(channel: Channel, frames: int) -> ComplexArray:
    """Return what the receiver of `channel` hears of so many frames."""
    s = channel.sounding
    return channel.process(np.pad(np.tile(modulate(s), frames), ((0, 0), (0, flush_len(s)))))


def count_frames(sounding: Sounding, paths: int, snr_db: float, seed: int) -> tuple[int, int, int]:
    """Return how many frames were sent, missed and falsely reported in one scene, from cold."""
    s, rng = sounding, np.random.default_rng([seed, paths])
    scene = random_scene(s, paths, rng)
    faults = separate_radios(s, scene, snr_db, rng)
    channel = Channel(s, scene, seed=seed, impairments=faults, snr_db=snr_db)
    starts = np.array([channel.output_sample(n * s.frame_len) for n in range(FRAMES)])
    right = [
        abs(frame.info["sample"] - starts).min() < s.cp_len
        and abs(frame.info["cfo_hz"] - faults.cfo_hz) * s.fft_len / s.sample_rate
        < WRONG_SUBCARRIERS
        for frame in _receive(channel)
    ]
    return FRAMES, FRAMES - sum(right), len(right) - sum(right)


def nmse_pair_db(
    sounding: Sounding, snr_db: float, seed: int, phase_noise_dbc_hz: float = PHASE_NOISE_DBC_HZ
) -> list[list[float]]:
    """Return each frame's NMSE in one scene of four paths: without impairments, and with all.

    The first row is of the same sounding with no preamble and perfect timing. Both are taken
    after the common delay and phase are removed, and a missed frame counts as 0 dB.
    """
    rng = np.random.default_rng(seed)
    scene, ideal = random_scene(sounding, 4, rng), replace(sounding, preamble=False)
    faults = separate_radios(sounding, scene, snr_db, rng, phase_noise_dbc_hz)
    frames = _receive(Channel(sounding, scene, seed=seed, impairments=faults, snr_db=snr_db))
    heard = [Demodulator(sounding)(frame.samples[None])[0] for frame in frames]
    exact = [simulate(ideal, scene, snr_db=snr_db, seed=rng) for _ in range(FRAMES)]
    rows = []
    for s, observations in ((ideal, exact), (sounding, heard)):
        estimator = Estimator(s)
        found = [estimator.estimate(y).paths for y in observations]
        errors = [paths_nmse_db(s, paths, on_clock_of(s, scene, paths)) for paths in found]
        rows.append(errors + [0.0] * (FRAMES - len(errors)))
    return rows


def _receive(channel: Channel) -> list[Frame]:
    synchroniser = Synchroniser(channel.sounding)
    return synchroniser.push(send(channel, FRAMES)) + synchroniser.flush()
