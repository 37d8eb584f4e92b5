"""What convenience methods such as `Sounding.load` need from the layers that are built on them.

A class names the job here, and the package's `__init__`, which stands above every layer, says who
does it. So no layer imports, or even names, one that imports it.
"""

from collections.abc import Callable
from typing import Any

HOOKS: dict[str, Callable[..., Any]] = {}
