"""Held beams, sweeps of every pair, and the directions that beams leave unseen."""

from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.link.ofdm import Demodulator, modulate
from dwchanest.model.coverage import unseen_directions
from dwchanest.model.observation import paths_nmse_db
from dwchanest.model.presets import PRESETS
from support.companion import TESTS

PATHS = dw.Paths([-25, 35, 10], [40, -10, -50], [20e-9, 95e-9, 210e-9], [1, 0.5j, -0.3])
DFT = 'preset = "testbed"\n{}\n[precoder]\nkind = "dft"\n[combiner]\nkind = "dft"\n'


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "link.toml").write_text(text)
        return dw.Sounding.load(tmp_path / "link.toml")

    return load


@pytest.mark.parametrize("hold", [2, 3])
def test_a_held_symbol_is_sent_again_and_again_and_the_receiver_averages_it(hold):
    recipe = replace(PRESETS["testbed"], preamble=False)
    short, held = recipe.build(), replace(recipe, hold=hold).build()
    symbols = modulate(short).reshape(64, 320)
    repeated = np.c_[symbols[:, :64], np.tile(symbols[:, 64:], hold)]
    assert modulate(held).reshape(64, -1) == pytest.approx(repeated, abs=1e-5)
    heard = np.random.default_rng(0).standard_normal(repeated.shape)
    repeats = [heard[:, 256 * n :][:, :320].reshape(1, 1, -1) for n in range(hold)]
    mean = np.mean([Demodulator(short)(frame) for frame in repeats], axis=0)
    assert Demodulator(held)(heard.reshape(1, 1, -1)) == pytest.approx(mean * hold**0.5, abs=1e-4)


def test_dft_beams_in_step_are_warned_of_and_every_pair_mends_them(load):
    in_step, every = load(DFT.format("")), load(DFT.format("every_pair = true"))
    pairs = {
        (f.tobytes(), w.tobytes()) for f, w in zip(every.precoder, every.combiner, strict=True)
    }
    assert len(pairs) == every.symbols == 256
    poor, good = (
        dw.Estimator(s).estimate(dw.simulate(s, PATHS, snr_db=10, seed=1)) for s in (in_step, every)
    )
    (warning,) = unseen_directions(in_step)
    assert "every_pair = true" in warning
    assert warning in poor.warnings and warning in dw.assess(in_step).warnings
    assert not good.warnings and paths_nmse_db(every, good.paths, PATHS) < -30


def test_every_pair_takes_each_beam_of_two_codebooks_once(load, tmp_path):
    rng = np.random.default_rng(0)
    books = {name: np.exp(1j * rng.normal(size=(n, 16))) for name, n in dict(tx=5, rx=7).items()}
    for name, book in books.items():
        np.save(tmp_path / f"{name}.npy", book)
    s = load(
        'preset = "testbed"\nevery_pair = true\nhold = 2\n'
        '[precoder]\ncodebook = "tx.npy"\n[combiner]\ncodebook = "rx.npy"\n'
    )
    assert (s.precoder[::7, :, 0] == books["tx"]).all() and s.symbols == 35
    assert (s.combiner[28:, :, 0] == books["rx"]).all()
    s.save(tmp_path / "again.toml")
    assert dw.Sounding.load(tmp_path / "again.toml") == s


def test_the_stored_sample_still_opens():
    s = dw.Sounding.load(TESTS / "samples" / "v1.1" / "every-pair.toml")
    assert (s.symbols, s.fft_len, s.cp_len, s.frame_len) == (256, 1024, 64, 291_584)


def test_one_fixed_beam_gives_an_infinite_deviation_and_says_what_to_do(load):
    s = load('preset = "testbed"\n[precoder]\nswitched = false\n')
    estimate = dw.Estimator(s).estimate(dw.simulate(s, PATHS, snr_db=10, seed=1))
    assert np.isinf(estimate.std.aod_deg).all() and (estimate.std.aoa_deg[:2] < 1).all()
    assert "set switched = true in the precoder" in estimate.warnings[0]
    assert dw.assess(s).aod_std_deg == np.inf > dw.assess(s).aoa_std_deg


@pytest.mark.parametrize("name", PRESETS)
def test_no_preset_leaves_directions_unseen(name):
    assert not unseen_directions(dw.Sounding.preset(name))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('preset = "testbed"\nhold = 0', "hold"),
        ('preset = "testbed"\nhold = 300', "256"),
        ('preset = "paper"\nevery_pair = true', "neither end switches"),
        ('preset = "testbed"\nevery_pair = true\n[pilots]\nsymbols = 65', "pairs of 65 and 65"),
    ],
)
def test_an_impossible_sweep_is_refused(load, text, cause):
    with pytest.raises(ValueError, match=cause):
        load(text)
