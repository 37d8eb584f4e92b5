"""Faults made here by formula, apart from the emulator's own, and what the synchroniser says."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample, resample_poly

import dwchanest as dw
from dwchanest.link.ofdm import modulate
from dwchanest.link.sync.no_frames import SearchMonitor, description, fault_behind
from dwchanest.link.sync.synchroniser import Synchroniser
from dwchanest.model.frame_warnings import joined
from dwchanest.model.preamble import beam_plan
from dwchanest.model.presets import preset_recipe
from dwchanest.model.recipe import BeamRecipe, PilotRecipe
from support.air import TESTBED, column, likeness, noise, observed, on_air, receive, scene

ARRAY = dw.Array.linear(3, 5e-3)
S = replace(
    preset_recipe("testbed"),
    tx=ARRAY,
    rx=ARRAY,
    precoder=BeamRecipe("identity", 3),
    combiner=BeamRecipe("identity", 3),
    pilots=PilotRecipe("qpsk", 24),
).build()
CFO_HZ, SUBCARRIER_HZ = 9e4, S.sample_rate / S.fft_len
X, STARTS = on_air(S, 3, snr_db=20, start_samples=777, cfo_hz=CFO_HZ)
CLEAN, RMS, N = receive(S, X)[0], X.std(), np.arange(X.shape[1])
MIDDLE = 7777


def tone(cycles):
    return np.exp(2j * np.pi * cycles * N)


def on(chain, changed):
    return np.where(np.c_[:3] == chain, changed, X)


def sent_through(fault):
    sent = np.tile(modulate(S), 2)
    mixed = fault(sent / sent.std())
    return (mixed + np.roll(mixed, (1, 9), (0, 1))) * tone(0.002)[: sent.shape[1]] + 0.05 * noise(
        np.random.default_rng(0), *sent.shape
    )


def said(frames):
    return [frame.info.get("warnings", ()) for frame in frames]


@settings(max_examples=12)
@given(st.floats(-15, 25), st.floats(0.004, 0.49), st.sampled_from([-1, 1]))
def test_a_spur_anywhere_leaves_the_frames_as_they_were(level_db, cycles, sign):
    frames, _ = receive(S, X + RMS * 10 ** (level_db / 20) * tone(sign * cycles))
    assert column(frames, "sample") == column(CLEAN, "sample")
    assert column(frames, "cfo_hz") == pytest.approx([CFO_HZ] * 3, abs=0.001 * SUBCARRIER_HZ)
    assert min(likeness(S, a, b) for a, b in zip(frames, CLEAN, strict=True)) > 0.997
    for (warning,) in said(frames):
        size, unit, found_db = re.search(r"spur at (\S+) (.)Hz.*, (\S+) dB", warning).groups()
        hz = float(size) * {"k": 1e3, "M": 1e6}[unit]
        assert hz == pytest.approx(sign * cycles * S.sample_rate, rel=0.01)
        assert int(found_db) == pytest.approx(level_db, abs=2)


def test_a_spur_is_named_only_while_it_lasts():
    samples, starts = on_air(S, 14, snr_db=20)
    n = np.arange(samples.shape[1])
    spur = RMS * np.exp(0.777j * n) * (n > starts[10] - 50) * (n < starts[12] - 50)
    assert [len(each) for each in said(receive(S, samples + spur)[0])] == [0] * 10 + [1, 1, 0, 0]


PARTS = X.view(np.float32)
LASTING = {
    "I and Q are swapped on receive chain 1; give --swap-iq-on 1": on(1, 1j * X.conj()),
    "Q is 1 sample later than I on every": X.real + 1j * np.roll(X.imag, 1, 1),
    "I is 2 samples later than Q on receive chain 0": on(0, np.roll(X.real, 2, 1) + 1j * X.imag),
    "a sample apart on receive chain 2": on(2, np.roll(PARTS, 1, 1).view(np.complex64)),
    "Q is stuck on receive chain 2": on(2, X.real + 0.3j),
    "I is stuck on every": 1j * X.imag,
    "IQ imbalance of [23].. dB and [01]°": X.real + 1j * X.imag * 10 ** (2.5 / 20),
    r"about \+[78]\... kHz .* chain 0, so it is on another osc": on(0, X * tone(0.02 / 256)),
    r"about -[78].. kHz .* chain 2, so it is on another osc": on(2, X * tone(-2 / 256)),
    "900 samples late on receive chain 1": on(1, np.roll(X, 900, 1)),
    "30 samples late on receive chain 2": on(2, np.roll(X, 30, 1)),
    r"2.% of the samples are clipped": np.clip(PARTS, -1.1 * RMS, 1.1 * RMS).view(np.complex64),
    r"only 1\.. converter steps": np.round(X / RMS * 1.2),
    "amplifier compresses": sent_through(lambda x: x / (1 + abs(x) ** 4 / 4) ** 0.25),
    "transmitter's IQ imbalance .* -(19|2[012]) dB": sent_through(lambda x: x + 0.1 * x.conj()),
    "carrier leaks": sent_through(lambda x: x + 0.4),
}


@pytest.mark.parametrize("words", LASTING)
def test_every_frame_comes_with_the_one_cause(words):
    frames, synchroniser = receive(S, LASTING[words])
    assert len(frames) == LASTING[words].shape[1] // S.frame_len and not synchroniser.dropped
    for (warning,) in said(frames):
        assert re.search(words, warning)
    if LASTING[words].shape == X.shape:
        assert column(frames, "cfo_hz") == pytest.approx([CFO_HZ] * 3, abs=0.002 * SUBCARRIER_HZ)


IN_FRAME = (N - STARTS[0]) % S.frame_len
HISS = RMS * noise(np.random.default_rng(5), *X.shape)
FOR_THE_ESTIMATOR = {
    "burst at the end": X + 5 * HISS * (S.frame_len - 1300 < IN_FRAME),
    "burst on the preamble": X + 5 * HISS * (abs(IN_FRAME - 1500) < 600),
    "burst around DC": X + 5 * np.cumsum(HISS, axis=1) / 30 * (abs(IN_FRAME - 6000) < 600),
    "zeroed end": X * (S.frame_len - 1300 > IN_FRAME),
    "gain step": X * np.where(IN_FRAME > 7000, 0.1j, 1),
    "dead chain": on(0, 0),
    "noisy chain": on(1, X + 10 * HISS),
    "late chain": on(2, np.roll(X, 5, 1)),
}


@pytest.mark.parametrize("name", FOR_THE_ESTIMATOR)
def test_frames_come_on_time_and_with_no_guess_under(name):
    frames, _ = receive(S, FOR_THE_ESTIMATOR[name])
    assert said(frames) == [()] * 3
    assert column(frames, "sample") == pytest.approx(column(CLEAN, "sample"), abs=2)
    assert column(frames, "cfo_hz") == pytest.approx([CFO_HZ] * 3, abs=0.003 * SUBCARRIER_HZ)
    assert column(frames, "clock_ppm") == pytest.approx([0] * 3, abs=4)


BREAKS = {
    "1 sample was lost": lambda at: np.delete(X, at, 1),
    "1 sample was inserted": lambda at: np.insert(X, at, 0, 1),
    "1,996 samples were lost": lambda at: np.delete(X, np.s_[at : at + 1996], 1),
    "500 samples were inserted": lambda at: np.insert(X, [at] * 500, 0, 1),
    "1,024 samples was repeated": lambda at: np.c_[
        X[:, :at], X[:, at - 1024 : at], X[:, at + 1024 :]
    ],
}


@pytest.mark.parametrize("broken", [0, 1])
@pytest.mark.parametrize("words", BREAKS)
def test_a_broken_frame_is_dropped_and_the_next_says_why(words, broken):
    frames, _ = receive(S, BREAKS[words](STARTS[broken] + MIDDLE))
    assert column(frames, "frame") == [n for n in range(3) if n != broken]
    assert [len(each) for each in said(frames)] == [n == broken for n in range(2)]
    assert words in said(frames)[broken][0]
    assert min(likeness(S, frame, CLEAN[0]) for frame in frames) > 0.98


def test_one_sample_lost_in_the_last_frame_is_found_by_its_pilots():
    frames, synchroniser = receive(S, np.delete(X, STARTS[2] + MIDDLE, 1))
    assert said(frames) == [(), ()] and "1 sample was lost" in synchroniser.drop_cause


def test_silence_between_frames_is_no_fault():
    frames, _ = receive(S, np.insert(X, np.repeat(np.add(STARTS[1:], 30), 700), 0, 1))
    assert column(frames, "frame") == [0, 1, 2] and said(frames) == [()] * 3


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([-3, 5, 20, 60]), st.sampled_from([S, TESTBED]))
def test_sound_radios_get_no_warning(seed, snr_db, s):
    rng = np.random.default_rng(seed)
    paths = scene(s, np.r_[0, rng.uniform(0, 30, 3)], rng.uniform(0.2, 1, 4))
    faults = dict(cfo_hz=rng.uniform(-1e6, 1e6), clock_ppm=rng.uniform(-80, 80), dc_offset=0.3)
    samples, _ = on_air(s, 2, paths, snr_db, seed, phase_noise_dbc_hz=-105, **faults)
    assert said(receive(s, samples)[0]) == [(), ()]


@pytest.mark.parametrize(
    ("late", "words"),
    [(100, "about 1 µs after"), (-80, r"about 0\.8\d? µs before"), (320, "symbol late")],
)
def test_frames_with_late_beams_are_delivered_and_named(late, words):
    s, rng = TESTBED, np.random.default_rng(0)
    starts, symbols = beam_plan(s)
    gains = noise(rng, s.symbols)[np.repeat(symbols, np.diff(starts, append=s.frame_len))]
    heard = np.pad(np.tile(modulate(s) * np.roll(gains, late), 2), ((0, 0), (500, 500)))
    frames, _ = receive(s, heard + 0.02 * noise(rng, *heard.shape))
    assert len(frames) == 2 and all(re.search(words, each) for (each,) in said(frames))


NO_FRAMES = {
    "swapped, so the spectrum is inverted": lambda: 1j * X.conj(),
    "a sample apart": lambda: np.roll(PARTS, 1, 1).view(np.complex64),
    "0.50% below": lambda: resample_poly(X, 200, 201, axis=1),
    "100.00% above": lambda: resample_poly(X, 2, 1, axis=1),
    r"about (6[89]|7[012])0 ppm above": lambda: resample(X, round(len(N) * 1.0007), axis=1),
    r"offset is about \+30 MHz": lambda: X * tone(0.32),
}


@pytest.mark.parametrize("words", NO_FRAMES)
def test_the_fault_that_hides_the_frames_is_found_by_undoing_it(words):
    samples = NO_FRAMES[words]().astype(np.complex64)
    assert not receive(S, samples)[0] and re.search(words, fault_behind(S, samples))


@pytest.mark.parametrize(
    ("words", "other"),
    [("other pilots", {"pilots": S.pilots[::-1]}), ("have no preamble", {"preamble": False})],
)
def test_another_sounding_is_told_from_a_fault(words, other):
    samples = on_air(replace(S, **other), 4)[0]
    assert fault_behind(S, samples) is None and words in description(S, samples)


def test_a_live_stream_is_examined_until_frames_come_but_noise_is_no_fault():
    monitor, swapped = SearchMonitor(S), 1j * on_air(S, 5)[0].conj()
    assert not any(monitor.push(HISS) for _ in range(2)) and monitor.cause is None
    assert any(monitor.push(swapped[:, : 5 * S.frame_len]) for _ in range(5))
    assert monitor.is_fault and "swapped" in monitor.cause
    monitor.found_frames()
    assert monitor.cause is None


@pytest.mark.parametrize(
    ("swap_iq", "samples"), [(True, 1j * X.conj()), ([1], on(1, 1j * X.conj()))]
)
def test_swap_iq_undoes_the_swap(swap_iq, samples):
    synchroniser = Synchroniser(S, swap_iq=swap_iq)
    frames = synchroniser.push(samples) + synchroniser.flush()
    assert [frame.info for frame in frames] == [frame.info for frame in CLEAN]


@pytest.mark.parametrize("swap_iq", ["all", 1, [3], [-1], None])
def test_a_wrong_swap_iq_is_refused(swap_iq):
    with pytest.raises(ValueError, match="swap_iq"):
        Synchroniser(S, swap_iq=swap_iq)


@pytest.mark.parametrize("fft_len", [256, 250])
def test_the_newest_frames_pilots_are_those_of_its_samples(fft_len):
    s = replace(S, fft_len=fft_len)
    samples, _ = on_air(s, 12, snr_db=20, cfo_hz=1e6, clock_ppm=40)
    every, synchroniser = receive(s, samples)[0], Synchroniser(s, demodulate=True, newest_only=True)
    newest = [frame for part in np.array_split(samples, 2, 1) for frame in synchroniser.push(part)]
    newest += synchroniser.flush()
    assert len(newest) == 3 and (synchroniser.frames, synchroniser.skipped) == (12, 9)
    for frame in newest:
        assert dw.nmse_db(frame.samples, observed(s, every[frame.info["frame"]])) < -35


def test_a_fault_of_the_stream_replaces_the_guesses_of_a_poor_fit_but_a_note_does_not():
    fault = said(receive(S, on(1, 1j * X.conj()))[0])[0]
    note = said(receive(S, X + RMS * tone(0.123))[0])[0]
    assert joined(fault, ("guess",), True) == fault
    assert joined(fault, ("guess",), False)[1:] == joined(note, ("guess",), True)[1:] == ("guess",)
