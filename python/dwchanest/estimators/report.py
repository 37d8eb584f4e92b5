"""From fitted points to what a user reads: angles, delays, gains, error bars and the fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dwchanest import _kernels
from dwchanest.estimators.detection import LEAST_ENERGY
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.grids import RESOLUTION
from dwchanest.estimators.space import PathSpace
from dwchanest.model import directions
from dwchanest.model.array import array_axes
from dwchanest.model.paths import Deviations, path_factors, trusted_paths
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray, IntArray

# The misfit starts from this many samples of perfect fit, so that short frames do not alarm.
MISFIT_PRIOR_SAMPLES = 8
# So many paths at the strongest one's delay, and in line with it, are the marks of array errors.
LEAST_GHOSTS = 3


class Fit(NamedTuple):
    """L paths fitted to a frame of unit energy, in the coordinates of a PathSpace.

    Attributes:
        points: shape (L, coordinates).
        gains: shape (L,).
        stiffness: extra prior precision of each gain, as a share of its atom's energy, (L,).
        covariance: of each path's point and its gain's two parts, (L, coordinates + 2, same).
        overlap: inner products of the paths' frames, shape (L, L).
        evidence: by how much the residual would grow without each path, shape (L,).
        residual: the energy left.
        noise_var: of one sample.
    """

    points: FloatArray
    gains: ComplexArray
    stiffness: FloatArray
    covariance: FloatArray
    overlap: ComplexArray
    evidence: FloatArray
    residual: float
    noise_var: float

    @property
    def energies(self) -> FloatArray:
        """Each path's own energy, shape (L,)."""
        return self.overlap.diagonal().real


@dataclass(frozen=True, eq=False, kw_only=True)
class NarrowbandEstimate(Estimate):
    """An estimate that ignores squint: every carrier is steered as the band's centre is."""

    def channel(self, carriers: ArrayLike | None = None) -> ComplexArray:
        """Return H on signed `carriers` (by default, all), shape (carriers, rx, tx elements)."""
        tx, rx, gains = path_factors(self.sounding, self.paths, np.zeros(1))
        offsets_hz = self.sounding.offsets_hz(carriers)
        gains = gains * np.exp(-2j * np.pi * offsets_hz[:, None] * self.paths.delay_s)
        return (rx * gains[:, None, :]) @ tx[0].T


class Reporter:
    """Turns fits in one PathSpace into estimates."""

    def __init__(self, space: PathSpace) -> None:
        self._space = space
        sounding, delays = space.sounding, space.delays
        split = len(space.tx.reach)
        # A point maps linearly to the y and z parts of both directions, the delay between the
        # elements 0, and the phase that refers the gain to them and to the carrier.
        self._to_yz = np.zeros((space.coordinates, 2, 2))
        lead_s = np.zeros(space.coordinates)
        self._unseen = np.zeros((2, 2, 1))
        ends = ((sounding.tx, space.tx, slice(split)), (sounding.rx, space.rx, slice(split, -1)))
        for index, (array, end, part) in enumerate(ends):
            self._to_yz[part, :, index] = array_axes(array) * (end.seen / end.reach)[:, None]
            lead_s[part] = end.seen * end.centre_m / end.reach / SPEED_OF_LIGHT_M_S
            self._unseen[~array_axes(array)[end.seen].any(axis=0), index] = np.inf
        lag_s = np.eye(space.coordinates)[-1] * delays.seen / delays.per_s
        delay_s = lag_s + lead_s * (space.squint and delays.seen)
        offset_hz = 0.0 if delays.seen else delays.centre_hz * space.squint
        phase = 2 * np.pi * (delays.centre_hz * lag_s - (sounding.carrier_hz + offset_hz) * lead_s)
        self._map = np.c_[self._to_yz.reshape(-1, 4), delay_s, phase]
        self._first_pilot_hz = float(sounding.offsets_hz(sounding.pilot_carriers)[0])

    def estimate(
        self,
        fit: Fit,
        level: float,
        misfit: float,
        capped: bool,
        track: tuple[IntArray, FloatArray, float] | None = None,
    ) -> Estimate:
        """Return `fit` in the user's units, strongest path first.

        Args:
            fit: the paths.
            level: what `Frame.load` returned.
            misfit: from `misfit_of`.
            capped: whether the search was cut short.
            track: from a Tracker, each path's id and Doppler shift, and the largest such shift.
        """
        space = self._space
        sounding, delays = space.sounding, space.delays
        mapped = (fit.points @ self._map).T
        covariance = self._map.T @ fit.covariance[:, :-2, :-2] @ self._map
        variance = covariance.diagonal(axis1=1, axis2=2).T
        y, z, delay_s, phase = mapped[:2], mapped[2:4], mapped[4], mapped[5]
        azimuth, elevation = directions.angles_deg(y, z)
        cross = covariance.diagonal(2, axis1=1, axis2=2).T[:2]
        spread = directions.deviations_deg(y, z, variance[:2], cross, variance[2:4]) + self._unseen

        if delays.seen:
            alias_s = (delay_s - delays.earliest_s) // delays.period_s * delays.period_s
            delay_s, phase = delay_s - alias_s, phase - 2 * np.pi * self._first_pilot_hz * alias_s
        factor = np.exp(1j * phase) * (level * space.gain_scale)
        for end, array in enumerate((sounding.tx, sounding.rx)):
            if array.pattern is not None:
                factor /= array.pattern.amplitude(azimuth[end], elevation[end])
        gain = fit.gains * factor
        # The gain's error is its own, plus j·gain times the phase's.
        with_phase = fit.covariance[:, -2:, :-2] @ self._map[:, 5]
        gain_var = (
            fit.covariance[:, -1, -1]
            + fit.covariance[:, -2, -2]
            + abs(fit.gains) ** 2 * variance[5]
            + 2 * (with_phase.view(complex)[:, 0] * fit.gains.conj()).imag
        )

        order = np.argsort(-abs(gain), kind="stable")
        ids, doppler_hz, max_doppler_hz = track or (None, np.zeros(len(gain)), None)
        delay_std_s = np.sqrt(variance[4]) if delays.seen else np.full(len(gain), np.inf)
        gain_std = abs(factor) * np.sqrt(abs(gain_var))
        table = np.concatenate(
            [azimuth, elevation, *spread, [delay_s, doppler_hz, delay_std_s, gain_std]]
        ).take(order, axis=1)
        aod, aoa, aod_el, aoa_el, *angle_std, delay_s, doppler_hz, delay_std_s, gain_std = table
        return (Estimate if space.squint else NarrowbandEstimate)(
            sounding=sounding,
            paths=trusted_paths(
                aod_deg=aod,
                aoa_deg=aoa,
                delay_s=delay_s,
                gain=gain[order],
                aod_el_deg=aod_el,
                aoa_el_deg=aoa_el,
                doppler_hz=doppler_hz,
            ),
            std=Deviations(*angle_std[:2], delay_std_s, gain_std, *angle_std[2:]),
            noise_var=fit.noise_var * (level * space.noise_scale) * (level * space.noise_scale),
            explained=max(1 - fit.residual, 0.0) if len(gain) else 0.0,
            misfit=misfit,
            capped=capped,
            ids=None if ids is None else ids[order],
            max_doppler_hz=max_doppler_hz,
        )


def misfit_of(space: PathSpace, frame: _kernels.Frame, fit: Fit) -> float:
    """Return how far the frame's residual is from white noise, where a wrong model shows most.

    Element and chain errors, near sources and diffuse echoes leave energy at the strongest path's
    delay, spread over the beams. An uneven frequency response leaves it in that path's direction,
    spread over the pilots. The misfit is the larger of the two, per sample, over the noise.
    """
    if not len(fit.gains):
        return 1.0
    energies = fit.energies
    strongest = int(energies.argmax())
    by_beam, beams, by_pilot, pilots = frame.structure(fit.points[strongest])
    if len(energies) > LEAST_GHOSTS:
        by_beam += _ghost_energy(space, fit, strongest)

    def excess(energy: float, count: float) -> float:
        spare = space.samples - count - len(energies) * (space.coordinates + 2) / 2
        rest = (fit.residual - energy) / spare if spare > count else fit.noise_var
        noise_var = max(rest if rest > 0 else fit.noise_var, LEAST_ENERGY / count)
        return (energy / noise_var + MISFIT_PRIOR_SAMPLES) / (count + MISFIT_PRIOR_SAMPLES)

    return max(excess(by_beam, max(beams, 1)), excess(by_pilot, max(pilots, 1)))


def _ghost_energy(space: PathSpace, fit: Fit, strongest: int) -> float:
    """Return the energy of weak paths that have soaked up the strongest path's array errors."""
    close = abs(fit.points - fit.points[strongest]) < RESOLUTION / 3
    if close[:, -1].sum() <= LEAST_GHOSTS or not space.delays.seen:
        return 0.0
    split = len(space.tx.reach)
    in_line = close[:, :split].all(axis=1) ^ close[:, split:-1].all(axis=1)
    ghosts = close[:, -1] & in_line & (fit.energies < fit.energies[strongest] / 4)
    return float(fit.energies[ghosts].sum()) if ghosts.sum() >= LEAST_GHOSTS else 0.0


def no_paths(space: PathSpace) -> Fit:
    """Return the fit that takes the whole frame for noise."""
    size = space.coordinates + 2
    return Fit(
        points=np.zeros((0, space.coordinates)),
        gains=np.zeros(0, complex),
        stiffness=np.zeros(0),
        covariance=np.zeros((0, size, size)),
        overlap=np.zeros((0, 0), complex),
        evidence=np.zeros(0),
        residual=1.0,
        noise_var=1 / space.samples,
    )
