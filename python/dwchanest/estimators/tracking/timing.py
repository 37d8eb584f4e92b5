"""The delay that a receiver's timing adds to all paths of a frame."""

import numpy as np

from dwchanest import _kernels
from dwchanest.estimators.core.grids import Delays
from dwchanest.model.types import ComplexArray, FloatArray

# In the delay coordinate, where a sample is about 1.5: a third of a lobe, and some 40 samples.
GRID_STEP = 0.5
LONGEST_SHIFT = 64.0
NEWTON_STEPS = 2
# The strongest paths, this many, give the timing.
TIMING_PATHS = 4


class Timing:
    """Finds and applies shifts of the delay coordinate."""

    def __init__(self, delays: Delays) -> None:
        self._rates = 2 * np.pi * delays.turns
        longest = min(delays.period_s * delays.per_s / 2 or LONGEST_SHIFT, LONGEST_SHIFT)
        count = int(longest / GRID_STEP) * delays.seen
        self._shifts = GRID_STEP * np.arange(-count, count + 1)
        self._undo = np.exp(1j * self._shifts[:, None] * self._rates)

    def phasors(self, shift: float | np.ndarray) -> ComplexArray:
        """Return what delays a frame by `shift`, with the pilots on a new last axis."""
        return np.exp(-1j * np.multiply.outer(shift, self._rates))

    def of_paths(self, frame: _kernels.Frame, points: FloatArray, log_sizes: FloatArray) -> float:
        """Return by how much `frame` is later than paths at `points`. Its residual is lost."""
        strong = np.argsort(-log_sizes)[:TIMING_PATHS]
        frame.explain(points[strong], np.zeros((len(strong), 1), complex))
        sizes = np.exp(log_sizes[strong] - log_sizes.max())
        return self.shift(frame.pilot_projections()[:, : len(strong)] * sizes)

    def shift(self, inner: ComplexArray) -> float:
        """Return by how much a frame is later than its templates, whose phases are unknown.

        Args:
            inner: their inner products with the frame on each pilot, shape (K, templates).
        """
        shift = self._shifts[np.sum(abs(self._undo @ inner) ** 2, axis=1).argmax()]
        powers = (1j * self._rates) ** np.arange(3)[:, None]
        for _ in range(NEWTON_STEPS):
            value, slope, bend = (powers * self.phasors(-shift)) @ inner
            curvature = (np.vdot(value, bend) + np.vdot(slope, slope)).real
            if curvature < 0:
                shift -= np.clip(np.vdot(value, slope).real / curvature, -GRID_STEP, GRID_STEP)
        return float(shift)
