"""The picture of true and estimated paths, and the pairing and planes behind it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.model.pairing import as_seen, on_clock_of, pair_paths
from dwchanest.model.presets import preset_recipe
from dwchanest.model.recipe import BeamRecipe
from dwchanest.plots.path_plots import comparison_figure
from dwchanest.plots.planes import angle_planes

LINK = dw.Sounding.preset("testbed")
TRUTH = dw.Paths([50, -20, 5], [-30, 10, 44], [20e-9, 90e-9, 300e-9], [1, 0.5j, -0.3])


def link_of(tx, rx):
    arrays = {end: dw.Array.planar(*shape, 5.35e-3) for end, shape in (("tx", tx), ("rx", rx))}
    beams = BeamRecipe("random", 1, switched=True)
    recipe = preset_recipe("testbed")
    return replace(recipe, **arrays, precoder=beams, combiner=beams, preamble=False).build()


def test_a_line_sees_a_path_behind_it_in_front_and_at_its_cone_angle():
    seen = as_seen(LINK, dw.Paths([10, 150], [0, 90], 0, [0.1, 1], aoa_el_deg=[0, 60]))
    np.testing.assert_allclose([seen.aod_deg, seen.aoa_deg], [[30, 10], [30, 0]], atol=1e-9)


def test_a_path_pairs_with_its_own_estimate_or_with_none():
    found = dw.Paths([5.5, 50.5, -20], [44, -30, 10], [301e-9, 20e-9, 120e-9], 1)
    assert pair_paths(LINK, TRUTH, found) == {0: 1, 2: 0}
    assert pair_paths(LINK, TRUTH[[0, 0]], found) == {0: 1}


@given(delay_s=st.floats(-300e-9, 300e-9), phase=st.floats(-3, 3))
def test_a_common_delay_and_phase_are_found(delay_s, phase):
    moved = replace(TRUTH, delay_s=TRUTH.delay_s + delay_s, gain=TRUTH.gain * np.exp(1j * phase))
    assert dw.nmse_db(on_clock_of(LINK, TRUTH, moved).channel(LINK), moved.channel(LINK)) < -70


@pytest.mark.parametrize(
    ("tx", "rx", "axes"),
    [
        ((1, 4), (1, 4), [("aod_deg", "aoa_deg")]),
        ((1, 1), (1, 1), [("aod_deg", "aoa_deg")]),
        ((1, 1), (3, 3), [("aoa_deg", "aoa_el_deg")]),
        ((4, 1), (1, 4), [("aod_el_deg", "aoa_deg")]),
        ((3, 3), (1, 4), [("aod_deg", "aod_el_deg"), ("aoa_deg", "aoa_el_deg")]),
    ],
)
def test_any_arrays_get_planes_of_the_angles_that_they_see(tx, rx, axes):
    link = link_of(tx, rx)
    assert [(plane.x, plane.y) for plane in angle_planes(link)] == axes
    estimate = dw.Estimator(link).estimate(dw.simulate(link, TRUTH, snr_db=20, seed=1))
    comparison_figure(estimate, TRUTH, "title").canvas.draw()


def test_the_squint_panel_peaks_where_the_formula_says():
    link = replace(link_of((1, 32), (1, 4)), sample_rate=2.8e9)
    truth = TRUTH[0:1]
    truth = replace(truth, delay_s=2e-9)
    estimate = dw.Estimator(link).estimate(dw.simulate(link, truth, snr_db=20, seed=1))
    lines = comparison_figure(estimate, truth, "").axes[3].lines[::2]
    peaks_deg = [line.get_xdata()[line.get_ydata().argmax()] for line in lines]
    wanted = np.sin(np.radians(50)) * np.array([0.95, 1, 1.05])
    np.testing.assert_allclose(np.sin(np.radians(peaks_deg)), wanted, atol=2e-3)
