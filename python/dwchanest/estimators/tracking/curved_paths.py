"""The filter for curved waves on sound hardware, which the kernels fit as they do from cold."""

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.report import Outcome, physical
from dwchanest.estimators.tracking.grown_paths import GrownPaths
from dwchanest.estimators.tracking.noise_level import SURPRISE
from dwchanest.estimators.tracking.scene import GAIN
from dwchanest.model.types import ComplexArray

# A faint curvature comes and goes. Plane waves take over after so many frames without any.
MOST_FLAT_FRAMES = 8


class CurvedPaths(GrownPaths):
    """Starts each frame's fit from the predicted paths, and takes it as the measurement."""

    _flat_frames = 0

    def follow(self, ascent: Ascent, y: ComplexArray, elapsed_s: float) -> bool:
        """Fit a frame from the predicted paths; return False if it must be fitted alone."""
        start = None if self._alone.poor_fit else self._predicted(ascent)
        if start is None or self._flat_frames >= MOST_FLAT_FRAMES:
            return False
        units, count = self._method.reporter.units, len(start.gains)
        parameters, curved = units.layout.confine(start.parameters), units.layout.curved
        steps = np.where(units.curvature_steps, units.curvature_steps, np.inf)
        values = parameters[:, curved] / steps
        variances = start.mask[:, curved].any(axis=1) * (np.mean(values**2, axis=1) + 1e-6)
        table = np.column_stack([values, variances])
        ascent.refine(units.points(parameters), np.zeros(count, complex), np.zeros(count), table)
        unlocked = self._scene.tracks.unlocked(GAIN)
        if self._noise.rise(ascent.posterior.noise_var, ascent.level, unlocked) > SURPRISE:
            return False
        ascent.prune_and_merge(ascent.threshold())
        ascent.accept()
        outcome, climb, cloud = self._method.resume(ascent, y)
        if climb or cloud:
            return False
        self._noise.add(outcome.posterior.noise_var, outcome.level)
        self._take_outcome(outcome, y)
        return True

    def learn_outcome(self, outcome: Outcome, y: ComplexArray) -> None:
        """Take the frame `y`'s own fit."""
        self._noise.restart(outcome.posterior.noise_var, outcome.level)
        self._take_outcome(outcome, y)

    def _take_outcome(self, outcome: Outcome, y: ComplexArray) -> None:
        q, reporter = outcome.posterior, self._method.reporter
        self._flat_frames = self._flat_frames + 1 if q.curvatures is None else 0
        paths = physical(reporter.units, q, outcome.level * self._method.space.gain_scale, 1.0)
        self._measure(reporter.estimate(outcome, y=y), paths, outcome.misfit)
