"""A sounding from the hardware at hand, a delay spread and a pilot budget."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from dwchanest.link.beams.payload import USABLE_SHARE
from dwchanest.link.ofdm import MAX_BACKOFF
from dwchanest.model import checks, limits
from dwchanest.model.array import Array
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe, Recipe
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S
from dwchanest.sounding_design.assessment import require_delay_spread
from dwchanest.sounding_design.beam_design import design_beams
from dwchanest.sounding_design.carrier_design import design_carriers

# The prefix then takes a fifth of the time or less.
_BODY_PER_PREFIX = 4
_SHORTEST_FFT = 64


def design(
    *,
    carrier_hz: float,
    sample_rate: float,
    tx: Array,
    rx: Array,
    pilot_count: int,
    symbols: int,
    delay_spread_s: float | None = None,
    tx_chains: int = 1,
    rx_chains: int = 1,
    bits: int = 0,
    switched: bool = True,
    preamble: bool = False,
    fft_len: int | None = None,
    cp_len: int | None = None,
    edge: int | None = None,
    seed: int = 0,
) -> Sounding:
    """Return a sounding with low sidelobes in angle and delay.

    The search may end differently on another machine: design once, save, and give both ends of
    the link the saved file.

    Args:
        carrier_hz: the band's centre.
        sample_rate: samples a second.
        tx: the transmit array.
        rx: the receive array.
        pilot_count: K, the pilot subcarriers in each symbol.
        symbols: P, the symbols in a frame.
        delay_spread_s: the latest path to measure. It may be left out if `cp_len` is given.
        tx_chains: T. An end with a chain on every element needs no beams, and gets none.
        rx_chains: R.
        bits: of the phase shifters; 0 is continuous.
        switched: whether the beams can change every symbol.
        preamble: whether frames start with one, as radios with separate clocks need.
        fft_len: by default, the least power of two that holds four prefixes and the pilots.
        cp_len: by default, enough for the delay spread.
        edge: pilots stay within ±edge subcarriers; by default, the central 80% of the band.
        seed: another gives another design, about as good.
    """
    pilot_count = checks.whole_number("pilot_count", pilot_count, 1, limits.MAX_FFT_LEN)
    seed, switched = checks.whole_number("seed", seed, 0), checks.flag("switched", switched)
    link: dict[str, Any] = dict(carrier_hz=carrier_hz, sample_rate=sample_rate, tx=tx, rx=rx)
    _require_link(link)
    cp_len = _prefix(sample_rate, (tx, rx), delay_spread_s, cp_len)
    if fft_len is None:
        least = max(_BODY_PER_PREFIX * cp_len, (pilot_count + 2) / USABLE_SHARE, _SHORTEST_FFT)
        fft_len = min(2 ** math.ceil(math.log2(least)), limits.MAX_FFT_LEN)
    fft_len = checks.whole_number("fft_len", fft_len, 2, limits.MAX_FFT_LEN)
    edge = max(int(USABLE_SHARE / 2 * fft_len), 1) if edge is None else edge
    edge = checks.whole_number("edge", edge, 1)

    def beams(array: Array, chains: int) -> BeamRecipe:
        if chains == array.elements:
            return BeamRecipe("identity", chains, bits=bits)
        return BeamRecipe("random", chains, switched, bits, seed)

    recipe = Recipe(
        **link,
        fft_len=fft_len,
        cp_len=cp_len,
        pilot_carriers=CarrierRecipe("random", pilot_count, edge, seed),
        precoder=beams(tx, tx_chains),
        combiner=beams(rx, rx_chains),
        pilots=PilotRecipe("qpsk", symbols, seed),
        preamble=preamble,
    )
    recipe.build()  # refuses a bad request before the long part
    carriers = design_carriers(fft_len, pilot_count, edge, cp_len or fft_len, seed)
    recipe = replace(recipe, pilot_carriers=carriers)
    return _with_beams(_with_beams(recipe, "precoder", tx), "combiner", rx).build()


def _require_link(link: dict[str, Any]) -> None:
    """Have the least sounding on this band and these arrays ask its questions about units."""
    beam = BeamRecipe("identity", 1)
    for end in ("tx", "rx"):
        if not isinstance(link[end], Array):
            raise ValueError(f"{end} is {link[end]!r}; give an Array, as from Array.linear")
    least: dict[str, Any] = dict(fft_len=1, cp_len=0, pilot_carriers=CarrierRecipe("even", 1))
    Recipe(**link, **least, precoder=beam, combiner=beam, pilots=PilotRecipe("ones", 1)).build()


def _prefix(
    sample_rate: float, arrays: tuple[Array, Array], spread_s: float | None, cp_len: int | None
) -> int:
    """Return `cp_len`, or samples for the spread, the arrays' own delay and the FFT's back-off."""
    if cp_len is not None:
        cp_len = checks.whole_number("cp_len", cp_len, 0)
    if spread_s is None:
        if cp_len is None:
            raise ValueError("the design needs the latest path; give delay_spread_s, as in 50e-9")
        return cp_len
    spread_s = require_delay_spread(spread_s)
    if cp_len is None:
        across_m = sum(np.linalg.norm(array.positions_m, axis=1).max() for array in arrays)
        samples = math.ceil((spread_s + across_m / SPEED_OF_LIGHT_M_S) * sample_rate)
        fix = "check the units of delay_spread_s and sample_rate"
        limits.require_within("the prefix", samples, limits.MAX_FFT_LEN - MAX_BACKOFF, fix)
        return samples + MAX_BACKOFF
    if cp_len < spread_s * sample_rate:
        raise ValueError(
            f"cp_len is {cp_len} but the delay spread takes {spread_s * sample_rate:.0f} samples; "
            "raise cp_len, or leave it out"
        )
    return cp_len


def _with_beams(recipe: Recipe, name: str, array: Array) -> Recipe:
    """Return `recipe` with designed beams in the place of its random ones."""
    kind: BeamRecipe = getattr(recipe, name)
    if kind.kind == "identity":
        return recipe
    assert isinstance(recipe.pilots, PilotRecipe)
    start = replace(kind, bits=0).build(name, array.elements, int(recipe.pilots.symbols))
    wavelength_m = SPEED_OF_LIGHT_M_S / recipe.carrier_hz
    beams = design_beams(array, wavelength_m, start.reshape(-1, *start.shape[-2:]), int(kind.bits))
    if beams is None:
        return recipe
    return replace(recipe, **{name: beams.reshape(start.shape)})  # type: ignore[arg-type]
