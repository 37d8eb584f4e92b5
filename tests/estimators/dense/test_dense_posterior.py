"""The kernels and the approximate evidence, against dense matrices."""

import numpy as np
import pytest

import dwchanest as dw
from dwchanest import _kernels
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.posterior import DensePosterior
from dwchanest.estimators.dense.report import clusters_of
from dwchanest.estimators.dense.scoring import score
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.estimators.dense.space import DenseSpace
from dwchanest.model.observation import observe_channel, whitener
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe
from support.clusters import SPACING_M, link

SMALL = {"pilot_carriers": CarrierRecipe("random", 9, edge=60), "pilots": PilotRecipe("qpsk", 17)}
LINKS = {
    "switched": SMALL,
    "fixed": SMALL | {"precoder": BeamRecipe("random", 5), "combiner": BeamRecipe("dft", 6)},
    "plane": SMALL | {"rx": dw.Array.planar(3, 4, SPACING_M)},
}
NOISE_VAR = 1e-3


@pytest.fixture(autouse=True)
def solve_exactly(monkeypatch):
    monkeypatch.setattr(SETTINGS, "tolerance", 1e-6)


def setting(name, lanes=0):
    coherent = Coherent(link(**LINKS[name]))
    return coherent, DenseSpace(coherent.space, coherent.dense.screen.beam_pairs, lanes)


def cluster(space, at, spread=1.0, power=0.02, shift=0.0):
    centre = np.full(space.space.coordinates, at * 0.3)
    centre[-1] = 10 * abs(at)
    spreads = np.r_[np.full(len(centre) - 1, spread), 0.1]
    return Component(space, centre + shift, spreads, power, NOISE_VAR / 100)


def modes_of(space, c):
    """Return every mode's frame as a column, straight from the formula."""
    ends = []
    for index, beams in enumerate((space.tx_beams, space.rx_beams)):
        phases = space.apertures[index].slopes @ c.centre[space.parts[index]]
        waves = np.exp(1j * np.outer(phases, 1 + space.space.squints))
        tapers = c.modes[index].tapers[:, : c.prior.shape[index]]
        beams = np.broadcast_to(beams, (space.shape[0], *beams.shape[1:]))
        ends.append(np.einsum("pcn,nk,ni->pcki", beams, waves, tapers, optimize=True))
    sent = np.einsum("ptki,ptk->pki", ends[0], space.space.pilots)
    return np.einsum("pki,prkj,lk->prkijl", sent, ends[1], c.delay_modes).reshape(-1, c.prior.size)


def drawn(space, components):
    rng = np.random.default_rng(1)
    modes = np.hstack([modes_of(space, c) * np.sqrt(c.prior.ravel()) for c in components])
    noise = rng.standard_normal((sum(modes.shape), 2)).view(complex)[:, 0] / np.sqrt(2)
    return (modes @ noise[len(modes) :] + NOISE_VAR**0.5 * noise[: len(modes)]).reshape(space.shape)


def exact(space, components, frame):
    """Return the posterior mean and the log evidence."""
    modes = np.hstack([modes_of(space, c) for c in components])
    prior = np.concatenate([c.prior.ravel() for c in components])
    covariance = modes * prior @ modes.conj().T + NOISE_VAR * np.eye(len(modes))
    weights = np.linalg.solve(covariance, frame.ravel())
    log_evidence = -np.vdot(frame, weights).real - np.linalg.slogdet(np.pi * covariance)[1]
    return prior * (modes.conj().T @ weights), log_evidence


def solved(space, components, frame):
    posterior = DensePosterior(space, frame, components, NOISE_VAR)
    posterior.solve(500)
    return posterior


@pytest.mark.parametrize("lanes", _kernels.supported_lanes())
@pytest.mark.parametrize("name", LINKS)
def test_the_mean_is_that_of_the_dense_formula(name, lanes):
    _, space = setting(name, lanes)
    components = [cluster(space, 1), cluster(space, -3)]
    frame = drawn(space, components)
    solved(space, components, frame)
    gains = np.concatenate([c.gains.ravel() for c in components])
    assert dw.nmse_db(gains, exact(space, components, frame)[0]) < -50


@pytest.mark.parametrize("name", LINKS)
def test_the_evidence_is_right_to_a_fraction_of_a_nat_for_each_degree_of_freedom(name):
    _, space = setting(name)
    components = [cluster(space, 1), cluster(space, -3)]
    frame = drawn(space, components)
    posterior = solved(space, components, frame)
    error = posterior.log_evidence - exact(space, components, frame)[1]
    assert abs(error) < posterior.freedom * (0.7 if name == "fixed" else 0.2)


@pytest.mark.parametrize("name", LINKS)
def test_reported_clusters_make_the_frame_that_was_fitted(name):
    coherent, space = setting(name)
    components, s = [cluster(space, 5), cluster(space, -3, 2.0)], coherent.space.sounding
    frame = drawn(space, components)
    posterior = solved(space, components, frame)
    clusters, _ = clusters_of(coherent.reporter.units, posterior, coherent.space.gain_scale)
    y = observe_channel(s, clusters.channel(s, s.pilot_carriers))
    white = whitener(s.combiner) @ y / coherent.space.noise_scale
    assert dw.nmse_db(white, frame - posterior.residual) < -70


def test_the_score_is_the_slope_of_the_exact_evidence():
    _, space = setting("switched")
    frame = drawn(space, [cluster(space, 1, 1.5, 0.04, shift=0.4)])
    start = cluster(space, 1)
    gradient = score(solved(space, [start], frame), 0).gradient

    def slope(step, **change):
        ends = [cluster(space, 1, **{k: f(x) for k, f in change.items()}) for x in (step, -step)]
        return np.subtract(*(exact(space, [c], frame)[1] for c in ends)) / (2 * step)

    assert gradient[0] == pytest.approx(slope(0.01, power=lambda x: 0.02 * np.exp(x)), rel=0.15)
    widening = slope(np.log(2) / 2, spread=lambda x: np.exp(x / 2))
    assert gradient[1:3].sum() == pytest.approx(widening, rel=0.25)
    for axis, unit in enumerate(np.eye(3)):
        moving = slope(0.01, shift=lambda x, unit=unit: x * unit)
        assert gradient[4 + axis] == pytest.approx(moving, rel=0.15, abs=2)


def test_the_kernels_refuse_wrong_shapes():
    _, space = setting("switched")
    c, frame = cluster(space, 1), np.zeros(space.shape, np.complex64)
    with pytest.raises(ValueError, match="one prior"):
        space.link.solve(
            [c.factors], [c.delay_modes], c.prior[1:], c.prior, 1, 1, 0, frame, c.gains, c.gains
        )
    with pytest.raises(ValueError, match="phases as"):
        space.link.factors(np.zeros(3), np.ones((3, 1)), np.zeros(3), np.ones((3, 1)), np.ones(1))
