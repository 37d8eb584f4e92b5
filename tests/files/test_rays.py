import json

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.files.ray_phases import carrier_in_phases_hz
from dwchanest.model.response import ray_axes
from support.saved_as import ANY_TABLE, ANY_TEXT, resave

ONE_RAY = dict(Delay=1e-8, Gain=-20, Phase=0, AODEL=90, AODAZ=0, AOAEL=90, AOAAZ=0)


def ray_file(typed, **changes):
    return typed("rays.json", json.dumps(ONE_RAY | changes))


@pytest.mark.parametrize("name", ["l-room", "street-canyon", "parking-lot-28ghz"])
def test_public_scenes_agree_with_the_formula(rays, name):
    path = rays / f"nist-{name}.json"
    raw = json.loads(path.read_text().splitlines()[0])
    scene = dw.read_rays(path, carrier_hz=28e9)
    assert len(scene) == len(raw["Delay"])
    for step, paths in enumerate(scene):
        delay, gain, phase, *angles = (np.array(raw[key][step]) for key in ONE_RAY)
        wanted = 10 ** (gain / 20) * np.exp(1j * (phase - 2 * np.pi * 28e9 * delay))
        np.testing.assert_allclose(paths.gain, wanted, rtol=1e-9)
        np.testing.assert_allclose(paths.delay_s, delay - delay.min() + 2e-9)
        zenith, azimuth = np.radians(angles[2:])
        y, z = ray_axes(paths.aoa_deg, paths.aoa_el_deg)[:, 0, 1:].T
        np.testing.assert_allclose(y, np.sin(zenith) * np.sin(azimuth), atol=1e-12)
        np.testing.assert_allclose(z, np.cos(zenith), atol=1e-12)


def test_the_public_text_form_reads(rays):
    first = dw.read_rays(rays / "wigig-l-room.txt", first_delay_s=None)[0]
    assert (len(first), first.delay_s[0]) == (6, 8.9691e-9)


def test_elevation_is_converted_from_the_zenith_angle(typed):
    (paths,) = dw.read_rays(ray_file(typed, AODEL=60, AOAEL=135))
    assert (paths.aod_el_deg, paths.aoa_el_deg) == (pytest.approx(30), pytest.approx(-45))


def test_gains_523_db_apart_are_both_kept(typed):
    rays = {key: [value, value] for key, value in ONE_RAY.items()} | {"Gain": [-80, -603]}
    (paths,) = dw.read_rays(ray_file(typed, **rays))
    assert 20 * np.log10(abs(paths.gain)) == pytest.approx([-80, -603])


@pytest.mark.parametrize(
    ("orientation", "ray", "seen"),
    [
        (180, (90, 200), (20, 0)),
        ((90, 30), (60, 90), (0, 0)),
        ((0, -20), (90, 0), (0, 20)),
        ((0, 0, 90), (60, 0), (30, 0)),
    ],
)
def test_each_array_sees_the_rays_from_its_own_orientation(typed, orientation, ray, seen):
    path = ray_file(typed, AODEL=ray[0], AODAZ=ray[1], AOAEL=ray[0], AOAAZ=ray[1])
    (sent,) = dw.read_rays(path, tx_orientation_deg=orientation)
    (heard,) = dw.read_rays(path, rx_orientation_deg=orientation)
    assert [*sent.aod_deg, *sent.aod_el_deg] == pytest.approx(seen, abs=1e-9)
    assert [*heard.aoa_deg, *heard.aoa_el_deg] == pytest.approx(seen, abs=1e-9)
    assert sent.aoa_el_deg == pytest.approx(90 - ray[0])


@pytest.mark.parametrize(
    ("shape", "counts"),
    [
        (lambda v: v, [1]),
        (lambda v: [v, v], [2]),
        (lambda v: [], [0]),
        (lambda v: [v, [], [v, v]], [1, 0, 2]),
        (lambda v: [[v, None], [v, v]], [1, 2]),
    ],
)
def test_the_axes_that_matlab_leaves_out_are_put_back(typed, shape, counts):
    path = ray_file(typed, **{key: shape(value) for key, value in ONE_RAY.items()})
    assert [len(paths) for paths in dw.read_rays(path)] == counts


def test_a_link_is_chosen_by_its_nodes(samples):
    back = dw.read_rays(samples / "rays.json", link=(1, 0))
    assert [paths.aoa_deg[0] for paths in back] == pytest.approx([20, 21, 45])
    with pytest.raises(ValueError, match=r"no link \(0, 2\).*\(1, 0, 0, 0\)"):
        dw.read_rays(samples / "rays.json", link=(0, 2))


@pytest.mark.parametrize(
    ("name", "way"),
    [*(("rays.json", way) for way in ANY_TEXT), *(("rays.txt", w) for w in ANY_TABLE)],
)
def test_rays_read_however_they_are_saved(samples, tmp_path, name, way):
    changed = resave(samples / name, tmp_path, ANY_TABLE[way])
    assert dw.read_rays(changed) == dw.read_rays(samples / name)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Delay": 5}, "line 1: .* nanoseconds"),
        ({"Gain": [1, 2]}, "Delay has 1 paths in time step 0 but Gain has 2"),
        ({"Delay": [[0] * 10_001]}, "beyond the limit"),
        ({"Phase": None}, "line 1: Phase holds NaN"),
        ({"AOAAZ": "left"}, "AOAAZ is 'left'"),
    ],
)
def test_a_broken_link_is_named_with_its_line(typed, changes, cause):
    with pytest.raises(ValueError, match=rf"rays\.json.*{cause}"):
        dw.read_rays(ray_file(typed, **changes))


def test_a_cut_off_text_file_and_a_carrier_in_ghz_are_named(typed):
    path = typed("rays.txt", "2\n1e-8,2e-8\n-60\n")
    with pytest.raises(ValueError, match="line 3: Gain has 1 values"):
        dw.read_rays(path)
    with pytest.raises(ValueError, match="is that in GHz"):
        dw.read_rays(path, carrier_hz=60)


def traced(carrier_hz, has_phase, digits=9):
    """A direct ray, three reflections and diffuse rays, as the tracer writes them."""
    rng = np.random.default_rng(3)
    delay_s, order = rng.uniform(1e-8, 6e-8, 12), np.array([0, 1, 1, 2])
    phase = np.r_[
        np.pi * order + has_phase * 2 * np.pi * carrier_hz * delay_s[:4], rng.random(8) * 6
    ]
    gain_db = -20 * np.log10(4 * np.pi * carrier_hz * delay_s) - np.r_[10 * order, [30] * 8]
    columns = dict(Delay=delay_s, Gain=gain_db, Phase=phase % (2 * np.pi))
    rays = {key: [value] * 12 for key, value in ONE_RAY.items()}
    rays |= {key: [float(f"{v:.{digits}g}") for v in column] for key, column in columns.items()}
    return rays, delay_s[:4], (-1.0) ** order


@pytest.mark.parametrize("has_phase", [False, True])
@pytest.mark.parametrize("digits", [6, 9])
@pytest.mark.parametrize(("traced_hz", "carrier_hz"), [(60e9, 60e9), (28e9, 28e9), (62.64e9, 60e9)])
def test_the_carriers_phase_is_applied_once(typed, has_phase, digits, traced_hz, carrier_hz):
    rays, delay_s, signs = traced(traced_hz, has_phase, digits)
    (paths,) = dw.read_rays(ray_file(typed, **rays), carrier_hz=carrier_hz)
    wanted = signs * np.exp(-2j * np.pi * carrier_hz * delay_s)
    assert np.angle(paths.gain[:4] / wanted) == pytest.approx(0, abs=0.02)


def test_random_phases_do_not_pass_for_the_carriers():
    rng = np.random.default_rng(0)
    found = [
        carrier_in_phases_hz(*rng.uniform([1e-8, -99, 0], [1e-7, -70, 7], (count, 3)).T, 28e9)
        for count in [1, 2, 5, 50] * 100
    ]
    assert found.count(None) >= 398


def test_a_link_is_found_by_either_spelling_and_its_targets_are_merged(typed):
    links = [(0, 0, -10), (1, 0, -20), (1, 1, -40)]
    lines = [
        json.dumps(ONE_RAY | dict(tx=0, rx=1, paaTx=paa, paaRx=0, target=target, Gain=gain_db))
        for paa, target, gain_db in links
    ]
    (paths,) = dw.read_rays(typed("r.json", "\n".join(lines)), link=(0, 1, 1, 0))
    assert abs(paths.gain) == pytest.approx([0.1, 0.01])
    assert len(dw.read_rays(typed("r.json", "\n".join(lines)))[0]) == 1
    with pytest.warns(UserWarning, match="line 2: .* comes again"):
        assert len(dw.read_rays(typed("r.json", "\n".join(lines[:1] * 2)))[0]) == 1
