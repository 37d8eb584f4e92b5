"""From a posterior to what a user reads: angles, delays and gains, with their error bars."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from dwchanest import _kernels
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.core.units import Units
from dwchanest.estimators.estimate import POOR_MISFIT, Estimate
from dwchanest.estimators.uncertainty import PathPosterior, PathUncertainty
from dwchanest.model.observation import simulate
from dwchanest.model.paths import Deviations, Paths, channel_terms, plane_waves_of, trusted_paths
from dwchanest.model.response import Flat, response_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray, IntArray

# A fault that leaves the angles in doubt counts as this misfit, for programs that read `poor_fit`.
DOUBTFUL_MISFIT = 2 * POOR_MISFIT

CAPPED = (
    "The search stopped at max_paths with more left to find, so the channel is incomplete. "
    "Raise max_paths."
)
UNFINISHED = (
    "The search ended on its round limit, so paths may be missing or wrong. "
    "A sounding with more beams or pilots makes it easier."
)
NO_SQUINT = (
    "Beam squint was ignored although it matters on this link, so paths split and the error bars "
    "and expected NMSE are too small. Leave squint on."
)
POOR_FIT = (
    "The residual is not noise (misfit {:.1f}), and the error bars are widened to match. "
    "Check that the sounding describes the arrays, and calibrate."
)


class Outcome(NamedTuple):
    """A finished fit of paths alone.

    Attributes:
        posterior: the paths.
        level: what `Frame.load` returned.
        misfit: as in `Estimate`.
        capped: as in `Estimate`.
        elbo: as in `Estimate`.
        warnings: beyond those that follow from `misfit` and `capped`.
        doubtful: whether one of those says that the angles cannot be trusted.
    """

    posterior: Posterior
    level: float
    misfit: float
    capped: bool
    elbo: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()
    doubtful: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class NarrowbandEstimate(Estimate):
    """An estimate that ignores squint: every carrier is steered as the band's centre is."""

    def channel(self, carriers: ArrayLike | None = None) -> ComplexArray:
        """Return H on signed `carriers` (by default, all), shape (carriers, rx, tx elements)."""
        s, paths = self.sounding, self.paths
        tx, rx, gains, path = channel_terms(s, paths, np.zeros(1))
        gains = gains * np.exp(-2j * np.pi * s.offsets_hz(carriers)[:, None] * paths.delay_s[path])
        return (rx * gains[:, None, :]) @ tx[0].T


class Reporter:
    """Turns posteriors in one PathSpace into estimates.

    Args:
        space: of the paths.
        threshold: the energy that a path needs to be found, in noise variances.
    """

    def __init__(self, space: PathSpace, threshold: float) -> None:
        self._space, self._threshold = space, threshold
        self.units = Units(space)
        self._describer = _describer(space, self.units)
        s = space.sounding
        # Squint matters once a wave takes a tenth of a sample to cross an array.
        aperture_m = max(response.aperture_m for response in self.units.layout.responses)
        ignored = not space.squint and aperture_m * s.sample_rate > SPEED_OF_LIGHT_M_S / 10
        self._warnings = (NO_SQUINT,) if ignored else ()
        # The whitened energy of a path with a gain of 1, on average over its directions.
        sent = s.precoder.conj().swapaxes(-1, -2) @ s.precoder
        power = np.sum(s.pilots.conj() * (sent @ s.pilots)).real
        self.unit_energy = power * space.samples / (s.symbols * len(s.pilot_carriers))
        self.unit_energy *= (space.tx.response.level * space.rx.response.level) ** 2

    def estimate(
        self,
        outcome: Outcome,
        track: tuple[IntArray, FloatArray, float] | None = None,
        y: ComplexArray | None = None,
        find_residual: Callable[[], ComplexArray] | None = None,
    ) -> Estimate:
        """Return `outcome` in the user's units, strongest path first.

        Args:
            outcome: the fit.
            track: from a Tracker, each path's id and Doppler shift, and the largest such shift.
            y: the frame, to keep for `Estimate.residual`.
            find_residual: what gives that residual, so that the frame need not be kept.
        """
        q, scale = outcome.posterior, outcome.level * self._space.gain_scale
        inflation = inflation_of(outcome.misfit)
        source = partial(physical, self.units, q, scale, inflation)
        if self._describer is None:
            paths, std, order = self.describe(source())
            if track:
                paths = trusted_paths(**vars(paths) | {"doppler_hz": track[1][order]})
        else:
            covariance = q.covariance * inflation if inflation > 1 else q.covariance
            table, gain, order = self._describer.describe(q.points, q.gains, covariance, scale)
            doppler_hz = track[1][order] if track else np.zeros(len(gain))
            paths, std = plane_waves_of(table, gain, doppler_hz)
            if q.curvatures is not None:
                paths, std = _with_ranges(self.units, q, inflation, order, paths, std)
        more: dict[str, Any] = {}
        if find_residual is not None:
            more["find_residual"] = find_residual
        elif y is not None:
            more["find_residual"] = partial(_residual, y.copy(), self._space.sounding, paths)
        if track:
            more |= {"ids": track[0][order], "max_doppler_hz": track[2]}
        noise_rms = outcome.level * self._space.noise_scale
        return self.assemble(
            paths,
            std,
            source,
            q.evidence / q.noise_var,
            noise_var=q.noise_var * noise_rms * noise_rms,
            explained=max(1 - q.residual, 0.0) if len(q.gains) else 0.0,
            misfit=max(outcome.misfit, DOUBTFUL_MISFIT * outcome.doubtful),
            capped=outcome.capped,
            elbo=outcome.elbo,
            warnings=self._warnings
            + outcome.warnings
            + fit_warnings(outcome.misfit, outcome.capped),
            **more,
        )

    def describe(self, posterior: PathPosterior) -> tuple[Paths, Deviations, IntArray]:
        """Return the paths strongest first, their error bars, and where each stood before."""
        parameters, gains, mask, covariance = posterior
        layout, fitted = self.units.layout, int(mask.sum())
        path, column = mask.nonzero()
        rows, columns = np.nonzero(path[:, None] == path)
        own = np.zeros((len(gains), layout.size, layout.size))
        own[path[rows], column[rows], column[columns]] = covariance[rows, columns]
        gain_std = np.sqrt(abs(covariance.diagonal()[fitted:].reshape(-1, 2).sum(axis=1)))
        order = np.argsort(-abs(gains), kind="stable")
        std = layout.deviations(parameters[order], own[order], gain_std[order], mask[order])
        return layout.to_paths(parameters[order], gains[order]), std, order

    def assemble(
        self,
        paths: Paths,
        std: Deviations,
        source: "partial[PathPosterior]",
        evidence: FloatArray,
        *,
        noise_var: float,
        **fields: Any,
    ) -> Estimate:
        """Return the estimate of `paths`.

        Args:
            paths: as reported.
            std: their error bars.
            source: returns them with their joint covariance.
            evidence: each one's, in noise variances.
            noise_var: per antenna.
            fields: the other fields of `Estimate`.
        """
        space = self._space
        # Energies spread evenly in dB: as many paths lie in each decade below the threshold as in
        # the one above it. With no path at all, one may lie just below.
        limit = SETTINGS.weak_thresholds * self._threshold
        weak = len([each for each in evidence.tolist() if each < limit])
        unseen = weak / math.log(SETTINGS.weak_thresholds) if len(evidence) else 1.0
        unseen_power = unseen * self._threshold * noise_var / self.unit_energy
        return (Estimate if space.squint else NarrowbandEstimate)(
            sounding=space.sounding,
            paths=paths,
            std=std,
            noise_var=noise_var,
            uncertainty=PathUncertainty(space.sounding, source, unseen_power, space.squint),
            **fields,
        )


def inflation_of(misfit: float) -> float:
    """Return the factor on variances: where the residual is not noise, the misfit."""
    return misfit if misfit > POOR_MISFIT else 1.0


def fit_warnings(misfit: float, capped: bool) -> tuple[str, ...]:
    """Return the warning that goes with `Estimate.poor_fit`, if it is set."""
    if capped:
        return (CAPPED,)
    return (POOR_FIT.format(misfit),) if misfit > POOR_MISFIT else ()


def _residual(y: ComplexArray, sounding: Sounding, paths: Paths) -> ComplexArray:
    return y - simulate(sounding, paths)


def _with_ranges(
    units: Units, q: Posterior, inflation: float, order: IntArray, paths: Paths, std: Deviations
) -> tuple[Paths, Deviations]:
    """Return the kernel's description of `q`, which is in this `order`, with its curvatures."""
    assert q.curvatures is not None and q.root is not None
    layout, steps, curved = units.layout, units.curvature_steps, q.curvatures[:, -1] > 0
    parameters = units.parameters(q.points, q.curvatures)[order]
    errors = np.full(parameters.shape, np.inf)
    variances = (
        np.square(q.root[:, q.covariance[..., 0].size :]).sum(axis=0).reshape(-1, len(steps))
    )
    own = np.sqrt(variances * (inflation * q.noise_var / 2)) * steps
    errors[curved, layout.curved] = np.where(steps, own, np.inf)
    angles = (paths.aod_deg, paths.aod_el_deg), (paths.aoa_deg, paths.aoa_el_deg)
    return (
        trusted_paths(**vars(paths) | layout.curvature_fields(parameters, *angles)),
        replace(std, **layout.range_deviations(parameters, errors[order])),
    )


def physical(units: Units, q: Posterior, scale: float, inflation: float) -> PathPosterior:
    """Return `q` in physical units, with its gains times `scale` and its variances inflated."""
    if q.root is not None:
        root = q.root * math.sqrt(inflation * q.noise_var / 2)
    else:
        values, vectors = np.linalg.eigh(inflation * q.covariance)
        roots = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.swapaxes(1, 2)
        root = block_diag(np.zeros((0, 0)), *roots)
    return units.posterior(q.points, q.gains, root, scale, q.curvatures)


def _describer(space: PathSpace, units: Units) -> _kernels.Units | None:
    """Return the kernel that describes paths, if both arrays are isotropic and in the y-z plane.

    Its matrix takes a point to the y parts of both directions, their z parts, the delay and the
    gain's phase. In NumPy this step costs more than the whole fit of a tracked frame.
    """
    to_yz = np.zeros((space.coordinates, 2, 2))
    arrays = space.sounding.tx, space.sounding.rx
    for index, (array, part) in enumerate(zip(arrays, space.parts, strict=True)):
        response = response_of(array)
        if not isinstance(response, Flat) or response.pattern or response.axes[:, 0].any():
            return None
        to_yz[:, :, index] = units.matrix[:, part] @ response.axes[:, 1:]
    matrix = np.c_[to_yz.reshape(-1, 4), units.matrix[:, -1], units.phase]
    return _kernels.Units(
        np.ascontiguousarray(matrix), units.earliest_s, units.period_s, units.alias_turn
    )
