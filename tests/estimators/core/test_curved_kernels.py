"""Curved paths in every build of the kernels, against the frames that NumPy simulates."""

import numpy as np
import pytest

import dwchanest as dw
from dwchanest import _kernels
from dwchanest.estimators.core.curved_waves import curved_waves
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.core.units import Units
from support.hardware import make_link

LINKS = {
    "switched lines": make_link(24, 16, (1, 3), symbols=21, pilots=37),
    "fixed lines": make_link(14, 12, (9, 8), symbols=11, pilots=5, beams=dict(switched=False)),
    "planes": make_link((7, 8), (6, 5), (2, 2), symbols=41, pilots=17),
    "line to plane": make_link(12, (5, 6), (1, 2), symbols=50, pilots=9),
    "point to plane": make_link(1, (6, 7), (1, 6), symbols=7, pilots=33),
    "line to point": make_link(20, 1, (2, 1), symbols=23, pilots=11),
}


@pytest.mark.parametrize("instruction_set", _kernels.instruction_sets())
@pytest.mark.parametrize("name", LINKS)
def test_the_kernels_fit_what_the_model_gives(name, instruction_set):
    s, rng = LINKS[name], np.random.default_rng(1)
    space = PathSpace(s, instruction_set=instruction_set)
    units, waves, frame = Units(space), curved_waves(space), space.frame()
    points = np.array([[0.45], [-0.3], [0.1]]) * np.r_[space.tx.reach, space.rx.reach, 20]
    table = rng.uniform(-0.25, 0.25, (3, len(space.curvature_steps) + 1))
    table[:, -1], table[1] = 1, 0
    truth = units.parameters(points, table)
    paths = units.layout.to_paths(truth, np.array([1, 0.7j, -0.5]))
    level = frame.load(dw.simulate(s, paths, snr_db=50, seed=0))

    start = table * np.eye(table.shape[1])[-1]
    rules = 30, 1e-2, 1e-12
    q = Posterior(
        *frame.refine(points + 0.1, np.zeros(3, complex), np.zeros(3), *rules, start, waves)
    )
    root = q.root * np.sqrt(q.noise_var / 2)
    found = units.posterior(q.points, q.gains, root, level * space.gain_scale, q.curvatures)
    errors = np.r_[(found.parameters - truth)[found.mask], (found.gains - paths.gain).view(float)]
    assert q.residual == pytest.approx(1e-5, rel=0.3)
    assert abs(errors / np.sqrt(found.covariance.diagonal())).max() < 4.5
    assert not q.curvatures[1].any()


@pytest.mark.parametrize(
    "curvatures", [np.ones((2, 4)), np.ones((1, 3)), np.full((1, 4), [np.nan, 0, 0, 1])]
)
def test_the_kernel_refuses_curvatures_of_another_shape(curvatures):
    space = PathSpace(LINKS["switched lines"])
    with pytest.raises(ValueError, match="curv"):
        space.frame().explain(
            np.zeros((1, 3)), np.ones((1, 1), complex), curvatures, curved_waves(space)
        )
