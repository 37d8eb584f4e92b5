"""From fitted components to what a user reads: clusters, paths and the channel's error."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.misfit import MISFIT_PRIOR_SAMPLES
from dwchanest.estimators.core.posterior import Posterior
from dwchanest.estimators.core.report import Outcome, Reporter
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.units import Units
from dwchanest.estimators.dense.component import Component
from dwchanest.estimators.dense.fit import DenseFit
from dwchanest.estimators.dense.posterior import DensePosterior
from dwchanest.estimators.dense.settings import SETTINGS as DENSE
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.uncertainty import PathUncertainty
from dwchanest.model.clusters import SPREAD_OF, Clusters, Taper
from dwchanest.model.observation import observe_channel
from dwchanest.model.types import ComplexArray, FloatArray

# The variance's mean over the band is taken on about this many carriers.
MEAN_CARRIERS = 64


class _Error(NamedTuple):
    """One cluster's posterior variance: its `power`, less what the frame told of each mode."""

    power: float
    told: FloatArray
    taper: Taper


@dataclass(frozen=True, eq=False)
class DenseUncertainty:
    """The errors of the paths and of the clusters, taken as independent.

    The clusters' variances are multiplied by `inflation`.
    """

    paths: PathUncertainty
    errors: tuple[_Error, ...]
    inflation: float = 1.0

    @property
    def nmse_db(self) -> float:
        """The expected NMSE over the band."""
        s = self.paths.sounding
        offsets_hz = s.offsets_hz()[:: max(s.fft_len // MEAN_CARRIERS, 1)]
        entries = s.fft_len * s.tx.elements * s.rx.elements
        error, energy = self.paths.totals
        energy += entries * self.paths.unseen_power
        for power, told, taper in self.errors:
            tx, rx, band = (
                np.mean(abs(modes) ** 2, axis=0)
                for modes in (taper.tx, taper.rx, taper.over_band(offsets_hz))
            )
            error += self.inflation * entries * max(power - tx @ (told @ band) @ rx, 0)
            energy += entries * power
        return float(10 * np.log10(max(error / energy, 1e-30)))

    def variance(self, offsets_hz: FloatArray) -> FloatArray:
        """Return the expected |error|² of each entry of H, shape (K, rx elements, tx elements)."""
        total = self.paths.variance(offsets_hz)
        for power, told, taper in self.errors:
            matrices = abs(taper.rx) ** 2 @ told.transpose(2, 1, 0) @ abs(taper.tx.T) ** 2
            known = np.tensordot(abs(taper.over_band(offsets_hz)) ** 2, matrices, 1)
            total += self.inflation * np.maximum(power - known, 0)
        return total


def dense_estimate(
    reporter: Reporter, ascent: Ascent, y: ComplexArray, fit: DenseFit, elbo: tuple[float, ...]
) -> Estimate:
    """Return `fit`, of the frame `y` that `ascent` holds, in the user's units."""
    posterior = fit.posterior
    own, in_channel = _paths(ascent, fit)
    # A cluster may stand for a path that had no room.
    capped = ascent.capped and len(own.gains) >= ascent.problem.max_paths
    outcome = Outcome(own, ascent.level, _misfit(posterior), capped, elbo)
    estimate = reporter.estimate(outcome)
    of_paths = reporter.estimate(outcome._replace(posterior=in_channel)).uncertainty
    scale = ascent.level * ascent.space.gain_scale
    clusters, errors = clusters_of(reporter.units, posterior, scale)
    assert isinstance(of_paths, PathUncertainty)
    faint = sum(c.power for c, s in fit.each(False) if s.evidence < DENSE.faint_nats)
    unseen = of_paths.unseen_power * bool(len(estimate.paths)) + faint * scale**2
    estimate = replace(
        estimate,
        clusters=clusters,
        explained=max(1 - posterior.residual_energy, 0.0),
        uncertainty=DenseUncertainty(
            replace(of_paths, unseen_power=unseen), errors, _inflation(posterior)
        ),
    )
    return replace(estimate, find_residual=partial(_residual, y.copy(), estimate))


def clusters_of(
    units: Units, posterior: DensePosterior, scale: float
) -> tuple[Clusters, tuple[_Error, ...]]:
    """Return the posterior's clusters, strongest first, with gains multiplied by `scale`."""
    pairs = zip(posterior.components, posterior.precisions, strict=True)
    found = [(c, omega) for c, omega in pairs if not c.specular]
    if not found:
        return Clusters(), ()
    layout = units.layout
    centres = np.array([c.centre for c, _ in found])
    parameters = units.parameters(centres)
    amplitudes = np.ones(len(found))
    for response, part in units.patterns:
        amplitudes = amplitudes * response.amplitude(parameters[:, part])
    powers = np.array([c.power for c, _ in found]) * scale**2
    order = np.argsort(-powers / amplitudes**2, kind="stable")

    spreads = np.array([c.spreads for c, _ in found]) * units.matrix.diagonal()
    covariance = np.zeros((len(found), layout.size, layout.size))
    covariance[:, layout.plane, layout.plane] = spreads[:, :, None] ** 2 * np.eye(len(units.seen))
    seen = np.zeros(parameters.shape, bool)
    seen[:, layout.plane] = units.seen
    widths = layout.deviations(parameters, covariance, powers, seen)
    middles = layout.to_paths(parameters, amplitudes + 0j)

    tapers, errors = [], []
    for index in order:
        c, omega = found[index]
        taper = _taper(c, scale * np.exp(1j * c.centre @ units.phase) / amplitudes[index])
        snr = c.shared_prior * c.energy * omega
        tapers.append(taper)
        errors.append(_Error(powers[index], scale**2 * c.prior * snr / (1 + snr), taper))
    values = {name: getattr(middles, name)[order] for name in SPREAD_OF}
    values |= {spread: getattr(widths, name)[order] for name, spread in SPREAD_OF.items()}
    power = (powers / amplitudes**2)[order]
    return Clusters(**values, power=power, tapers=tuple(tapers)), tuple(errors)


def _taper(c: Component, factor: complex) -> Taper:
    delays, (tx, rx, delay) = c.space.space.delays, c.modes
    lags_s = delay.offsets[:, 0] * (delays.seen / delays.per_s)
    phasors = np.exp(2j * np.pi * delays.centre_hz * lags_s)[:, None]
    return Taper(
        gains=c.gains * factor,
        tx=tx.extended(c.space.element_slopes[0], c.gains.shape[0]),
        rx=rx.extended(c.space.element_slopes[1], c.gains.shape[1]),
        lag_gains=delay.rays[:, : c.gains.shape[2]] * phasors,
        lags_s=lags_s,
    )


def _paths(ascent: Ascent, fit: DenseFit) -> tuple[Posterior, Posterior]:
    """Return the specular paths with their own errors, and with those that reach the channel.

    The first count the clusters as noise. The second do not, since a cluster makes up for what a
    path takes from it.
    """
    noise_var, pairs = fit.posterior.noise_var, fit.each(True)
    if not pairs:
        none = ascent.problem.no_paths._replace(noise_var=noise_var)
        return none, none
    points = np.array([c.centre for c, _ in pairs])
    gains = np.array([c.gains.flat[0] for c, _ in pairs])
    # White noise gives the correlation between the paths' errors; their sizes are then rescaled.
    ridge = np.zeros(len(gains))
    q = Posterior(*ascent.frame.refine(points, gains, ridge, 0, 0.0, SETTINGS.least_noise))
    ascent.restore(ascent.posterior)
    count, evidence = points.shape[1], np.array([s.evidence for _, s in pairs])

    def scaled(variances: FloatArray) -> Posterior:
        scales = np.sqrt(variances) * np.ones(count + 2)
        shrink = (q.noise_var / noise_var) ** 0.5
        return q._replace(
            gains=gains,
            covariance=q.covariance * scales[:, :, None] * scales[:, None, :],
            root=None if q.root is None else q.root * scales.ravel() * shrink,
            evidence=evidence * noise_var,
            noise_var=noise_var,
        )

    information = np.array([s.fisher.diagonal()[-count:] for _, s in pairs]) + 1e-30
    white = 2 * q.energies[:, None] / q.noise_var
    moves = np.where(ascent.space.seen, white / information, 1)
    sizes = white / (2 * evidence[:, None] + 1e-30)
    levels = np.array([[s.noise_var] for _, s in pairs]) / q.noise_var
    own = np.c_[moves, sizes, sizes]
    return scaled(np.maximum(levels + DENSE.fitted_around * (own - levels), own)), scaled(levels)


def _inflation(posterior: DensePosterior) -> float:
    """Return the factor on the variances of maps, from how far their gains exceed their prior."""
    clusters = [c for c in posterior.components if not c.specular]
    if all(c.is_gaussian for c in clusters):
        return 1.0
    excess = sum(np.vdot(c.gains, c.gains / c.prior).real for c in clusters) / posterior.freedom
    return float(max(excess, 1) ** DENSE.excess_exponent)


def _misfit(posterior: DensePosterior) -> float:
    """Return how far the residual is from white: its largest power on a symbol, chain or pilot.

    Whatever is left at one delay would have become a cluster, so faults show only here.
    """
    power = abs(posterior.residual.astype(complex)) ** 2
    misfit = 1.0
    for axes in ((1, 2), (0, 2), (0, 1)):
        means = power.mean(axis=axes)
        if np.count_nonzero(means):
            count = power.size / len(means)
            # The largest of many means lies a few deviations up by chance.
            chance = 1 + 4 / np.sqrt(count + MISFIT_PRIOR_SAMPLES)
            misfit = max(misfit, means.max() / np.median(means[means > 0]) / chance)
    return float(misfit)


def _residual(y: ComplexArray, estimate: Estimate) -> ComplexArray:
    s = estimate.sounding
    return y - observe_channel(s, estimate.channel(s.pilot_carriers))
