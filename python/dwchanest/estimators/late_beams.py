"""Finds, from a frame alone, that a front end switched its beams late, early or not at all.

A few strong paths predict each symbol twice: through its own beams, and through its neighbour's.
The fault is named if a mix of the two explains what the planned beams do not. Either all symbols
have one share of their neighbour's beams, or some have their neighbour's alone.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.coherent import Coherent
from dwchanest.model.observation import simulate
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

# So few paths cannot stand in for the wrong beams, and they hold most of a frame's energy.
STRONG_PATHS = 4
# Fewer symbols than this fit some neighbour's beams by chance.
FEWEST_SYMBOLS = 12
# A symbol is given to its neighbour's beams only if they leave this share of its error.
BETTER_FIT = 1 / 3
# The most that a fault may leave of the error above the noise, and of the energy of its symbols.
# By chance, one share for all saves about 1/P of that error, and moving symbols up to a quarter.
ERROR_LEFT = 0.5
# Paths and shares are fitted in turns, this often.
ROUNDS = 2
# A symbol takes its phase from those this near, since an oscillator's wanders.
PHASE_REACH = 4
_SHARES = np.linspace(0, 1, 51)
_SIDES = {("tx",): "transmit", ("rx",): "receive", ("tx", "rx"): "transmit and receive"}


@dataclass(frozen=True)
class _Lag:
    """Some ends are one symbol late (`by` = 1) or early (−1), which makes another sounding."""

    ends: tuple[str, ...]
    by: int
    sounding: Sounding
    method: Coherent


@dataclass(frozen=True)
class _Mix:
    """Each symbol's share of its neighbour's beams, and its squared error.

    Attributes:
        common: whether that share is one for all symbols.
        change: what the neighbour's beams add to the frame in full, in its phase and gain.
    """

    lag: _Lag
    common: bool
    shares: FloatArray
    errors: FloatArray
    change: ComplexArray


class LateBeams:
    """Checks frames of one sounding. Threads may share it."""

    def __init__(self, sounding: Sounding, delay_range_s: ArrayLike | None = None) -> None:
        self._sounding, self._delay_range_s = sounding, delay_range_s
        beams = dict(tx=sounding.precoder, rx=sounding.combiner)
        switched = {end for end, b in beams.items() if b.ndim == 3 and (b != b[0]).any()}
        enough = sounding.symbols >= FEWEST_SYMBOLS
        self._ends = [ends for ends in _SIDES if enough and switched.issuperset(ends)]

    def warning(self, y: ComplexArray) -> str | None:
        """Return the fault of the switching that `y` (P, R, K) shows, if any."""
        if not self._ends or not y.any():
            return None
        y = y / abs(y).max()
        planned = self._planned.plane_waves(y).paths
        own, mixes = simulate(self._sounding, planned), []
        for lag in self._lags:
            mixes += _mixes(y, lag, own, simulate(lag.sounding, planned))
            # If most symbols had the wrong beams, only a fit through those finds the true paths.
            mixes += self._mixes(y, lag, lag.method.plane_waves(y).paths)
        common, some = (
            self._refined(y, min((m for m in mixes if m.common == kind), key=_total))
            for kind in (True, False)
        )
        mix = some if _total(some) < _total(common) and some.shares.mean() < 0.9 else common
        plain = _total(_mixes(y, mix.lag, own, own)[0])
        # The symbols that fit best hold little but noise.
        noise = len(y) * np.quantile(mix.errors, 0.1)
        touched = mix.shares > 0
        explained = _total(mix) - noise < ERROR_LEFT * (plain - noise) and mix.errors[
            touched
        ].sum() < ERROR_LEFT * np.sum(abs(y[touched]) ** 2)
        return self._describe(mix) if explained else None

    @cached_property
    def _planned(self) -> Coherent:
        return self._method(self._sounding)

    @cached_property
    def _lags(self) -> list[_Lag]:
        lags, s = [], self._sounding
        for ends, by in itertools.product(self._ends, (1, -1)):
            shifted = replace(
                s,
                precoder=np.roll(s.precoder, by, axis=0) if "tx" in ends else s.precoder,
                combiner=np.roll(s.combiner, by, axis=0) if "rx" in ends else s.combiner,
            )
            lags.append(_Lag(ends, by, shifted, self._method(shifted)))
        return lags

    def _method(self, sounding: Sounding) -> Coherent:
        return Coherent(sounding, max_paths=STRONG_PATHS, delay_range_s=self._delay_range_s)

    def _mixes(self, y: ComplexArray, lag: _Lag, paths: Paths) -> list[_Mix]:
        return _mixes(y, lag, simulate(self._sounding, paths), simulate(lag.sounding, paths))

    def _refined(self, y: ComplexArray, mix: _Mix) -> _Mix:
        """Fit the paths again to the frame as it would have been with one set of beams."""
        for _ in range(ROUNDS):
            mostly = mix.shares.mean() > 0.5
            mended = y - (mix.shares - mostly)[:, None, None] * mix.change
            paths = (mix.lag.method if mostly else self._planned).plane_waves(mended).paths
            mix = min(mix, self._mixes(y, mix.lag, paths)[not mix.common], key=_total)
        return mix

    def _describe(self, mix: _Mix) -> str:
        s, side, late = self._sounding, _SIDES[mix.lag.ends], mix.lag.by > 0
        when = "late" if late else "early"
        if not mix.common:
            wrong = np.flatnonzero(mix.shares)
            return (
                f"{side} beam switches came {'late or were missed' if late else 'early or twice'}: "
                f"{len(wrong)} of {s.symbols} symbols, from symbol {wrong[0]}, fit the "
                f"{'previous' if late else 'next'} symbol's beams; raise lead_s or hold, and "
                "check the wires to the front end"
            )
        if mix.shares[0] >= _SHARES[-3]:
            return f"the {side} beams switch one symbol {when}; check the table's first row"
        by_s = (mix.shares[0] * s.fft_len + late * s.cp_len) / s.sample_rate
        return (
            f"the {side} beams switch about {by_s * 1e6:.2g} µs {when}; "
            f"{'lower' if late else 'raise'} offset_s by that"
        )


def _total(mix: _Mix) -> float:
    return float(mix.errors.sum())


def _mixes(y: ComplexArray, lag: _Lag, own: ComplexArray, other: ComplexArray) -> list[_Mix]:
    """Return the best share of `other` for all symbols, and the best choice for each.

    The frame's gain is fitted, and each symbol takes its phase from those nearby.
    """
    parts = np.stack([own, other], axis=1).reshape(len(y), 2, -1)
    rows, weights = y.reshape(len(y), -1), np.stack([1 - _SHARES, _SHARES], axis=1)
    products = np.einsum("pmk,pk->mp", parts.conj(), rows)
    gram = (parts @ parts.conj().swapaxes(1, 2)).real
    energy = np.einsum("sm,pmn,sn->sp", weights, gram, weights) + np.finfo(float).tiny
    power, symbols = np.sum(abs(rows) ** 2, axis=1), np.arange(len(y))
    closer = (energy[[0, -1]] - 2 * products.real).argmin(axis=0)
    near = np.r_[np.ones(PHASE_REACH), 0, np.ones(PHASE_REACH)]
    phases = np.exp(1j * np.angle(np.convolve(products[closer, symbols], near, "same")))
    matched = (weights @ products * phases.conj()).real

    def mix(common: bool, shares: IntArray) -> _Mix:
        match, size = matched[shares, symbols], energy[shares, symbols]
        gain = match.sum() / size.sum()
        change = gain * phases[:, None, None] * (other - own)
        return _Mix(lag, common, _SHARES[shares], power - 2 * gain * match + gain**2 * size, change)

    best = (matched.sum(axis=1) / np.sqrt(energy.sum(axis=1))).argmax()
    as_planned, as_moved = (power - 2 * matched + energy)[[0, -1]]
    moved = as_moved < BETTER_FIT * as_planned
    return [mix(True, np.full(len(y), best)), mix(False, np.where(moved, -1, 0))]
