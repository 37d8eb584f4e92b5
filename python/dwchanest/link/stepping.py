"""The ways to step a front end through its beams: what its table holds, and what its pins do.

| Step | Pins | The front end |
|---|---|---|
| `index` | the symbol's index, in binary | shows that row |
| `codebook` | the same, counting only distinct beams | shows that row |
| `pulses` | increment, then reset | goes to its next row, or its first, on a rising edge |
| `load` | one | goes to its next row on a rising edge, and after the last to the first |
| `trigger` | one | plays all its rows by its own clock, from a rising edge |
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dwchanest.model import checks
from dwchanest.model.preamble import beam_plan
from dwchanest.model.sounding import Sounding, per_symbol
from dwchanest.model.types import ComplexArray

STEPS = ("index", "codebook", "pulses", "load", "trigger")
BINARY_STEPS = STEPS[:2]
INCREMENT, RESET = 1, 2


@dataclass(frozen=True)
class Stepping:
    """How one end's beams are stepped through a frame.

    Attributes:
        changes: the first sample of each stretch with new beams, and their symbol's index.
            Fixed beams have none.
        table: for each row of the front end's table, the symbol whose beams it holds.
        levels: the sample of each change of the pins, and their new value.
        pins: how many there are.
    """

    changes: list[tuple[int, int]]
    table: list[int]
    levels: list[tuple[int, int]]
    pins: int


def beams_of(sounding: Sounding, end: str) -> ComplexArray:
    """Return the beams of `tx` or `rx` for each symbol, shape (P, elements, chains)."""
    at_tx = checks.one_of("end", end, ("tx", "rx")) == "tx"
    return per_symbol(sounding.precoder if at_tx else sounding.combiner, sounding.symbols)


def distinct_beams(beams: ComplexArray) -> tuple[list[int], list[int]]:
    """Return the first symbol of each distinct setting, and each symbol's place in that list."""
    places: dict[bytes, int] = {}
    # Adding zero turns −0 into 0, so that equal beams have equal bytes.
    rows = [places.setdefault((setting + 0).tobytes(), len(places)) for setting in beams]
    return np.unique(rows, return_index=True)[1].tolist(), rows


def stepping(sounding: Sounding, end: str, step: str) -> Stepping:
    """Return how `step` takes the beams of `end` through a frame."""
    firsts, rows = distinct_beams(beams_of(sounding, end))
    starts, symbols = (part.tolist() for part in beam_plan(sounding))
    new = [len(firsts) > 1, *(rows[a] != rows[b] for a, b in pairwise(symbols))]
    changes = [(at, p) for at, p, is_new in zip(starts, symbols, new, strict=True) if is_new]
    if checks.one_of("step", step, STEPS) in BINARY_STEPS:
        if step == "index":
            firsts = rows = list(range(sounding.symbols))
        pins = max((len(firsts) - 1).bit_length(), 1)
        return Stepping(changes, firsts, [(at, rows[p]) for at, p in changes], pins)
    rises = [at for at, _ in (changes[:1] if step == "trigger" else changes)]
    levels = []
    # A pulse lasts half of its stretch, which spreads the commands evenly.
    for rise, following in pairwise([*rises, sounding.frame_len]):
        pin = RESET if step == "pulses" and not rise else INCREMENT
        levels += [(rise, pin), ((rise + following) // 2, 0)]
    return Stepping(changes, [p for _, p in changes] or [0], levels, 2 if step == "pulses" else 1)
