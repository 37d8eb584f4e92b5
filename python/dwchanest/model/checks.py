"""Argument checks that raise ValueError with the cause and the fix."""

import difflib
import math
import numbers
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dwchanest.model import limits


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int within `low` and `high`. A float such as 256.0 passes."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not (isinstance(value, numbers.Integral) or float(value).is_integer())
    ):
        raise ValueError(f"{name} is {value!r}; give a whole number")
    number = operator.index(math.floor(value))
    if number < low:
        raise ValueError(f"{name} is {number}; give {low} or more")
    if high is not None and number > high:
        raise ValueError(f"{name} is {number:,}, beyond the limit of {high:,}; give less")
    return number


def path_cap(max_paths: object) -> int:
    """Return an estimator's `max_paths` option as an int within its limit."""
    return whole_number("max_paths", max_paths, 1, limits.MAX_ESTIMATED_PATHS)


def real_number(name: str, value: object, low: float = -math.inf) -> float:
    """Return `value` as a finite float of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} is {value!r}; give a finite number")
    if float(value) < low:
        raise ValueError(f"{name} is {float(value):g}; give {low:g} or more")
    return float(value)


def positive_number(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    number = real_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} is {number:g}; give a number above zero")
    return number


def flag(name: str, value: object) -> bool:
    """Return `value` as a bool. Text such as "false", which Python holds true, is refused."""
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise ValueError(f"{name} is {value!r}; give true or false")
    return bool(value)


def numeric_array(name: str, value: object) -> NDArray[Any]:
    """Return `value` as an array of numbers, without copying one that already is."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a regular array; give rows of equal length") from error
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} holds values that are not numbers; give numbers only")
    return array


def finite_array(name: str, value: object, dtype: type) -> NDArray[Any]:
    """Return a read-only copy of `value` as finite `float` or `complex` numbers."""
    array = numeric_array(name, value)
    limits.require_within(f"the size of {name}", array.size, limits.MAX_FRAME_SAMPLES, "give less")
    if array.dtype.kind == "c" and dtype is not complex:
        raise ValueError(f"{name} is complex; give real numbers")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; give finite numbers")
    return read_only(np.array(array, dtype=dtype, order="C"))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Lock `array` against writing and return it."""
    array.setflags(write=False)
    return array


def one_of(what: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is among `choices`; otherwise name the nearest one."""
    names = list(choices)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise ValueError(f"unknown {what} {value!r}; {hint}choose from {', '.join(names)}")
