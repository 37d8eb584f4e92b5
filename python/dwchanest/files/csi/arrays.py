"""CSI in NumPy, HDF5 and MATLAB files: which variable it is, and what its axes are."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dwchanest.files.csi.frequencies import Frequencies, is_named_frequency, vector
from dwchanest.files.csi.settings import (
    MissingSettings,
    Settings,
    array_for,
    missing_arrays,
    refuse_others,
)
from dwchanest.files.csi.variables import Key, Variable, read_variables
from dwchanest.model import checks
from dwchanest.model.array import Array
from dwchanest.model.csi import Csi, axis_names

_FREQUENCY_KEYS = ("frequencies_hz", "carrier_hz", "spacing_hz", "subcarriers")
_USUAL_NAMES = ("h", "csi")
_LISTED = 30
# A lone unnamed axis up to this length is suggested as antennas, and a longer one as frames.
_FEW_ELEMENTS = 8


def read_arrays(path: Path, settings: Settings) -> Csi:
    """Return the CSI that the settings and the file describe between them."""
    refuse_others(settings, "a file of arrays", "variable", "axes", *_FREQUENCY_KEYS)
    return _Contents(path, settings).csi()


class _Contents:
    """Gathers all that is missing before it fails, so that one message suggests every setting."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path, self._settings = path, dict(settings)
        self._found = read_variables(path)
        self._arrays = {n: v for n, v in self._found.items() if isinstance(v, Variable)}
        self._causes: list[str] = []
        self._suggested: dict[str, Any] = {}
        if not self._arrays:
            raise ValueError("it holds no array of numbers; save H as a plain complex array")

    def csi(self) -> Csi:
        settings, self._name = self._settings, self._variable()
        H = self._arrays[self._name]
        self._take_stated(H)
        frequencies = None
        if set(settings) & {"frequencies_hz", "spacing_hz", "subcarriers"}:
            frequencies = Frequencies(settings, self._arrays)
        else:
            self._lack("the frequencies are not given", frequencies_hz="FIRST_HZ:LAST_HZ")
        carriers = frequencies.count if frequencies else None
        if "axes" in settings:
            axes = axis_names(settings["axes"])
            H = _fitted(H, len(axes), may_append=self._path.suffix.lower() == ".mat")
        else:
            axes = self._inferred_axes(H, carriers)
        if len(axes) != len(H.shape):
            cause = f"axes has {len(axes)} names, but {self._name} has {len(H.shape)} axes"
            axes = self._inferred_axes(H, carriers)
            self._lack(cause, axes=",".join(axes))
        length = {
            name: math.prod(n for n, axis in zip(H.shape, axes, strict=True) if axis == name)
            for name in ("tx", "rx", "carrier")
        }
        if arrays := missing_arrays(settings, length["tx"], length["rx"]):
            self._lack("the elements' positions are not given", **arrays)
        if self._causes or frequencies is None:
            raise MissingSettings(
                self._path, "; ".join(self._causes), self._listing(), self._suggested
            )
        hz = frequencies.hz(length["carrier"])
        times = settings.get("times_s")
        times_s = None if times is None else vector("times_s", times, self._arrays)
        tx, rx = (array_for(settings, end, hz) for end in ("tx", "rx"))
        return Csi(H, axes, hz, tx, rx, times_s)

    def _lack(self, cause: str, **suggested: Any) -> None:
        self._causes.append(cause)
        self._suggested |= suggested

    def _variable(self) -> str:
        """Return the variable asked for, or the only one that can be meant."""
        if "variable" in self._settings:
            wanted = str(self._settings["variable"]).strip("/")
            alike = [name for name in self._arrays if wanted in (name, _leaf(name))]
            wanted = alike[0] if len(alike) == 1 else wanted
            return checks.one_of("variable", wanted, list(self._arrays)[:1000] + alike)
        names = [name for name, array in self._arrays.items() if array.dtype.kind == "c"]
        names = [name for name in names if math.prod(self._arrays[name].shape) > 1] or names
        axes = self._settings.get("axes") or ()
        if not names and (len(self._arrays) == 1 or (axes and "part" in axis_names(axes))):
            names = [name for name in self._arrays if not is_named_frequency(name)]
        names = [name for name in names if _leaf(name).lower() in _USUAL_NAMES] or names
        largest = max(names or self._arrays, key=lambda name: math.prod(self._arrays[name].shape))
        if len(names) != 1:
            cause = "several variables could be the channel" if names else "no variable is complex"
            self._lack(cause, variable=largest)
        return largest

    def _stated(self, is_wanted: Callable[[str], bool]) -> str | None:
        """Return the one wanted name that stands nearest to the variable, in its group or above."""
        groups = {name: name.removesuffix(_leaf(name)) for name in self._found}
        depths = {
            name: len(group)
            for name, group in groups.items()
            if is_wanted(_leaf(name)) and f"{self._name}/".startswith(group)
        }
        nearest = [name for name in depths if depths[name] == max(depths.values())]
        return nearest[0] if len(nearest) == 1 else None

    def _take_stated(self, H: Variable) -> None:
        """Fill in the settings that the file states and the user did not."""
        settings = self._settings
        for key in ("axes", "tx_positions_m", "rx_positions_m", "times_s"):
            name, target = self._stated(key.__eq__), key.removesuffix("_positions_m")
            if name is None or target in settings:
                continue
            value = self._found[name]
            if isinstance(value, str):
                settings |= {"axes": value} if key == "axes" else {}
            elif key != "axes":
                settings[target] = name if key == "times_s" else Array(value.values())
        if set(settings) & {"frequencies_hz", "spacing_hz"}:
            return
        name = self._stated(is_named_frequency)
        if name in self._arrays and math.prod(self._arrays[name].shape) in (1, *H.shape):
            settings["frequencies_hz"] = name
            return
        for key in ("carrier_hz", "spacing_hz"):
            if (name := self._stated(key.__eq__)) in self._arrays:
                settings.setdefault(key, vector(key, name, self._arrays)[0])

    def _inferred_axes(self, H: Variable, carriers: int | None) -> tuple[str, ...]:
        """Name the axes by their lengths. Where that takes a guess, it is only suggested."""
        shape, doubt = H.shape, ""
        names: dict[int, str] = {}
        lengths = {"carrier": carriers}
        for end in ("rx", "tx"):
            array = array_for(self._settings, end, [1e9])
            lengths |= {end: array.elements} if array and array.elements > 1 else {}
        has_arrays = any(end in self._settings for end in ("tx", "rx"))
        for name, length in lengths.items():
            fitting = [axis for axis, n in enumerate(shape) if n == length and axis not in names]
            if length is not None and length > 1 and shape.count(length) > 1:
                doubt = f"{shape.count(length)} axes of {self._name} have length {length}"
            elif length is not None and not fitting:
                doubt = f"no axis of {self._name} has length {length}, for {name}"
            names |= {fitting[0]: name} if fitting else {}
        rest = [axis for axis, n in enumerate(shape) if axis not in names and n > 1]
        rest.sort(key=lambda axis: -shape[axis])
        if H.dtype.kind != "c" and rest and shape[rest[-1]] == 2:
            doubt, names[rest.pop()] = f"{self._name} is real", "part"
        if len(rest) > has_arrays + ("carrier" not in names.values()) or (
            rest[1:] and not carriers
        ):
            doubt = doubt or f"the axes of {self._name} are not named"
        if "carrier" not in names.values():
            names[rest.pop(0) if rest else min({*range(len(shape) + 1)} - {*names})] = "carrier"
        if doubt and rest and not has_arrays and (rest[1:] or shape[rest[0]] <= _FEW_ELEMENTS):
            names[rest[-1]] = "rx"
        axes = tuple(names.get(axis, "frame") for axis in range(len(shape)))
        if doubt:
            self._lack(doubt, axes=",".join(axes))
        return axes

    def _listing(self) -> list[str]:
        sizes = {name: math.prod(array.shape) for name, array in self._arrays.items()}
        shown = set(sorted(sizes, key=lambda name: -sizes[name])[:_LISTED])
        width = max(map(len, shown))
        lines = [
            f"{name:{width}}  {array.shape} {array.dtype.name}"
            for name, array in self._arrays.items()
            if name in shown
        ]
        return lines + [f"and {len(sizes) - _LISTED:,} more"] * (len(sizes) > _LISTED)


def _leaf(name: str) -> str:
    return re.split(r"[./]", name)[-1] or name


def _fitted(H: Variable, count: int, may_append: bool) -> Variable:
    """Return H with `count` axes, if axes of length 1 make the difference.

    MATLAB gives a vector two axes, and drops any last ones of length 1.
    """
    kept, own = [axis for axis, n in enumerate(H.shape) if n > 1], len(H.shape)
    if own < count and may_append:
        added = tuple(range(own, count))
        shape = H.shape + (1,) * len(added)
        return Variable(shape, H.dtype, lambda key: np.expand_dims(H[key[:own]], added))
    if len(kept) != count:
        return H

    def read(key: Key) -> Any:
        slices = dict(zip(kept, key, strict=True))
        block = H[tuple(slices.get(axis, slice(None)) for axis in range(len(H.shape)))]
        return block.reshape([block.shape[axis] for axis in kept])

    return Variable([H.shape[axis] for axis in kept], H.dtype, read)
