import numpy as np
import pytest

import dwchanest as dw
from dwchanest.files.arrays import read_pattern
from support.saved_as import ANY_TABLE, TYPESET, resave


@pytest.mark.parametrize("way", ANY_TABLE | TYPESET)
@pytest.mark.parametrize(
    ("name", "read"), [("positions.csv", dw.read_array), ("pattern.csv", read_pattern)]
)
def test_positions_and_patterns_read_however_they_are_saved(samples, tmp_path, name, read, way):
    changed = resave(samples / name, tmp_path, (ANY_TABLE | TYPESET)[way])
    assert read(changed) == read(samples / name)


def test_bare_positions_are_in_metres(typed, tmp_path):
    line = dw.Array.linear(2, 2.5e-3)
    np.save(tmp_path / "p.npy", line.positions_m)
    assert dw.read_array(tmp_path / "p.npy") == line
    assert dw.read_array(typed("p.csv", "0,0\n-2.5e-3,0\n")) == line
    assert dw.read_array(typed("p.csv", "y_m\n0\n-2.5e-3\n")) == line


def test_a_pattern_may_be_one_unsorted_cut(typed):
    pattern = read_pattern(typed("p.csv", "Azimuth (deg),Gain (dBi)\n60,-14\n0,6\n"))
    assert pattern.amplitude(np.array([30.0]), np.array([10.0])) == pytest.approx(10 ** (-4 / 20))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,0,1\n0,10,1\n5,0,1\n", "every azimuth at every elevation"),
        ("0,0,1\n0,0,2\n", "line 3: this direction is given twice"),
        ("0,120,1\n", "from the zenith"),
    ],
)
def test_a_pattern_that_is_no_grid_is_refused(typed, rows, cause):
    with pytest.raises(ValueError, match=cause):
        read_pattern(typed("p.csv", "azimuth_deg,elevation_deg,gain_db\n" + rows))
