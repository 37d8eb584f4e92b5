import numpy as np
import pytest
from scipy.signal import welch

import dwchanest as dw
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.emulator.radio import Radio
from support.links import RATE, ahead, link

LINK = link(1, 1, (1, 2), precoder=[[1]], combiner=[[1, 1]])


def radio(**faults):
    return Radio(LINK, dw.Impairments(**faults), np.random.default_rng(0))


def both(samples):
    return np.array([samples, samples], np.complex64)


def test_a_carrier_offset_moves_the_signal_up_in_frequency():
    got = radio(cfo_hz=3e6).process(both(np.ones(100_000)))
    assert dw.nmse_db(got, both(np.exp(2j * np.pi * 3e6 * np.arange(100_000) / RATE))) < -100


@pytest.mark.parametrize("ppm", [-40, 40, 10_000])
@pytest.mark.parametrize("tone", [-0.42, 0.1])
def test_a_faster_clock_takes_more_samples_of_the_same_signal(ppm, tone):
    receiver, rate = radio(clock_ppm=ppm), 1 + ppm * 1e-6
    got = receiver.process(both(np.exp(2j * np.pi * tone * np.arange(100_000))))
    assert got.shape[1] == pytest.approx((100_000 - 17) * rate, abs=1)
    wanted = np.exp(2j * np.pi * tone * np.arange(got.shape[1]) / rate)
    assert dw.nmse_db(got[:, 20:], both(wanted[20:])) < -70
    assert receiver.output_number(100_000) == 100_000 + ppm // 10


def test_phase_noise_has_its_stated_level_falls_20_db_a_decade_and_is_shared():
    got = radio(phase_noise_dbc_hz=-100).process(both(np.ones(2**20)))
    np.testing.assert_array_equal(*got)
    offsets_hz, density = welch(got[0], RATE, nperseg=2**15, return_onesided=False)
    for offset_hz in (1e6, 1e7):
        near = abs(abs(offsets_hz) / offset_hz - 1) < 0.4
        level = np.mean(density[near] * (offsets_hz[near] / 1e6) ** 2)
        assert 10 * np.log10(level) == pytest.approx(-100, abs=0.5)


def test_each_chain_gets_its_dc_offset_after_the_mixer():
    got = radio(dc_offset=[0.5, -1j], cfo_hz=1e8).process(both(np.zeros(9)))
    np.testing.assert_array_equal(got, [[0.5] * 9, [-1j] * 9])


def test_i_and_q_are_clipped_each_on_its_own():
    got = radio(full_scale=2).process(both([3 + 1j, -0.5 - 9j]))
    np.testing.assert_array_equal(got, both([2 + 1j, -0.5 - 2j]))


def test_a_converter_rounds_to_twos_complement_codes():
    ramp = np.linspace(-3, 3, 1001)
    got = radio(full_scale=2, adc_bits=3).process(both(ramp * (1 - 1j)))[0]
    np.testing.assert_array_equal(np.unique(got.imag), np.arange(-4, 4) / 2)
    assert abs(got.real - np.clip(ramp, -2, 1.5)).max() <= 0.25


@pytest.mark.parametrize(
    ("period", "lost"), [(0, np.r_[0:3, 10:25]), (40, np.r_[0:3, 10:25, 40:43, 50:65])]
)
def test_overflows_drop_samples_and_the_next_one_tells_its_time(period, lost):
    receiver = radio(overflows=[(10, 5), (0, 3), (15, 10)], overflow_period=period)
    kept = np.setdiff1d(np.arange(70), lost).tolist()
    np.testing.assert_array_equal(receiver.process(both(np.arange(70))), both(kept))
    assert [receiver.output_number(n) for n in range(70)] == [
        kept.index(n) if n in kept else None for n in range(70)
    ]
    after = [n for n in kept if n - 1 in lost]
    assert receiver.time_marks == [(kept.index(n), (0, n / RATE)) for n in after]


def test_a_time_keeps_its_precision_and_carries_into_the_seconds():
    receiver = radio(start_time_s=1.7e9 + 1 - 2**-20, overflows=[(0, 2000)])
    receiver.process(both(np.zeros(2001)))
    ((_, (seconds, fraction)),) = receiver.time_marks
    assert (seconds, fraction) == (1_700_000_001, pytest.approx(2000 / RATE - 2**-20, abs=1e-15))


def test_a_late_start_puts_noise_before_the_signal():
    channel = Channel(LINK, ahead(), 1e-4, impairments=dw.Impairments(start_samples=50_000))
    got = channel.process(np.eye(1, 300))[0]
    assert len(got) == 50_300
    assert abs(got).argmax() == 50_000 + channel.latency == channel.output_sample(0)
    assert np.var(got[:1000]) == pytest.approx(1e-4, rel=0.15)
