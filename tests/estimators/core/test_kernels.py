"""Every build of the kernels that this processor runs, against direct NumPy formulas."""

from types import SimpleNamespace

import numpy as np
import pytest

from dwchanest import _kernels
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.observation import whitener
from support import plain_kernels
from support.hardware import make_link
from support.links import noise

LINKS = {
    "switched lines": make_link(7, 5, (1, 3), symbols=9, pilots=19, beams=dict(bits=0)),
    "fixed lines": make_link(9, 6, (5, 5), symbols=7, pilots=5, beams=dict(switched=False)),
    "planes": make_link((2, 3), (3, 2), (2, 2), symbols=11, pilots=17),
    "point to plane": make_link(1, (2, 3), (1, 6), symbols=2, pilots=33),
    "line to point": make_link(5, 1, (2, 1), symbols=13, pilots=3),
}


@pytest.fixture(params=[(n, i) for n in LINKS for i in _kernels.instruction_sets()], ids=str)
def case(request):
    name, instruction_set = request.param
    s, rng = LINKS[name], np.random.default_rng(0)
    space = PathSpace(s, instruction_set=instruction_set)
    reach = np.r_[space.tx.reach, space.rx.reach, 12]
    points, gains = rng.uniform(0.2, 0.6, (2, 1)) * [[1], [-0.3]] * reach, np.array([1, 0.6j])
    columns = plain_kernels.columns(space, points)
    white = np.tensordot(gains, columns[:, 0], 1)
    white += 1e-3 * np.linalg.norm(white) * noise(rng, *white.shape) / np.sqrt(white.size)
    frame = space.frame()
    level = frame.load(np.linalg.solve(whitener(s.combiner / abs(s.combiner).max()), white))
    return SimpleNamespace(
        space=space,
        frame=frame,
        points=points,
        gains=gains / level,
        columns=columns,
        white=white / level,
    )


def close(got, expected, tolerance=2e-5):
    return abs(got - expected).max() <= tolerance * abs(expected).max()


def test_a_frame_is_whitened_and_scaled_to_unit_energy(case):
    assert close(case.frame.whitened(), case.white)
    assert np.linalg.norm(case.white) == pytest.approx(1, rel=1e-5)


def test_the_residual_and_its_products_on_each_pilot(case):
    pilots = case.white.shape[2]
    gains = noise(np.random.default_rng(1), 2, pilots)
    energy = case.frame.explain(case.points, gains)
    residual = case.white - np.einsum("lk,lprk->prk", gains, case.columns[:, 0])
    assert close(case.frame.residual(), residual)
    assert energy == pytest.approx(np.sum(abs(residual) ** 2), rel=1e-5)

    rows = case.columns[:, :-1].transpose(4, 1, 0, 2, 3).reshape(pilots, -1, residual[..., 0].size)
    assert close(case.frame.pilot_gram(), rows.conj() @ rows.transpose(0, 2, 1))
    inner = np.einsum("kin,nk->ki", rows.conj(), residual.reshape(-1, pilots))
    assert close(case.frame.pilot_projections(), inner)


def test_structure_is_the_energy_along_an_atom_by_beam_and_by_pilot(case):
    atom, expected = case.columns[0, 0], []
    for axes in (2, (0, 1)):
        ratios = abs(np.sum(atom.conj() * case.white, axes)) ** 2 / np.sum(abs(atom) ** 2, axes)
        expected += [ratios.sum(), ratios.size]
    assert case.frame.structure(case.points[0]) == pytest.approx(expected, rel=1e-4)


def test_a_known_drift_is_taken_out_of_the_frame(case):
    s, frame = case.space.sounding, case.frame
    time = np.linspace(-0.5, 0.5, s.symbols)[:, None, None]
    wobble = np.random.default_rng(1).normal(0, 0.1, time.shape)
    turn = wobble - wobble.mean() + time * (0.8 + 2 * np.pi * 0.3 * case.space.delays.turns)
    mix = whitener(s.combiner / abs(s.combiner).max())
    frame.load(np.linalg.solve(mix, case.white * np.exp(1j * turn)))
    drift = _kernels.Drift(frame)
    for _ in range(12):
        frame.explain(case.points, case.gains[:, None])
        drift.update(1e-6 / case.white.size)
    assert close(frame.whitened(), case.white, 2e-3)


def test_refinement_finds_the_paths_and_their_curvature(case):
    q = Posterior(
        *case.frame.refine(case.points + 0.2, np.zeros(2, complex), np.zeros(2), 30, 1e-3, 1e-12)
    )
    points, gains, covariance, overlap, noise_var = (
        q.points,
        q.gains,
        q.covariance,
        q.overlap,
        q.noise_var,
    )
    assert abs(points - case.points).max() < 0.01
    assert close(gains, case.gains, 0.01)
    assert close(covariance / noise_var, plain_kernels.covariance(case.space, points, gains), 2e-3)
    frames = (gains[:, None, None, None] * plain_kernels.columns(case.space, points)[:, 0]).reshape(
        2, -1
    )
    assert close(overlap, frames.conj() @ frames.T)


def test_refining_no_paths_leaves_the_whole_frame(case):
    fit = Posterior(*case.frame.refine(case.points[:0], case.gains[:0], np.zeros(0), 5, 0.1, 1e-12))
    assert fit.residual == pytest.approx(1)


def test_the_angle_map_is_the_matched_energy_over_the_pilots(case):
    def powers(end, chains, weights):
        response = plain_kernels._responses(case.space, end, chains, end.grid)[:, 0]
        power = np.sum(abs(weights(response)) ** 2, axis=(1, 2))
        return (power + 1e-3 * power.mean()).T

    s, space = case.space.sounding, case.space
    sent = powers(space.tx, s.tx_chains, lambda tx: np.sum(tx * space.pilots, 2, keepdims=True))
    heard = powers(space.rx, s.rx_chains, lambda rx: rx) / s.symbols
    matches = abs(plain_kernels.Search(space).pilot_matches(case.white)) ** 2
    expected = np.sum(matches / heard[:, :, None] / sent[:, None, :], axis=0)
    assert close(case.frame.angle_energy(), expected, 1e-2)


def test_pursuit_beats_the_best_atom_of_the_whole_grid(case):
    best_on_grid = plain_kernels.Search(case.space).explained(case.white).max()
    points, gains = case.frame.pursue(1, 10**6, 0, 1, 0, 0, 0.1, 0.5, case.points[:0])
    atom = plain_kernels.columns(case.space, points)[0, 0]
    assert close(case.frame.residual(), case.white - gains[0] * atom)
    assert np.sum(abs(gains[0] * atom) ** 2) >= best_on_grid * 0.995
    assert case.frame.energy_near(points, 0.0)[0] < best_on_grid


@pytest.mark.parametrize(
    "call",
    [
        lambda f: f.load(np.ones((9, 3, 18), complex)),
        lambda f: f.load(np.ones((9, 3, 19))),
        lambda f: f.load(np.ones((19, 3, 9), complex).T),
        lambda f: f.load(np.full((9, 3, 19), np.nan, complex)),
        lambda f: _kernels.Drift(f).update(0.0),
        lambda f: f.explain(np.ones((1, 2)), np.ones((1, 1), complex)),
        lambda f: f.explain(np.ones((1, 3)), np.ones((2, 1), complex)),
        lambda f: f.explain(np.ones((1, 3)), np.ones((1, 5), complex)),
        lambda f: f.structure(np.full(3, np.inf)),
        lambda f: f.energy_near(np.ones((1, 4)), 0.0),
        lambda f: f.pursue(1, 0, 0, 1, 0, 0, 0.1, 0.5, np.ones((0, 3))),
        lambda f: f.pursue(1, 9, 0, 1, 0, 0, 0.1, 0.5, np.ones((1, 2))),
        lambda f: f.refine(np.ones((2, 3)), np.ones(1, complex), np.zeros(2), 1, 1, 1e-12),
        lambda f: _kernels.Units(np.ones((3, 6)), 0, 1, 0).describe(
            np.ones((1, 3)), np.ones(1, complex), np.ones((1, 4, 4)), 1
        ),
    ],
)
def test_a_wrong_shape_or_type_is_refused(call):
    with pytest.raises(ValueError, match=r"must|NaN|contiguous"):
        call(PathSpace(LINKS["switched lines"]).frame())
