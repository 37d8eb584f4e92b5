"""Faults of a receiver to rehearse, each written as a line such as "spur db=-10 hz=2e7"."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dwchanest.model import checks
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, IntArray

# When and where any fault acts: on which chain, from which sample, for how many, and how often.
_SCOPE = ("chain", "at", "count", "period")
_WHOLE = (*_SCOPE, "samples", "source")
LONGEST_DELAY = 2**20
# The droop is given at this frequency, in cycles a sample: about the edge of the pilots.
DROOP_EDGE = 0.4
FILTER_TAPS = 16


class _Input(NamedTuple):
    """What a fault works on. `past(n)` gives `x` as it was n samples earlier."""

    x: ComplexArray
    past: Callable[[int], ComplexArray]
    time_s: np.ndarray
    sample_rate: float
    rms: float
    rng: np.random.Generator


def _amplitude(db: float) -> float:
    return float(10 ** (db / 20))


def _wave(i: _Input, hz: float) -> ComplexArray:
    return np.exp(2j * np.pi * (hz * i.time_s % 1))


def _noise(i: _Input, db: float) -> ComplexArray:
    # Drawn sample by sample, so that it does not depend on how the stream is cut.
    parts = i.rng.standard_normal((i.x.shape[1], len(i.x), 2))
    return i.x + parts.view(complex)[..., 0].T * (i.rms * _amplitude(db) / math.sqrt(2))


def _droop(i: _Input, db: float) -> ComplexArray:
    side = (1 - _amplitude(-abs(db))) / (2 - 2 * math.cos(math.tau * DROOP_EDGE))
    return side * (i.x + i.past(2)) + (1 - 2 * side) * i.past(1)


def _lowpass(i: _Input, hz: float) -> ComplexArray:
    taps = np.exp(-math.tau * abs(hz) / i.sample_rate * np.arange(FILTER_TAPS))
    return sum((tap * i.past(n) for n, tap in enumerate(taps / taps.sum())), 0 * i.x)


def _imbalance(i: _Input, db: float, deg: float) -> ComplexArray:
    return i.x.real + 1j * _amplitude(db) * (i.x * cmath.rect(1, -math.radians(deg))).imag


def _compress(i: _Input, db: float) -> ComplexArray:
    """Rapp's amplifier, with a smoothness of 2."""
    return i.x / (1 + (abs(i.x) / (i.rms * _amplitude(db) or 1)) ** 4) ** 0.25


# For each kind: what it makes of the samples, and its sizes with their defaults.
KINDS: dict[str, tuple[Callable[..., ComplexArray], dict[str, float | None]]] = {
    "spur": (
        lambda i, db, hz: i.x + i.rms * _amplitude(db) * _wave(i, hz),
        {"db": -10, "hz": None},
    ),
    "noise": (_noise, {"db": 15}),
    "gain": (
        lambda i, db, deg: i.x * cmath.rect(_amplitude(db), math.radians(deg)),
        {"db": 0, "deg": 0},
    ),
    "droop": (_droop, {"db": 6}),
    "lowpass": (_lowpass, {"hz": None}),
    "compress": (_compress, {"db": 3}),
    "offset": (lambda i, hz: i.x * _wave(i, hz), {"hz": None}),
    "delay": (lambda i, samples: i.past(samples), {"samples": 1}),
    "copy": (lambda i, source: i.x[source], {"source": None}),
    "reverse": (lambda i: i.x[::-1], {}),
    "swap_iq": (lambda i: i.x.imag + 1j * i.x.real, {}),
    "late_q": (lambda i, samples: i.x.real + 1j * i.past(samples).imag, {"samples": 1}),
    "stuck_q": (lambda i: i.x.real, {}),
    "imbalance": (_imbalance, {"db": 1, "deg": 5}),
    "zeros": (lambda i: np.zeros_like(i.x), {}),
    "nan": (lambda i: np.full_like(i.x, np.nan), {}),
    # The radio takes these samples out, as in an overflow, but says nothing.
    "lose": (lambda i: i.x, {}),
}


@dataclass(frozen=True)
class Fault:
    """One parsed line. Samples are counted on the receiver's clock; a `count` of 0 is for ever."""

    kind: str
    sizes: Mapping[str, float]
    chain: int | None = None
    at: int = 0
    count: int = 0
    period: int = 0

    def acts_at(self, clock: IntArray) -> np.ndarray:
        """Return whether it acts on each of these samples."""
        since = (clock - self.at) % self.period if self.period else clock - self.at
        return np.asarray((clock >= self.at) & (since < (self.count or np.inf)))


def fault_lines(name: str, value: object) -> tuple[str, ...]:
    """Return one checked line for each fault in a text with semicolons, or in a list of texts."""
    texts = [value] if isinstance(value, str) else value
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise ValueError(f'{name} is {value!r}; give texts such as "spur db=-10 hz=2e7"')
    lines = tuple(line.strip() for text in texts for line in text.split(";") if line.strip())
    for line in lines:
        parse_fault(line)
    return lines


def parse_fault(line: str) -> Fault:
    """Return the fault of a line: its kind, and then key=number for each size that is given."""
    kind, *words = line.replace(",", " ").split() or [""]
    defaults = KINDS[checks.one_of("a fault's kind", kind, KINDS)][1]
    given: dict[str, float] = {}
    for word in words:
        key, _, text = word.partition("=")
        checks.one_of(f"a key of the fault {kind}", key, [*defaults, *_SCOPE])
        name = f"{key} in the fault {line!r}"
        try:
            number = float(text)
        except ValueError:
            raise ValueError(f"{name} is {text!r}; write {key}=NUMBER, with no spaces") from None
        given[key] = checks.real_number(name, number)
        if key in _WHOLE:
            given[key] = checks.whole_number(name, number, 0, 2**53)
    sizes = {key: given.pop(key, default) for key, default in defaults.items()}
    needed = [key for key, size in sizes.items() if size is None]
    if needed or (kind == "lose" and not given.get("count")):
        raise ValueError(f"the fault {line!r} lacks a size; add {(needed or ['count'])[0]}=NUMBER")
    if kind == "lose" and "chain" in given:
        raise ValueError(f"in {line!r} chains would differ in length; delay the others instead")
    if (sizes.get("samples") or 0) > LONGEST_DELAY or abs(sizes.get("db") or 0) > 300:
        raise ValueError(f"{line!r} is too large; keep within {LONGEST_DELAY:,} samples and 300 dB")
    return Fault(kind, sizes, **given)  # type: ignore[arg-type]


def require_chains(sounding: Sounding, lines: Sequence[str]) -> None:
    """Refuse a fault on a chain that the sounding lacks."""
    for line in lines:
        fault = parse_fault(line)
        if max(fault.chain or 0, fault.sizes.get("source", 0)) >= sounding.rx_chains:
            raise ValueError(
                f"the fault {line!r} names a chain that the sounding lacks; give one from 0 to "
                f"{sounding.rx_chains - 1}"
            )


class FaultStage:
    """Applies one fault to a stream, the same however that is cut.

    Args:
        rms: of the signal, which levels in dB refer to.
    """

    def __init__(
        self, sounding: Sounding, fault: Fault, rms: float, rng: np.random.Generator
    ) -> None:
        self._fault, self._sample_rate, self._rms, self._rng = fault, sounding.sample_rate, rms, rng
        memory = max(int(fault.sizes.get("samples", 0)), FILTER_TAPS)
        self._past = np.zeros((sounding.rx_chains, memory), np.complex64)

    def apply(self, samples: ComplexArray, clock: IntArray) -> None:
        """Change `samples` (R, n) in place; `clock` has their numbers."""
        fault, count, memory = self._fault, len(clock), self._past.shape[1]
        tape = np.hstack([self._past, samples])
        self._past = tape[:, count:]
        acts = np.flatnonzero(fault.acts_at(clock))

        def past(lag: int) -> ComplexArray:
            return tape[:, memory - lag + acts]

        time_s = clock[acts] / self._sample_rate
        given = _Input(past(0), past, time_s, self._sample_rate, self._rms, self._rng)
        changed = np.broadcast_to(KINDS[fault.kind][0](given, **fault.sizes), given.x.shape)
        chains = slice(None) if fault.chain is None else slice(fault.chain, fault.chain + 1)
        samples[chains, acts] = changed[chains]
