"""GNU Radio blocks for wideband millimetre-wave MIMO channel estimation."""

import importlib
import sys
from types import ModuleType
from typing import Any


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, ModuleType):
            value = getattr(value, name, value)
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(importlib.import_module(f"gnuradio.dwchanest.{name}"), name)


sys.modules[__name__].__class__ = _Package
