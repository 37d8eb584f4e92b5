"""The tracking filter alone, on measurements drawn here, against closed forms."""

import numpy as np
import pytest

from dwchanest import _kernels


def filtered(measurements, covariance):
    """Return the tracks after these measurements, shape (frames, paths, 5), a second apart."""
    tracks, first = _kernels.Tracks(5, 0.0), measurements[0]
    unknown = np.full(first.shape, np.inf)
    tracks.add(first, unknown, 0 * first, unknown, False)
    for values in measurements:
        tracks.advance(1.0, 1.0)
        tracks.update(values, covariance)
    return tracks


def test_still_paths_get_the_mean_of_their_correlated_measurements():
    rng, covariance = np.random.default_rng(0), 1e-4 * np.kron([[1, -0.95], [-0.95, 1]], np.eye(5))
    measurements = rng.multivariate_normal(np.zeros(10), covariance, 40).reshape(40, 2, 5)
    mean, spread = filtered(measurements, covariance).forecast(0.0)
    assert mean == pytest.approx(measurements.mean(axis=0), abs=1e-3)
    assert spread == pytest.approx(covariance / 40, abs=1e-4 / 40 / 3)


def test_a_steady_rate_gets_the_line_of_least_squares_through_the_phases_turns():
    times, rates = np.arange(40.0), np.array([0.02, -0.05, 0.03, 0.01, 2.5])
    values = np.outer(times, rates) + np.random.default_rng(1).normal(0, 0.01, (40, 5))
    slope, offset = np.polyfit(times, values, 1)
    values[:, -1] = np.angle(np.exp(1j * values[:, -1]))
    tracks = filtered(values[:, None], 1e-4 * np.eye(5))
    assert tracks.rates()[0] == pytest.approx(slope, abs=3e-4)
    error = np.angle(np.exp(1j * (tracks.forecast(10.0)[0][0] - offset - 49 * slope)))
    assert error == pytest.approx(0, abs=0.01)


def test_a_common_random_phase_is_seen_as_such():
    rng = np.random.default_rng(2)
    values = rng.normal(0, 0.01, (10, 3, 5))
    values[..., -1] += rng.uniform(-3, 3, (10, 1))
    tracks = filtered(values, 1e-4 * np.eye(15))
    assert [tracks.unlocked(nuisance) for nuisance in range(3)] == [False, False, True]


def test_wrong_shapes_and_values_are_refused():
    tracks = filtered(np.zeros((1, 2, 5)), np.eye(10))
    for values, covariance in [(np.zeros((1, 5)), np.eye(5)), (np.zeros((2, 5)), -np.eye(10))]:
        with pytest.raises(ValueError, match="a measurement must"):
            tracks.update(values, covariance)
    with pytest.raises(ValueError, match="no such path"):
        tracks.keep([2])
