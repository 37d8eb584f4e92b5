import numpy as np
import pytest

import dwchanest as dw


@pytest.mark.parametrize(
    ("profile", "count"), [("A", 460), ("b", 460), ("CDL-C", 480), ("cdl_d", 261), ("E", 281)]
)
def test_a_profile_has_unit_power_and_the_delay_spread_that_was_asked_for(profile, count):
    paths = dw.cdl_paths(profile, 30e-9)
    power = abs(paths.gain) ** 2
    spread_s = np.sqrt(power @ paths.delay_s**2 - (power @ paths.delay_s) ** 2)
    assert (len(paths), power.sum(), paths.delay_s.min()) == (count, pytest.approx(1), 2e-9)
    assert spread_s * 1e9 == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize(("profile", "k_db", "tilt_deg"), [("D", 13.3, 8.5), ("E", 22, 9.6)])
def test_the_line_of_sight_has_the_reports_k_factor_and_points_down(profile, k_db, tilt_deg):
    paths = dw.cdl_paths(profile, rx_orientation_deg=180)
    power = abs(paths.gain) ** 2
    assert 10 * np.log10(power[0] / power[1:21].sum()) == pytest.approx(k_db)
    direct = [paths.aod_deg[0], paths.aoa_deg[0], paths.aod_el_deg[0], paths.aoa_el_deg[0]]
    assert direct == pytest.approx([0, 0, -tilt_deg, tilt_deg], abs=1e-9)


def test_a_cluster_spreads_over_four_angles_that_are_coupled_at_random():
    draws = [dw.cdl_paths("C", seed=seed)[:20] for seed in range(30)]
    angles = np.hstack([[p.aod_deg, p.aoa_deg, p.aod_el_deg, p.aoa_el_deg] for p in draws])
    assert angles.mean(axis=1) == pytest.approx([-46.6, -101, -7.2, 2.4])
    assert angles.std(axis=1) == pytest.approx([2, 15, 3, 7], rel=1e-3)
    assert np.corrcoef(angles) == pytest.approx(np.eye(4), abs=0.15)
    assert abs(np.mean([p.gain / abs(p.gain) for p in draws])) < 0.15


def test_a_seed_repeats():
    assert dw.cdl_paths("A", seed=3) == dw.cdl_paths("A", seed=3) != dw.cdl_paths("A", seed=4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("F",), "choose from CDL-A"), (("A", 30), "nanoseconds"), (("A", -1e-9), "0 or more")],
)
def test_a_wrong_request_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        dw.cdl_paths(*arguments)
