"""Constant-modulus sounding beams with even coverage and low sidelobes."""

import numpy as np

from dwchanest.link.beams.phases import descend, round_in_stages
from dwchanest.model.array import Array
from dwchanest.model.recipe import seeded_uniform
from dwchanest.model.types import ComplexArray, FloatArray
from dwchanest.sounding_design.ambiguity import direction_grid, plane_waves

_STEPS_PER_BEAMWIDTH = 2
_MOST_DIRECTIONS = 1024
# How much the ripple of each symbol's own coverage counts beside the sidelobes of the frame.
# Ripple at both ends is what leaves a pair of directions weak.
_RIPPLE_WEIGHT = 1.0
# Multiplications for the first descent; the steps grow fewer as the beams grow larger.
_WORK = 4e9
_MOST_STEPS, _FEWEST_STEPS = 150, 4


def design_beams(
    array: Array, wavelength_m: float, start: ComplexArray, bits: int
) -> ComplexArray | None:
    """Return beams of the shape of `start`, (P or 1, elements, chains), with columns of unit norm.

    They bring the ambiguity between directions near to that of a chain on every element. None
    means that they are too large to improve on random ones in a few seconds.
    """
    grid = direction_grid(array, wavelength_m, 1.0, _STEPS_PER_BEAMWIDTH, 16 * _MOST_DIRECTIONS)
    points = grid[np.linalg.norm(grid, axis=-1) <= 1 + 1e-9]
    points = points[np.argsort(seeded_uniform("directions", 0, len(points)))[:_MOST_DIRECTIONS]]
    symbols, elements, chains = start.shape
    work = symbols * chains * len(points) * (len(points) + elements) + 20 * len(points) ** 2
    steps = min(int(_WORK / work), _MOST_STEPS)
    if steps < _FEWEST_STEPS:
        return None
    waves = plane_waves(array, wavelength_m, points) / np.sqrt(elements)
    phases = np.angle(start).swapaxes(0, 1).ravel()
    cost = _Cost(waves.astype(np.complex64), symbols, phases)
    phases = round_in_stages(cost, descend(cost, phases, steps)[1], bits, steps // 4)
    return np.exp(1j * phases).reshape(elements, symbols, chains).swapaxes(0, 1) / np.sqrt(elements)


class _Cost:
    """The fourth-power norm of the ambiguity's excess, plus each symbol's ripple."""

    def __init__(self, waves: ComplexArray, symbols: int, start: FloatArray) -> None:
        self._waves, self._symbols = waves, symbols
        self._ideal = waves @ waves.conj().T
        self._units = np.ones(2)
        self._units = np.maximum(self._terms(start)[0], 1e-6)

    def __call__(self, phases: FloatArray) -> tuple[float, FloatArray]:
        terms, gradient = self._terms(phases)
        return float(terms @ ([1, _RIPPLE_WEIGHT] / self._units)), gradient

    def _terms(self, phases: FloatArray) -> tuple[FloatArray, FloatArray]:
        beams = np.exp(1j * phases).reshape(self._waves.shape[1], -1).astype(np.complex64)
        seen = self._waves @ beams
        excess = seen @ seen.conj().T / np.float32(seen.shape[1]) - self._ideal
        power = excess.real**2 + excess.imag**2
        norm = max(float(np.mean(power**2, dtype=float)), 1e-24) ** 0.25
        by_symbol = seen.reshape(len(seen), self._symbols, -1)
        ripple = np.mean(abs(by_symbol) ** 2, axis=2, keepdims=True) - 1
        scale = 2 / (norm**3 * power.size * seen.shape[1] * self._units[0])
        slope = (power * excess) @ seen * np.float32(scale)
        scale = 4 * _RIPPLE_WEIGHT / (seen.size * self._units[1])
        slope += (ripple * by_symbol).reshape(seen.shape) * np.float32(scale)
        gradient = (self._waves.conj().T @ slope * beams.conj()).imag
        return np.array([norm, np.mean(ripple**2, dtype=float)]), gradient.ravel().astype(float)
