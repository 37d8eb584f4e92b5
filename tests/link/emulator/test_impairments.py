import numpy as np
import pytest

import dwchanest as dw
from dwchanest.link.emulator.channel import Channel
from support.links import in_band, link, scene


def test_the_defaults_change_nothing():
    s, paths, x = link(), scene([2.5]), in_band(2, 500)
    np.testing.assert_array_equal(
        Channel(s, paths, 0.1, impairments=dw.Impairments(hardware=dw.Calibration())).process(x),
        Channel(s, paths, 0.1).process(x),
    )


@pytest.mark.parametrize(
    ("faults", "complaint"),
    [
        (dict(start_samples=-1), "start_samples is -1"),
        (dict(start_samples=10**9), "start sooner"),
        (dict(cfo_hz=None), "cfo_hz is None"),
        (dict(cfo_hz=60e9), "outside the band"),
        (dict(clock_ppm=70_400), "is that in hertz"),
        (dict(phase_noise_dbc_hz=100), "below the carrier"),
        (dict(dc_offset=np.nan), "dc_offset holds NaN"),
        (dict(dc_offset=[1, 2]), "each of the 3 receive chains"),
        (dict(full_scale=0), "full_scale is 0"),
        (dict(adc_bits=12), "without full_scale"),
        (dict(adc_bits=32, full_scale=1), "adc_bits is 32"),
        (dict(overflows=(5, 3)), "give pairs"),
        (dict(overflows=[(5, 0)]), "count is 0"),
        (dict(overflows=[(5, 9), (10, 1)]), "lasts past sample 10"),
        (dict(overflows=[(5, 9)], overflow_period=12), "lasts past sample 12"),
        (dict(start_time_s=-1), "start_time_s is -1"),
        (dict(hardware="rig.toml"), "give a Calibration"),
        (dict(hardware=dw.Calibration(rx_chain_gain=[1])), "rx_chain_gain has 1 values"),
        (dict(hardware=dw.Calibration(tx_chain_delay_s=[0, 2])), "nanoseconds or samples"),
    ],
)
def test_a_bad_impairment_is_named(faults, complaint):
    with pytest.raises(ValueError, match=complaint):
        Channel(link(), dw.Paths(), impairments=dw.Impairments(**faults))


def test_a_dictionary_is_not_taken_for_impairments():
    with pytest.raises(ValueError, match="give Impairments"):
        Channel(link(), dw.Paths(), impairments={"cfo_hz": 1})
