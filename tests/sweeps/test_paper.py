from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.sweeps import paper


def test_the_default_set_ups_are_the_presets():
    assert paper.IDENTITY.sounding() == dw.Sounding.preset("paper")
    assert paper.RANDOM.sounding() == dw.Sounding.preset("paper-random")


@pytest.mark.parametrize("change", [{}, {"carrier_ghz": 28}, {"bandwidth_ghz": 7.04}])
def test_the_channel_is_the_papers_formula_with_its_carrier_at_the_lower_edge(change):
    setup = replace(paper.IDENTITY, **change)
    paths = paper.SCENE.draw(0, np.random.default_rng(1))[:1]
    phi, theta = np.sin(np.radians([-32.14, 60.66])) / 2
    stretch = 1 + np.arange(256)[:, None, None] / 256 * setup.bandwidth_ghz / setup.carrier_ghz
    expected = np.exp(
        -2j * np.pi * stretch * (np.arange(64) * phi + np.arange(32)[:, None] * theta)
    )
    channel = paths.channel(setup.sounding())
    assert dw.nmse_db(channel / channel[:, :1, :1], expected) < -150
    assert abs(channel[:, 0, 0]) == pytest.approx(0.87)


def test_the_full_run_has_100_trials_and_computes_no_case_twice():
    sweep = paper.paper_sweep()
    cases = [point.case(method) for point, method in sweep.cases()]
    assert (sweep.trials, len(cases)) == (100, len(set(cases)))
    assert all({"coherent", "bound"} <= {m.name for m in point.methods} for point in sweep.points)
    assert {p.case(m) for p, m in paper.paper_sweep(quick=True).cases()} < set(cases)
