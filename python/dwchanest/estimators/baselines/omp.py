"""Orthogonal matching pursuit on each pilot alone: the paper's "OMP (angular)"."""

import numpy as np

from dwchanest.estimators.baselines.omp_grid import AngleGrid, PilotSearch
from dwchanest.estimators.baselines.omp_pursuit import Fit, Pursuit, angle_axes
from dwchanest.estimators.baselines.per_pilot import PerPilot
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, FloatArray

# On each pilot. A missed path costs more than a false one, which the merging step drops.
FALSE_ALARMS = 0.1


class Omp(PerPilot):
    """Picks atoms from a grid of 256×256 directions."""

    grid_points = 256

    def __init__(
        self,
        sounding: Sounding,
        *,
        max_paths: int = 64,
        delay_range_s: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(sounding, max_paths, delay_range_s)
        self.grid = AngleGrid(self.atoms, self.grid_points)
        self.search = PilotSearch(self.grid)
        axes = angle_axes(self.atoms, self.grid)
        self._pursuit = Pursuit(self.atoms.samples, axes, FALSE_ALARMS, self.max_paths)

    def directions(self, frame: ComplexArray) -> tuple[list[FloatArray], bool]:
        """Return each pilot's cosines, and whether any is capped."""
        return self._pursuit.run(frame, lambda fit: self.add_atom(fit, frame))

    def add_atom(self, fit: Fit, frame: ComplexArray) -> Fit:
        """Return `fit` of `frame` (K, P·R) with the best atom added on each of its pilots."""
        row, column = self.search.best(fit.problems, fit.residual)
        cosines = np.stack([self.grid.departure[row], self.grid.arrival[column]], axis=1)
        return fit.with_atom(cosines, self.grid.atoms(fit.problems, row, column))
