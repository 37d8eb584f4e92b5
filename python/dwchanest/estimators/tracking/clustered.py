"""Tracking where dense multipath matters. Its gains fade, so only its statistics carry over."""

from dataclasses import replace

import numpy as np

from dwchanest.estimators.coherent import Coherent, Fits
from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.dense.memory import ClusterMemory
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.tracking.scene import AMPLITUDE, PHASE, Scene, track_values
from dwchanest.model.paths import trusted_paths
from dwchanest.model.types import ComplexArray, FloatArray

# Clusters with less of the power are mostly faint paths, which the filter of plane waves finds.
LEAST_DIFFUSE_SHARE = 0.03
NOT_PREDICTED = (
    "The clusters are those of the last frame, and the error bars leave out how they and the paths "
    "will have changed. Predict no further ahead than the channel stays coherent."
)


class Clustered:
    """Estimates with the clusters' learnt statistics, and gives the paths ids and Doppler shifts.

    Attributes:
        matters: whether the last frame's clusters are worth following.
    """

    def __init__(self, method: Coherent, scene: Scene) -> None:
        self._method, self._scene, self._units = method, scene, method.reporter.units
        self._memory = ClusterMemory(method)
        self.matters = False
        self._last: Estimate

    def follow(self, ascent: Ascent, y: ComplexArray, elapsed_s: float) -> bool:
        """Estimate a frame with the statistics so far; return False if it must be fitted alone."""
        if not (self.matters and ascent.level):
            return False
        self._last = self._memory.estimate(y)
        self.matters = len(self._last.clusters) > 0
        self._observe()
        return True

    def learn(self, fits: Fits, y: ComplexArray) -> None:
        """Take a frame's own fit, which has clusters."""
        assert fits.cloud
        self._last = self._method.report(fits, y)
        self.matters = fits.cloud.is_scattering or self._last.diffuse_share > LEAST_DIFFUSE_SHARE
        if self.matters:
            self._memory.restart(fits)
            self._observe()

    def estimate(self, ahead_s: float, max_doppler_hz: float, y: ComplexArray | None) -> Estimate:
        """Return the last frame's estimate, with its paths' gains turned on by `ahead_s`."""
        last, scene = self._last, self._scene
        ids, tracks = scene.name(self._values()[:, :AMPLITUDE])
        doppler_hz = np.append(scene.doppler_hz(ahead_s), 0.0)[tracks]
        gain = last.paths.gain * np.exp(2j * np.pi * doppler_hz * ahead_s)
        return replace(
            last,
            paths=trusted_paths(**vars(last.paths) | {"doppler_hz": doppler_hz, "gain": gain}),
            ids=ids,
            max_doppler_hz=max_doppler_hz,
            warnings=last.warnings + (NOT_PREDICTED,) * (ahead_s > 0),
            find_residual=None if y is None else last.find_residual,
        )

    def _values(self) -> FloatArray:
        paths = self._last.paths
        points = self._units.points(self._units.layout.from_paths(paths))
        values = track_values(points, paths.gain, 1 / self._method.space.gain_scale)
        values[:, PHASE] -= points @ self._units.phase
        return values

    def _observe(self) -> None:
        values, last = self._values(), self._last
        order = self._scene.assign(values)
        if len(order):
            # In a track's units all of a path's parameters are about as well known as its gain.
            variances = np.clip(last.std.gain / abs(last.paths.gain), 1e-6, 1)[order] ** 2 / 2
            covariance = np.diag(np.repeat(variances, values.shape[1]))
            self._scene.tracks.impose(values[order], covariance)
