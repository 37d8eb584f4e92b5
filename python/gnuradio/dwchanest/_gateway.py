"""Cheaper calls from GNU Radio's scheduler into a Python block."""

import ctypes
import threading
from typing import Any

import numpy as np

# Prototypes of our own, since those of `ctypes.pythonapi` are shared with every other library.
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_hold_state = ctypes.PYFUNCTYPE(ctypes.c_int)(("PyGILState_Ensure", ctypes.pythonapi))
_drop_state = ctypes.PYFUNCTYPE(None, ctypes.c_int)(("PyGILState_Release", ctypes.pythonapi))
_thread = threading.local()


def keep_thread_state() -> None:
    """Keep Python's state for this thread until `release_thread_state`.

    GNU Radio makes and destroys it for each call, which maps and unmaps memory on every core.
    """
    if getattr(_thread, "held", None) is None:
        _thread.held = _hold_state()


def release_thread_state() -> None:
    """Undo `keep_thread_state`, if this thread called it."""
    if (held := getattr(_thread, "held", None)) is not None:
        _thread.held = None
        _drop_state(held)


class _Items:
    """What NumPy needs to wrap a buffer. GNU Radio defines such a class anew for each."""

    __slots__ = ("__array_interface__",)

    def __init__(self, buffer: object, item: np.dtype[Any], count: int) -> None:
        self.__array_interface__ = {
            "data": (_address(buffer, None), False),
            "typestr": item.base.str,
            "shape": (count, *item.shape),
            "version": 3,
        }


def arrays(buffers: list[object], signature: Any, counts: list[int]) -> list[Any]:
    """Return the scheduler's `buffers` as arrays of so many items, typed by a block's signature."""
    items = signature.port_types(len(buffers))
    return [np.asarray(_Items(*port)) for port in zip(buffers, items, counts, strict=True)]
