"""From the coordinates of a PathSpace to the physical parameters of `Layout`."""

import numpy as np
from scipy.linalg import block_diag

from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.uncertainty import PathPosterior
from dwchanest.model.layout import Layout
from dwchanest.model.response import STEP, Geometry
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray


class Units:
    """The linear map from points to parameters. It holds no kernel, so it can be pickled.

    Attributes:
        layout: of the parameters.
        matrix: takes a point to the plane wave's parameters, shape (coordinates, coordinates).
        phase: takes it to the phase that refers its gain to elements 0 and the carrier.
        seen: which of the plane wave's parameters the sounding measures.
        curvature_steps: as in PathSpace.
        earliest_s: delays are reported from here to `period_s` later.
        period_s: the alias period; 0 where delays are not wrapped.
        alias_turn: the radians by which one period turns a gain.
    """

    def __init__(self, space: PathSpace) -> None:
        sounding, delays = space.sounding, space.delays
        self.layout, self.seen = Layout(sounding.tx, sounding.rx), space.seen
        self.curvature_steps = space.curvature_steps
        ends = space.tx, space.rx
        per_unit = np.concatenate([*(end.seen / end.reach for end in ends), [0.0]])
        lead_s = per_unit * np.concatenate([*(end.centre_m for end in ends), [0.0]])
        lead_s /= SPEED_OF_LIGHT_M_S
        lag_s = np.eye(space.coordinates)[-1] * delays.seen / delays.per_s
        self.matrix = np.diag(per_unit)
        self.matrix[:, -1] = lag_s + lead_s * (space.squint and delays.seen)
        # With one pilot there is no delay to take up the centres' lead, so the phase does.
        lead_hz = sounding.carrier_hz + delays.centre_hz * (space.squint and not delays.seen)
        self.phase = 2 * np.pi * (delays.centre_hz * lag_s - lead_hz * lead_s)
        self.earliest_s, self.period_s = delays.earliest_s, delays.period_s
        first_pilot_hz = float(sounding.offsets_hz(sounding.pilot_carriers)[0])
        self.alias_turn = 2 * np.pi * first_pilot_hz * delays.period_s
        self._inverse = np.linalg.inv(self.matrix + np.diag(~self.seen)) * self.seen
        # The kernels steer arrays without their element pattern, which stays in the gain.
        parts = self.layout.tx, self.layout.rx
        self.patterns = [
            (response, part)
            for response, part in zip(self.layout.responses, parts, strict=True)
            if isinstance(response, Geometry) and response.pattern is not None
        ]

    def parameters(self, points: FloatArray, curvatures: FloatArray | None = None) -> FloatArray:
        """Return the parameters (L, layout size) of paths, given as in `Posterior`."""
        parameters = np.zeros((len(points), self.layout.size))
        parameters[:, self.layout.plane] = points @ self.matrix
        if curvatures is not None:
            parameters[:, self.layout.curved] = curvatures[:, :-1] * self.curvature_steps
        return parameters

    def points(self, parameters: FloatArray) -> FloatArray:
        """Return the points of the plane waves that touch `parameters`, shape (L, coordinates)."""
        return parameters[:, self.layout.plane] @ self._inverse

    def wrap(self, posterior: PathPosterior) -> PathPosterior:
        """Return `posterior` with its delays in the reported alias period."""
        parameters, gains, mask, covariance = posterior
        if not self.period_s:
            return posterior
        periods = (parameters[:, self.layout.delay] - self.earliest_s) // self.period_s
        if not periods.any():
            return posterior
        parameters, turns = parameters.copy(), np.exp(-1j * self.alias_turn * periods)
        parameters[:, self.layout.delay] -= periods * self.period_s
        rotation = block_diag(np.eye(mask.sum()), *_as_real(turns))
        return PathPosterior(parameters, gains * turns, mask, rotation @ covariance @ rotation.T)

    def posterior(
        self,
        points: FloatArray,
        gains: ComplexArray,
        root: FloatArray,
        scale: float,
        curvatures: FloatArray | None = None,
    ) -> PathPosterior:
        """Return paths in physical units.

        Args:
            points: shape (L, coordinates).
            gains: shape (L,).
            root: rootᵀ root is the covariance of each point and its gain's parts, path by path,
                and then of any curvatures.
            scale: of the gains.
            curvatures: as in `Posterior`.
        """
        count, size = points.shape
        parameters = self.parameters(points, curvatures)
        factors, log_slopes = scale * np.exp(1j * points @ self.phase), 1j * self.phase
        for response, part in self.patterns:
            steps = STEP * np.eye(size)
            factors = factors / response.amplitude(parameters[:, part])
            ratios = [
                response.amplitude(self.parameters(points - step)[:, part])
                / response.amplitude(self.parameters(points + step)[:, part])
                for step in steps
            ]
            log_slopes = log_slopes + np.log(ratios).T / (2 * STEP)
        errors = root[:, : count * (size + 2)].reshape(len(root), count, size + 2)
        own = np.ascontiguousarray(errors[..., size:]).view(complex)[..., 0]
        gain_errors = factors * (own + gains * np.sum(errors[..., :size] * log_slopes, axis=2))
        mask, moves = np.zeros(parameters.shape, bool), np.zeros((len(root), *parameters.shape))
        mask[:, self.layout.plane] = self.seen
        moves[..., self.layout.plane] = errors[..., :size] @ self.matrix
        if curvatures is not None:
            curved, steps = curvatures[:, -1] > 0, self.curvature_steps
            mask[curved, self.layout.curved] = steps > 0
            bends = root[:, count * (size + 2) :].reshape(len(root), curved.sum(), len(steps))
            moves[:, curved, self.layout.curved] = bends * steps
        errors = np.c_[moves[:, mask], gain_errors.view(float)]
        return self.wrap(PathPosterior(parameters, gains * factors, mask, errors.T @ errors))


def _as_real(values: ComplexArray) -> FloatArray:
    """Return the real 2×2 matrix that multiplies by each of `values`."""
    return np.array([[values.real, -values.imag], [values.imag, values.real]]).transpose(2, 0, 1)
