import pmt
import pytest
from gnuradio.dwchanest._tags import time_from_pmt, time_to_pmt


def test_a_time_has_the_types_of_gr_uhd_and_a_fraction_below_one():
    value = time_to_pmt(1_700_000_000, 2.25)
    assert pmt.is_tuple(value)
    assert pmt.is_uint64(pmt.tuple_ref(value, 0))
    assert time_from_pmt(value) == (1_700_000_002, 0.25)


@pytest.mark.parametrize("value", [3.5, "now", (1,), (-1, 0.5), (1, float("nan")), ("a", 0.5)])
def test_other_values_are_not_times(value):
    with pytest.raises(ValueError, match="uint64 seconds"):
        time_from_pmt(pmt.to_pmt(value))
