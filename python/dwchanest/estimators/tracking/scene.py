"""The paths that are being followed: the kernel's tracks, with their ids.

A track's parameters are a point of the PathSpace, the log of its gain's size, and its gain's phase.
That gain is the fitted one times the frame's level, so it does not depend on the other paths.
The tracks of a grown model have further parameters in front of these.
"""

import numpy as np

from dwchanest import _kernels
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.core.units import Units
from dwchanest.estimators.tracking.identities import Identities, others, pair
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

# The last three parameters of a track, and what unlocked radios add to each.
DELAY, AMPLITUDE, PHASE = -3, -2, -1
TIMING, GAIN, CARRIER = range(3)


def track_values(points: FloatArray, gains: ComplexArray, level: float) -> FloatArray:
    """Return the parameters of paths on a frame of this level, shape (L, coordinates + 2)."""
    logs = np.log(gains + 1e-300)
    return np.column_stack([points, logs.real + np.log(level), logs.imag])


def track_variances(posterior: Posterior) -> FloatArray:
    """Return the variance of each of those parameters."""
    own = posterior.covariance.diagonal(axis1=1, axis2=2).copy()
    along = np.column_stack([posterior.gains.real, posterior.gains.imag])
    power = abs(posterior.gains) ** 2 + 1e-100
    radial = np.einsum("li,lij,lj->l", along, posterior.covariance[:, -2:, -2:], along) / power
    own[:, AMPLITUDE], own[:, PHASE] = radial / power, (own[:, -2:].sum(axis=1) - radial) / power
    return np.maximum(own, 1e-30)


class Scene:
    """Tracks and their ids, kept in one order.

    Args:
        space: of the paths.
        units: of its points.
    """

    def __init__(self, space: PathSpace, units: Units) -> None:
        delays = space.delays
        centre_hz = space.sounding.carrier_hz + delays.centre_hz
        self._delay_per_radian = delays.seen * delays.per_s / (2 * np.pi * centre_hz)
        self._point = slice(AMPLITUDE - space.coordinates, AMPLITUDE)
        self._size = space.coordinates + 2
        self.tracks = _kernels.Tracks(self._size, self._delay_per_radian)
        self.ids = Identities()
        self._to_turns = np.r_[units.phase, 0, 1] / (2 * np.pi)

    def __len__(self) -> int:
        return len(self.ids.live)

    def points(self) -> FloatArray:
        """Return where the paths are expected, shape (L, coordinates)."""
        return np.ascontiguousarray(self.tracks.mean()[:, self._point])

    def doppler_hz(self, ahead_s: float) -> FloatArray:
        """Return how fast each path's gain turns at the arrays' elements 0, shape (L,)."""
        return self.tracks.rates(ahead_s)[:, self._point.start :] @ self._to_turns

    def advance(self, elapsed_s: float, interval_s: float) -> None:
        """Move on to the next frame."""
        self.tracks.advance(elapsed_s, interval_s)
        self.ids.advance(elapsed_s)

    def keep(self, kept: IntArray) -> None:
        """Keep these paths, in this order. The others vanish."""
        self.ids.keep(kept, self.points(), self.tracks.rates()[:, self._point])
        self.tracks.keep(kept.tolist())

    def drop(self, paths: list[int]) -> None:
        """Let these paths vanish."""
        self.keep(others(len(self), paths))

    def add(self, values: FloatArray) -> None:
        """Add paths that are yet to be measured in this frame."""
        unknown = np.full(values.shape, np.inf)
        self.add_known(values, unknown, np.zeros(values.shape), unknown)

    def add_known(
        self, values: FloatArray, variances: FloatArray, rates: FloatArray, spreads: FloatArray
    ) -> None:
        """Add paths that earlier frames have measured; `spreads` are their rates' variances."""
        self.tracks.add(values, variances, rates, spreads, False)
        self.ids.add(values[:, self._point])

    def assign(self, values: FloatArray, shift: float = 0.0) -> IntArray:
        """Make the tracks those of these paths, and return the path of each track.

        Args:
            values: the paths of the present frame.
            shift: by how much its timing has delayed them.
        """
        if values.shape[1] != self._size:
            self._resize(values.shape[1])
        expected = self.points()
        expected[:, -1] += shift
        new, old = pair(values[:, self._point], expected)
        self.keep(old)
        rest = others(len(values), new)
        self.add(values[rest])
        return np.concatenate([new, rest])

    def name(self, points: FloatArray) -> tuple[IntArray, IntArray]:
        """Return the id and the track of paths at `points`. A track of -1 is none."""
        tracks = np.full(len(points), -1)
        new, old = pair(points, self.points())
        tracks[new] = old
        return self.ids.of(tracks), tracks

    def _resize(self, size: int) -> None:
        """Start the tracks again where they are, with another number of parameters."""
        first, values = self._point.start, np.zeros((len(self), size))
        values[:, first:] = self.tracks.mean()[:, first:]
        self._size, self.tracks = size, _kernels.Tracks(size, self._delay_per_radian)
        unknown = np.full(values.shape, np.inf)
        self.tracks.add(values, unknown, np.zeros(values.shape), unknown, False)

    def restart(self, values: FloatArray, variances: FloatArray, span_s: float) -> None:
        """Replace all tracks by paths that have kept still, to each other, for `span_s`."""
        rates = np.zeros(values.shape)
        if len(self):
            rates[:, PHASE] = self.tracks.rates()[self.tracks.reference, PHASE]
        order = self.assign(values)
        self.tracks.keep([])
        spreads = rate_variances(variances[order], span_s)
        self.tracks.add(values[order], variances[order], rates, spreads, True)


def rate_variances(variances: FloatArray, span_s: float) -> FloatArray:
    """Return those of the slopes of lines fitted over `span_s`, from those of their means."""
    return 12 * variances / span_s**2
