"""The one description of a link that both ends, and every block, share."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model import checks, limits
from dwchanest.model.array import Array, describe_array
from dwchanest.model.frequencies import unambiguous_range_s
from dwchanest.model.hooks import HOOKS
from dwchanest.model.preamble import preamble_len
from dwchanest.model.response import response_of
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray, IntArray

# Below these, a number was almost surely typed in GHz or MS/s.
LOWEST_CARRIER_HZ = 1e6
LOWEST_SAMPLE_RATE = 1e4
# Neighbours this far apart were almost surely typed in millimetres or in wavelengths.
WIDEST_SPACING_WAVELENGTHS = 20
# Two delays whose responses correlate this well are aliases of each other.
ALIAS_CORRELATION = 0.99


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sounding:
    """Arrays, OFDM grid, pilots and beams of a link. Immutable, and checked when made.

    A frame observes y[p, :, k] = W_pᵀ (H_k F_p s[p, :, k] + n). `dataclasses.replace` makes a
    changed copy.

    Attributes:
        carrier_hz: the band's centre.
        sample_rate: samples a second, which is also the band's width in Hz.
        fft_len: subcarriers in the band.
        cp_len: samples in each symbol's cyclic prefix.
        pilot_carriers: K distinct signed subcarriers; 0 is DC.
        tx: the transmit array.
        rx: the receive array.
        precoder: F, shape (tx elements, T chains), or (P, tx elements, T) to switch every symbol.
        combiner: W, shape (rx elements, R chains), or (P, rx elements, R).
        pilots: s, shape (P symbols, T, K).
        preamble: whether a frame starts with a preamble that a receiver can find.
        measured_offsets_hz: of measured CSI, which `Csi` sets: how far each subcarrier of the band
            lies from `carrier_hz`, rising, shape (fft_len,). They need not be evenly spaced.
    """

    carrier_hz: float
    sample_rate: float
    fft_len: int
    cp_len: int
    pilot_carriers: IntArray
    tx: Array
    rx: Array
    precoder: ComplexArray
    combiner: ComplexArray
    pilots: ComplexArray
    preamble: bool = False
    measured_offsets_hz: FloatArray | None = None

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        keep("carrier_hz", checks.positive_number("carrier_hz", self.carrier_hz))
        keep("sample_rate", checks.positive_number("sample_rate", self.sample_rate))
        if not self.measured:
            _check_band(self.carrier_hz, self.sample_rate)
        keep("fft_len", checks.whole_number("fft_len", self.fft_len, 1, limits.MAX_FFT_LEN))
        keep("cp_len", checks.whole_number("cp_len", self.cp_len, 0))
        if self.cp_len > self.fft_len:
            raise ValueError(
                f"cp_len is {self.cp_len}, longer than the symbol it repeats; "
                f"give at most fft_len, {self.fft_len}"
            )
        keep("preamble", checks.flag("preamble", self.preamble))
        if self.measured:
            keep("measured_offsets_hz", _measured_offsets(self))
        keep("pilot_carriers", _pilot_carriers(self.pilot_carriers, self.fft_len))
        _check_array("tx", self.tx, self.carrier_hz)
        _check_array("rx", self.rx, self.carrier_hz)
        for array in (self.tx, self.rx):
            response_of(array).require_band(*(self.carrier_hz + self.offsets_hz()[[0, -1]]))
        keep("pilots", _pilots(self.pilots, len(self.pilot_carriers)))
        keep("precoder", _beams("precoder", self.precoder, self.tx, self.symbols))
        keep("combiner", _beams("combiner", self.combiner, self.rx, self.symbols))
        if self.pilots.shape[1] != self.tx_chains:
            raise ValueError(
                f"pilots has {self.pilots.shape[1]} chains but the precoder has {self.tx_chains}; "
                "give pilots as (symbols, transmit chains, pilot subcarriers)"
            )
        fix = "use fewer symbols, chains or subcarriers"
        samples = 0 if self.measured else self.frame_len * max(self.tx_chains, self.rx_chains)
        limits.require_within("a frame's sample count", samples, limits.MAX_FRAME_SAMPLES, fix)
        observed = int(np.prod(self.observation_shape))
        limits.require_within("a frame's pilot count", observed, limits.MAX_MATRIX_ENTRIES, fix)

    @staticmethod
    def preset(name: str) -> Sounding:
        """Return `paper`, `paper-random`, `room` or `testbed`."""
        return HOOKS["preset_recipe"](name).build()

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Sounding:
        """Read a sounding from a TOML file."""
        return HOOKS["read_sounding"](path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a TOML file, and beside it any matrices that no kind and seed describe."""
        HOOKS["write_sounding"](self, path)

    @property
    def measured(self) -> bool:
        """Whether this describes measured CSI, which has no waveform and no delay origin."""
        return self.measured_offsets_hz is not None

    @property
    def symbols(self) -> int:
        """P, the pilot symbols in a frame."""
        return len(self.pilots)

    @property
    def tx_chains(self) -> int:
        """T, the transmit streams."""
        return int(self.precoder.shape[-1])

    @property
    def rx_chains(self) -> int:
        """R, the receive streams."""
        return int(self.combiner.shape[-1])

    @property
    def observation_shape(self) -> tuple[int, int, int]:
        """The shape of one frame's y: (P symbols, R chains, K pilots)."""
        return self.symbols, self.rx_chains, len(self.pilot_carriers)

    @property
    def symbol_len(self) -> int:
        """Samples in a symbol, prefix included."""
        return self.cp_len + self.fft_len

    @property
    def preamble_len(self) -> int:
        """Samples before a frame's first symbol."""
        return preamble_len(self) if self.preamble else 0

    @property
    def frame_len(self) -> int:
        """Samples in a frame on each chain, preamble included."""
        return self.preamble_len + self.symbols * self.symbol_len

    @property
    def carriers(self) -> IntArray:
        """Every subcarrier of the band, lowest first."""
        return np.arange(self.fft_len) - self.fft_len // 2

    def offsets_hz(self, carriers: ArrayLike | None = None) -> FloatArray:
        """Return how far signed `carriers` (by default, all) lie from the band's centre."""
        chosen = (
            self.carriers if carriers is None else _carriers("carriers", carriers, self.fft_len)
        )
        if self.measured_offsets_hz is not None:
            return self.measured_offsets_hz[chosen + self.fft_len // 2]
        return chosen * (self.sample_rate / self.fft_len)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sounding) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name))
            for field in fields(self)
        )

    def __hash__(self) -> int:
        return hash((self.carrier_hz, self.sample_rate, self.fft_len, self.observation_shape))

    def __repr__(self) -> str:
        arrays = f"tx {describe_array(self.tx)}, rx {describe_array(self.rx)}"
        if self.measured:
            ends_ghz = (self.carrier_hz + self.offsets_hz()[[0, -1]]) / 1e9
            return (
                f"Sounding(measured at {len(self.pilot_carriers):,} frequencies, "
                f"{ends_ghz[0]:g} to {ends_ghz[1]:g} GHz, {arrays})"
            )
        return (
            f"Sounding({self.carrier_hz / 1e9:g} GHz, {self.sample_rate / 1e6:g} MS/s, "
            f"FFT {self.fft_len}+{self.cp_len}, {arrays}, "
            f"{self.tx_chains} tx and {self.rx_chains} rx chains, {self.symbols} symbols, "
            f"{len(self.pilot_carriers)} pilots{', preamble' if self.preamble else ''})"
        )


def require_sounding(value: object) -> Sounding:
    """Return `value` if it is a Sounding; otherwise say how to make one."""
    if not isinstance(value, Sounding):
        raise ValueError(
            f"the sounding is a {type(value).__name__}; give a Sounding, "
            "such as Sounding.preset('room') or Sounding.load('link.toml')"
        )
    return value


def require_waveform(value: object) -> Sounding:
    """Return `value` if it is a Sounding that can be sent and received as samples."""
    sounding = require_sounding(value)
    if sounding.measured:
        raise ValueError(
            "this sounding describes measured CSI, which has no waveform; give a preset or a "
            "sounding with an OFDM grid, or connect csi_source straight to the estimator"
        )
    return sounding


def per_symbol(beams: ComplexArray, symbols: int) -> ComplexArray:
    """Return a view of fixed or switched `beams` with shape (symbols, elements, chains)."""
    return np.broadcast_to(beams, (symbols, *beams.shape[-2:]))


def alias_period_s(sounding: Sounding) -> float:
    """Return the delay after which the pilots' phases repeat; 0 for a single pilot.

    Measured frequencies may lie on no grid and never repeat: for them this is the span of delays
    that they tell apart, and a delay must not be wrapped by it.
    """
    if sounding.measured:
        return unambiguous_range_s(sounding.offsets_hz(sounding.pilot_carriers))
    step = int(np.gcd.reduce(np.diff(sounding.pilot_carriers)))
    return sounding.fft_len / (step * sounding.sample_rate) if step else 0.0


def delay_window_s(sounding: Sounding, range_s: ArrayLike | None = None) -> tuple[float, float]:
    """Return the first and last delay to search: `range_s`, checked, or else the default.

    That starts one sample before zero and spans the prefix or the alias period, whichever is
    shorter. With no prefix it spans the alias period, and with one pilot it holds 0 alone.
    Measured CSI has no delay origin, so there it is the alias period around zero.
    """
    period_s = alias_period_s(sounding)
    if range_s is not None:
        ends = checks.finite_array("delay_range_s", range_s, float)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"delay_range_s is {range_s!r}; give (first, last), as in (0, 50e-9)")
        repeats = period_s and _repeats_after(sounding, period_s)
        if repeats and ends[1] - ends[0] > period_s * (1 + 1e-9):
            raise ValueError(
                f"delay_range_s spans {ends[1] - ends[0]:g} s but the pilots alias every "
                f"{period_s:g} s; give a shorter range in seconds, or irregular pilots"
            )
        return float(ends[0]), float(ends[1])
    if not period_s:
        return 0.0, 0.0
    if sounding.measured:
        return -period_s / 2, period_s / 2
    first_s = -1 / sounding.sample_rate
    prefix_s = (sounding.cp_len + 1) / sounding.sample_rate if sounding.cp_len else period_s
    return first_s, first_s + min(prefix_s, period_s)


def _repeats_after(sounding: Sounding, delay_s: float) -> bool:
    turns = sounding.offsets_hz(sounding.pilot_carriers) * delay_s
    return bool(abs(np.exp(2j * np.pi * turns).mean()) > ALIAS_CORRELATION)


def _measured_offsets(sounding: Sounding) -> FloatArray:
    offsets_hz = checks.finite_array("measured_offsets_hz", sounding.measured_offsets_hz, float)
    if offsets_hz.shape != (sounding.fft_len,) or (np.diff(offsets_hz) <= 0).any():
        raise ValueError(
            f"measured_offsets_hz is not {sounding.fft_len} rising numbers; give one for each "
            "carrier of the band, or let Csi make the sounding"
        )
    if sounding.preamble:
        raise ValueError("preamble is set, but measured CSI has no waveform; leave it out")
    return offsets_hz


def _check_band(carrier_hz: float, sample_rate: float) -> None:
    if carrier_hz < LOWEST_CARRIER_HZ:
        raise ValueError(
            f"carrier_hz is {carrier_hz:g}: is that in GHz or MHz? Give hertz, as in 60e9"
        )
    if sample_rate < LOWEST_SAMPLE_RATE:
        raise ValueError(
            f"sample_rate is {sample_rate:g}: is that in GS/s or MS/s? "
            "Give samples a second, as in 100e6"
        )
    if sample_rate > 2 * carrier_hz:
        raise ValueError(
            f"a sample_rate of {sample_rate:g} around a carrier_hz of {carrier_hz:g} reaches "
            "below 0 Hz; give the band's centre on the air, in hertz"
        )


def _check_array(name: str, array: object, carrier_hz: float) -> None:
    if not isinstance(array, Array):
        raise ValueError(f"{name} is {array!r}; give an Array, such as Array.linear(16, 2.5e-3)")
    if array.elements > 1:
        nearest_m = np.linalg.norm(array.positions_m[1:], axis=1).min()
        wavelengths = nearest_m * carrier_hz / SPEED_OF_LIGHT_M_S
        if wavelengths > WIDEST_SPACING_WAVELENGTHS:
            raise ValueError(
                f"the {name} elements are {nearest_m:g} m, or {wavelengths:.0f} wavelengths, "
                "apart: is that in millimetres or wavelengths? Give metres, as in 2.5e-3"
            )


def _carriers(name: str, value: object, fft_len: int) -> IntArray:
    carriers = np.atleast_1d(checks.finite_array(name, value, float))
    if carriers.ndim != 1 or (carriers != np.round(carriers)).any():
        raise ValueError(f"{name} is not a list of whole numbers; give signed subcarrier indices")
    low, high = -(fft_len // 2), (fft_len - 1) // 2
    outside = carriers[(carriers < low) | (carriers > high)]
    if outside.size:
        raise ValueError(
            f"{name} holds {outside[0]:.0f}, outside the band; carriers are signed, with 0 at "
            f"DC: give {low} to {high}"
        )
    return carriers.astype(np.int64)


def _pilot_carriers(value: object, fft_len: int) -> IntArray:
    carriers = _carriers("pilot_carriers", value, fft_len)
    if not carriers.size:
        raise ValueError("pilot_carriers is empty; give at least one carrier")
    distinct, counts = np.unique(carriers, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"pilot_carriers holds {distinct[counts.argmax()]} more than once; list each once"
        )
    return checks.read_only(carriers)


def _matrix(name: str, value: object) -> Any:
    size = checks.numeric_array(name, value).size
    limits.require_within(
        f"the size of {name}", size, limits.MAX_MATRIX_ENTRIES, "use fewer symbols"
    )
    matrix = checks.finite_array(name, value, complex)
    if not matrix.any():
        raise ValueError(f"{name} is empty or all zero, so nothing is measured; give it values")
    return matrix


def _pilots(value: object, pilot_count: int) -> ComplexArray:
    pilots = _matrix("pilots", value)
    if pilots.ndim != 3 or pilots.shape[2] != pilot_count:
        raise ValueError(
            f"pilots has shape {pilots.shape}; give (symbols, transmit chains, {pilot_count}), "
            "one value for each of pilot_carriers"
        )
    checks.whole_number("the symbol count", len(pilots), 1, limits.MAX_SYMBOLS)
    return pilots


def _beams(name: str, value: object, array: Array, symbols: int) -> ComplexArray:
    beams = _matrix(name, value)
    if beams.shape[:-1] not in ((array.elements,), (symbols, array.elements)):
        raise ValueError(
            f"{name} has shape {beams.shape}; give ({array.elements} elements, chains) for fixed "
            f"beams, or ({symbols} symbols, {array.elements}, chains) for switched ones"
        )
    checks.whole_number(f"the {name}'s chain count", beams.shape[-1], 1, limits.MAX_CHAINS)
    return beams
