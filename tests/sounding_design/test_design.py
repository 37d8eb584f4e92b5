from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dwchanest as dw
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe
from dwchanest.sounding_design import design_gain
from support.hardware import HALF_WAVE_M, irregular_plane

LINE = dw.Array.linear(16, HALF_WAVE_M)


def design(**changes):
    request = dict(carrier_hz=60e9, sample_rate=1e9, tx=LINE, rx=LINE, bits=2)
    return dw.design(**request | dict(pilot_count=16, symbols=24, delay_spread_s=50e-9) | changes)


def peak_sidelobe(carriers, s):
    """Straight from the sum over pilots, from the main lobe's first null to the prefix's end."""
    delays = np.arange(0, s.cp_len, 0.02)
    level = abs(np.exp(2j * np.pi * np.outer(delays, carriers) / s.fft_len).mean(axis=1))
    return level[np.argmax(np.diff(level) > 0) :].max()


def test_designed_pilots_beat_the_best_of_fifty_random_sets_and_keep_their_resolution():
    s = design()
    drawn = [CarrierRecipe("random", 16, 102, seed).build(s.fft_len) for seed in range(50)]
    assert peak_sidelobe(s.pilot_carriers, s) < 0.85 * min(peak_sidelobe(c, s) for c in drawn)
    assert s.pilot_carriers.std() > 0.9 * np.median([carriers.std() for carriers in drawn])
    assert abs(s.pilot_carriers).max() <= 0.4 * s.fft_len and 0 not in s.pilot_carriers
    assert not dw.assess(s, delay_spread_s=50e-9).warnings


@pytest.mark.parametrize("array", [LINE, dw.Array.planar(4, 4, HALF_WAVE_M), irregular_plane(16)])
def test_designed_beams_have_lower_sidelobes_and_ripple_than_random_ones(array):
    s = design(tx=array, rx=dw.Array.linear(1, 1), pilot_count=2, symbols=16)
    assert np.allclose((4 * s.precoder) ** 4, 1)
    drawn = [BeamRecipe("random", 1, True, 2, seed).build("precoder", 16, 16) for seed in range(7)]
    ours, *theirs = (dw.assess(replace(s, precoder=beams)).tx for beams in (s.precoder, *drawn))
    assert ours.sidelobe_db < np.median([end.sidelobe_db for end in theirs]) - 1
    assert ours.weakest_db > np.median([end.weakest_db for end in theirs]) + 0.5


def test_a_design_estimates_better_than_random_and_even_pilots_at_the_same_budget():
    kinds = design_gain.KINDS
    even, drawn, designed = (
        design_gain.errors_db([kinds[kind](seed) for seed in range(3)], np.zeros(1), 150)
        for kind in ("even pilots", "random pilots", "designed pilots and beams")
    )
    assert np.median(designed) < np.median(even) - 6
    assert np.mean(10 ** (designed / 10)) < 0.92 * np.mean(10 ** (drawn / 10))


def test_the_comparison_runs_as_a_program(tmp_path, capsys):
    design_gain.main([str(tmp_path), "--trials", "1"])
    assert "designed pilots and beams" in capsys.readouterr().out
    assert (tmp_path / "design-gain.png").stat().st_size


@settings(max_examples=12)
@given(
    st.sampled_from([(1, 1), (2, 1), (3, 3), (5, 2)]),
    st.sampled_from([1, 2, 50]),
    st.sampled_from([0, 3e-9]),
    st.booleans(),
    st.integers(0, 2),
)
def test_any_request_is_met_within_its_budget(end, pilots, spread_s, switched, bits):
    array = dw.Array.linear(end[0], HALF_WAVE_M)
    wishes = dict(pilot_count=pilots, delay_spread_s=spread_s, switched=switched, bits=bits)
    s = design(tx=array, rx=array, tx_chains=end[1], symbols=3, **wishes)
    assert (s.symbols, s.tx_chains, len(s.pilot_carriers)) == (3, end[1], pilots)
    assert s.cp_len > spread_s * s.sample_rate
    assert np.allclose(np.linalg.norm(s.precoder, axis=-2), 1)
    assert switched or s.precoder.ndim == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(delay_spread_s=None), "give delay_spread_s"),
        (dict(delay_spread_s=50), "nanoseconds"),
        (dict(delay_spread_s=1e-3), "beyond the limit"),
        (dict(cp_len=16), "takes 50 samples"),
        (dict(carrier_hz=60), "GHz"),
        (dict(tx_chains=17), "17 chains on 16 elements"),
        (dict(fft_len=64, pilot_count=60), "do not fit"),
        (dict(symbols=10**9), "beyond the limit"),
        (dict(tx=16), "give an Array"),
    ],
)
def test_an_impossible_request_is_refused_with_the_cause(change, message):
    with pytest.raises(ValueError, match=message):
        design(**change)
