import hashlib
from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.link.ofdm import modulate
from dwchanest.link.preamble import waveform
from dwchanest.model.preamble import beam_plan, preamble_layout
from support.air import ROOM, TESTBED

PAPER = replace(dw.Sounding.preset("paper"), preamble=True)


def test_the_signal_on_the_air_never_changes():
    assert [s.preamble_len for s in (TESTBED, ROOM, PAPER)] == [3840, 7680, 5120]
    assert beam_plan(TESTBED)[1][:8].tolist() == [0, 39, 15, 54, 30, 5, 0, 1]
    phases = np.round(np.angle(waveform(PAPER)[:, 5::97] * np.exp(0.1j)), 1) + 0.0
    assert hashlib.sha256(phases.astype("<f4").tobytes()).hexdigest()[:12] == "54605145af09"


@pytest.mark.parametrize("s", [TESTBED, ROOM, PAPER], ids=["testbed", "room", "paper"])
def test_the_preamble_has_the_power_of_the_symbols_and_lower_peaks(s):
    preamble, symbols = np.split(abs(modulate(s)) ** 2, [s.preamble_len], axis=1)
    assert preamble.mean(axis=1) == pytest.approx(symbols.mean(axis=1), rel=0.05)
    assert preamble.max() < symbols.max() / 2


def test_each_chirp_is_flat_on_four_fifths_of_the_band_and_has_a_cyclic_prefix():
    slots = waveform(TESTBED).reshape(12, 320)
    assert slots[:, :64] == pytest.approx(slots[:, -64:])
    spectra = abs(np.fft.fftshift(np.fft.fft(slots[:, 64:]), axes=1))
    assert spectra / spectra.max() == pytest.approx(
        np.tile(abs(TESTBED.carriers) <= 102, (12, 1)) * 1.0, abs=1e-5
    )


def test_the_chains_are_orthogonal_over_the_pairs():
    sent = waveform(PAPER)[:, : PAPER.preamble_len].astype(complex)
    gram = abs(sent @ sent.conj().T)
    assert gram / gram.max() == pytest.approx(np.eye(6), abs=1e-5)


def test_a_sounding_without_a_preamble_switches_beams_at_each_symbol():
    s = dw.Sounding.preset("room")
    starts, symbols = beam_plan(s)
    assert waveform(s).shape == (1, 0)
    assert starts.tolist() == list(range(0, 32 * 640, 640)) and symbols.tolist() == list(range(32))


def test_fewer_pilots_get_more_pairs():
    one = replace(TESTBED, pilot_carriers=[3], pilots=TESTBED.pilots[..., :1])
    assert [preamble_layout(s).pairs for s in (TESTBED, PAPER, one)] == [6, 8, 16]
