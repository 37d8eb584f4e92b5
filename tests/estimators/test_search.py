"""The 8-bit search and the interpolated atoms, at sizes where their short cuts come into play."""

from functools import cache

import numpy as np
import pytest

import dwchanest as dw
from dwchanest import _kernels
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core.elbo import PathPrior
from dwchanest.estimators.core.search_plan import SearchPlan
from dwchanest.estimators.core.space import PathSpace
from dwchanest.model.observation import whitener
from dwchanest.model.recipe import CarrierRecipe
from support import plain_kernels
from support.hardware import make_link
from support.links import noise

LINKS = {
    "pilots in bands": lambda: make_link(
        24, 12, (1, 2), 12, fft_len=256, cp_len=64, pilot_carriers=CarrierRecipe("random", 70, 104)
    ),
    "symbols in chunks": lambda: make_link(9, 5, (1, 1), symbols=300, pilots=9),
    "pilots in chunks and delays in segments": lambda: make_link(
        3, 2, (1, 1), 6, fft_len=2048, cp_len=512, pilot_carriers=CarrierRecipe("random", 1100, 800)
    ),
}


@cache
def space_of(name, instruction_set):
    return PathSpace(LINKS[name](), instruction_set=instruction_set)


@pytest.fixture(params=[(n, i) for n in LINKS for i in _kernels.instruction_sets()], ids=str)
def space(request):
    return space_of(*request.param)


def loaded(space, white):
    """The work space with `white` as its whitened frame, and the level taken out."""
    combiner, frame = space.sounding.combiner, space.frame()
    return frame, frame.load(np.linalg.solve(whitener(combiner / abs(combiner).max()), white))


def atom(space, point):
    return plain_kernels.columns(space, np.array([point]))[0, 0]


def pursue(space, frame, least_energy=0.0):
    none, loss = (
        np.empty((0, space.coordinates)),
        SearchPlan(space, PathPrior(space).threshold).grid_loss,
    )
    return frame.pursue(1, space.pairs, space.pairs, 1, 0, least_energy, 0.1, loss, none)[0]


def test_atoms_keep_single_precision_out_to_end_fire(space):
    for cosine in (-1, 0.37, 1):
        point = np.r_[cosine * space.tx.reach, -cosine * space.rx.reach, 5]
        frame, level = loaded(space, atom(space, point))
        assert frame.explain(point[None], np.array([[1 / level + 0j]])) < 1e-10


def test_a_noiseless_path_on_the_grid_overflows_no_sum_at_any_delay(space):
    usual, late = space.delays.usual.points, space.delays.late.points
    period = space.delays.period_s * space.delays.per_s
    for i, delay in enumerate(np.r_[usual[[0, len(usual) // 2, -1]], late[[1, 20, -2]]]):
        point = np.r_[space.tx.grid[1 + i % 2], space.rx.grid[1], delay]
        frame = loaded(space, atom(space, point) * 1j**i)[0]
        energy = frame.angle_energy()
        assert energy[1, 1 + i % 2] > 0.8 * energy.max() > 0.5
        found = pursue(space, frame)[0]
        # The two windows meet a whole alias period apart.
        found[-1] -= period * round((found[-1] - delay) / period)
        assert found == pytest.approx(point, abs=0.06)


def test_in_noise_the_search_does_as_well_as_the_best_atom_of_the_grid(space):
    rng, search = np.random.default_rng(0), plain_kernels.Search(space)
    for _ in range(4):
        white = noise(rng, *space.sounding.observation_shape)
        frame, level = loaded(space, white)
        best = search.explained(white / level).max()
        assert len(pursue(space, frame, 0.95 * best)) == 1
        assert 1 - np.sum(abs(frame.residual()) ** 2) > 0.97 * best


def test_a_search_that_resumes_the_last_one_finds_what_a_fresh_one_does():
    space = space_of("pilots in bands", None)
    rng, plan, none = (
        np.random.default_rng(0),
        SearchPlan(space, PathPrior(space).threshold),
        np.empty((0, 3)),
    )

    def search(frame, noise_vars):
        least = noise_vars / space.samples
        return frame.pursue(1, space.pairs, 0, 1, 0, least, 0.1, plan.grid_loss, none)[0]

    for _ in range(8):
        points = rng.uniform(-0.8, 0.8, (2, 3)) * np.r_[space.tx.reach, space.rx.reach, 5] + [
            0,
            0,
            9,
        ]
        white = noise(rng, *space.sounding.observation_shape)
        paths = [atom(space, point) / np.linalg.norm(atom(space, point)) for point in points]
        frame = loaded(space, white / white.std() + 6.5 * paths[0] + 5.5 * paths[1])[0]
        search(frame, 15)
        left = frame.residual()
        resumed = search(frame, 15)
        frame, level = loaded(space, left)
        assert resumed == pytest.approx(search(frame, 15 / level**2), abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_paths_that_a_provisional_search_passes_over_are_found_by_the_next(seed):
    s, rng = dw.Sounding.preset("room"), np.random.default_rng(seed)
    gain = np.geomspace(1, 0.03, 8) * np.exp(2j * np.pi * rng.random(8))
    truth = dw.Paths(*rng.uniform(-60, 60, (2, 8)), np.linspace(2e-9, 50e-9, 8), gain)
    method = Coherent(s)
    assert method.problem.plan.provisional_share < 1
    found = method.estimate(dw.simulate(s, truth, snr_db=15, seed=seed)).paths
    assert np.sort(found.delay_s) == pytest.approx(truth.delay_s, abs=0.1e-9)
