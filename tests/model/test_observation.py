import numpy as np
import pytest
from hypothesis import given

import dwchanest as dw
from dwchanest.model.observation import paths_nmse_db, whitener
from dwchanest.model.sounding import per_symbol
from support.hardware import make_link, scattered_paths
from support.soundings import awkward_scenes, awkward_soundings


@given(awkward_soundings(), awkward_scenes())
def test_a_frame_is_the_channel_between_the_beams(s, paths):
    precoder, combiner = (per_symbol(beams, s.symbols) for beams in (s.precoder, s.combiner))
    channel = paths.channel(s, s.pilot_carriers)
    expected = np.einsum("pmr,kmn,pnt,ptk->prk", combiner, channel, precoder, s.pilots)
    assert abs(dw.simulate(s, paths) - expected).max() <= 1e-9 * abs(expected).max()


def test_noise_is_per_antenna_and_passes_through_the_combiner():
    combiner = np.array([[1, 1j], [2, 0], [0, 1]])
    s = make_link(1, 3, symbols=1000, combiner=combiner)
    noise = dw.simulate(s, dw.Paths(), noise_var=0.5, seed=0)
    measured = np.einsum("prk,psk->rs", noise, noise.conj()) / 12_000
    assert measured == pytest.approx(0.5 * combiner.T @ combiner.conj(), abs=0.06)


def test_snr_is_measured_behind_the_combiner():
    s, paths = dw.Sounding.preset("room"), dw.Paths(10, 20, 3e-9, 1e-6)
    noisy = dw.simulate(s, paths, snr_db=7, seed=0)
    assert dw.nmse_db(noisy, dw.simulate(s, paths)) == pytest.approx(-7, abs=0.2)


def test_whitening_drops_a_repeated_beam():
    combiner = np.array([[1, 1, 0], [1j, 1j, 2], [0, 0, 1]])
    rows = whitener(combiner) @ combiner.T
    assert rows @ rows.conj().T == pytest.approx(np.diag([0, 1, 1]))


def test_the_nmse_of_paths_is_that_of_their_channels():
    s, rng = dw.Sounding.preset("paper"), np.random.default_rng(0)
    a, b = scattered_paths(rng, 2), scattered_paths(rng, 3)
    assert paths_nmse_db(s, a, b) == pytest.approx(dw.nmse_db(a.channel(s), b.channel(s)))
