"""The noise's levels in a grown fit: which to propose, and their update."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dwchanest.estimators.core.growth.fit import Fit
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.growth.proposals import Proposal, runs
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.noise import SYMBOLS, Levels, Noise, margin, own_level_gain
from dwchanest.model.types import ComplexArray, FloatArray

# Distortion in the average symbol, over the noise, among which the bound chooses.
DISTORTIONS = np.logspace(-1.5, 3, 28)


def even_noise(ideal: IdealLink, y: ComplexArray) -> Noise:
    """Return white noise on every symbol, chain and pilot that holds more than zeros."""
    s = ideal.sounding
    # A zero beam or pilot gives zeros by design, at least in a frame without noise.
    expected = np.broadcast_to(s.combiner.any(axis=-2)[..., None], y.shape)
    expected = expected & (s.precoder @ s.pilots).any(axis=1)[:, None]
    symbols, chains, pilots = (
        Levels.even((margin(y != 0, axis) > 0) | (margin(expected, axis) == 0)) for axis in range(3)
    )
    return Noise((symbols, chains, pilots))


def noise_proposals(fit: Fit) -> Iterator[Proposal]:
    """Yield levels of their own for outliers or for a run of them, and distortion."""
    if fit.energy < fit.ideal.problem.least_share:
        return
    noise, power, cost = fit.model.noise, abs(fit.residual) ** 2, SETTINGS.outlier_cost
    for axis, levels in enumerate(noise.axes):
        energy, samples = margin(power, axis), margin(fit.present, axis).astype(float)
        if np.count_nonzero(samples) < 2:
            continue
        # The median sets the ordinary level, so that several outliers do not hide each other.
        each = energy / np.maximum(samples, 1)
        typical = max(np.sort(each[samples > 0])[(np.count_nonzero(samples) - 1) // 2], 1e-300) / (
            1 - 1 / (3 * samples.max())
        )
        options = [
            np.where(own_level_gain(each / typical, samples) > cost, np.arange(len(each)) + 1, 0)
        ]
        if axis == SYMBOLS:
            first, last, sums, counts = runs(energy, samples)
            rest = np.maximum(energy.sum() - sums, 1e-300), samples.sum() - counts
            best = int(np.argmin(_log_variance(sums, counts) + _log_variance(*rest)))
            options.append(
                (np.arange(len(each)) >= first[best]) & (np.arange(len(each)) < last[best])
            )
        for number, added in enumerate(options):
            if not added.any():
                continue
            groups = np.where(added, added + levels.groups.max(), levels.groups)
            unweighted = energy * levels.variances
            new = replace(levels, groups=groups).fitted(unweighted, samples, cost)
            rise = _rise(energy, samples, new.variances / levels.variances)
            rise -= cost * (new.count - levels.count) + SETTINGS.fault_cost * (not levels.count)
            model = replace(fit.model, noise=noise.with_axis(axis, new))
            yield Proposal(rise, ("noise", axis, number, len(model.gains), len(model.parts)), model)
    if noise.distortion is None and fit.ideal.in_time and len(fit.model.gains):
        rise, distortion = _best_distortion(fit, power)
        model = replace(fit.model, noise=replace(noise, distortion=distortion))
        yield Proposal(rise - SETTINGS.fault_cost, "distortion", model)


def updated_noise(fit: Fit) -> tuple[Noise, float]:
    """Return the likeliest levels for the fit's residual, and the nats that they gain."""
    noise, power, rise = fit.model.noise, abs(fit.residual) ** 2, 0.0
    if noise.distortion is not None:
        before = margin(power, SYMBOLS), margin(fit.present, SYMBOLS)
        power = power * noise.distortion[:, None, None]
        gain, distortion = _best_distortion(fit, power)
        if gain < SETTINGS.fault_cost:
            distortion, rise = np.ones(len(power)), SETTINGS.fault_cost
        rise += _rise(*before, distortion / noise.distortion)
        power = power / distortion[:, None, None]
        noise = replace(noise, distortion=distortion if gain >= SETTINGS.fault_cost else None)
    for axis, levels in enumerate(noise.axes):
        if levels.groups.any():
            energy, samples = margin(power, axis), margin(fit.present, axis).astype(float)
            new = levels.fitted(energy * levels.variances, samples, SETTINGS.outlier_cost)
            change = new.variances / levels.variances
            rise += _rise(energy, samples, change) + SETTINGS.outlier_cost * (
                levels.count - new.count
            )
            power = power / np.expand_dims(change, tuple({0, 1, 2} - {axis}))
            noise = noise.with_axis(axis, new)
    return noise, rise


def _best_distortion(fit: Fit, power: FloatArray) -> tuple[float, FloatArray]:
    """Return the nats gained by noise that grows with each symbol's signal, and its levels."""
    signal = margin(abs(fit.signal) ** 2, SYMBOLS) / np.maximum(
        fit.model.noise.precision(SYMBOLS), 1e-30
    )
    options = 1 + DISTORTIONS[:, None] * signal / (signal.mean() + 1e-300)
    energy, samples = margin(power, SYMBOLS), margin(fit.present, SYMBOLS)
    rises = -samples.sum() * np.log((energy / options).sum(axis=1) / energy.sum())
    rises -= np.log(options) @ samples
    return float(rises.max()), options[rises.argmax()]


def _rise(energy: FloatArray, samples: FloatArray, change: FloatArray) -> float:
    """Return the nats gained when each member's variance is multiplied by `change`."""
    return float(
        -samples.sum() * np.log(np.sum(energy / change) / energy.sum()) - samples @ np.log(change)
    )


def _log_variance(energy: FloatArray, samples: FloatArray) -> FloatArray:
    return samples * np.log(np.maximum(energy, 1e-300) / np.maximum(samples, 1))
