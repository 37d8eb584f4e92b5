"""Measured responses: how they are interpolated, what they say of their error, and their files."""

from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.files.soundings import recipe_from_table, self_contained_table
from dwchanest.model.response import response_of

AZIMUTH_DEG = np.arange(-60, 61, 1.5)
BETWEEN_DEG = np.linspace(-58, 58, 101)


def line(azimuth_deg, elements=8):
    return np.exp(-1j * np.pi * np.outer(np.sin(np.radians(azimuth_deg)), np.arange(elements)))


def mismatch(array, wanted):
    """The share of the energy that the best gain in each direction leaves."""
    got = array.steering(28e9, BETWEEN_DEG)[0].T
    shared = abs(np.sum(got * wanted.conj(), axis=1)) ** 2
    return np.mean(1 - shared / np.sum(abs(got) ** 2, 1) / np.sum(abs(wanted) ** 2, 1))


def link(rx):
    beams = np.exp(2j * np.pi * np.random.default_rng(0).random((64, rx.elements, 1)))
    return replace(dw.Sounding.preset("testbed"), rx=rx, combiner=beams, preamble=False)


def test_a_clean_table_comes_back_with_its_own_phases_and_scale():
    order = np.random.default_rng(0).permutation(len(AZIMUTH_DEG))
    array = dw.Array.measured(AZIMUTH_DEG[order] % 360, 1e-7 * line(AZIMUTH_DEG[order]))
    assert np.allclose(1e7 * array.steering(28e9, BETWEEN_DEG)[0].T, line(BETWEEN_DEG), atol=1e-4)
    assert response_of(array).relative_error < 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_noise_wander_gaps_and_outliers_are_smoothed_away(seed):
    rng = np.random.default_rng(seed)
    table = line(AZIMUTH_DEG) + rng.normal(0, 0.1 / np.sqrt(2), (81, 8, 2)) @ [1, 1j]
    table[rng.integers(2, 79, 4), rng.integers(8, size=4)] *= -2
    table *= np.exp(2j * np.pi * rng.random((81, 1)))
    table[rng.random(table.shape) < 0.03], table[40] = np.nan, np.nan
    array = dw.Array.measured(AZIMUTH_DEG, table)
    assert mismatch(array, line(BETWEEN_DEG)) < 0.003
    assert 0.007 < response_of(array).relative_error < 0.02


def test_beam_patterns_alone_give_the_angle():
    beams = np.exp(2j * np.pi * np.random.default_rng(0).random((16, 64)))
    real = replace(dw.Sounding.preset("testbed"), combiner=beams.T[:, :, None], preamble=False)
    patterns = dw.Array.measured(AZIMUTH_DEG, line(AZIMUTH_DEG, 16) @ beams)
    s = replace(real, rx=patterns, combiner=np.eye(64)[:, :, None])
    truth = dw.Paths([10, -30], [41.3, -7.7], [1e-8, 9e-8], [1, 0.5j])
    found = dw.Estimator(s).estimate(dw.simulate(real, truth, snr_db=10, seed=0)).paths
    assert found.aoa_deg == pytest.approx(truth.aoa_deg, abs=0.1)


def test_a_cable_delay_in_a_table_over_frequency_is_kept():
    frequency_hz = np.linspace(27.9e9, 28.1e9, 9)
    table = line(AZIMUTH_DEG)[:, None] * np.exp(-2j * np.pi * frequency_hz[:, None] * 17e-9)
    array = dw.Array.measured(AZIMUTH_DEG, table, frequency_hz=frequency_hz)
    wanted = line([10])[0] * np.exp(-2j * np.pi * 28.013e9 * 17e-9)
    assert np.allclose(array.steering(28.013e9, 10).ravel(), wanted, atol=1e-4)
    with pytest.raises(ValueError, match=r"covers 27\.9 to 28\.1 GHz"):
        array.steering(29e9, 10)


def test_a_direction_outside_the_table_is_refused_or_named():
    s = link(dw.Array.measured(AZIMUTH_DEG[20:61], line(AZIMUTH_DEG[20:61])))
    path = dw.Paths(0, 33, 0, 1)
    with pytest.raises(ValueError, match="outside the measured response"):
        dw.simulate(s, path)
    y = dw.simulate(link(dw.Array.linear(8, 5.353e-3)), path, snr_db=-10, seed=0)
    assert any("edge of the receive array" in w for w in dw.Estimator(s).estimate(y).warnings)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((AZIMUTH_DEG, line(AZIMUTH_DEG).T), r"give \(81, elements\)"),
        ((np.radians(AZIMUTH_DEG), line(AZIMUTH_DEG)), "radians"),
        ((AZIMUTH_DEG, abs(line(AZIMUTH_DEG))), "no phases"),
        ((AZIMUTH_DEG, 0 * line(AZIMUTH_DEG)), "all zero"),
        (([0, 10, 20], line([0, 10, 20])), "at least 5"),
        ((AZIMUTH_DEG, line(AZIMUTH_DEG) * np.r_[np.nan, [1] * 7]), "element 0"),
        ((AZIMUTH_DEG, line(np.random.default_rng(0).permutation(AZIMUTH_DEG))), "unrelated"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        dw.Array.measured(*arguments)


ARRAYS = {
    "8-element measured array": lambda: dw.Array.measured(
        AZIMUTH_DEG, np.where(np.eye(81, 8, -9), np.nan, line(AZIMUTH_DEG))
    ),
    "8-element circular array": lambda: dw.Array.circular(8, 6e-3),
    "8-element 3-D array": lambda: dw.Array(np.indices((2, 2, 2)).reshape(3, -1).T * 4e-3),
    "2x4 UPA": lambda: dw.Array.planar(2, 4, 5e-3),
    "8-element ULA": lambda: dw.Array(np.outer(np.arange(8), [5e-3, 0, 0])),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_every_kind_is_named_saved_assessed_and_beamformed(name, tmp_path):
    s = link(ARRAYS[name]())
    assert repr(s.rx) == f"Array({name})"
    s.save(tmp_path / "link.toml")
    assert dw.Sounding.load(tmp_path / "link.toml") == s
    assert recipe_from_table(self_contained_table(s), None).build() == s
    assert 5 < dw.assess(s).rx.azimuth_resolution_deg < 90
    beams = dw.beamform(s, dw.Paths(10, 20, 0, 1), noise_var=1)
    assert beams.rate == pytest.approx(np.log2(1 + 16 * 8), abs=0.01)


def test_the_samples_of_version_1_1_open(root):
    s = dw.Sounding.load(root / "tests/samples/v1.1/arrays.toml")
    assert s.tx == dw.Array.circular(8, 6e-3)
    assert np.allclose(s.rx.steering(28e9, 12.0).ravel(), line([12.0], 3), atol=2e-3)


def test_a_table_may_give_gains_and_phases_on_a_grid_with_a_missing_row(tmp_path):
    rows = [
        f"{el};{az};0;-6;0;{-180 * np.sin(np.radians(az)) * np.cos(np.radians(el)):.3f}"
        for el in (-10, 0, 10)
        for az in range(40, -41, -5)
    ]
    header = "Tilt (°);Pan (°);gain_db_1;gain_db_2;phase_1_deg;phase_2_deg"
    (tmp_path / "a.csv").write_text("\n".join([header, *rows[:7], *rows[8:]]), encoding="utf-8")
    first, second = dw.read_array(tmp_path / "a.csv").steering(28e9, 6, -8).ravel()
    assert second / first == pytest.approx(0.501 * line([5.94], 2)[0, 1], abs=2e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("azimuth_deg,re_0,im_0,re_1\n0,1,0,1", "re_N and im_N"),
        ("where,re_0,im_0\nx,1,0", "no azimuth_deg"),
        ("azimuth_deg,re_0,im_0\n0,1,x", "give a number"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        dw.read_array(tmp_path / "a.csv")


def test_a_routers_chamber_table_finds_the_angles_that_it_was_not_given(measured):
    assert dw.read_array(measured / "talon-array.csv").elements == 32
    rows = np.genfromtxt(measured / "talon-array.csv", delimiter=",", skip_header=1)
    rows = rows[abs(rows[:, 0]) < 66]
    pan_deg, table = rows[:, 0], rows[:, 1::2] + 1j * rows[:, 2::2]
    array = dw.Array.measured(pan_deg[::2], table[::2])
    grid_deg = np.linspace(-64, 64, 2561)
    waves, unseen = array.steering(60e9, grid_deg)[0], np.nan_to_num(table[5:-5:2])
    found_deg = grid_deg[(abs(unseen.conj() @ waves) / np.linalg.norm(waves, axis=0)).argmax(1)]
    assert np.median(abs(found_deg - pan_deg[5:-5:2])) < 0.3
