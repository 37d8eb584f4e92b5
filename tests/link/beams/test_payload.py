import numpy as np
import pytest

import dwchanest as dw
from dwchanest.link.beams.payload import Payload
from support.hardware import make_link, scattered_paths


def through(s, samples, paths, precoder, combiner):
    """Apply the channel to each symbol's spectrum, and put the prefix back."""
    bodies = samples.reshape(s.tx_chains, s.symbols, -1)[..., s.cp_len :]
    channel = np.fft.ifftshift(paths.channel(s), axes=0)
    sent = precoder @ np.fft.fft(bodies).swapaxes(0, 1)
    heard = np.fft.ifft(combiner.swapaxes(-1, -2) @ np.einsum("kmn,pnk->pmk", channel, sent))
    return np.dstack([heard[..., -s.cp_len :], heard]).swapaxes(0, 1).reshape(s.rx_chains, -1)


def data_for(payload):
    return np.random.default_rng(0).normal(size=2 * payload.size).view(complex)


def test_symbols_come_back_from_behind_the_beams():
    s, paths = make_link((4, 4), 8, (2, 3)), scattered_paths(np.random.default_rng(1), 3)
    beams, payload = dw.beamform(s, paths, 2, noise_var=1, equal_power=True), Payload(s, 2, False)
    sent = payload.behind_beams(data := data_for(payload), beams.digital_tx)
    heard = through(s, sent, paths, beams.analog_tx, beams.analog_rx)
    assert np.allclose(
        payload.equalise_beams(heard, beams.digital_rx, beams.gains), data, atol=1e-4
    )


@pytest.mark.parametrize("switched", [False, True])
def test_symbols_come_back_from_beside_the_pilots_and_leave_them_alone(switched):
    s = make_link(8, 8, (3, 4), beams=dict(switched=switched))
    paths, payload = scattered_paths(np.random.default_rng(2), 4), Payload(s, 2, True)
    sent = payload.beside_pilots(data := data_for(payload))
    spectra = np.fft.fft(sent.reshape(3, s.symbols, -1)[..., s.cp_len :], norm="ortho")
    assert np.allclose(spectra[..., s.pilot_carriers].swapaxes(0, 1), s.pilots, atol=1e-5)
    heard = through(s, sent, paths, s.precoder, s.combiner)
    assert np.allclose(payload.equalise_paths(heard, paths), data, atol=1e-3)
    assert not payload.equalise_paths(heard, dw.Paths()).any()


def test_symbols_that_are_not_finite_are_sent_as_silence():
    payload = Payload(make_link(4, 4), 1, False)
    assert not payload.behind_beams(np.full(payload.size, np.nan), np.ones((64, 1, 1))).any()


@pytest.mark.parametrize(
    ("s", "message"),
    [(make_link(4, 4, preamble=True), "preamble"), (make_link(4, 4, pilots=50), "no carrier")],
)
def test_a_sounding_that_cannot_carry_data_is_refused(s, message):
    with pytest.raises(ValueError, match=message):
        Payload(s, 1, True)
