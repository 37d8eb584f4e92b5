"""GNU Radio blocks for wideband millimetre-wave MIMO channel estimation."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    globals()[name] = getattr(importlib.import_module(f"gnuradio.dwchanest.{name}"), name)
    return globals()[name]
