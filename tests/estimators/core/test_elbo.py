"""The bounds of both methods against dense formulas, and the rise that each update gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import dwchanest as dw
from dwchanest.estimators import multiband
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core.growth.climb import Climb
from dwchanest.estimators.core.growth.path_steps import start_model
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.settings import SETTINGS
from support import plain_kernels
from support.hardware import make_link, scattered_paths

S = make_link(6, 5, (2, 2), symbols=8, pilots=6)
SCENE = dw.Paths([-30, 20], [40, -10], [2e-9, 9e-9], [1, 0.6j])
Y = dw.simulate(S, SCENE, snr_db=10, seed=0)


def as_real(values):
    return np.concatenate([values.real, values.imag], axis=-1)


def test_the_coherent_bound_is_the_evidence_of_the_linearised_model():
    method = Coherent(S)
    ascent = method.begin(Y)
    q = method.complete(ascent).posterior
    atoms = plain_kernels.columns(method.space, q.points).reshape(2, 4, -1)
    gain_columns = as_real(np.concatenate([atoms[:, 0], 1j * atoms[:, 0]]))
    point_columns = as_real(q.gains[:, None, None] * atoms[:, 1:]).reshape(6, -1)
    covariance = gain_columns.T @ (gain_columns / np.tile(2 * q.gain_precision, 2)[:, None])
    covariance += point_columns.T @ point_columns + q.noise_var / 2 * np.eye(len(covariance))
    evidence = multivariate_normal.logpdf(as_real(ascent.frame.whitened().ravel()), cov=covariance)
    assert q.log_evidence == pytest.approx(evidence, abs=0.1)
    assert ascent.elbo[-1] == pytest.approx(evidence - 2 * method.problem.prior.cost, abs=0.1)


def test_each_gauss_newton_round_raises_the_coherent_bound():
    method = Coherent(S)
    ascent = method.begin(Y)
    best = method.complete(ascent).posterior
    points, gains, bounds = best.points + 0.6, 0 * best.gains, []
    for rounds in (0, 1, 1, 1):
        q = Posterior(*ascent.frame.refine(points, gains, np.zeros(2), rounds, 0.0, 1e-12))
        points, gains = q.points, q.gains
        bounds.append(q.log_evidence)
    assert (np.diff(bounds) > 0).all()
    assert bounds[-1] == pytest.approx(best.log_evidence, abs=0.2)


def test_the_grown_model_has_the_same_bound_when_nothing_has_grown():
    method = Coherent(S)
    ascent = method.begin(Y)
    q, ideal, y = method.complete(ascent).posterior, method.growth.ideal, Y / ascent.level
    climb = Climb(ideal, y, start_model(ideal, y, ideal.units.parameters(q.points))).run()
    assert not climb.best.has_grown
    assert climb.best.elbo == pytest.approx(ascent.elbo[-1], abs=0.5)


def test_a_step_that_lowers_the_bound_is_undone():
    method = Coherent(S)
    ascent = method.begin(Y)
    best = method.complete(ascent).posterior
    for step in (lambda: ascent.add(*ascent.search(0.0, most=1)), lambda: ascent.drop([1])):
        step()
        assert len(ascent.posterior.gains) != 2
        assert not ascent.accept()
        assert ascent.posterior is best


@given(
    st.integers(0, 999), st.sampled_from([-5, 10, 40]), st.sampled_from(["coherent", "multiband"])
)
def test_the_reported_bound_never_falls(seed, snr_db, method):
    rng = np.random.default_rng(seed)
    y = dw.simulate(S, scattered_paths(rng, 3), snr_db=snr_db, seed=rng)
    estimate = dw.Estimator(S, method).estimate(y)
    assert (np.diff(estimate.elbo) > 0).all()
    assert len(estimate.elbo) > 1 or not len(estimate.paths)


class Literal:
    """The paper's Algorithm 1 on dense matrices, with loops over the pilots."""

    def __init__(self, space, white, points):
        self.space, self.points = space, points
        self.y = white.reshape(-1, white.shape[2]).T
        self.lam, self.xi = np.ones(len(points)), float(white.size)

    def matrices(self):
        """D_k and its two derivatives, each (K, samples, paths)."""
        columns = plain_kernels.columns(self.space, self.points)
        return columns.reshape(len(self.points), 4, -1, len(self.y)).transpose(1, 3, 2, 0)[:3]

    def update_x(self):
        D = self.matrices()[0]
        self.cov = [np.linalg.inv(self.xi * d.conj().T @ d + np.diag(self.lam)) for d in D]
        self.m = [self.xi * c @ d.conj().T @ y for c, d, y in zip(self.cov, D, self.y, strict=True)]

    def moments(self):
        return [c + np.outer(m, m.conj()) for c, m in zip(self.cov, self.m, strict=True)]

    def update_lambda(self):
        self.lam = len(self.y) / sum(np.diag(second).real for second in self.moments())

    def expected_residual(self):
        return sum(
            (y.conj() @ y + np.trace(d.conj().T @ d @ second) - 2 * y.conj() @ d @ m).real
            for y, d, second, m in zip(
                self.y, self.matrices()[0], self.moments(), self.m, strict=True
            )
        )

    def update_xi(self):
        self.xi = self.y.size / self.expected_residual()

    def update_delta(self):
        D, *slopes = self.matrices()
        E, v = 0, 0
        for k, (y, second, m) in enumerate(zip(self.y, self.moments(), self.m, strict=True)):
            E += np.block(
                [[(a[k].conj().T @ b[k] * second.T).real for b in slopes] for a in slopes]
            )
            v += np.concatenate(
                [
                    y.conj() @ a[k] * m - np.diag(a[k].conj().T @ D[k] @ second).conj()
                    for a in slopes
                ]
            )
        self.points = self.points + np.c_[np.linalg.solve(E, v.real).reshape(2, -1).T, [0, 0]]

    def elbo(self):
        likelihood = self.y.size * np.log(self.xi / np.pi) - self.xi * self.expected_residual()
        prior = sum(
            np.log(self.lam / np.pi).sum() - self.lam @ np.diag(s).real for s in self.moments()
        )
        return likelihood + prior + sum(np.linalg.slogdet(np.pi * np.e * c)[1] for c in self.cov)


def test_multiband_follows_a_literal_algorithm_1_in_which_every_update_raises_the_bound():
    method = multiband.Multiband(S)
    frame, space = method.space.frame(), method.space
    frame.load(Y)
    points = np.c_[np.sin(np.radians([SCENE.aod_deg, SCENE.aoa_deg])).T, [0, 0]]
    points = (points * [*space.tx.reach, *space.rx.reach, 0] + [0.4, -0.3, 0]).copy()
    literal = Literal(space, frame.whitened(), points)
    precision, noise_var, bounds = literal.lam, 1 / literal.xi, []
    for _ in range(4):
        for update in (literal.update_x, literal.update_lambda, literal.update_xi):
            update()
            bounds.append(literal.elbo())
        q = method.e_step(frame, points, precision, noise_var)
        np.testing.assert_allclose(q.gains, literal.m, rtol=2e-3, atol=1e-3 * abs(q.gains).max())
        np.testing.assert_allclose(
            [*q.precision, 1 / q.noise_var], [*literal.lam, literal.xi], 1e-3
        )
        assert q.elbo + 2 * method.path_cost == pytest.approx(bounds[-1], abs=0.05)
        literal.update_delta()
        bounds.append(literal.elbo())
        points = points + np.c_[method.m_step(frame, q), [0, 0]]
        precision, noise_var = q.precision, q.noise_var
        np.testing.assert_allclose(points, literal.points, atol=1e-3)
    assert (np.diff(bounds) > 0).all()


def test_a_search_that_ends_on_its_round_limit_says_so(monkeypatch):
    y = dw.simulate(S, dw.Paths([-30, 20], [40, -10], [2e-9, 9e-9], [1, 0.03]), snr_db=50, seed=0)
    assert not dw.Estimator(S).estimate(y).warnings
    monkeypatch.setattr(SETTINGS, "most_searches", 1)
    assert "round limit" in dw.Estimator(S).estimate(y).warnings[0]


def test_gram_matrices_beyond_the_memory_limit_are_refused():
    s = make_link((2, 2), (2, 2), (1, 4), symbols=256, pilots=48)
    with pytest.raises(ValueError, match=r"GiB.*max_paths"):
        dw.Estimator(s, "multiband", max_paths=512)
