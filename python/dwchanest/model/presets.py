"""Named soundings. What a name gives must never change: recordings rely on it."""

from dataclasses import replace

from dwchanest.model.array import Array
from dwchanest.model.checks import one_of
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe, Recipe
from dwchanest.model.types import SPEED_OF_LIGHT_M_S

_HALF_WAVE_60_GHZ_M = SPEED_OF_LIGHT_M_S / 120e9
_HALF_WAVE_28_GHZ_M = SPEED_OF_LIGHT_M_S / 56e9

# The paper's 60 GHz is the band's lower edge.
_PAPER = Recipe(
    carrier_hz=60.88e9,
    sample_rate=1.76e9,
    fft_len=256,
    cp_len=64,
    pilot_carriers=CarrierRecipe("even", 16),
    tx=Array.linear(64, _HALF_WAVE_60_GHZ_M),
    rx=Array.linear(32, _HALF_WAVE_60_GHZ_M),
    precoder=BeamRecipe("identity", 6),
    combiner=BeamRecipe("identity", 6),
    pilots=PilotRecipe("qpsk", 16),
)

# The irregular pilots' seeds were picked for low delay sidelobes over the prefix.
PRESETS = {
    "paper": _PAPER,
    "paper-random": replace(
        _PAPER, precoder=BeamRecipe("random", 12), combiner=BeamRecipe("random", 12)
    ),
    "room": replace(
        _PAPER,
        carrier_hz=60e9,
        fft_len=512,
        cp_len=128,
        pilot_carriers=CarrierRecipe("random", 32, edge=208, seed=13571),
        precoder=BeamRecipe("random", 1, switched=True, bits=2),
        combiner=BeamRecipe("random", 4, switched=True, bits=2),
        pilots=PilotRecipe("qpsk", 32),
    ),
    # 64 symbols, because common 16-element front ends store 64 beams.
    "testbed": Recipe(
        carrier_hz=28e9,
        sample_rate=100e6,
        fft_len=256,
        cp_len=64,
        pilot_carriers=CarrierRecipe("random", 48, edge=100, seed=6838),
        tx=Array.linear(16, _HALF_WAVE_28_GHZ_M),
        rx=Array.linear(16, _HALF_WAVE_28_GHZ_M),
        precoder=BeamRecipe("random", 1, switched=True, bits=2),
        combiner=BeamRecipe("random", 1, switched=True, bits=2),
        pilots=PilotRecipe("qpsk", 64),
        preamble=True,
    ),
}
# `testbed` as each USRP can run it: at an even division of its default master clock, with beams
# that last long enough for its command queue. With the preamble's 6, they fit a table of 64.
PRESETS |= {
    radio: replace(PRESETS["testbed"], sample_rate=rate, pilots=PilotRecipe("qpsk", 56), hold=16)
    for radio, rate in dict(b210=15.36e6, x310=25e6, n310=31.25e6, x410=30.72e6).items()
}


def preset_recipe(name: str) -> Recipe:
    """Return the recipe of a named sounding."""
    return PRESETS[one_of("preset", name, PRESETS)]
