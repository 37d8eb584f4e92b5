"""Between paths in the units of `Layout` and the parameters of their tracks."""

import numpy as np
from scipy.linalg import block_diag

from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.tracking.scene import AMPLITUDE, PHASE
from dwchanest.estimators.uncertainty import PathPosterior
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray


class Physical:
    """A track holds a path's curvatures and its Doppler shift inside the frame, then the rest.

    All are in radians of the frame's phase, as those of a plane wave's track are.
    """

    def __init__(self, ideal: IdealLink) -> None:
        units, size = ideal.units, ideal.layout.size
        plane = ideal.layout.plane.stop
        extra = size - plane
        # From a track to the path's parameters, the log of its gain's size, and its gain's phase.
        self._from_track = np.zeros((size + 2, size + 2))
        self._from_track[:extra, plane:size] = np.diag(ideal.steps[plane:])
        self._from_track[extra:size, :plane] = units.matrix + np.diag(~units.seen)
        self._from_track[extra:size, PHASE] = units.phase
        self._from_track[size:, size:] = np.eye(2)
        self._to_track = np.linalg.inv(self._from_track)
        self._steps, self._gain_scale = np.r_[ideal.steps, 1, 1], ideal.problem.space.gain_scale

    def values(self, parameters: FloatArray, gains: ComplexArray) -> FloatArray:
        """Return the tracks' parameters, shape (L, layout size + 2)."""
        logs = np.log(gains / self._gain_scale + 1e-300)
        return np.column_stack([parameters, logs.real, logs.imag]) @ self._to_track

    def covariance(self, paths: PathPosterior, unfitted: float) -> FloatArray:
        """Return theirs, shape (L, m, L, m). Those not fitted get the variance `unfitted`."""
        slopes = np.linalg.inv(_gain_slopes(paths.gains))
        to_logs = block_diag(np.eye(paths.mask.sum()), *slopes)
        count, place = len(paths.gains), _places(paths.mask)
        full = np.diag(np.tile(unfitted * self._steps**2, count))
        full[np.ix_(place, place)] = to_logs @ paths.covariance @ to_logs.T
        matrix = np.kron(np.eye(count), self._to_track)
        return (matrix.T @ full @ matrix).reshape(2 * (count, len(self._steps)))

    def paths(self, values: FloatArray, covariance: FloatArray, mask: BoolArray) -> PathPosterior:
        """Undo both. Parameters outside `mask` are 0."""
        own, place = values @ self._from_track, _places(mask)
        gains = self._gain_scale * np.exp(own[:, AMPLITUDE] + 1j * own[:, PHASE])
        matrix = np.kron(np.eye(len(values)), self._from_track)[:, place]
        matrix = matrix @ block_diag(np.eye(mask.sum()), *_gain_slopes(gains)).T
        spread = matrix.T @ covariance.reshape(values.size, values.size) @ matrix
        return PathPosterior(own[:, :AMPLITUDE] * mask, gains, mask, spread)


def _places(mask: BoolArray) -> np.ndarray:
    """Return where each row of a PathPosterior's covariance stands among all parameters."""
    index = np.arange(len(mask) * (mask.shape[1] + 2)).reshape(len(mask), mask.shape[1] + 2)
    return np.r_[index[:, :AMPLITUDE][mask], index[:, AMPLITUDE:].ravel()]


def _gain_slopes(gains: ComplexArray) -> FloatArray:
    """Return the derivatives of each gain's parts by those of its log, shape (L, 2, 2)."""
    return np.array([[gains.real, -gains.imag], [gains.imag, gains.real]]).transpose(2, 0, 1)
