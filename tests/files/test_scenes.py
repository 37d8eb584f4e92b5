"""Other tools' scenes against those tools' own channels, from scripts/traced_samples.py."""

import dataclasses
import shutil

import numpy as np
import pytest

import dwchanest as dw

HALF_WAVE_M = 299_792_458 / 120e9


@pytest.fixture
def traced(root):
    return root / "tests/samples/v1.1/traced"


def link(tx, rx, spacing_hz=440e6, carrier_hz=60e9):
    table = dict(carrier_hz=carrier_hz, sample_rate=16 * spacing_hz, fft_len=16, cp_len=4)
    beams = dict(precoder=np.eye(tx.elements, 1), combiner=np.eye(rx.elements, 1))
    return dw.Sounding(
        **table, **beams, tx=tx, rx=rx, pilot_carriers=[1], pilots=np.ones((1, 1, 1))
    )


# Sionna counts down each column, from the array's right; we count along each row, from its left.
SIONNA = link(dw.Array.planar(2, 4, HALF_WAVE_M), dw.Array.planar(3, 2, HALF_WAVE_M))
TX_ORDER, RX_ORDER = (np.arange(r * c).reshape(c, r)[::-1].T.ravel() for r, c in [(2, 4), (3, 2)])


def sionna_channel(traced, kind, tx, rx, time=0):
    channel = np.load(traced / "channels.npz")[kind][rx, :, tx, :, time]
    return channel[RX_ORDER][:, TX_ORDER].transpose(2, 0, 1)


def error_db(found, wanted):
    return 20 * np.log10(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


@pytest.mark.parametrize(("tx", "rx"), [(0, 0), (0, 1), (1, 0), (1, 1)])
@pytest.mark.parametrize(
    ("paths", "channel", "carriers", "limit_db"),
    [
        ("synthetic", "synthetic", [0], -55),  # Single precision, and no squint.
        ("synthetic", "exact", [-1, 0, 1], -40),
        ("exact", "exact", [-1, 0, 1], -40),
    ],
)
def test_sionnas_paths_give_sionnas_channel(traced, tx, rx, paths, channel, carriers, limit_db):
    file = traced / f"sionna-{paths}.npz"
    (found,) = dw.read_scene(file, SIONNA, link=(tx, rx), first_delay_s=None)
    wanted = sionna_channel(traced, channel, tx, rx)[np.add(carriers, 1)]
    assert error_db(found.channel(SIONNA, carriers), wanted) < limit_db


def test_sionnas_doppler_shifts_give_its_channel_a_millisecond_later(traced):
    now = dw.read_sionna(traced / "sionna-synthetic.npz", sounding=SIONNA)[0]
    later = dataclasses.replace(now, gain=now.gain * np.exp(2e-3j * np.pi * now.doppler_hz))
    wanted = sionna_channel(traced, "synthetic", 0, 0, time=1)[1]
    assert (
        error_db(later.channel(SIONNA, [0])[0], wanted)
        < -55
        < error_db(now.channel(SIONNA, [0])[0], wanted)
    )


def test_the_direct_path_points_at_the_other_device(traced):
    options = dict(tx_orientation_deg=0, rx_orientation_deg=180, first_delay_s=None)
    paths = dw.read_sionna(traced / "sionna-synthetic.npz", **options)[0]
    direct, (x, y, z) = paths[paths.delay_s.argmin()], (5.8, -2.0, -1.2)
    assert direct.delay_s * 299_792_458 == pytest.approx(np.linalg.norm([x, y, z]))
    assert [*direct.aod_deg, *direct.aoa_deg] == pytest.approx([np.degrees(np.arctan(y / x))] * 2)
    assert direct.aoa_el_deg == pytest.approx(np.degrees(np.arctan(-z / np.hypot(x, y))), rel=1e-5)


def test_deepmimos_rays_give_deepmimos_channel(traced):
    # DeepMIMO counts along y, then up, and scales by the root of its 512 subcarriers.
    tx, rx = (
        dw.Array(HALF_WAVE_M * np.array([(y, z) for z in range(rows) for y in range(columns)]))
        for columns, rows in [(4, 2), (2, 3)]
    )
    s = link(tx, rx, spacing_hz=1e6)
    options = dict(tx_orientation_deg=(35, -20), rx_orientation_deg=160, first_delay_s=None)
    steps = dw.read_scene(traced / "deepmimo", s, link=[1, 0, 1], **options)
    wanted = np.load(traced / "channels.npz")["deepmimo"][:2].transpose(0, 3, 1, 2) * np.sqrt(512)
    assert error_db([paths.channel(s, [0, 7]) for paths in steps], wanted) < -55


@pytest.mark.parametrize("name", ["sionna-exact.npz", "deepmimo", "deepmimo/params.json"])
def test_each_receiver_is_a_step_even_where_no_ray_reaches_it(traced, name):
    steps = dw.read_scene(traced / name)
    assert [len(paths) for paths in steps] == [7, 7, 0]
    assert steps[0].delay_s.min() == pytest.approx(2e-9, abs=1e-15)
    with pytest.warns(UserWarning, match="traced at 60 GHz"):
        dw.read_scene(traced / name, link(SIONNA.tx, SIONNA.rx, carrier_hz=28e9))
    with pytest.raises(ValueError, match="receiver 3 but the scene has 3 receivers"):
        dw.read_scene(traced / name, link=(0, 3))


def test_a_dynamic_scenario_gives_a_step_for_each_snapshot(traced, tmp_path):
    for name in ("scene_0", "scene_1"):
        listing = shutil.copytree(traced / "deepmimo", tmp_path / name) / "params.json"
    with pytest.raises(ValueError, match="it holds scenarios; give one"):
        dw.read_scene(tmp_path)
    for listing in tmp_path.glob("*/params.json"):
        listing.write_text(listing.read_text().replace('"num_scenes": 1', '"num_scenes": 2'))
    assert dw.read_scene(tmp_path, link=(1, 1)) == dw.read_scene(listing, link=(1, 1)) * 2


def test_a_profile_is_drawn_once_for_each_step():
    steps = dw.read_scene("cdl-d", delay_spread_s=3e-9, seed=4, draws=2)
    assert steps == [dw.cdl_paths("D", 3e-9, seed=seed) for seed in (4, 5)]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("room.xml", {}, "package sionna-rt"),
        ("channels.npz", {}, "package sionna-rt"),
        ("asu_campus_3p5", {}, "package deepmimo"),
        ("..", {}, "package deepmimo|it holds scenarios"),
        ("deepmimo", {"delay_spread_s": 1e-9}, "is for a CDL profile"),
        ("deepmimo", {"lnik": 1}, "did you mean 'link'"),
    ],
)
def test_what_is_no_scene_is_refused_with_the_way_to_make_one(traced, name, options, cause):
    with pytest.raises((ValueError, FileNotFoundError), match=cause):
        dw.read_scene(traced / name, **options)
