"""What the Sounding variable of GNU Radio Companion calls."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dwchanest.files.soundings import recipe_from_table, resolve_sounding
from dwchanest.model.recipe import recipe_of
from dwchanest.model.sounding import Sounding


def make_sounding(
    source: str | os.PathLike[str] | Mapping[str, Any], *, preamble: bool | None = None
) -> Sounding:
    """Return a sounding.

    Args:
        source: a preset's name, a sounding file, or a dictionary with the keys of such a file.
        preamble: whether frames have a preamble; by default, as `source` says.
    """
    if isinstance(source, Mapping):
        sounding = recipe_from_table(dict(source), Path()).build()
    else:
        sounding = resolve_sounding(source)
    if preamble is None:
        return sounding
    return replace(recipe_of(sounding), preamble=preamble).build()
