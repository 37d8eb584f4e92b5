"""Atoms, their derivatives and the channel's variance, against the simulator and differences."""

from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.model.atoms import Atoms
from dwchanest.model.channel_error import channel_variance, total_channel_variance
from dwchanest.model.pattern import ElementPattern

SPACING_M = 2.5e-3
TURN = np.arange(9) * 2 * np.pi / 9
ARRAYS = {
    "point": dw.Array.linear(1, SPACING_M),
    "line": dw.Array.linear(24, SPACING_M),
    "patches": dw.Array.linear(6, SPACING_M, ElementPattern.cosine(2)),
    "plane": dw.Array.planar(3, 4, SPACING_M),
    "circle": dw.Array(4e-3 * np.c_[np.cos(TURN), np.sin(TURN), 0 * TURN]),
    "volume": dw.Array(np.random.default_rng(0).uniform(0, 0.01, (7, 3))),
}
PAIRS = [
    ("line", "line"),
    ("point", "patches"),
    ("patches", "point"),
    ("point", "point"),
    ("plane", "line"),
    ("circle", "volume"),
]


def link(tx, rx, switched=True):
    rng = np.random.default_rng(1)
    tx, rx = ARRAYS[tx], ARRAYS[rx]

    def draw(*shape):
        return np.exp(2j * np.pi * rng.random(shape))

    return dw.Sounding(
        carrier_hz=60e9,
        sample_rate=1.76e9,
        fft_len=64,
        cp_len=16,
        pilot_carriers=np.arange(-30, 30, 3),
        tx=tx,
        rx=rx,
        precoder=draw(*[4] * switched, tx.elements, 2),
        combiner=draw(*[4] * switched, rx.elements, 3),
        pilots=draw(4, 2, 20),
    )


def scene(layout):
    """A plane wave, a point scatterer and a coupled path, and a step for each parameter."""
    rng = np.random.default_rng(2)
    rows = rng.uniform(-0.6, 0.6, (3, layout.size))
    rows[:, layout.curved] *= 4
    rows[0, layout.curved] = rows[1, layout.coupling] = 0
    rows[:, layout.delay] *= 1e-8
    rows[:, layout.doppler] *= 1e6
    steps = np.full(layout.size, 1e-6)
    steps[layout.curved], steps[layout.delay], steps[layout.doppler] = 1e-3, 1e-14, 10
    return rows, steps


def differences(function, rows, steps, mask):
    for path, column in zip(*np.nonzero(mask), strict=True):
        step = steps[column] * np.eye(len(steps))[column]
        yield path, (function(rows[path] + step) - function(rows[path] - step)) / (2 * step.sum())


@pytest.mark.parametrize("switched", [True, False])
@pytest.mark.parametrize("ends", PAIRS)
def test_atoms_are_the_simulators_frames_and_slopes(ends, switched):
    s = link(*ends, switched)
    atoms = Atoms(s)
    rows, steps = scene(atoms.layout)
    mask = np.random.default_rng(3).random(rows.shape) < 0.8
    mask[1, atoms.layout.coupling], mask[2] = False, True

    def frame(row):
        return dw.simulate(s, atoms.layout.to_paths(row[None], np.ones(1)), doppler=True)

    wanted = [frame(row) for row in rows] + [d for _, d in differences(frame, rows, steps, mask)]
    for dtype, tolerance in ((complex, 2e-5), (np.complex64, 1e-3)):
        got = np.concatenate(Atoms(s, dtype)(rows, mask))
        assert got.dtype == dtype
        for mine, theirs in zip(got, wanted, strict=True):
            assert np.linalg.norm(mine - theirs) <= tolerance * np.linalg.norm(theirs)


def test_other_pilots_give_the_frames_of_a_sounding_with_them():
    s = link("line", "line")
    rows, pilots = scene(Atoms(s).layout)[0], s.pilots[::-1] * 2
    assert np.allclose(Atoms(s)(rows, None, pilots)[0], Atoms(replace(s, pilots=pilots))(rows)[0])


def test_no_paths_make_no_atoms():
    for ends in PAIRS:
        atoms = Atoms(link(*ends))
        frames, slopes = atoms(np.zeros((0, atoms.layout.size)))
        assert frames.shape == slopes.shape == (0, 4, 3, 20)


@pytest.mark.parametrize("coupled", [True, False])
@pytest.mark.parametrize("ends", PAIRS)
def test_the_channels_variance_is_the_dense_formula(ends, coupled):
    s, rng = link(*ends), np.random.default_rng(4)
    layout = Atoms(s).layout
    rows, steps = scene(layout)
    rows[:, layout.coupling] *= coupled
    mask, gains = rows != 0, np.array([1, 0.5j, -0.3]) * 1e-6

    def channel(row):
        return layout.to_paths(row[None], np.ones(1)).channel(s)

    slopes = [gains[path] * d for path, d in differences(channel, rows, steps, mask)]
    slopes = np.array(slopes + [part * channel(row) for row in rows for part in (1, 1j)])
    root = rng.normal(size=(len(slopes),) * 2)
    root *= np.r_[np.broadcast_to(steps, mask.shape)[mask] * 1e3, [1e-8] * 6]
    wanted = np.sum(abs(np.tensordot(root, slopes, 1)) ** 2, axis=0)
    given = (s, rows, gains, mask, root.T @ root)
    assert np.allclose(channel_variance(*given, s.offsets_hz()), wanted, rtol=1e-3, atol=0)
    energy = np.sum(abs(layout.to_paths(rows, gains).channel(s)) ** 2)
    assert np.allclose(total_channel_variance(*given), (wanted.sum(), energy), rtol=1e-3, atol=0)
