import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.model.observation import whitener
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, PilotRecipe
from dwchanest.model.sounding import delay_window_s, per_symbol
from support.baselines import TWO_PATHS, baseline, paths_on_grid, pilot_nmse_db, small_sounding

fixed_or_switched = pytest.mark.parametrize("switched", [False, True])


def random_beams(switched, **sizes):
    beams = BeamRecipe("random", 8, switched)
    return small_sounding(16, 12, precoder=beams, combiner=beams, **sizes)


def whole_dictionary(s, y, points):
    """Return the whitened frame (K, N) and every atom (K, U, V, N), the slow way."""
    angles_deg = np.degrees(np.arcsin(np.linspace(-1, 1, points, endpoint=False)))
    hz = s.carrier_hz + s.offsets_hz(s.pilot_carriers)
    combiner = per_symbol(s.combiner, s.symbols)
    white = whitener(combiner)
    sent = np.einsum("pnk,knu->kup", s.precoder @ s.pilots, s.tx.steering(hz, angles_deg))
    heard = np.einsum("pqr,pmr,kmv->kvpq", white, combiner, s.rx.steering(hz, angles_deg))
    atoms = sent[:, :, None, :, None] * heard[:, None]
    return (
        (white @ y).reshape(-1, len(hz)).T,
        atoms.reshape(len(hz), points, points, -1),
        angles_deg,
    )


@fixed_or_switched
def test_omp_picks_the_atoms_that_a_search_of_the_whole_dictionary_does(switched):
    s = random_beams(switched, symbols=6, pilots=2)
    y = dw.simulate(s, TWO_PATHS, snr_db=25, seed=1)
    frame, atoms, angles_deg = whole_dictionary(s, y, 256)
    estimate = baseline(s, "omp").estimate(y)
    assert estimate.pilot_counts.min() >= 2
    for pilot, count in enumerate(estimate.pilot_counts):
        flat = atoms[pilot].reshape(256**2, -1)
        residual, chosen = frame[pilot], []
        for _ in range(count):
            chosen.append(np.argmax(abs(flat @ residual.conj()) / np.linalg.norm(flat, axis=1)))
            basis = flat[chosen].T
            residual = frame[pilot] - basis @ np.linalg.lstsq(basis, frame[pilot], rcond=None)[0]
        cosines = np.sin(np.radians(angles_deg))[np.transpose(np.divmod(chosen, 256))]
        assert estimate.pilot_cosines[pilot, :count] == pytest.approx(cosines)


@fixed_or_switched
def test_omp_delay_picks_the_atom_that_a_search_of_the_whole_dictionary_does(switched):
    s = random_beams(switched, symbols=6)
    y = dw.simulate(s, TWO_PATHS, snr_db=-3, seed=1)
    frame, atoms, angles_deg = whole_dictionary(s, y, 64)
    delays_s = np.linspace(*delay_window_s(s), 50, endpoint=False)
    turns = np.exp(2j * np.pi * np.outer(s.offsets_hz(s.pilot_carriers), delays_s))
    matched = np.einsum("kuvn,kn->uvk", atoms.conj(), frame) @ turns
    score = abs(matched) ** 2 / np.sum(abs(atoms) ** 2, axis=(0, 3))[..., None]
    row, column, tap = np.unravel_index(score.argmax(), score.shape)
    paths = baseline(s, "omp-delay", max_paths=1).estimate(y).paths
    assert (paths.aod_deg[0], paths.aoa_deg[0]) == pytest.approx(angles_deg[[row, column]])
    assert paths.delay_s[0] == delays_s[tap]


@pytest.mark.parametrize("method", ["omp", "omp-offgrid", "omp-delay"])
def test_a_path_on_the_grid_is_exact_and_ends_the_search(method):
    s = random_beams(True)
    first_s, last_s = delay_window_s(s)
    truth = paths_on_grid([20], [45], 64, first_s + (last_s - first_s) * 17 / 50, 0.3 - 0.4j)
    estimate = baseline(s, method).estimate(dw.simulate(s, truth))
    assert estimate.paths.gain == pytest.approx(truth.gain, abs=1e-4)
    assert pilot_nmse_db(estimate, truth) < -80


@fixed_or_switched
def test_the_taylor_step_removes_the_grid_error(switched):
    s = random_beams(switched)
    y = dw.simulate(s, TWO_PATHS)
    assert pilot_nmse_db(baseline(s, "omp-offgrid").estimate(y), TWO_PATHS) < -80
    assert pilot_nmse_db(baseline(s, "omp").estimate(y), TWO_PATHS) > -60


@pytest.mark.parametrize("method", ["omp", "omp-offgrid"])
def test_noise_gives_an_atom_on_about_one_pilot_in_ten(method):
    s = random_beams(True, pilots=50)
    estimator = baseline(s, method)
    frames = [dw.simulate(s, dw.Paths(), noise_var=1, seed=seed) for seed in range(6)]
    assert 0.03 < np.mean([estimator.estimate(y).pilot_counts > 0 for y in frames]) < 0.2


def test_equal_paths_do_not_hide_each_other_in_a_few_samples():
    s = small_sounding(1, 12, symbols=1)
    truth = dw.Paths(0, [-50, -15, 10, 45], [1e-9, 3e-9, 5e-9, 7e-9], 1)
    estimate = baseline(s, "omp-offgrid").estimate(dw.simulate(s, truth, snr_db=30, seed=1))
    assert np.sort(estimate.paths.aoa_deg[:4]) == pytest.approx(truth.aoa_deg, abs=0.5)


def test_the_grid_grows_with_an_aperture_wider_than_the_papers():
    s = small_sounding(1, 256, symbols=1, pilots=2)
    truth = paths_on_grid([0], [301], 512, 1e-9, 1)
    assert pilot_nmse_db(baseline(s, "omp").estimate(dw.simulate(s, truth)), truth) < -80


def test_too_few_samples_are_refused():
    with pytest.raises(ValueError, match="use more symbols"):
        baseline(small_sounding(1, 2, symbols=1), "omp")


def test_omp_delay_runs_64_symbols_in_far_less_than_a_gigabyte():
    s = replace(PRESETS["paper-random"], pilots=PilotRecipe("qpsk", 64)).build()
    y = dw.simulate(s, TWO_PATHS, snr_db=30, seed=1)
    tracemalloc.start()
    try:
        estimate = baseline(s, "omp-delay").estimate(y)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert estimate.capped
    assert peak_bytes < 100e6
