"""One-dimensional searches that the baselines share: the delay grid, and a peak between cells."""

from collections.abc import Callable

import numpy as np

from dwchanest.estimators.baselines.atoms import Atoms
from dwchanest.model import limits
from dwchanest.model.sounding import delay_window_s
from dwchanest.model.types import ComplexArray, FloatArray

# Each round fits a parabola on a span this much narrower than the last.
_ZOOM, _ROUNDS = 3, 6


class DelayGrid:
    """Evenly spaced delays over the search window.

    Attributes:
        cells: how many delays the pilots can resolve in the window.
        delay_s: shape (D,).
        step_s: between neighbours; 0 if the window holds one delay.
        matched: exp(+j2πf·delay), shape (K, D).
    """

    def __init__(
        self,
        atoms: Atoms,
        delay_range_s: tuple[float, float] | None,
        points_per_cell: int,
        least_points: int = 1,
    ) -> None:
        first_s, last_s = delay_window_s(atoms.sounding, delay_range_s)
        self.cells = (last_s - first_s) * float(np.ptp(atoms.offsets_hz))
        points = max(int(np.ceil(points_per_cell * self.cells)), least_points) if self.cells else 1
        limits.require_memory(
            "the delay search", 16.0 * points * len(atoms.pilots), "narrow delay_range_s"
        )
        self.step_s = (last_s - first_s) / points if self.cells else 0.0
        self.delay_s = first_s + self.step_s * np.arange(points)
        self.matched: ComplexArray = np.exp(2j * np.pi * np.outer(atoms.offsets_hz, self.delay_s))


def climb(score: Callable[[FloatArray], FloatArray], start: FloatArray, step: float) -> FloatArray:
    """Return the peak of a smooth `score` within about a `step` of each `start`.

    `score` maps positions of shape (*start.shape, 3) to values of that shape.
    """
    for _ in range(_ROUNDS):
        low, middle, high = np.moveaxis(score(start[..., None] + step * np.arange(-1, 2)), -1, 0)
        bend = 2 * middle - low - high
        shift = np.divide(high - low, 2 * bend, out=np.zeros(bend.shape), where=bend > 0)
        start = start + step * np.clip(shift, -1, 1)
        step /= _ZOOM
    return start
