"""How much of a frame the preamble takes."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dwchanest.model.sounding import Sounding


def preamble_len(sounding: Sounding) -> int:
    """Return the samples in the preamble of `sounding`, were it to have one."""
    return 4 * sounding.symbol_len
