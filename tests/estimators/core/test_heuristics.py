"""Each heuristic of the plain fit, on a scene that is worse without it."""

from dataclasses import replace

import numpy as np

import dwchanest as dw
from dwchanest.benchmarks.cases import paper_scene, scattered_scene
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.core import faint_paths, plane_waves
from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.growth import screen
from dwchanest.estimators.core.settings import SETTINGS
from support.hardware import make_link, scattered_paths
from support.links import noise

ROOM, PAPER = dw.Sounding.preset("room"), dw.Sounding.preset("paper-random")
TESTBED = dw.Sounding.preset("testbed")


def with_and_without(monkeypatch, switch, s, frames, score):
    method = Coherent(s)
    scores = [np.mean([score(method.plane_waves(y), i) for i, y in enumerate(frames)])]
    monkeypatch.setattr(*switch)
    return *scores, np.mean([score(method.plane_waves(y), i) for i, y in enumerate(frames)])


def error_of(s, scenes):
    carriers = s.carriers[::32]
    truths = [paths.channel(s, carriers) for paths in scenes]
    return lambda estimate, i: 10 ** (dw.nmse_db(estimate.channel(carriers), truths[i]) / 10)


def at_low_snr(monkeypatch, switch):
    scenes = [paper_scene(i) for i in range(150)]
    frames = [dw.simulate(PAPER, paths, snr_db=-10, seed=i) for i, paths in enumerate(scenes)]
    on, off = with_and_without(monkeypatch, switch, PAPER, frames, error_of(PAPER, scenes))
    return 10 * np.log10(off / on)


def test_weak_paths_make_more_of_them_likely(monkeypatch):
    assert at_low_snr(monkeypatch, (SETTINGS, "odds_per_weak_path", 0)) > 0.25


def test_a_doubtful_paths_gain_is_scaled_by_its_chance(monkeypatch):
    switch = faint_paths, "with_posterior_mean_gains", lambda ascent: ascent.posterior
    assert at_low_snr(monkeypatch, switch) > 0.15


def counts_in_a_rich_scene(monkeypatch, step, delay_s, gain):
    """The strongest path has a companion; with a noise variance of 1, a gain of 1 holds 4,096."""
    paths = dw.Paths(
        [10, 10, -40, 35, 55],
        [5, 5, 30, -25, 50],
        [5e-9, delay_s, 20e-9, 31e-9, 42e-9],
        [1, gain, 0.12, 0.12j, -0.12],
    )
    frames = [dw.simulate(ROOM, paths, noise_var=1, seed=seed) for seed in range(40)]
    switch = faint_paths, step, lambda *_: None
    return with_and_without(
        monkeypatch, switch, ROOM, frames, lambda e, _: np.sum(abs(e.paths.aod_deg - 10) < 2) == 2
    )


def test_known_directions_are_searched_for_fainter_echoes(monkeypatch):
    on, off = counts_in_a_rich_scene(monkeypatch, "add_echoes", 12e-9, 0.055)
    assert on > off + 0.2


def test_a_pair_within_one_sample_is_split(monkeypatch):
    on, off = counts_in_a_rich_scene(monkeypatch, "split_pairs", 5.2e-9, 0.5)
    assert on > off + 0.2


def test_groups_of_paths_are_replaced_when_four_fixed_beams_mislead(monkeypatch):
    s, rng = (
        make_link(64, 32, (4, 4), pilots=16, beams=dict(switched=False, bits=0)),
        np.random.default_rng(0),
    )
    scenes = [scattered_paths(rng, 4) for _ in range(20)]
    frames, error = [dw.simulate(s, p, snr_db=15, seed=rng) for p in scenes], error_of(s, scenes)
    switch = plane_waves, "replace_paths", lambda _: True
    on, off = with_and_without(monkeypatch, switch, s, frames, lambda e, i: error(e, i) < 0.03)
    assert off < 0.6 < 0.8 < on


def test_gains_that_cancel_are_shrunk(monkeypatch):
    line, place, frames = dw.Array.linear(3, 0.0615), np.linspace(-1, 1, 52), []
    s = dw.Csi(np.full((52, 3), 1j), "carrier,rx", 2.437e9 + 8e6 * place, rx=line).sounding
    for seed in range(6):
        rng = np.random.default_rng(seed)
        echoes = dw.Paths(0, rng.uniform(-80, 80, 30), rng.exponential(50e-9, 30), noise(rng, 30))
        y = dw.simulate(s, echoes, snr_db=40, seed=rng) * np.exp(-2j * place**3)
        frames.append(y / y.std())
    monkeypatch.setattr(SETTINGS, "most_replacements", 0)
    switch = SETTINGS, "ridge_steps", ()
    on, off = with_and_without(monkeypatch, switch, s, frames, lambda e, _: abs(e.paths.gain[0]))
    assert on < 0.8 * off


def indoors(trial):
    """Five paths within 2 ns, a fifth of what `testbed` resolves."""
    paths = scattered_scene(5, trial)
    return replace(paths, delay_s=paths.delay_s / 20)


def test_drift_waits_until_the_paths_at_one_delay_are_found(monkeypatch):
    scenes = [indoors(trial) for trial in range(12)]
    frames = [dw.simulate(TESTBED, paths, snr_db=15, seed=i) for i, paths in enumerate(scenes)]
    switch = Ascent, "holds_drift", property(lambda _: False, lambda *_: None), False
    on, off = with_and_without(monkeypatch, switch, TESTBED, frames, error_of(TESTBED, scenes))
    assert on < 10**-3.5 and off > 10 * on


def test_paths_at_one_delay_are_not_taken_for_a_fault(monkeypatch):
    method = Coherent(TESTBED, drift=False)
    scenes = [replace(p, gain=p.gain * 0.7 ** np.arange(5)) for p in map(indoors, range(12))]
    frames = [dw.simulate(TESTBED, paths, snr_db=20, seed=i) for i, paths in enumerate(scenes)]

    def false_alarms():
        signs = []
        for y in frames:
            plane_waves.fit_plane_waves(
                method.begin(y), is_beaten=lambda *step: signs.append(screen.signs_of(*step).faulty)
            )
        return sum(signs)

    assert not false_alarms()
    monkeypatch.setattr(SETTINGS, "hidden_paths", 0.0)
    assert false_alarms() > 1


def test_strong_phase_noise_on_paths_at_one_delay_is_right_or_named():
    method, carriers, named = Coherent(TESTBED), TESTBED.carriers[::32], 0
    for trial in range(12):
        paths, steps = indoors(trial), np.random.default_rng(trial).normal(0, 0.1, 64)
        turns = np.exp(1j * (steps.cumsum() - steps.cumsum().mean()))[:, None, None]
        estimate = method.plane_waves(turns * dw.simulate(TESTBED, paths, snr_db=15, seed=trial))
        error_db = dw.nmse_db(estimate.channel(carriers), paths.channel(TESTBED, carriers))
        assert error_db < -18 or estimate.poor_fit
        named += plane_waves.WANDERING in estimate.warnings
    assert 0 < named < 6
