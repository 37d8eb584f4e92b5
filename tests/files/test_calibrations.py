import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dwchanest as dw
from support.saved_as import ANY_TEXT, resave


def values(calibration):
    return {name: np.asarray(value).tolist() for name, value in vars(calibration).items()}


@given(
    gains=st.lists(st.complex_numbers(min_magnitude=1e-12, max_magnitude=1e9), min_size=1),
    delays_s=st.lists(st.floats(-1e-6, 1e-6), min_size=1),
)
def test_a_calibration_comes_back_exactly(tmp_path, gains, delays_s):
    calibration = dw.Calibration(rx_element_gain=gains, tx_chain_delay_s=delays_s)
    dw.write_calibration(calibration, tmp_path / "c.toml")
    assert values(dw.read_calibration(tmp_path / "c.toml")) == values(calibration)


@pytest.mark.parametrize("way", ANY_TEXT)
@pytest.mark.filterwarnings("ignore:.*taken as a title")
def test_calibrations_read_however_they_are_saved(samples, tmp_path, way):
    changed = resave(samples / "calibration.toml", tmp_path, ANY_TEXT[way])
    wanted = dw.read_calibration(samples / "calibration.toml")
    assert values(dw.read_calibration(changed)) == values(wanted)


@pytest.mark.parametrize("gains", ["[1, 0.5-2i]", '["1", "0,5-2j"]', "[[1, 0], [0.5, -2]]"])
def test_gains_may_be_typed_in_several_ways(typed, gains):
    calibration = dw.read_calibration(typed("c.toml", f"rx_chain_gain = {gains}"))
    assert calibration.rx_chain_gain.tolist() == [1, 0.5 - 2j]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rx_chain_delay_s = [0, 5]", "nanoseconds"),
        ("rx_chain_gains = [1]", "did you mean 'rx_chain_gain'"),
        ("rx_chain_gain = [0, 0]", "dead chain"),
        ("version = 3", "upgrade"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(typed, text, cause):
    with pytest.raises(ValueError, match=rf"c\.toml, line 2.*{cause}"):
        dw.read_calibration(typed("c.toml", f"\n{text}"))
