"""Each kernel against a direct NumPy formula, at every vector width that this processor has."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dwchanest import _kernels as kernels
from dwchanest.link.sync.buffer import interpolator
from support.air import noise

each_width = pytest.mark.parametrize("lanes", kernels.supported_lanes())
DC = np.array([0.5, -1j], np.complex64)
X = noise(np.random.default_rng(0), 2, 3000)


def correct(x, y, start, drift, phase, turns, dc, table, lanes=0):
    return kernels.correct_each([(x, y, start, drift, phase, turns, dc)], table, lanes)[0]


def corrected(x, count, *offsets, edge=0.4, lanes=0):
    y = np.empty((len(x), count), np.complex64)
    correct(x, list(y), *offsets, DC, interpolator(edge), lanes)
    return y


@each_width
@pytest.mark.parametrize("edge", [0.4, 0.45])
@given(st.floats(20, 50), st.floats(-5e-5, 5e-5), st.floats(-0.2, 0.2), st.integers(1, 2000))
def test_correct_resamples_tones_and_takes_their_offsets_out(
    lanes, edge, start, drift, turns, count
):
    def tones(time):
        frequencies = np.linspace(-edge, edge, 14).reshape(2, 7, 1) * 0.98
        return np.exp(2j * np.pi * frequencies * time).sum(axis=1) / np.sqrt(7)

    n = np.arange(2100)
    x = tones(n) * np.exp(2j * np.pi * (0.3 + turns * (n - start))) + DC[:, None]
    y = corrected(x.astype(np.complex64), count, start, drift, 0.3, turns, edge=edge, lanes=lanes)
    assert abs(y - tones(start + np.arange(count) * (1 + drift))).max() < 0.015


@each_width
@pytest.mark.parametrize("drift", [-0.01, 0, 0.01])
def test_correct_takes_samples_outside_its_input_as_zeros(lanes, drift):
    y = corrected(X[:, :100], 2000, -700, drift, 0, 0, lanes=lanes)
    assert not y[:, :670].any() and not y[:, 830:].any()


@each_width
@pytest.mark.parametrize("start", [-700, 0, 2500])
def test_correct_only_turns_a_stretch_on_whole_samples(lanes, start):
    padded = np.pad(X - DC[:, None], ((0, 0), (700, 2000)))[:, 700 + start :][:, :1500]
    expected = padded * np.exp(-2j * np.pi * (0.3 + 0.01 * np.arange(1500)))
    assert corrected(X, 1500, start, 0, 0.3, 0.01, lanes=lanes) == pytest.approx(expected, abs=1e-4)


@each_width
def test_prefixes_are_correlated_with_what_repeats_them(lanes):
    gains = np.float32([0.5, 2])
    found = kernels.correlate_prefixes(X, [0, 7], 3.33, 300.2, 9, 37, 256, DC, gains, lanes)[1]
    places = np.round(10.33 + 300.2 * np.arange(9)).astype(int)[:, None] + np.arange(37)
    a, b = (gains[:, None, None] * (X[:, places + lag] - DC[:, None, None]) for lag in (0, 256))
    products = np.sum(b * a.conj(), axis=(0, 2))
    energies = np.sum(abs(a) ** 2 + abs(b) ** 2, axis=(0, 2)) / 2
    turned = b * np.exp(-1j * np.angle(np.sum(products / energies)))
    mismatch = np.sum(abs(a - turned) ** 2, axis=0).mean(axis=1) / 2
    expected = products.sum(), energies.sum(), np.median(mismatch), mismatch.max()
    assert found == pytest.approx(expected, rel=1e-4)


@each_width
def test_a_burst_on_one_prefix_does_not_turn_the_product(lanes):
    x = np.tile(X[:, :256], 12) * np.exp(0.001j * np.arange(3072), dtype="c8") + 0.1 * X[0, 0]
    x[:, :3000] += 0.1 * X[::-1]
    x[:, 900:1200] += 100 * X[:, 1000:1300]
    product = kernels.correlate_prefixes(x, [0], 0, 300, 9, 37, 256, 0 * DC, [1, 1], lanes)[0][0]
    assert np.angle(product) == pytest.approx(0.256, abs=0.02)


@each_width
def test_the_slots_means_leave_out_a_burst_and_refuse_nan(lanes):
    x, weights = np.vstack([0.01 * X, X[:1]]), np.hanning(75) / np.hanning(75).sum()
    x[1, 620:640] += 5
    x[2, 50] = np.nan
    found = np.empty(3, np.complex64)
    kernels.agreed_means(x, 11, 300, 8, np.c_[weights, weights], 30, found, lanes)
    means = x[:, 11 + 300 * np.arange(8)[:, None] + np.arange(75)] @ weights
    assert found[:2] == pytest.approx([means[0].mean(), np.delete(means[1], 2).mean()], rel=1e-3)
    assert np.isnan(found[2])


@each_width
@pytest.mark.parametrize(("chains", "size"), [(1, 16), (2, 64), (5, 1024), (17, 32)])
@pytest.mark.parametrize(("start", "drift"), [(20.3, 4e-5), (20, 0)])
def test_the_fused_pass_gives_the_bins_of_the_corrected_frame(lanes, chains, size, start, drift):
    x, dc, bins = noise(np.random.default_rng(2), chains, 6000), X[0, :chains].copy(), [0, size - 1]
    how = start, drift, 0.3, 0.01, dc, interpolator(0.4), lanes
    frame, y = np.empty((chains, 9 + 5 * (size + 7)), "c8"), np.empty((5, chains, 2), "c8")
    correct(x, list(frame), *how)
    picker = kernels.PilotPicker(size, bins, [1, 2j], 16, size + 7, 5, frame.shape[1])
    picker.correct_and_pick(x, y, *how)
    windows = frame[:, 9:].reshape(chains, 5, -1)[..., 7:].transpose(1, 0, 2)
    assert y == pytest.approx(np.fft.fft(windows)[..., bins] * [1, 2j], abs=0.03 * size**0.5)


@each_width
@pytest.mark.parametrize("count", [0, 1, 777, 3000])
def test_samples_on_the_rails_are_counted_whatever_nan_there_is(lanes, count):
    x = np.clip(X[:, :count].copy().view(np.float32), -1.5, 1.25).view(np.complex64)
    x[:, 5:50] = np.nan
    on_rail = np.isin(x.real, [-1.5, 1.25]) | np.isin(x.imag, [-1.5, 1.25])
    assert kernels.count_clipped(x, lanes) == (on_rail.sum() if count > 1 else 0)
    assert kernels.count_clipped(X[:, :count], lanes) == 0


@each_width
@pytest.mark.parametrize(("chains", "size"), [(1, 64), (3, 128), (9, 16)])
def test_pairs_are_filtered_and_summed(lanes, chains, size):
    rng = np.random.default_rng(1)
    x, spectra, order = noise(rng, chains, 6 * (5 + size)), noise(rng, 2, size), np.array([0, 1, 1])
    power, agree, probe = np.empty(size), np.empty(size, complex), np.empty((3, chains), "c8")
    gains, energies = rng.uniform(1, 2, (3, chains)), np.empty((2, 3, chains))
    kernels.PairFilter(spectra, order.astype(bool).tolist(), 5).run(
        x, gains, 7, power, agree, probe, energies, lanes
    )
    slots = np.fft.fft(x.reshape(chains, 3, 2, -1)[..., 5:])
    taps = gains.T[..., None, None] * size * np.fft.ifft(slots * spectra[np.c_[order, 1 - order]])
    assert power == pytest.approx(np.sum(abs(taps) ** 2, axis=(0, 1, 2)) / 2, rel=1e-4)
    products = np.sum(taps[:, :, 1] * taps[:, :, 0].conj(), axis=(0, 1))
    assert agree == pytest.approx(products, abs=1e-4 * power.max())
    assert probe == pytest.approx(taps[..., 7].sum(axis=2).T, rel=1e-3)
    assert pytest.approx(np.sum(abs(taps) ** 2, axis=(2, 3)) / 2, rel=1e-4) == energies[0].T
    shared = abs(np.sum(taps[:, :, 1] * taps[:, :, 0].conj(), axis=2))
    assert pytest.approx(shared, rel=1e-3) == energies[1].T


TABLE, ROWS = interpolator(0.4), list(np.empty((2, 10), np.complex64))
FILTER = kernels.PairFilter(X[:, :64].copy(), [True], 4)
SUMS = np.empty(64), np.empty(64, complex), np.empty(2, np.complex64), np.empty(4)
PICKER = kernels.PilotPicker(16, [1], [1], 0, 16, 2, 32)


@pytest.mark.parametrize(
    "call",
    [
        lambda: correct(X, ROWS[:1], 0, 0, 0, 0, DC, TABLE),
        lambda: correct(X, [ROWS[0], ROWS[1][:5]], 0, 0, 0, 0, DC, TABLE),
        lambda: correct(X, np.empty((2, 10), complex), 0, 0, 0, 0, DC, TABLE),
        lambda: correct(X, ROWS, np.nan, 0, 0, 0, DC, TABLE),
        lambda: correct(X, ROWS, 0, 0.5, 0, 0, DC, TABLE),
        lambda: correct(X, ROWS, 0, 0, 0, 0, DC[:1], TABLE),
        lambda: correct(X, ROWS, 0, 0, 0, 0, DC, TABLE[:, :10]),
        lambda: kernels.correlate_prefixes(X, [0], 0, 300, 11, 37, 256, DC, [1, 1]),
        lambda: kernels.correlate_prefixes(X, [0], -1, 300, 2, 37, 256, DC, [1, 1]),
        lambda: kernels.correlate_prefixes(X, [0, -1], 0, 300, 2, 37, 256, DC, [1, 1]),
        lambda: kernels.correlate_prefixes(X, [0, 2500], 0, 300, 2, 37, 256, DC, [1, 1]),
        lambda: kernels.agreed_means(X, 2500, 300, 3, np.ones((9, 2)), 3, DC.copy()),
        lambda: kernels.agreed_means(X, 0, 300, 3, np.ones(9), 3, DC.copy()),
        lambda: kernels.agreed_means(X, 0, 300, 3, np.ones((9, 2)), 3, DC[:1].copy()),
        lambda: kernels.count_clipped([X[0], X[1, :9]]),
        lambda: kernels.count_clipped(X, 5),
        lambda: kernels.correlate_prefixes(X, [0], 0, 300, 2, 37, 256, DC, [1]),
        lambda: FILTER.run(X[:, :136], [1], 0, *SUMS),
        lambda: PICKER.correct_and_pick(X, np.empty((2, 1, 1), "c8"), 0, 0, 0, 0, DC, TABLE),
        lambda: kernels.PairFilter(X[:, :48].copy(), [True], 4),
        lambda: FILTER.run(X[:, :135], [1, 1], 0, *SUMS),
        lambda: FILTER.run(X[:, :136], [1, 1], 64, *SUMS),
        lambda: FILTER.run(X[:1, :136], [1, 1], 0, *SUMS),
    ],
)
def test_wrong_shapes_are_refused(call):
    with pytest.raises(ValueError):
        call()
