import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.link.emulator.faults import KINDS
from dwchanest.link.emulator.radio import Radio
from support.air import ROOM, noise, on_air

X = noise(np.random.default_rng(0), 4, 600)
N = np.arange(600)
TONE = np.exp(2j * np.pi * 1e8 / ROOM.sample_rate * N)


def late(x, samples):
    return np.pad(x, ((0, 0), (samples, 0)))[:, :600]


def through(faults, pieces=(X,)):
    radio = Radio(ROOM, dw.Impairments(faults=faults), np.random.default_rng(1))
    return np.hstack([radio.process(piece.copy()) for piece in pieces])


FORMULAS = {
    "spur db=-20 hz=1e8": X + 0.1 * TONE,
    "gain db=-20 deg=90 at=100": X * np.where(N < 100, 1, 0.1j),
    "offset hz=1e8 chain=2": X * np.where(np.c_[:4] == 2, TONE, 1),
    "delay samples=40 at=200 count=40": np.c_[X[:, :200], X[:, 160:200], X[:, 240:]],
    "copy source=0 chain=1": X[[0, 0, 2, 3]],
    "reverse": X[::-1],
    "swap_iq": 1j * X.conj(),
    "late_q samples=2": X.real + 1j * late(X, 2).imag,
    "stuck_q": X.real,
    "imbalance db=0 deg=90": X.real * (1 - 1j),
    "compress db=0": X / (1 + abs(X) ** 4) ** 0.25,
    "zeros at=10 count=5 period=100": X * ((N % 100 < 10) | (N % 100 > 14)),
    "nan at=599": np.where(N == 599, np.nan, X),
    "lose at=7 count=3 period=300": np.delete(X, [7, 8, 9, 307, 308, 309], axis=1),
    "swap_iq; stuck_q": X.imag,
}


@pytest.mark.parametrize("line", FORMULAS)
def test_a_fault_is_its_formula(line):
    np.testing.assert_allclose(through(line), FORMULAS[line], atol=1e-5)


@pytest.mark.parametrize(
    ("line", "cycles", "loss_db"), [("droop db=6", 0.4, 6), ("lowpass hz=1e8", 1e8 / 1.76e9, 3)]
)
def test_a_filter_loses_what_it_says(line, cycles, loss_db):
    tone = np.tile(np.exp(2j * np.pi * cycles * N, dtype="c8"), (4, 1))
    assert -20 * np.log10(abs(through(line, [tone])[0, -1])) == pytest.approx(loss_db, abs=0.1)


def test_levels_refer_to_the_signal_that_arrives():
    clean, noisy = (on_air(ROOM, 1, snr_db=80, faults=f)[0] for f in ("", "noise db=-6"))
    assert np.var(noisy - clean) / np.var(clean) == pytest.approx(0.25, rel=0.15)


@given(st.lists(st.integers(0, 600), max_size=5))
def test_faults_do_not_depend_on_how_the_stream_is_cut(cuts):
    lines = ["noise at=50 count=90", "droop", "delay samples=99 chain=1", "lose at=300 count=9"]
    assert np.array_equal(through(lines), through(lines, np.split(X, sorted(cuts), axis=1)))


def test_every_kind_is_in_the_manual(root):
    page = (root / "docs/emulator.md").read_text(encoding="utf-8")
    assert [kind for kind in KINDS if f"`{kind}" not in page] == []


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ("spurr hz=1", "spur"),
        ("spur", "add hz="),
        ("spur hz = 1", "no spaces"),
        ("zeros cuont=3", "count"),
        ("zeros at=-1", "at in the fault"),
        ("lose at=4", "add count="),
        ("lose count=1 chain=0", "differ in length"),
        ("zeros chain=4", "from 0 to 3"),
        (3, "give texts"),
    ],
)
def test_a_wrong_fault_is_refused_with_the_fix(faults, words):
    with pytest.raises(ValueError, match=words):
        on_air(ROOM, 1, faults=faults)
