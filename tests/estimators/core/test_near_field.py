"""Curved paths against exact geometry."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core import near_field
from dwchanest.estimators.core.growth.climb import Climb
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import PilotRecipe
from dwchanest.model.types import SPEED_OF_LIGHT_M_S
from support.links import noise

ROOM = dw.Sounding.preset("room")


def mirror_images(s, distance_m, seed):
    """H(carriers) of a line of sight and four walls' echoes, from every element pair's distance."""
    rng = np.random.default_rng(seed)
    source = np.array([distance_m, *rng.uniform(-0.3, 0.3, 2) * distance_m])
    tx, rx = (end.positions_m - end.positions_m.mean(axis=0) for end in (s.tx, s.rx))
    lengths_m = [np.linalg.norm(source + tx * [-1, -1, 1] - rx[:, None], axis=2)]
    for axis, wall_m in zip((1, 1, 2, 2), rng.uniform(0.8, 2, 4) * [1, -1, 1, -1], strict=True):
        image = source + tx * [-1, -1, 1]
        image[:, axis] = 2 * wall_m - image[:, axis]
        lengths_m.append(np.linalg.norm(image - rx[:, None], axis=2))
    lengths_m = np.array(lengths_m)
    ranges_m = lengths_m.mean(axis=(1, 2))
    gains = np.r_[1, rng.uniform(0.3, 0.5, 4)] / ranges_m
    delays_s = (lengths_m - ranges_m[0]) / SPEED_OF_LIGHT_M_S + 2e-9

    def channel(carriers):
        frequency_hz = s.carrier_hz + s.offsets_hz(carriers)[:, None, None, None]
        return np.einsum("l,klrt->krt", gains, np.exp(-2j * np.pi * frequency_hz * delays_s))

    return channel, ranges_m


def frame_of(s, channel, seed, snr_db=20):
    arriving = np.einsum("krt,ptk->prk", channel(s.pilot_carriers), s.precoder @ s.pilots)
    rms = np.sqrt(np.mean(abs(arriving) ** 2) / 10 ** (snr_db / 10))
    arriving += rms * noise(np.random.default_rng(seed), *arriving.shape)
    return s.combiner.swapaxes(1, 2) @ arriving


@pytest.mark.parametrize("distance_m", [0.8, 2, 6])
def test_a_room_is_fitted_by_the_kernels_and_its_ranges_are_honest(distance_m):
    method, scores, counts, carriers = Coherent(ROOM), [], [], ROOM.carriers[::64]
    grown = 0
    for seed in range(12):
        channel, ranges_m = mirror_images(ROOM, distance_m, seed)
        y = frame_of(ROOM, channel, seed)
        fits = method.fit(y)
        estimate = method.report(fits, y)
        assert not estimate.warnings
        grown += bool(fits.climb or fits.cloud)
        assert dw.nmse_db(estimate.channel(carriers), channel(carriers)) < -35
        assert (np.diff(estimate.elbo) > 0).all()
        counts.append(len(estimate.paths))
        scores.append((estimate.paths.tx_range_m[0] - ranges_m[0]) / estimate.std.tx_range_m[0])
    assert np.median(counts) == 5
    assert grown <= 3  # Where three paths share a delay, a fault has to be ruled out.
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 2


def test_the_grown_model_finds_the_same_bound_and_error_bars():
    method, y = Coherent(ROOM), frame_of(ROOM, mirror_images(ROOM, 2, 0)[0], 0)
    fits = method.fit(y)
    growth, scaled = method.growth, y / fits.outcome.level
    start = growth.model_of(fits.outcome.posterior, scaled)
    grown = fits._replace(climb=Climb(growth.ideal, scaled, start, 0.02))
    assert grown.climb.best.elbo == pytest.approx(fits.outcome.elbo[-1], abs=3)
    ours, theirs = method.report(fits, y), method.report(grown, y)
    for name in ("aod_deg", "delay_s", "gain", "tx_range_m", "rx_range_m"):
        np.testing.assert_allclose(getattr(ours.std, name), getattr(theirs.std, name), rtol=0.1)
    copy = pickle.loads(pickle.dumps(ours))
    assert copy.expected_nmse_db == pytest.approx(theirs.expected_nmse_db, abs=0.3)


def test_a_frame_is_estimated_alike_whatever_came_before():
    estimator = dw.Estimator(ROOM)
    frames = [frame_of(ROOM, mirror_images(ROOM, 2, 0)[0], seed) for seed in (0, 1, 0)]
    first, _, again = (estimator.estimate(y).paths for y in frames)
    np.testing.assert_array_equal(first.gain, again.gain)


def test_drift_is_fitted_beside_curvature():
    s = replace(ROOM, preamble=True)
    y = frame_of(s, mirror_images(s, 2, 3)[0], 0)
    estimate = dw.Estimator(s).estimate(y * np.exp(1j * np.linspace(-0.4, 0.4, 32))[:, None, None])
    assert len(estimate.paths) == 5
    assert np.isfinite(estimate.paths.tx_range_m[0])
    assert not estimate.warnings


def test_a_path_hidden_in_anothers_clump_is_found_by_a_second_search(monkeypatch):
    curved = dict(tx_range_m=[1.5, np.inf], rx_range_m=[1.5, np.inf])
    paths = dw.Paths([0, 5.5], [0, 4], [5e-9, 5e-9], [1, 0.6], **curved)
    y, method = dw.simulate(ROOM, paths, snr_db=20, seed=0), Coherent(ROOM)
    fits = method.fit(y)
    assert not (fits.climb or fits.cloud)
    assert len(fits.outcome.posterior.gains) == 2
    monkeypatch.setattr(near_field, "_add_at_delays", lambda *_: None)
    assert method.fit(y).climb


def test_a_wave_too_curved_for_a_flat_start_is_found_over_range():
    """Its plane waves each hold a few percent, and would pass for a cluster at −5 dB."""
    s = replace(PRESETS["room"], tx=dw.Array.linear(256, 2.5e-3)).build()
    (channel, ranges_m), carriers = mirror_images(s, 3, 1), s.carriers[::128]
    estimate = dw.Estimator(s).estimate(frame_of(s, channel, 0))
    assert np.sort(estimate.paths.tx_range_m) == pytest.approx(np.sort(ranges_m), rel=0.02)
    assert dw.nmse_db(estimate.channel(carriers), channel(carriers)) < -38


def test_echoes_at_end_fire_leave_the_error_bars_no_smaller_than_the_noise_allows():
    planes = dict(tx=dw.Array.planar(16, 16, 2.5e-3), rx=dw.Array.planar(8, 8, 2.5e-3))
    s = replace(PRESETS["room"], pilots=PilotRecipe("qpsk", 64), **planes).build()
    y = frame_of(s, mirror_images(s, 0.3, 0)[0], 0, snr_db=15)
    estimate = dw.Estimator(s).estimate(y)
    assert estimate.std.gain.min() > 0.9 * np.sqrt(estimate.noise_var / y.size)
