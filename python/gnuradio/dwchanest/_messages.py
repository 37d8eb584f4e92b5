"""The messages that the blocks exchange. Readers raise ValueError for a malformed one.

The PMTs are built by hand because `pmt.to_pmt` rejects NumPy scalars and takes about as long as
a tracked frame's whole estimate.
"""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pmt
from gnuradio.dwchanest._tags import time_to_pmt
from numpy.typing import ArrayLike

from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.uncertainty import StatedUncertainty
from dwchanest.files.result_keys import FIT_KEYS, LISTS, take_paths
from dwchanest.model import checks
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

Pmt = Any

_BEAM_KEYS = ("precoder", "combiner")

_EMPTY = pmt.make_dict()
_symbol = lru_cache(maxsize=256)(pmt.intern)

# GNU Radio never frees a symbol, and a warning's figures may differ in every frame. This many
# texts take about a megabyte.
MAX_WARNING_SYMBOLS = 4096
_warning_symbols: set[str] = set()
_NO_WARNINGS = pmt.make_vector(0, pmt.PMT_NIL)


def to_pmt(value: object) -> Pmt:
    """Return a Python or NumPy value as a PMT. An array becomes a flat vector, in C order."""
    if make := _MAKERS.get(type(value)):
        return make(value)
    if isinstance(value, np.generic):
        return pmt.to_pmt(value.item())
    if isinstance(value, Mapping):
        return dict_to_pmt(value)
    return pmt.to_pmt(value)


def dict_to_pmt(values: Mapping[str, Any], others: Pmt = _EMPTY) -> Pmt:
    """Return a PMT dictionary of the `values` that are not None, joined to one of `others`."""
    result = others
    for key, value in reversed(list(values.items())):
        if key == "rx_time" and isinstance(value, tuple | list):
            value = time_to_pmt(int(value[0]), value[1])
        if value is not None:
            # dict_add would search the whole dictionary for each key; these are distinct.
            result = pmt.acons(_symbol(key), _MAKERS.get(type(value), to_pmt)(value), result)
    return result


def entries_of(message: Pmt) -> dict[str, Pmt]:
    """Return the entries of a PMT dictionary by name, with their values still PMTs."""
    entries: dict[str, Pmt] = {}
    while not pmt.is_null(message):
        if not (pmt.is_dict(message) and pmt.is_pair(entry := pmt.car(message))):
            raise ValueError("the message is not a dictionary")
        if not pmt.is_symbol(key := pmt.car(entry)):
            raise ValueError(f"the dictionary has the key {key}; give symbols as keys")
        entries.setdefault(pmt.symbol_to_string(key), pmt.cdr(entry))
        message = pmt.cdr(message)
    return entries


def dict_from_pmt(message: Pmt) -> dict[str, Any]:
    """Return a PMT dictionary as Python values, with NumPy arrays for its vectors."""
    return {key: _from_pmt(value) for key, value in entries_of(message).items()}


def paths_pdu(estimate: Estimate, info: Mapping[str, Any] | None = None) -> Pmt:
    """Return the PDU of one frame: `info` and the paths in its dictionary, gains in its vector."""
    meta = dict(info or {})
    for kind in LISTS.values():
        meta.update(kind.columns(estimate))
    meta.update({key: getattr(estimate, key) for key in FIT_KEYS})
    meta.update(warning_entries(estimate.warnings))
    meta.update(ids=meta.pop("id", None), max_doppler_hz=estimate.max_doppler_hz)
    gains = meta.pop("gain")
    return pdu(meta, gains)


def pdu(meta: Mapping[str, Any], values: ComplexArray) -> Pmt:
    """Return a PDU of `meta` and `values`, which become a complex64 vector in C order."""
    return pmt.cons(dict_to_pmt(meta), pmt.init_c32vector(values.size, values.ravel().tolist()))


def truth_pdu(paths: Paths, sample: int) -> Pmt:
    """Return the PDU of true paths that begin at `sample`. `paths_from_pdu` reads it too."""
    fields = {name: getattr(paths, name) for name in Paths.__dataclass_fields__ if name != "gain"}
    return pdu({"sample": int(sample), **fields}, paths.gain)


def paths_from_pdu(message: Pmt) -> Paths:
    """Return the paths of a PDU that has at least `aod_deg`, `aoa_deg`, `delay_s` and gains."""
    meta, gains = _open_pdu(message)
    if "error" in meta:
        raise ValueError(f"the PDU is of a frame that could not be estimated: {meta['error']}")
    return take_paths(meta | {"gain": gains})


def estimate_from_pdu(message: Pmt, sounding: Sounding) -> tuple[Estimate, dict[str, Any]]:
    """Undo `paths_pdu`: return the estimate, and the keys that tell of its frame."""
    meta, gains = _open_pdu(message)
    meta["gain"] = gains
    if "ids" in meta:
        meta["id"] = meta.pop("ids")

    def number(key: str) -> float:
        value = meta.pop(key, np.nan)
        if not isinstance(value, int | float):
            raise ValueError(f"{key} is not a number")
        return float(value)

    meta.pop("poor_fit", None)
    fields: dict[str, Any] = {
        "capped": checks.flag("capped", meta.pop("capped", False)),
        "warnings": take_warnings(meta),
        "max_doppler_hz": number("max_doppler_hz") if "max_doppler_hz" in meta else None,
    }
    fields |= {key: number(key) for key in FIT_KEYS if key not in ("poor_fit", "capped")}
    fields["uncertainty"] = StatedUncertainty(fields.pop("expected_nmse_db"))
    for kind in LISTS.values():
        fields |= kind.fields(meta)
    return Estimate(sounding=sounding, **fields), meta


def beams_message(
    precoder: ArrayLike | None = None, combiner: ArrayLike | None = None, **more: Any
) -> Pmt:
    """Return a dictionary of analog beams, each (elements, chains), and any `more` keys.

    Each matrix is a flat complex vector in C order, with its shape under `precoder_shape` or
    `combiner_shape`. Arrays of two or more axes in `more` travel the same way.
    """
    values: dict[str, Any] = {}
    for key, beams in zip(_BEAM_KEYS, (precoder, combiner), strict=True):
        if beams is not None:
            values[key] = _beams(key, beams)
    values.update(more)
    shapes = {
        f"{key}_shape": np.array(value.shape)
        for key, value in values.items()
        if isinstance(value, np.ndarray) and value.ndim > 1
    }
    return dict_to_pmt(values | shapes)


def beams_from_message(message: Pmt) -> dict[str, Any]:
    """Undo `beams_message`: return the keys that it was given, with arrays in their shapes."""
    values = dict_from_pmt(message)
    for key in [key for key in values if f"{key}_shape" in values]:
        flat, shape = checks.numeric_array(key, values[key]), values.pop(f"{key}_shape")
        try:
            values[key] = flat.reshape(tuple(shape))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{key} has {flat.size} values, which {key}_shape denies") from error
    return values | {key: _beams(key, values[key]) for key in _BEAM_KEYS if key in values}


def warning_entries(warnings: tuple[str, ...]) -> dict[str, Pmt]:
    """Return `warnings` as a vector of symbols, in bounded memory however long the run.

    Once MAX_WARNING_SYMBOLS texts have been sent, a new one has # for each figure, and the exact
    texts travel beside it as bytes, which are freed.
    """
    if not warnings:
        return {"warnings": _NO_WARNINGS}
    if len(_warning_symbols) < MAX_WARNING_SYMBOLS:
        _warning_symbols.update(warnings)
    if _warning_symbols.issuperset(warnings):
        return {"warnings": pmt.to_pmt(list(warnings))}
    exact = "\n".join(warnings).encode()
    general = [re.sub(r"[-+−]?\d+([.,]\d+)*(e[-+]?\d+)?", "#", text) for text in warnings]
    return {
        "warnings": pmt.to_pmt(general),
        "warnings_utf8": pmt.init_u8vector(len(exact), list(exact)),
    }


def take_warnings(meta: dict[str, Any]) -> tuple[str, ...]:
    """Remove the warnings from `meta`, and return them."""
    texts, exact = meta.pop("warnings", ()), meta.pop("warnings_utf8", None)
    if isinstance(exact, np.ndarray):
        texts = exact.tobytes().decode().split("\n")
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise ValueError("warnings is not a list of texts")
    return tuple(texts)


def _beams(name: str, value: object) -> ComplexArray:
    beams = checks.finite_array(name, value, complex)
    if beams.ndim != 2:
        raise ValueError(
            f"{name} has shape {beams.shape}; give (elements, chains), which a message states "
            f"in {name}_shape"
        )
    return beams


def _vector(array: np.ndarray) -> Pmt:
    """Return a vector of a kind that `pmt.to_python` reads, which int64 is not."""
    if array.dtype.kind == "f":
        return pmt.init_f64vector(array.size, array.ravel().tolist())
    if array.dtype.kind == "c":
        return pmt.init_c64vector(array.size, array.ravel().tolist())
    return pmt.init_s32vector(array.size, array.ravel().astype(np.int32).tolist())


_MAKERS: dict[type, Callable[[Any], Pmt]] = {
    float: pmt.from_double,
    np.float64: pmt.from_double,
    int: lambda value: pmt.from_long(value) if value < 2**63 else pmt.from_uint64(value),
    bool: pmt.from_bool,
    np.ndarray: _vector,
    pmt.pmt_base: lambda value: value,
}


def _from_pmt(value: Pmt) -> Any:
    """Do as `pmt.to_python`, with the common kinds tried first."""
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_f64vector(value):
        return np.array(pmt.f64vector_elements(value))
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_vector(value) and not pmt.length(value):
        return []
    return pmt.to_python(value)


def _open_pdu(message: Pmt) -> tuple[dict[str, Any], Any]:
    if not pmt.is_pair(message) or not pmt.is_uniform_vector(pmt.cdr(message)):
        raise ValueError("the message is not a PDU; give a pair of a dictionary and the gains")
    return dict_from_pmt(pmt.car(message)), pmt.to_python(pmt.cdr(message))
