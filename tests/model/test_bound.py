from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import dwchanest as dw
from dwchanest.model.observation import whitener
from support.hardware import make_link, scattered_paths
from support.soundings import awkward_scenes, awkward_soundings


def test_the_bound_of_one_delay_is_the_textbook_formula():
    s = make_link(1, 1, symbols=1)
    std = dw.cramer_rao(s, dw.Paths(0, 0, 1e-9, 2), noise_var=0.1).std
    rms_rad_s = 2 * np.pi * s.offsets_hz(s.pilot_carriers).std()
    assert std.delay_s[0] == pytest.approx(
        1 / (rms_rad_s * np.sqrt(2 * 12 * 4 / 0.1)), rel=1e-9, abs=0
    )
    assert np.isinf([std.aod_deg, std.aoa_deg, std.aod_el_deg, std.aoa_el_deg]).all()


def test_the_bound_agrees_with_finite_differences_on_planes():
    s, paths = make_link((2, 4), (3, 3), (1, 2)), scattered_paths(np.random.default_rng(1), 2)
    names = ["aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg", "delay_s"]
    steps = [*zip(names, [1e-6] * 4 + [1e-17], strict=True), ("gain", 1e-7), ("gain", 1e-7j)]
    frames, channels = [], []
    for name, step in steps:
        for change in step * np.eye(2):
            moved = replace(paths, **{name: getattr(paths, name) + change})
            frames.append(whitener(s.combiner) @ (dw.simulate(s, moved) - dw.simulate(s, paths)))
            channels.append(moved.channel(s) - paths.channel(s))
    frames, channels = (np.reshape(slopes, (14, -1)) for slopes in (frames, channels))
    covariance = np.linalg.inv(2 / 0.01 * (frames.conj() @ frames.T).real)
    expected = np.sqrt(np.diag(covariance)).reshape(7, 2) * [[abs(step)] for _, step in steps]

    bound = dw.cramer_rao(s, paths, noise_var=0.01)
    for name, deviations in zip(
        [*names, "gain"], [*expected[:5], np.hypot(*expected[5:])], strict=True
    ):
        np.testing.assert_allclose(getattr(bound.std, name), deviations, rtol=1e-3)
    error = np.sum(covariance * (channels.conj() @ channels.T).real)
    assert bound.nmse_db == pytest.approx(
        10 * np.log10(error / np.sum(abs(paths.channel(s)) ** 2)), abs=0.01
    )


def test_two_paths_at_one_point_cannot_be_told_apart():
    bound = dw.cramer_rao(make_link(4, 4), dw.Paths(10, 20, 1e-9, [1, 0.5]), snr_db=10)
    assert np.isinf(bound.std.gain).all()


@given(awkward_soundings(), awkward_scenes())
def test_the_bound_of_an_awkward_link_is_never_nan(s, paths):
    bound = dw.cramer_rao(s, paths, snr_db=10)
    assert not np.isnan([bound.nmse_db, *np.concatenate(list(vars(bound.std).values()))]).any()
