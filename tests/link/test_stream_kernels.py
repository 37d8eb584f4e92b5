from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dwchanest import _kernels as kernels
from dwchanest.link.emulator.interpolation import pulse
from support.links import noise

every_width = pytest.mark.parametrize("lanes", kernels.supported_lanes())


def single(rng, *shape):
    return noise(rng, *shape).astype(np.complex64)


@every_width
@given(
    shape=st.tuples(st.integers(1, 7), st.integers(1, 3), st.sampled_from([1, 33, 64, 65, 300])),
    lag=st.sampled_from([0, 9, 63, 64, 200]),
    by_fft=st.booleans(),
    first=st.sampled_from([-777, 0, 10**12 + 3]),
    edges=st.lists(st.integers(-100, 5100), min_size=4, max_size=4),
    turns=st.sampled_from([0.0, -0.013]),
)
def test_a_segment_is_a_gated_convolution(lanes, shape, lag, by_fft, first, edges, turns):
    rng, n = np.random.default_rng(0), np.arange(5000)
    taps, x, y = single(rng, *shape), single(rng, shape[1], 5000), single(rng, shape[0], 5000)
    in_start, out_start, in_stop, out_stop = sorted(edges)
    gated = np.pad(x * ((n >= in_start) & (n < in_stop)), ((0, 0), (lag, 0)))
    full = np.array([sum(map(np.convolve, row, gated))[:5000] for row in taps])
    wanted = y + full * ((n >= out_start) & (n < out_stop)) * np.exp(2j * np.pi * turns * (n - 7))
    spans = [first + edge for edge in (in_start, in_stop, out_start, out_stop)]
    segment, before = (kernels.Filter(taps, lag, by_fft), *spans, turns, first + 7), y.copy()
    kernels.add_segments(kernels.Segments([segment]), x, first, y, first, lanes)
    np.testing.assert_allclose(y, wanted, atol=2e-4)
    kernels.add_segments(kernels.Segments([segment]), x, first, y, first, lanes, clear=True)
    np.testing.assert_allclose(y, wanted - before, atol=2e-4)


@every_width
@pytest.mark.parametrize("by_fft", [False, True])
def test_a_filter_gives_the_same_bits_for_any_cut_and_reads_no_further_back_than_stated(
    lanes, by_fft
):
    rng = np.random.default_rng(0)
    x, whole, pieces = single(rng, 2, 6000), *np.zeros((2, 7, 6000), np.complex64)
    segment = (kernels.Filter(single(rng, 7, 2, 150), 20, by_fft), 0, 6000, 0, 6000, 0.01, 0)
    kernels.add_segments(kernels.Segments([segment]), x, 0, whole, 0, lanes)
    cuts = [0, *np.sort(rng.choice(np.arange(1, 6000), 60, replace=False)).tolist(), 6000]
    for start, stop in pairwise(cuts):
        oldest = max(start - 170 - kernels.EXTRA_HISTORY, 0)
        known = x[:, oldest:stop]
        kernels.add_segments(
            kernels.Segments([segment]), known, oldest, pieces[:, start:stop], start, lanes
        )
    np.testing.assert_array_equal(pieces, whole)


@every_width
def test_shaped_taps_are_the_pulses_times_both_ends_responses(lanes):
    rng, places = np.random.default_rng(0), [40, 0, 7]
    pulses, tx, rx = single(rng, 3, 5, 35), single(rng, 3, 5, 2), single(rng, 3, 5, 6)
    shaped = np.einsum("lqr,lqt,lqm->lrtm", rx, tx, pulses)
    wanted = sum(
        np.pad(taps, ((0, 0), (0, 0), (n, 45 - n))) for taps, n in zip(shaped, places, strict=True)
    )
    fir = kernels.PulseSet(pulses, places).filter(tx, rx, 0, False, lanes)
    x, y = np.zeros((2, 160), np.complex64), np.zeros((6, 160), np.complex64)
    x[0, 0] = x[1, 80] = 1
    kernels.add_segments(kernels.Segments([(fir, 0, 160, 0, 160, 0.0, 0)]), x, 0, y, 0)
    np.testing.assert_allclose(y, wanted.reshape(6, 160), atol=1e-5)


@every_width
@pytest.mark.parametrize("drift", [-0.0101, 0.0, 4e-5, 3e-3])
def test_resampling_gives_a_tone_at_each_time_whatever_the_cut(lanes, drift):
    def tones(times):
        return np.exp(2j * np.pi * np.outer([-0.4, 0.01, 0.27], times)).astype(np.complex64)

    table = pulse(np.arange(-15, 17) - np.linspace(0, 1, 257)[:, None]).astype(np.float32)
    x, (y, pieces) = tones(np.arange(50, 650)), np.empty((2, 3, 400), np.complex64)
    kernels.resample(x, 50, y, 100, drift, table, lanes)
    np.testing.assert_allclose(y, tones(np.arange(100, 500) * (1 + drift)), atol=4e-4)
    for start, stop in pairwise([100, 101, 127, 128, 333, 500]):
        low, high = (int(n * (1 + drift)) + reach for n, reach in ((start, -16), (stop - 1, 18)))
        out = pieces[:, start - 100 : stop - 100]
        kernels.resample(x[:, low - 50 : high - 50], low, out, start, drift, table, lanes)
    np.testing.assert_array_equal(pieces, y)


@every_width
@pytest.mark.parametrize("size", [16, 32, 64, 512])
def test_picked_bins_are_those_of_numpys_fft(lanes, size):
    rng = np.random.default_rng(0)
    bins, weights, frame_len = rng.integers(0, size, 19), single(rng, 19), 4 + 7 * (size + 3)
    x, y = single(rng, 3, 2, frame_len), np.empty((2, 7, 3, 19), np.complex64)
    picker = kernels.PilotPicker(size, bins.tolist(), weights.tolist(), 6, size + 3, 7, frame_len)
    picker.pick(list(x), y, lanes)
    windows = x[..., 4:].reshape(3, 2, 7, -1)[..., 2 : 2 + size]
    wanted = np.fft.fft(windows)[..., bins] * weights
    np.testing.assert_allclose(y, wanted.transpose(1, 2, 0, 3), atol=1e-4)


def zeros(*shape):
    return np.zeros(shape, np.complex64)


SEGMENT = (kernels.Filter(zeros(2, 1, 5), 0, False), 0, 9, 0, 9, 0.0, 0)
PICKER = kernels.PilotPicker(16, [1], [1], 0, 16, 2, 32)
PULSES = kernels.PulseSet(zeros(2, 3, 5), [0, 1])
SEGMENTS = kernels.Segments([SEGMENT])
TABLE = np.zeros((65, 32), np.float32)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (kernels.Filter, (zeros(2, 5), 0, False)),
        (kernels.Filter, (zeros(2, 1, 0), 0, False)),
        (kernels.Filter, (zeros(2, 1, 5), -1, False)),
        (kernels.PulseSet, (zeros(2, 3, 5), [0])),
        (kernels.PulseSet, (zeros(2, 3, 5), [0, -1])),
        (PULSES.filter, (zeros(2, 3, 1), zeros(2, 4, 1), 0, False)),
        (kernels.add_segments, (SEGMENTS, zeros(2, 9), 0, zeros(2, 9), 0)),
        (kernels.add_segments, (SEGMENTS, zeros(1, 9), 0, [zeros(9), zeros(8)], 0)),
        (kernels.add_segments, (SEGMENTS, zeros(1, 9), 2**62, zeros(2, 9), 0)),
        (kernels.Segments, ([(None, *SEGMENT[1:])],)),
        (kernels.Segments, ([SEGMENT], -1)),
        (kernels.add_segments, (SEGMENTS, zeros(1, 9), 0, zeros(2, 9), 0, 5)),
        (kernels.resample, (zeros(1, 40), 0, zeros(1, 9), 0, 0.0, TABLE)),
        (kernels.resample, (zeros(1, 40), 0, zeros(1, 20), 15, 0.0, TABLE)),
        (kernels.resample, (zeros(1, 40), 0, zeros(2, 1), 15, 0.0, TABLE)),
        (kernels.resample, (zeros(1, 40), 0, zeros(1, 1), 15, np.nan, TABLE)),
        (kernels.resample, (zeros(1, 40), 0, zeros(1, 1), 15, 0.0, TABLE[:, 1:])),
        (kernels.PilotPicker, (24, [1], [1], 0, 24, 2, 48)),
        (kernels.PilotPicker, (8, [1], [1], 0, 8, 2, 16)),
        (kernels.PilotPicker, (16, [16], [1], 0, 16, 2, 32)),
        (kernels.PilotPicker, (16, [1], [1], 1, 16, 2, 32)),
        (PICKER.pick, ([zeros(31)], zeros(1, 2, 1, 1))),
        (PICKER.pick, ([zeros(32)], zeros(1, 2, 2, 1))),
    ],
)
def test_shapes_that_disagree_are_refused(function, arguments):
    with pytest.raises(ValueError, match=r"give|differ|beyond|lacks|cover|ends"):
        function(*arguments)


@pytest.mark.parametrize("y", [np.zeros((2, 9), complex), zeros(2, 18)[:, ::2]])
def test_an_output_that_would_be_copied_is_refused(y):
    with pytest.raises(TypeError):
        kernels.add_segments([SEGMENT], zeros(1, 9), 0, y, 0)
