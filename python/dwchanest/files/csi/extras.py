"""The optional libraries that parse other people's formats."""

import importlib
from typing import Any

_PACKAGES = {
    "h5py": ("HDF5 and MATLAB v7.3 files", "h5py"),
    "skrf": ("Touchstone files", "scikit-rf"),
    "csiread": ("Wi-Fi captures", "csiread"),
}


def require(module: str) -> Any:
    """Import `module`, or say which package reads such files."""
    what, package = _PACKAGES[module.partition(".")[0]]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{what} need the package {package} ({error}); pip install {package}"
        ) from None
