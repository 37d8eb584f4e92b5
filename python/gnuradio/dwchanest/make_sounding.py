"""What the Sounding variable of GNU Radio Companion calls."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gnuradio.dwchanest import _companion

from dwchanest.files.soundings import recipe_from_table, resolve_sounding
from dwchanest.model.coverage import unseen_directions
from dwchanest.model.recipe import recipe_of
from dwchanest.model.sounding import Sounding


def make_sounding(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    preamble: bool | None = None,
    hold: int | None = None,
    sample_rate: float | None = None,
) -> Sounding:
    """Return a sounding.

    Args:
        source: a preset's name, a sounding file, or a dictionary with the keys of such a file.
        preamble: whether frames have a preamble; by default, as `source` says.
        hold: how many symbols each beam lasts; likewise.
        sample_rate: likewise.
    """
    block = _companion.evaluating_block()
    if block is not None:
        _companion.assist(block)
    if isinstance(source, Mapping):
        sounding = recipe_from_table(dict(source), Path()).build()
    else:
        sounding = resolve_sounding(source)
    given: dict[str, Any] = dict(preamble=preamble, hold=hold, sample_rate=sample_rate)
    if changes := {name: value for name, value in given.items() if value is not None}:
        sounding = replace(recipe_of(sounding), **changes).build()
    if block is not None:
        _companion.show(block, unseen_directions(sounding))
    return sounding
