import tracemalloc
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.link.ofdm import modulate
from dwchanest.link.sync.synchroniser import Synchroniser
from dwchanest.model.presets import preset_recipe
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe
from dwchanest.model.sounding import delay_window_s
from support.air import (
    ROOM,
    TESTBED,
    column,
    likeness,
    noise,
    observed,
    on_air,
    receive,
    same_frames,
    scene,
)

S = TESTBED
FAULTS = dict(start_samples=3571, cfo_hz=1.12e6, clock_ppm=40, dc_offset=0.2 - 0.1j)


def variant(**changes):
    return replace(preset_recipe("testbed"), **changes).build()


@pytest.fixture(scope="module")
def stream():
    """Long enough that the receiver comes to correlate most preambles, not measure them."""
    return on_air(S, 16, snr_db=20, **FAULTS)


@pytest.fixture(scope="module")
def unbroken(stream):
    return receive(S, stream[0])[0]


@pytest.mark.parametrize("s", [TESTBED, ROOM], ids=["testbed", "room"])
@pytest.mark.parametrize("ppm", [-40, 40])
def test_every_frame_and_both_offsets_are_found_at_0_db(s, ppm):
    cfo_hz = -ppm * 1e-6 * s.carrier_hz
    samples, starts = on_air(s, 5, snr_db=0, start_samples=9001, cfo_hz=cfo_hz, clock_ppm=ppm)
    frames, synchroniser = receive(s, samples)
    assert column(frames, "frame") == [0, 1, 2, 3, 4] and not synchroniser.partial
    assert np.ptp(np.subtract(column(frames, "sample"), starts)) <= 2
    subcarrier_hz = s.sample_rate / s.fft_len
    assert column(frames, "cfo_hz") == pytest.approx([cfo_hz] * 5, abs=0.002 * subcarrier_hz)
    assert frames[-1].info["clock_ppm"] == pytest.approx(ppm, abs=3)
    assert np.mean(column(frames, "snr_db")) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("subcarriers", [-45.5, -7.25, 0.5, 0.8, 3.0, 30.4])
def test_carrier_offsets_of_many_subcarriers_are_found(subcarriers):
    cfo_hz = subcarriers * S.sample_rate / S.fft_len
    frames, _ = receive(S, on_air(S, 2, cfo_hz=cfo_hz)[0])
    assert column(frames, "cfo_hz") == pytest.approx([cfo_hz] * 2, abs=500)


def test_corrected_frames_are_the_formula_but_for_one_delay_and_phase():
    paths = scene(ROOM)
    faults = dict(cfo_hz=2.4e6, clock_ppm=-40, dc_offset=[0.5, 0, 1j, -2])
    frames, _ = receive(ROOM, on_air(ROOM, 4, paths, snr_db=70, **faults)[0])
    truth = dw.simulate(ROOM, paths)
    delays = np.arange(0, 40, 0.002)[:, None]
    ramps = np.exp(-2j * np.pi * delays * ROOM.pilot_carriers / ROOM.fft_len)
    for frame in frames:
        y = observed(ROOM, frame)
        match = ramps.conj() @ np.sum(y * truth.conj(), axis=(0, 1))
        best = abs(match).argmax()
        assert dw.nmse_db(y, truth * ramps[best] * match[best] / abs(match[best])) < -38


def test_a_weak_path_long_before_the_strongest_is_estimated():
    paths = scene(S, delays=(1, 41.5), gains=(0.12, 1))
    frame = receive(S, on_air(S, 1, paths, start_samples=500)[0])[0][0]
    found = dw.Estimator(S).estimate(observed(S, frame)).paths
    assert found.aod_deg[:2] == pytest.approx([-30, 10], abs=1)
    assert (found.delay_s[0] - found.delay_s[1]) * S.sample_rate == pytest.approx(40.5, abs=0.2)


def test_paths_that_fill_the_alias_period_of_even_pilots_all_fall_in_the_window():
    s = variant(pilot_carriers=CarrierRecipe("even", 12, edge=96))
    samples, starts = on_air(s, 1, scene(s, (3, 9.5, 16.2), (0.4, 0.5, 1)), start_samples=77)
    cut = receive(s, samples)[0][0].info["sample"] - starts[0]
    first, last = np.array(delay_window_s(s)) * s.sample_rate
    assert last - first == pytest.approx(16)
    assert first < 3 - cut and 16.2 - cut < last


def test_the_cut_moves_to_take_in_an_earlier_path_that_appears():
    late, both = scene(S, (30, 31), (1e-9, 1)), scene(S, (1, 31), (0.4, 1))
    s = replace(S, combiner=S.combiner[0])
    samples, starts = on_air(s, 27, [late] * 10 + [both] * 17)
    frames, _ = receive(s, samples)
    cuts = np.subtract(column(frames, "sample"), starts)
    assert cuts[0] > 1 > cuts[-1] and len(set(cuts)) == 2


def test_the_cut_stays_while_the_strongest_path_is_blocked_and_returns():
    steps = [scene(S, gains=(1, 0.2, 0.1))] * 3 + [scene(S, gains=(1e-9, 0.2, 0.1))] * 3
    samples, starts = on_air(S, 9, steps)
    assert np.ptp(np.subtract(column(receive(S, samples)[0], "sample"), starts)) == 0


def test_a_tracker_keeps_its_paths_while_the_clocks_drift(unbroken):
    tracker = dw.Tracker(S)
    estimates = [tracker.update(observed(S, frame)) for frame in unbroken]
    assert {tuple(estimate.ids[:3]) for estimate in estimates} == {tuple(estimates[0].ids[:3])}
    assert np.ptp([estimate.paths.delay_s[0] * S.sample_rate for estimate in estimates]) < 0.1
    assert np.ptp(np.unwrap([np.angle(estimate.paths.gain[0]) for estimate in estimates])) < 0.5


def test_frames_are_found_though_the_first_beams_null_the_only_path():
    precoder = S.precoder.copy()
    precoder[0, :, 0] = np.resize([0.25, -0.25], 16)
    s = replace(S, precoder=precoder)
    samples, _ = on_air(s, 3, dw.Paths(0, 20, 0, 1), snr_db=0)
    assert len(receive(s, samples)[0]) == 3


@pytest.mark.parametrize("sign", [1, -1, 1j])
def test_two_transmit_chains_do_not_cancel(sign):
    s = variant(precoder=BeamRecipe("identity", 2))
    sent = np.tile(modulate(s), 2)
    assert len(receive(s, (sent[0] + sign * sent[1])[None])[0]) == 2


def test_a_dead_receive_chain_does_no_harm():
    samples, _ = on_air(ROOM, 2)
    samples[0] = 0
    assert len(receive(ROOM, samples)[0]) == 2


@pytest.mark.parametrize("subcarriers", [0, 2, 2.3])
def test_dc_is_removed_and_a_pilot_on_top_of_it_is_kept(subcarriers):
    s = variant(
        pilot_carriers=np.arange(-96, 97, 2),
        pilots=PilotRecipe("ones", 32),
        precoder=BeamRecipe("identity", 1),
        combiner=BeamRecipe("identity", 1),
    )
    sent = np.tile(modulate(s), 2)
    turned = sent * np.exp(2j * np.pi * subcarriers / s.fft_len * np.arange(sent.shape[1]))
    frames, _ = receive(s, turned + (3 - 2j))
    assert abs(observed(s, frames[0])) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("scale", [2.0**-70, 1e-12, 1e9, 2.0**70])
def test_nothing_depends_on_the_scale(stream, unbroken, scale):
    frames, _ = receive(S, stream[0][:, : 4 * S.frame_len] * np.float32(scale))
    assert len(frames) == 3
    for frame, expected in zip(frames, unbroken, strict=False):
        assert frame.info == pytest.approx(expected.info, rel=1e-3)
        assert dw.nmse_db(frame.samples / np.float32(scale), expected.samples) < -50


@given(st.lists(st.integers(0, 400_000), max_size=12))
def test_any_cut_of_the_stream_gives_the_same_frames(stream, cuts):
    samples = np.delete(stream[0], np.s_[300_000:300_777], axis=1)
    synchroniser = Synchroniser(S)
    pieces = np.split(samples, sorted(cuts), axis=1)
    frames = [frame for piece in pieces for frame in synchroniser.push(piece)]
    assert same_frames(frames + synchroniser.flush(), receive(S, samples)[0])


# Two samples lost in the first frame are left out: an unknown clock may slip as much.
@pytest.mark.parametrize(
    ("broken", "lost"), list(product([0, 2, 11], [2, 7, 320, 640, 1280, 5000]))[1:]
)
def test_an_unannounced_loss_drops_its_frame_and_the_next_is_right(stream, unbroken, broken, lost):
    samples, starts = stream
    at = starts[broken] + 12_000
    frames, synchroniser = receive(S, np.delete(samples, np.s_[at : at + lost], axis=1))
    assert column(frames, "frame") == [n for n in range(16) if n != broken]
    assert synchroniser.dropped == frames[broken].info["dropped"] == 1
    assert min(likeness(S, frame, unbroken[0]) for frame in frames) > 0.97


@pytest.mark.parametrize("before_end", [640, 900, 9000])
def test_a_loss_that_also_takes_the_next_preamble_drops_both_frames(stream, before_end):
    samples, starts = stream
    frames, _ = receive(S, np.delete(samples, np.s_[starts[4] - before_end : starts[4] + 6000], 1))
    assert column(frames, "frame") == [0, 1, 2, *range(5, 16)]


@pytest.mark.parametrize("into_preamble", range(600, 3840, 300))
def test_a_loss_from_inside_a_preamble_is_not_followed_onto_the_symbols(stream, into_preamble):
    samples, at = stream[0], stream[1][11] + into_preamble
    frames, _ = receive(S, np.delete(samples, np.s_[at : at + 5687], axis=1))
    assert column(frames, "frame") == [*range(11), *range(12, 16)]
    assert min(likeness(S, frame, frames[0]) for frame in frames) > 0.97


@pytest.mark.parametrize(("lost", "missing"), [(1, [3]), (1200, [3]), (60_000, [3, 4, 5])])
def test_a_jump_in_rx_time_counts_the_frames_lost(stream, unbroken, lost, missing):
    samples, starts = stream
    at, synchroniser = starts[3] + 9000, Synchroniser(S)
    frames = synchroniser.set_time(1_700_000_000, 0.5) + synchroniser.push(samples[:, :at])
    frames += synchroniser.set_time(1_700_000_000, 0.5 + (at + lost) / S.sample_rate)
    frames += synchroniser.push(samples[:, at + lost :]) + synchroniser.flush()
    assert column(frames, "frame") == [n for n in range(16) if n not in missing]
    assert synchroniser.dropped == len(missing)
    for frame in frames:
        seconds, fraction = frame.info["rx_time"]
        expected = unbroken[frame.info["frame"]]
        assert seconds == 1_700_000_000
        assert (fraction - 0.5) * S.sample_rate == pytest.approx(expected.info["sample"], abs=0.7)
        assert likeness(S, frame, expected) > 0.97


def test_an_rx_time_that_only_repeats_the_time_drops_nothing(stream):
    synchroniser = Synchroniser(S)
    for start in range(0, stream[0].shape[1], 50_000):
        synchroniser.set_time(3, start / S.sample_rate)
        synchroniser.push(stream[0][:, start : start + 50_000])
    synchroniser.flush()
    assert (synchroniser.frames, synchroniser.dropped) == (16, 0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("offset", [700, 12_000], ids=["preamble", "symbols"])
@pytest.mark.parametrize("hit", [0, 3, 11])
def test_a_burst_of_bad_numbers_harms_no_other_frame(stream, bad, offset, hit):
    samples, at = stream[0].copy(), stream[1][hit] + offset
    samples[:, at : at + 400] = bad
    frames, _ = receive(S, samples)
    others = [frame for frame in frames if likeness(S, frame, frames[-1]) > 0.97]
    assert len(others) >= 15 and len(frames) <= 16
    assert np.isfinite([list(frame.info.values()) for frame in frames]).all()


def test_frames_before_and_after_a_blockage_keep_their_numbers(stream):
    samples, starts = stream[0].copy(), stream[1]
    blocked = samples[:, starts[3] + 12_000 : starts[7] - 500]
    blocked[:] = 0.05 * noise(np.random.default_rng(0), *blocked.shape)
    assert column(receive(S, samples)[0], "frame") == [0, 1, 2, *range(7, 16)]


def test_a_retuned_transmitter_is_followed():
    first, _ = on_air(S, 12, cfo_hz=3e5, clock_ppm=30)
    second, _ = on_air(S, 12, cfo_hz=-9e5, clock_ppm=-35)
    frames, _ = receive(S, np.hstack([first, second]))
    assert column(frames, "cfo_hz") == pytest.approx([3e5] * 12 + [-9e5] * 12, abs=1500)
    assert column(frames, "clock_ppm")[12:] == pytest.approx([-35] * 12, abs=3)


@pytest.mark.parametrize(
    ("kept", "whole", "partial"), [(3, 3, False), (2.9, 2, True), (0.5, 0, True)]
)
def test_a_file_gives_its_whole_frames(kept, whole, partial):
    frames, synchroniser = receive(S, np.tile(modulate(S), 3)[:, : int(kept * S.frame_len)])
    assert (len(frames), synchroniser.partial) == (whole, partial)


@pytest.mark.parametrize("skipped", [700, 1920, 3500, 10_000])
def test_a_stream_that_starts_inside_a_frame_starts_with_the_next(stream, unbroken, skipped):
    frames, _ = receive(S, stream[0][:, stream[1][0] + skipped : stream[1][3] + 100])
    assert column(frames, "frame") == [0, 1]
    assert likeness(S, frames[0], unbroken[1]) > 0.97


def test_a_stalled_stream_lets_its_frame_go_and_goes_on(stream):
    samples, starts = stream
    synchroniser, at = Synchroniser(S), starts[3] + 100
    assert column(synchroniser.push(samples[:, :at]), "frame") == [0, 1] and synchroniser.waiting
    assert column(synchroniser.release(), "frame") == [2] and not synchroniser.waiting
    assert column(synchroniser.push(samples[:, at:]), "frame") == list(range(3, 15))


INTRUDERS = {
    "silence": lambda n, rng: np.zeros((4, n)),
    "noise": lambda n, rng: noise(rng, 4, n),
    "shared noise": lambda n, rng: np.repeat(noise(rng, 1, n), 4, axis=0),
    "tone": lambda n, rng: 30 * np.exp(0.3j * np.arange(n)) + noise(rng, 4, n),
    "clicks": lambda n, rng: noise(rng, 4, n) + 300 * (np.arange(n) % 640 == 0),
    "bursts": lambda n, rng: noise(rng, 4, n) * np.where(np.arange(n) % 9000 < 2000, 100, 1),
    "no preamble": lambda n, rng: on_air(replace(ROOM, preamble=False), 10, snr_db=30)[0],
    "other pilots": lambda n, rng: on_air(replace(ROOM, pilots=ROOM.pilots[::-1]), 4)[0],
}


@pytest.mark.parametrize("name", INTRUDERS)
def test_no_frame_is_found_in(name):
    frames, synchroniser = receive(ROOM, INTRUDERS[name](200_000, np.random.default_rng(2)))
    assert not frames and not synchroniser.locked


def test_clipping_is_reported_as_the_share_of_samples_on_the_rails():
    samples, _ = on_air(S, 2, full_scale=1.0, adc_bits=12)
    frame = receive(S, samples)[0][0]
    raw = samples[0, frame.info["sample"] :][: S.frame_len]
    parts = np.c_[raw.real, raw.imag]
    on_rail = ((parts == -1) | (parts == 2047 / 2048)).any(axis=1).mean()
    assert on_rail > 0.01 and frame.info["clipped"] == pytest.approx(on_rail, abs=2e-4)
    assert column(receive(S, on_air(S, 2)[0])[0], "clipped") == [0, 0]


def test_a_frame_so_long_that_the_clock_slips_many_samples_is_straightened():
    s = variant(
        fft_len=2048,
        cp_len=256,
        pilot_carriers=CarrierRecipe("random", 200, edge=800),
        pilots=PilotRecipe("qpsk", 100),
    )
    frames, _ = receive(s, on_air(s, 3, snr_db=20, clock_ppm=40, cfo_hz=1.1e6)[0])
    steady = receive(s, on_air(s, 2, snr_db=20)[0])[0][0]
    assert column(frames, "clock_ppm") == pytest.approx([40] * 3, abs=0.5)
    assert min(likeness(s, frames[0], frame) for frame in frames) > 0.97
    assert abs(observed(s, frames[2])) == pytest.approx(abs(observed(s, steady)), abs=0.7)


@given(
    fft_len=st.sampled_from([1, 2, 7, 31, 64, 97, 250]),
    prefix=st.sampled_from([0, 0.1, 0.25, 1]),
    pilots=st.sampled_from([1, 2, 16, 250]),
    symbols=st.sampled_from([1, 2, 13]),
    chains=st.integers(1, 3),
    kind=st.sampled_from(["qpsk", "ones"]),
    start=st.integers(0, 3000),
)
@example(fft_len=7, prefix=0, pilots=16, symbols=13, chains=1, kind="qpsk", start=0)
@example(fft_len=64, prefix=0.25, pilots=16, symbols=1, chains=2, kind="qpsk", start=151)
@example(fft_len=64, prefix=0.25, pilots=1, symbols=1, chains=1, kind="qpsk", start=14)
def test_frames_of_any_shape_are_found(fft_len, prefix, pilots, symbols, chains, kind, start):
    s = variant(
        fft_len=fft_len,
        cp_len=int(prefix * fft_len),
        pilot_carriers=CarrierRecipe("even", min(pilots, fft_len)),
        pilots=PilotRecipe(kind, symbols),
        precoder=BeamRecipe("identity", chains),
        combiner=BeamRecipe("identity", chains),
    )
    sent = np.pad(np.tile(modulate(s), 3), ((0, 0), (start, 0)))
    heard = sent + 0.01 * sent.std() * noise(np.random.default_rng(start), *sent.shape)
    frames, _ = receive(s, heard)
    assert column(frames, "frame") == [0, 1, 2]
    leads = start + s.frame_len * np.arange(3) - column(frames, "sample")
    assert (leads >= 0).all() and (leads <= s.cp_len / 4 + 1).all()


def test_memory_stays_flat_through_frames_noise_and_gaps(stream):
    synchroniser, hiss = Synchroniser(S), noise(np.random.default_rng(0), 1, 100_000)

    def peak_of(rounds):
        tracemalloc.reset_peak()
        for _ in range(rounds):
            synchroniser.push(stream[0])
            synchroniser.push(hiss)
            synchroniser.gap()
        return tracemalloc.get_traced_memory()[1]

    tracemalloc.start()
    try:
        assert peak_of(2) * 1.1 > peak_of(10)
    finally:
        tracemalloc.stop()
    assert synchroniser.frames == 12 * 16
