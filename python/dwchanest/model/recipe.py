"""Soundings described by kinds and seeds rather than by matrices.

Seeds feed SHAKE-256, not NumPy, so the two ends of a link rebuild the same beams on any machine
and NumPy version. What a kind and seed give is part of the file format and must never change.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dwchanest.model import checks, limits
from dwchanest.model.array import Array
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

BEAM_KINDS = ("identity", "random", "dft")
CARRIER_KINDS = ("even", "random")
PILOT_KINDS = ("qpsk", "ones")
MAX_PHASE_BITS = 16


def seeded_uniform(purpose: str, seed: int, *shape: int) -> FloatArray:
    """Return numbers in [0, 1) that depend on `purpose` and `seed` alone, in C order."""
    seed, count = checks.whole_number("seed", seed, 0), math.prod(shape)
    limits.require_within(
        f"the size of {purpose}", count, limits.MAX_MATRIX_ENTRIES, "use fewer symbols or chains"
    )
    stream = hashlib.shake_256(f"dwchanest {purpose} {seed}".encode()).digest(4 * count)
    return np.frombuffer(stream, "<u4").reshape(shape) / 2.0**32


@dataclass(frozen=True)
class BeamRecipe:
    """Beams of unit norm.

    Attributes:
        kind: `identity` gives each chain one element, `random` draws a phase for each element,
            and `dft` takes columns of the DFT matrix.
        chains: beams at a time.
        switched: whether every symbol has new beams. `identity` and `dft` then step on by
            `chains` columns a symbol.
        bits: phase-shifter bits of `random` and `dft`; 0 is continuous.
        seed: for `random`.
    """

    kind: str
    chains: int
    switched: bool = False
    bits: int = 0
    seed: int = 0

    def build(self, purpose: str, elements: int, symbols: int) -> ComplexArray:
        """Return (elements, chains), or (symbols, elements, chains) if switched."""
        kind = checks.one_of(f"{purpose} kind", self.kind, BEAM_KINDS)
        chains = checks.whole_number(f"{purpose} chains", self.chains, 1, limits.MAX_CHAINS)
        bits = checks.whole_number(f"{purpose} bits", self.bits, 0, MAX_PHASE_BITS)
        switched = checks.flag(f"{purpose} switched", self.switched)
        if chains > elements:
            raise ValueError(
                f"the {purpose} has {chains} chains on {elements} elements; "
                "give at most one chain an element"
            )
        shape = (symbols if switched else 1, elements, chains)
        limits.require_within(
            f"the size of {purpose}",
            math.prod(shape),
            limits.MAX_MATRIX_ENTRIES,
            "use fewer symbols",
        )
        column = np.arange(shape[0] * chains).reshape(-1, 1, chains) % elements
        element = np.arange(elements)[:, None]
        if kind == "identity":
            beams = (element == column).astype(complex)
        else:
            if kind == "random":
                turns = seeded_uniform(purpose, self.seed, *shape)
            else:
                turns = element * column % elements / elements
            if bits:
                turns = np.floor(turns * 2**bits + 0.5) / 2**bits
            beams = np.exp(2j * np.pi * turns) / np.sqrt(elements)
        return beams if switched else beams[0]


@dataclass(frozen=True)
class CarrierRecipe:
    """Pilot subcarriers.

    Attributes:
        kind: `even` ends on the highest carrier, with the widest whole step that fits. `random`
            draws distinct subcarriers and leaves out DC.
        count: K.
        edge: pilots stay within ±edge; 0 is the whole band.
        seed: for `random`.
    """

    kind: str
    count: int
    edge: int = 0
    seed: int = 0

    def build(self, fft_len: int) -> IntArray:
        """Return `count` signed subcarriers, lowest first."""
        kind = checks.one_of("pilot_carriers kind", self.kind, CARRIER_KINDS)
        count = checks.whole_number("pilot_carriers count", self.count, 1)
        edge = checks.whole_number("pilot_carriers edge", self.edge, 0) or fft_len
        band = np.arange(fft_len) - fft_len // 2
        band = band[(abs(band) <= edge) & ((band != 0) | (kind == "even"))]
        if count > len(band):
            raise ValueError(
                f"{count} pilots do not fit on {len(band)} subcarriers; lower the count, "
                "or raise fft_len or edge"
            )
        if kind == "even":
            return band[-1] - len(band) // count * np.arange(count)[::-1]
        order = np.argsort(seeded_uniform("carriers", self.seed, len(band)), kind="stable")
        return np.sort(band[order[:count]])


@dataclass(frozen=True)
class PilotRecipe:
    """Pilot values of unit power: random `qpsk`, or `ones`."""

    kind: str
    symbols: int
    seed: int = 0

    def build(self, chains: int, pilot_count: int) -> ComplexArray:
        """Return shape (symbols, chains, pilot_count)."""
        kind = checks.one_of("pilots kind", self.kind, PILOT_KINDS)
        symbols = checks.whole_number("symbols", self.symbols, 1, limits.MAX_SYMBOLS)
        quadrant = np.floor(4 * seeded_uniform("pilots", self.seed, symbols, chains, pilot_count))
        if kind == "ones":
            return np.ones(quadrant.shape, complex)
        return np.exp(0.5j * np.pi * (quadrant + 0.5))


@dataclass(frozen=True, eq=False, kw_only=True)
class Recipe:
    """A Sounding's fields, where each matrix may be a kind and a seed instead.

    Attributes:
        every_pair: the receiver goes through all its beams for each beam of the transmitter,
            rather than both stepping together. That sets the number of symbols.
        hold: each symbol's body is sent this many times behind one prefix, so its beams last
            longer. Repeating a body puts its subcarriers on every `hold`-th bin of an FFT `hold`
            times as long, and that FFT averages the repeats. So the Sounding has `hold` times
            this `fft_len` and these `pilot_carriers`, and pilots of `hold` times the energy.
    """

    carrier_hz: float
    sample_rate: float
    fft_len: int
    cp_len: int
    pilot_carriers: CarrierRecipe | IntArray
    tx: Array
    rx: Array
    precoder: BeamRecipe | ComplexArray
    combiner: BeamRecipe | ComplexArray
    pilots: PilotRecipe | ComplexArray
    preamble: bool = False
    measured_offsets_hz: FloatArray | None = None
    every_pair: bool = False
    hold: int = 1

    def build(self) -> Sounding:
        """Return the Sounding, which remembers this recipe for `recipe_of`."""
        carriers, pilots = self.pilot_carriers, self.pilots
        if isinstance(carriers, CarrierRecipe):
            fft_len = checks.whole_number("fft_len", self.fft_len, 1, limits.MAX_FFT_LEN)
            carriers = carriers.build(fft_len)
        symbols = pilots.symbols if isinstance(pilots, PilotRecipe) else len(np.atleast_1d(pilots))
        symbols = checks.whole_number("symbols", symbols, 1, limits.MAX_SYMBOLS)
        precoder, combiner = self._beams(symbols)
        if isinstance(pilots, PilotRecipe):
            if self.every_pair:
                pilots = replace(pilots, symbols=len(precoder if precoder.ndim == 3 else combiner))
            pilots = pilots.build(np.atleast_1d(precoder).shape[-1], np.size(carriers))
        built: dict[str, Any] = vars(self) | dict(
            pilot_carriers=carriers, precoder=precoder, combiner=combiner, pilots=pilots
        )
        del built["every_pair"], built["hold"]
        sounding = _held(Sounding(**built), self.hold)
        object.__setattr__(sounding, "_recipe", self)
        return sounding

    def _beams(self, symbols: int) -> tuple[ComplexArray, ComplexArray]:
        every_pair = checks.flag("every_pair", self.every_pair)
        ends = []
        for name, array in (("precoder", self.tx), ("combiner", self.rx)):
            beams, count = getattr(self, name), symbols
            if isinstance(beams, BeamRecipe):
                if every_pair and beams.kind != "random":
                    count = math.ceil(array.elements / max(beams.chains, 1))
                beams = beams.build(name, array.elements, count)
            ends.append(beams)
        return _every_pair(*ends) if every_pair else (ends[0], ends[1])


def recipe_of(sounding: Sounding) -> Recipe:
    """Return a recipe that builds `sounding`: by kind and seed where it was made so."""
    values = dict(vars(sounding))
    recipe: Recipe | None = values.pop("_recipe", None)
    if recipe is not None and (recipe.every_pair or recipe.hold > 1):
        return recipe
    kinds = BeamRecipe | CarrierRecipe | PilotRecipe
    known = {} if recipe is None else vars(recipe)
    values.update({name: value for name, value in known.items() if isinstance(value, kinds)})
    return Recipe(**values)


def _every_pair(
    precoder: ComplexArray, combiner: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return both ends' beams for each symbol, with the receiver's changing faster."""
    precoder, combiner = np.asarray(precoder), np.asarray(combiner)
    if precoder.ndim != 3 and combiner.ndim != 3:
        raise ValueError("every_pair is set, but neither end switches beams; set switched = true")
    if precoder.ndim != 3 or combiner.ndim != 3:
        return precoder, combiner
    limits.require_within(
        f"the count of pairs of {len(precoder)} and {len(combiner)} beams",
        len(precoder) * len(combiner),
        limits.MAX_SYMBOLS,
        "use fewer beams, or more chains",
    )
    return np.repeat(precoder, len(combiner), axis=0), np.tile(combiner, (len(precoder), 1, 1))


def _held(sounding: Sounding, hold: int) -> Sounding:
    """Return the sounding that sends each symbol's body `hold` times, at the same power."""
    hold = checks.whole_number("hold", hold, 1, limits.MAX_FFT_LEN // sounding.fft_len)
    if hold == 1:
        return sounding
    if sounding.measured:
        raise ValueError("hold is set, but measured channels have no symbols to repeat; drop it")
    return replace(
        sounding,
        fft_len=hold * sounding.fft_len,
        pilot_carriers=hold * sounding.pilot_carriers,
        pilots=math.sqrt(hold) * sounding.pilots,
    )
