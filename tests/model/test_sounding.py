import hashlib
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, seeded_uniform
from dwchanest.model.sounding import delay_window_s

ROOM = dw.Sounding.preset("room")


def test_the_paper_preset_has_the_papers_pilots_and_alias_period():
    s = dw.Sounding.preset("paper")
    assert s.pilot_carriers.tolist() == list(range(-113, 128, 16))
    assert np.array_equal(s.precoder, np.eye(64, 6))
    assert delay_window_s(s) == pytest.approx((-1 / 1.76e9, 15 / 1.76e9))


def test_a_seed_is_shake_256_and_not_numpy():
    first = hashlib.shake_256(b"dwchanest pilots 7").digest(4)
    assert seeded_uniform("pilots", 7, 3)[0] == int.from_bytes(first, "little") / 2**32


FINGERPRINTS = {
    "paper": -35.3566325 - 51.3352593j,
    "paper-random": -38.9073761 - 53.3587781j,
    "room": -64.7073865 - 29.8604031j,
    "testbed": -81.8679144 - 51.5043903j,
    **dict.fromkeys(["b210", "x310", "n310", "x410"], -1517.6641259 - 210.8727760j),
}


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_never_changes(name):
    s = dw.Sounding.preset(name)
    parts = (s.pilot_carriers, s.precoder, s.combiner, s.pilots)
    total = sum(np.cos(np.arange(part.size)) @ part.ravel() for part in parts)
    assert total == pytest.approx(FINGERPRINTS[name], abs=1e-6)


def test_two_bit_beams_take_four_phases():
    beams = BeamRecipe("random", 2, switched=True, bits=2).build("precoder", 16, 8)
    assert (4 * beams) ** 4 == pytest.approx(np.ones((8, 16, 2)))


def test_a_sounding_cannot_be_changed_and_does_not_share_its_input():
    pilots = ROOM.pilots.copy()
    s = replace(ROOM, pilots=pilots)
    pilots[:] = 0
    assert s == ROOM == pickle.loads(pickle.dumps(s))
    with pytest.raises(FrozenInstanceError):
        s.fft_len = 3
    with pytest.raises(ValueError, match="read-only"):
        s.pilots[0] = 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (dict(carrier_hz=60), "GHz"),
        (dict(sample_rate=1.76), "GS/s"),
        (dict(carrier_hz=5e8), "below 0 Hz"),
        (dict(carrier_hz="60e9"), "finite number"),
        (dict(fft_len=10**9), "limit"),
        (dict(cp_len=513), "at most fft_len"),
        (dict(pilot_carriers=np.arange(32) + 240), "signed"),
        (dict(pilot_carriers=[1] * 32), "more than once"),
        (dict(pilot_carriers=np.arange(32) / 2), "whole numbers"),
        (dict(pilot_carriers=[]), "empty"),
        (dict(tx=64), "give an Array"),
        (dict(tx=dw.Array.linear(64, 2.5)), "millimetres"),
        (dict(precoder=np.ones((1, 64))), "64 elements"),
        (dict(precoder=np.ones((64, 2))), "pilots has 1 chains"),
        (dict(combiner=np.zeros((32, 4))), "all zero"),
        (dict(combiner=np.full((32, 4), np.nan)), "NaN"),
        (dict(combiner=np.broadcast_to(1.0, (10**5, 10**5))), "limit"),
        (dict(pilots=np.ones((32, 1, 5))), "pilot_carriers"),
        (dict(preamble="false"), "true or false"),
    ],
)
def test_an_impossible_sounding_is_refused_with_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        replace(ROOM, **change)


def test_a_misspelt_preset_names_the_nearest():
    with pytest.raises(ValueError, match="did you mean 'room'"):
        dw.Sounding.preset("rooom")
