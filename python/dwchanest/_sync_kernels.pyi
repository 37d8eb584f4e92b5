"""The synchroniser's C++ kernels. include/dwchanest/sync documents each."""

from typing import Any

def __getattr__(name: str) -> Any: ...
