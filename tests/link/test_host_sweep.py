"""Sweeps that the host steps, on a bench that is written from the formula."""

import runpy
import sys
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.model.recipe import BeamRecipe, recipe_of
from support.air import TESTBED
from support.companion import TESTS
from support.stand_ins import adi

PATHS = dw.Paths([-25, 35, 10], [40, -10, -50], [20e-9, 95e-9, 210e-9], [1, 0.5j, -0.3])
EXAMPLES = TESTS.parent / "examples"


def bench(s, seed=0, offset=0.0, periods=4, aligned=False):
    """Return a sweep on radios `offset` subcarriers apart, and the beams that it set, in order."""
    rng, calls, held = np.random.default_rng(seed), [], dict(tx=0, rx=0)
    channel = PATHS.channel(s, s.pilot_carriers)

    def setter(end):
        def set_beam(index):
            held[end] = index
            calls.append((end, index))

        return set_beam

    def capture():
        link = sweep.rx_beams[held["rx"]].T @ channel @ sweep.tx_beams[held["tx"]]
        sent = np.fft.fft(sweep.waveform, norm="ortho")[:, s.pilot_carriers]
        t = np.arange(periods * s.fft_len + 5) + (77.3 if aligned else rng.uniform(0, s.fft_len))
        tones = np.exp(2j * np.pi * np.outer(s.pilot_carriers + offset, t) / s.fft_len) / 16
        x = np.einsum("krt,tk->rk", link, sent) @ tones * np.exp(2j * np.pi * rng.random())
        return x + 0.3 + rng.standard_normal((*x.shape, 2)) @ [0.1, 0.1j]

    sweep = dw.HostSweep(s, setter("rx"), capture, set_tx_beam=setter("tx"), aligned=aligned)
    return sweep, calls


def assert_right(sweep):
    found = dw.Estimator(sweep.sounding, symbol_phase="free").estimate(sweep.measure()).paths
    assert found.aod_deg[:3] == pytest.approx(PATHS.aod_deg, abs=0.5)
    assert found.aoa_deg[:3] == pytest.approx(PATHS.aoa_deg, abs=0.5)
    assert np.diff(found.delay_s[:3]) == pytest.approx(np.diff(PATHS.delay_s), abs=1e-9)
    assert (abs(found.gain[3:]) < 0.05 * abs(found.gain[0])).all()


@pytest.mark.parametrize(("seed", "offset", "periods"), [(0, 0, 1), (1, 3.3, 4), (2, -7.5, 4)])
def test_captures_with_any_timing_phase_and_carrier_offset_give_the_paths(seed, offset, periods):
    assert_right(bench(TESTBED, seed, offset, periods)[0])


def test_several_chains_at_both_ends_work():
    beams = BeamRecipe("random", 2, switched=True)
    assert_right(bench(replace(recipe_of(TESTBED), precoder=beams, combiner=beams).build())[0])


def test_a_sweep_of_every_pair_names_codebook_rows_and_sets_only_what_changes():
    tx, rx = (BeamRecipe("random", 1, switched=True, seed=seed) for seed in (1, 2))
    recipe = recipe_of(TESTBED)
    pilots = replace(recipe.pilots, symbols=12)
    s = replace(recipe, precoder=tx, combiner=rx, pilots=pilots, every_pair=True).build()
    sweep, calls = bench(s, aligned=True)
    assert_right(sweep)
    assert calls == [c for n in range(12) for c in [("tx", n), *(("rx", m) for m in range(12))]]


@pytest.mark.parametrize(
    ("capture", "set_tx_beam", "cause"),
    [
        (lambda: np.ones(300), None, "set_tx_beam is None, and the sounding has 64"),
        (lambda: np.ones(100), abs, r"capture 0 has shape \(1, 100\).*at least 256"),
        (lambda: np.ones((300, 1)), abs, "1 receive chains"),
        (lambda: np.full(300, np.nan), abs, "capture 0"),
    ],
)
def test_a_missing_function_or_a_bad_capture_is_named(capture, set_tx_beam, cause):
    with pytest.raises(ValueError, match=cause):
        dw.HostSweep(TESTBED, abs, capture, set_tx_beam=set_tx_beam).measure()


def test_silence_gives_an_empty_frame():
    assert not dw.HostSweep(TESTBED, abs, lambda: np.zeros(600), set_tx_beam=abs).measure().any()


def test_the_simulated_example_prints_its_two_paths(capsys):
    runpy.run_path(EXAMPLES / "host_sweep.py", run_name="__main__")
    rows = [
        line.replace("°", "").replace(",", "").split()
        for line in capsys.readouterr().out.splitlines()
    ]
    found = [[float(row[n]) for n in (0, 2, 3)] for row in rows]
    np.testing.assert_allclose(found, [[-25, 40, 0], [35, -10, 75]], atol=0.5)


@pytest.mark.parametrize(("flags", "sign"), [([], 1), (["--mirror"], -1)])
def test_the_phaser_example_finds_the_source(monkeypatch, capsys, flags, sign):
    monkeypatch.setitem(sys.modules, "adi", adi)
    monkeypatch.setattr(sys, "argv", ["phaser_sweep.py", "--phaser", "a", "--sdr", "b", *flags])
    runpy.run_path(EXAMPLES / "radio" / "phaser_sweep.py", run_name="__main__")
    (line,) = capsys.readouterr().out.splitlines()
    assert float(line.split("°")[0]) == pytest.approx(sign * adi.AZIMUTH_DEG, abs=0.3)


def test_narrow_beams_with_free_phases_are_warned_of():
    dft = BeamRecipe("dft", 1, switched=True)
    s = replace(recipe_of(TESTBED), precoder=dft, combiner=dft, every_pair=True).build()
    y = dw.simulate(s, dw.Paths(10, 20, 0, 1), snr_db=10, seed=1)
    free = dw.Estimator(s, max_paths=2, symbol_phase="free").estimate(y)
    assert any("narrow" in warning for warning in free.warnings)
    assert not dw.Estimator(s).estimate(y).warnings
