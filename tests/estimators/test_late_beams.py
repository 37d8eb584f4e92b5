"""Frames whose beams switched wrongly are named so, and frames with other faults are not."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.estimators.late_beams import LateBeams
from dwchanest.link.beam_schedule import BeamSchedule
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.emulator.front_end import FrontEnd
from dwchanest.link.ofdm import Demodulator, modulate
from dwchanest.model.observation import combined_noise
from support.air import TESTBED, scene

S = replace(TESTBED, preamble=False)
PATHS = scene(S, gains=(0.5, 1, 0.4j), delays=(2.3, 5.1, 9.6))
SYMBOL = np.arange(S.symbols)[:, None, None]
CLEAN = dw.simulate(S, PATHS)
RNG = np.random.default_rng(0)
NOISE = combined_noise(S, dw.noise_var_for_snr(S, PATHS, 20), RNG)


@pytest.fixture(scope="module")
def check():
    return LateBeams(S)


def lagged(tx, rx):
    beams = dict(precoder=np.roll(S.precoder, tx, 0), combiner=np.roll(S.combiner, rx, 0))
    return dw.simulate(replace(S, **beams), PATHS)


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (lagged(1, 1), "transmit and receive beams switch one symbol late"),
        (lagged(0, -1), "the receive beams switch one symbol early"),
        (np.where(abs(SYMBOL - 30.5) < 3, lagged(0, 1), CLEAN), "receive beam switches came late"),
    ],
)
def test_the_end_and_the_kind_of_the_fault_are_named(check, y, words):
    assert words in check.warning(y + NOISE)


@pytest.mark.parametrize(
    "y",
    [
        CLEAN,
        CLEAN + (abs(SYMBOL - 9.5) < 2) * 50 * NOISE[::-1],
        CLEAN * np.where(SYMBOL < 32, 1, 0.5j),
        CLEAN * (abs(SYMBOL - 30) > 1),
        CLEAN * np.exp(2j * np.pi * RNG.random(SYMBOL.shape)),
        dw.simulate(replace(S, combiner=S.combiner * np.exp(1j * RNG.normal(size=(16, 1)))), PATHS),
    ],
    ids=["clean", "burst", "gain step", "zeroed buffer", "random phases", "uncalibrated"],
)
def test_other_faults_are_not_blamed_on_the_switching(check, y):
    assert check.warning(y + NOISE) is None


@pytest.mark.parametrize(
    ("delay_s", "lost", "words"),
    [(1.8e-6, None, r"transmit beams switch about (1.[6-9]|2) µs late"), (0, 40, "from symbol 2")],
)
def test_an_estimate_names_a_slow_front_end_and_a_lost_pulse(delay_s, lost, words):
    switching, channel = dw.BeamSwitching(step="pulses"), Channel(S, PATHS, snr_db=20)
    schedule, front_end = (
        BeamSchedule(S, switching, "tx"),
        FrontEnd(channel, switching, "tx", delay_s),
    )
    commands = schedule.frame((0, 0.0))
    for command in schedule.set_up() + [c for n, c in enumerate(commands) if n != lost]:
        front_end.obey(command, (0, 0.0), 0)
    heard = channel.process(np.tile(modulate(S), 2))[:, channel.latency :][:, : S.frame_len]
    estimate = dw.Estimator(S, max_paths=5).estimate(Demodulator(S)(heard[None])[0])
    assert re.search(words, estimate.warnings[0])
