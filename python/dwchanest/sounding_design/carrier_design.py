"""Pilot carriers whose delay sidelobes are low over the prefix."""

import numpy as np

from dwchanest.model.recipe import CarrierRecipe, seeded_uniform
from dwchanest.model.types import ComplexArray, IntArray

_STEPS_PER_SAMPLE = 3
# Lobes count from this share of the way to the whole band's first null, where its main lobe is
# 13 dB down. Counting from farther out would buy low sidelobes with resolution.
_MAIN_LOBE = 0.8
_STARTS = 12
# Each swap tries this many free carriers.
_CANDIDATES = 128
# Complex operations for the whole search, which takes about a second.
_WORK = 1.5e8


def design_carriers(fft_len: int, count: int, edge: int, span: int, seed: int) -> IntArray:
    """Return `count` carriers within ±`edge`, DC left out, for delays up to `span` samples.

    From even pilots and from random ones, each pilot in turn moves to the best free carrier.
    """
    first = CarrierRecipe("random", count, edge, seed * _STARTS).build(fft_len)
    band = np.r_[-min(edge, fft_len // 2) : 0, 1 : min(edge, (fft_len - 1) // 2) + 1]
    last = min(span, fft_len / 2) + 0.5
    delays = np.arange(_MAIN_LOBE * fft_len / (len(band) + 1), last, 1 / _STEPS_PER_SAMPLE)
    if count in (1, len(band)) or not len(delays):
        return first
    search = _Search(band, delays / fft_len, seed)
    starts = [band[np.linspace(0, len(band) - 1, count).round().astype(int)], first]
    for number in range(1, _STARTS):
        starts.append(CarrierRecipe("random", count, edge, seed * _STARTS + number).build(fft_len))
    return np.sort(min((search.improve(start) for start in starts), key=lambda found: found[0])[1])


class _Search:
    def __init__(self, band: IntArray, turns: np.ndarray, seed: int) -> None:
        self._band = band[np.argsort(seeded_uniform("swaps", seed, len(band)), kind="stable")]
        self._turns, self._work = turns, 0.0
        fits = len(band) * len(turns) <= _WORK / 32
        self._table = self._waves(np.arange(band[0], band[-1] + 1)) if fits else None
        self._lowest = band[0]

    def improve(self, carriers: IntArray) -> tuple[float, IntArray]:
        """Return the peak sidelobe and the carriers, once no swap helps or the work is spent."""
        carriers = carriers.copy()
        if self._work > _WORK:
            return np.inf, carriers
        total = sum(self._rows(carriers[i : i + 1])[0] for i in range(len(carriers)))
        idle = turn = 0
        while idle < 2 * len(carriers) and self._work < _WORK:
            place = turn % len(carriers)
            self._band = np.roll(self._band, _CANDIDATES + 1)
            free = self._band[~np.isin(self._band, carriers)][:_CANDIDATES]
            choices = np.r_[carriers[place], free]
            rows = self._rows(choices)
            trials = rows + (total - rows[0])
            power = (trials.real**2 + trials.imag**2) / np.float32(len(carriers)) ** 2
            # The fifth power follows the peak, yet still rewards lowering the lobes below it.
            best = np.sum((power * power) ** 2 * power, axis=1).argmin()
            carriers[place], total = choices[best], trials[best]
            idle, turn = 0 if best else idle + 1, turn + 1
            self._work += trials.size * (1 if self._table is not None else 8)
        return float(np.max(np.abs(total))), carriers

    def _rows(self, carriers: IntArray) -> ComplexArray:
        return (
            self._waves(carriers) if self._table is None else self._table[carriers - self._lowest]
        )

    def _waves(self, carriers: IntArray) -> ComplexArray:
        return np.exp(2j * np.pi * np.outer(carriers, self._turns)).astype(np.complex64)
