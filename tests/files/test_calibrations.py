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


def test_the_sample_of_version_2_opens_whole_and_comes_back_exactly(root, tmp_path):
    calibration = dw.read_calibration(root / "tests/samples/v1.1/calibration.toml")
    assert calibration.rx_coupling.tolist() == [[1, 0.125j], [-0.25, 1]]
    assert calibration.rx_chain_response.tolist() == [[0.5, 1, 0.5 + 0.25j], [0.75, 1, 0.75j]]
    assert calibration.response_offsets_hz.tolist() == [-2.5e7, 0, 2.5e7]
    assert calibration.rx_chain_noise_db.tolist() == [0, 12.5]
    dw.write_calibration(calibration, tmp_path / "c.toml")
    assert (tmp_path / "c.toml").read_text().startswith("version = 2")
    assert values(dw.read_calibration(tmp_path / "c.toml")) == values(calibration)


def test_a_calibration_that_release_1_0_can_read_is_written_for_it(samples, tmp_path):
    dw.write_calibration(dw.read_calibration(samples / "calibration.toml"), tmp_path / "c.toml")
    assert (tmp_path / "c.toml").read_text() == (samples / "calibration.toml").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rx_coupling = [[1, 0, 0], [0, 1, 0]]", "square"),
        ("rx_chain_response = [[1, 1, 1]]", "give response_offsets_hz"),
        ("rx_chain_response = [[1, 1, 1]]\nresponse_offsets_hz = [0, 1e6]", "a value for each"),
        ("response_offsets_hz = [1e6, 0]", "lowest first"),
    ],
)
def test_coupling_and_responses_of_the_wrong_shape_are_refused(typed, text, cause):
    with pytest.raises(ValueError, match=cause):
        dw.read_calibration(typed("c.toml", text))
