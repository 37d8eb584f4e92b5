"""The preamble's layout, and which beams each part of a frame goes through.

The preamble is a run of pairs. A pair is a rising and a falling chirp, each behind its own
cyclic prefix, and each pair goes through the beams of another symbol: one beam may be in a fade,
but hardly all. The layout is part of the signal on the air and must never change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dwchanest.model.types import IntArray

if TYPE_CHECKING:
    from dwchanest.model.sounding import Sounding

# Fewer beams than this fade together too often.
FEWEST_PAIRS = 6
MOST_PAIRS = 16
# A chirp has the energy of one symbol's pilots, so a sounding with few pilots needs more pairs.
PILOTS_TIMES_PAIRS = 128
SHORTEST_CHIRP = 64
SHORTEST_PREFIX = 16
# Steps of the golden ratio, in thousandths, spread the pairs over any order of beams.
_GOLDEN_STEP = 618


@dataclass(frozen=True)
class Layout:
    """A preamble's sizes, in samples but for `pairs`."""

    pairs: int
    prefix_len: int
    chirp_len: int

    @cached_property
    def slot_len(self) -> int:
        """A chirp and its prefix."""
        return self.prefix_len + self.chirp_len

    @cached_property
    def total_len(self) -> int:
        """The whole preamble."""
        return 2 * self.pairs * self.slot_len


def preamble_layout(sounding: Sounding) -> Layout:
    """Return the sizes of the preamble of `sounding`, were it to have one."""
    pairs = math.ceil(PILOTS_TIMES_PAIRS / len(sounding.pilot_carriers))
    # Four prefixes leave room to see paths on both sides of the delay window.
    shortest = max(sounding.fft_len, 4 * sounding.cp_len, SHORTEST_CHIRP)
    return Layout(
        pairs=min(max(pairs, FEWEST_PAIRS), MOST_PAIRS),
        prefix_len=max(sounding.cp_len, SHORTEST_PREFIX),
        chirp_len=1 << (shortest - 1).bit_length(),
    )


def preamble_len(sounding: Sounding) -> int:
    """Return the samples in the preamble of `sounding`, were it to have one."""
    return preamble_layout(sounding).total_len


def beam_plan(sounding: Sounding) -> tuple[IntArray, IntArray]:
    """Return when both ends take up new beams in a frame, and which.

    Returns:
        The first sample of each stretch, rising from 0, and the symbol whose beams hold from
        there: one stretch for each pair of the preamble, if any, then one for each symbol.
    """
    symbols = np.arange(sounding.symbols)
    starts = sounding.preamble_len + symbols * sounding.symbol_len
    if not sounding.preamble:
        return starts, symbols
    layout = preamble_layout(sounding)
    pairs = np.arange(layout.pairs)
    borrowed = pairs * _GOLDEN_STEP % 1000 * sounding.symbols // 1000
    return np.r_[pairs * 2 * layout.slot_len, starts], np.r_[borrowed, symbols]
