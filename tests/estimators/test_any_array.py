"""The estimators on circles, volumes and measured tables, against steering written out here."""

from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw

LIGHT_M_S = 299_792_458.0
HALF_WAVE_M = LIGHT_M_S / 56e9
CUBE = dw.Array(np.indices((3, 3, 3)).reshape(3, -1).T * 0.8 * HALF_WAVE_M)
LINE = dw.Array.linear(8, HALF_WAVE_M)
TILTED = dw.Array(
    dw.Array.planar(4, 4, HALF_WAVE_M).positions_m @ [[1, 0, 0], [0.6, 0.8, 0], [0, 0, 1]]
)


def waves(positions_m, frequency_hz, azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians(np.broadcast_arrays(azimuth_deg, elevation_deg))
    level = np.cos(elevation)
    way = np.stack([np.cos(azimuth) * level, np.sin(azimuth) * level, np.sin(elevation)], -1)
    turns = (way @ positions_m.T)[..., None, :] * np.c_[frequency_hz] / LIGHT_M_S
    return np.exp(2j * np.pi * turns)


def link(tx, rx):
    rng = np.random.default_rng(0)
    return dw.Sounding(
        carrier_hz=28e9,
        sample_rate=400e6,
        fft_len=64,
        cp_len=16,
        pilot_carriers=[-30, -23, -12, -3, 2, 15, 19, 29],
        tx=tx,
        rx=rx,
        precoder=np.exp(2j * np.pi * rng.random((24, tx.elements, 1))),
        combiner=np.exp(2j * np.pi * rng.random((24, rx.elements, 3))),
        pilots=np.ones((24, 1, 8)),
    )


def observe(s, paths, seed=0):
    offsets_hz = s.offsets_hz(s.pilot_carriers)
    tx = waves(s.tx.positions_m, 28e9 + offsets_hz, paths.aod_deg, paths.aod_el_deg)
    rx = waves(s.rx.positions_m, 28e9 + offsets_hz, paths.aoa_deg, paths.aoa_el_deg)
    gains = paths.gain[:, None] * np.exp(-2j * np.pi * np.outer(paths.delay_s, offsets_hz))
    y = np.einsum("lk,lkn,pn,lkm,pmr->prk", gains, tx, s.precoder[..., 0], rx, s.combiner)
    return y + np.random.default_rng(seed).normal(0, 0.3, (*y.shape, 2)) @ [1, 1j]


def chamber(array, azimuth_deg, elevation_deg=None):
    frequency_hz = np.linspace(27.7e9, 28.3e9, 7)
    if elevation_deg is None:
        table = waves(array.positions_m, frequency_hz, azimuth_deg, 0)
    else:
        table = waves(array.positions_m, frequency_hz, azimuth_deg[:, None], elevation_deg)
    return dw.Array.measured(
        azimuth_deg, table, elevation_deg=elevation_deg, frequency_hz=frequency_hz
    )


def scene(aod_deg, aoa_deg, aod_el_deg=0, aoa_el_deg=0):
    return dw.Paths(aod_deg, aoa_deg, [4e-9, 21e-9], [1, 0.5j], aod_el_deg, aoa_el_deg)


CIRCLE = dw.Array.circular(12, 1.8 * HALF_WAVE_M)
PLANE = dw.Array.planar(3, 4, HALF_WAVE_M)
CASES = {
    "circle": (LINE, CIRCLE, None, scene([10, -35], [140, -60], 0, [30, 50])),
    "volumes": (CUBE, CUBE, None, scene([179.9, 20], [-100, 45], [-40, 10], [5, 70])),
    "tilted": (TILTED, LINE, None, scene([-60, 5], [20, -45], [10, -25])),
    "table": (LINE, CIRCLE, (np.arange(0, 360, 4.0),), scene([10, -35], [-0.01, -160])),
    "table with elevation": (
        LINE,
        PLANE,
        (np.arange(-70, 71, 5.0), np.arange(-40, 41, 8.0)),
        scene([10, -35], [33, -51], 0, [-17, 22]),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_every_method_finds_the_paths_within_its_error_bars(name):
    tx, rx, table, truth = CASES[name]
    real = link(tx, rx)
    s = real if table is None else replace(real, rx=chamber(rx, *table))
    tracker = dw.Tracker(s)
    tracked = [tracker.update(observe(real, truth, seed)) for seed in range(3)][-1]
    y = observe(real, truth)
    coherent, multiband = (dw.Estimator(s, m).estimate(y) for m in ("coherent", "multiband"))
    for estimate in (coherent, multiband, tracked):
        assert len(estimate.paths) == 2
        assert not estimate.warnings
        assert dw.nmse_db(estimate.channel(), truth.channel(real)) < -35
        for field in ("aod_deg", "aoa_deg", "aod_el_deg", "aoa_el_deg"):
            error = (getattr(estimate.paths, field) - getattr(truth, field) + 180) % 360 - 180
            assert (abs(error) < np.minimum(5 * getattr(estimate.std, field), 0.5)).all()
        assert np.allclose(estimate.paths.gain, truth.gain, atol=0.03)
    bound = dw.cramer_rao(s, truth, noise_var=coherent.noise_var)
    assert np.allclose(coherent.std.aoa_deg, bound.std.aoa_deg, rtol=0.1)


def test_an_element_pattern_on_a_volume_is_taken_out_of_the_gains():
    s = link(LINE, replace(CUBE, pattern=dw.ElementPattern.cosine(2)))
    truth = scene([10, -35], [50, -20], 0, [10, -30])
    estimate = dw.Estimator(s).estimate(dw.simulate(s, truth, snr_db=40, seed=0))
    assert np.allclose(estimate.paths.gain, truth.gain, atol=0.01)


@pytest.mark.parametrize("array", [CUBE, chamber(LINE, np.arange(-60, 61, 4.0))])
def test_the_baselines_refuse_what_is_not_a_line(array):
    with pytest.raises(ValueError, match="defined for linear arrays"):
        dw.Estimator(link(LINE, array), "omp")
