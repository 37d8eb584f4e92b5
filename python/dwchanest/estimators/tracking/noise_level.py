"""The usual level of what a fit leaves, against which a change of scene shows."""

import math

from dwchanest.estimators.core.problem import Problem

# A rise by this many deviations means that the scene has changed.
SURPRISE = 4.0
# A rise by this many, which noise gives in one frame of twenty, is worth a search.
SUSPICION = 1.65
# The level is the mean over about this many frames.
MOST_FRAMES = 16


class NoiseLevel:
    """The noise variance as it is, and as a share of the frame's energy. Both are kept as logs."""

    def __init__(self, problem: Problem) -> None:
        self._samples, self._least_share = problem.space.samples, problem.least_share
        self._absolute = self._share = 0.0
        self._frames = 0
        # The last rise, and the mean square of those before, in the deviations of steady noise.
        self._rise = self._spread = 1.0

    def restart(self, noise_var: float, level: float) -> None:
        """Forget all but this frame, whose `noise_var` is on its own scale of unit energy."""
        self._frames = 0
        self.add(noise_var, level)

    def add(self, noise_var: float, level: float) -> None:
        """Take one more frame."""
        self._frames = min(self._frames + 1, MOST_FRAMES)
        self._spread += (min(self._rise**2, SURPRISE**2) - self._spread) / (MOST_FRAMES / 2)
        share, self._rise = math.log(noise_var), 1.0
        self._share += (share - self._share) / self._frames
        self._absolute += (share + 2 * math.log(level) - self._absolute) / self._frames

    def rise(self, noise_var: float, level: float, gain_changes: bool) -> float:
        """Return by how many deviations a frame's noise lies above the level.

        A receiver's gain raises the noise but not its share, and a blockage the share alone. Where
        the level itself wanders, the deviation is the one that has been seen.
        """
        if noise_var * self._samples < self._least_share or not self._frames:
            return 0.0
        rise = math.log(noise_var) - self._share
        if not gain_changes:
            rise = min(rise, math.log(noise_var) + 2 * math.log(level) - self._absolute)
        self._rise = rise * math.sqrt(self._samples / (1 + 1 / self._frames))
        return self._rise / math.sqrt(max(self._spread, 1))

    def most_energy(self, level: float) -> float:
        """Return the largest share of a frame at `level` that is to be expected of its noise."""
        share = math.exp(min(max(self._absolute - 2 * math.log(level), self._share), 0))
        return share * (self._samples + SURPRISE * math.sqrt(self._samples))
