"""A refined fit of the grown model, with its covariance and its bound."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dwchanest.estimators.core.elbo import cost_of_paths
from dwchanest.estimators.core.growth.fit import CURVATURE, DOPPLER, Fit, Model, refine
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.growth.noise_levels import updated_noise
from dwchanest.estimators.core.misfit import misfit
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.types import BoolArray, FloatArray


class Grown:
    """A refined fit with its covariance and its bound.

    Attributes:
        fit: the means.
        covariance: of the fit's unknowns.
        evidence: each path's, in noise variances.
        weak_paths: how many are not far above the threshold.
        complexity: what the paths and parts take from the bound, in nats.
        elbo: in nats.
    """

    def __init__(self, fit: Fit, tolerance: float) -> None:
        for _ in range(SETTINGS.most_rounds // 4):
            fit = refine(fit, tolerance)
            if fit.model.noise.is_white:
                break
            noise, rise = updated_noise(fit)
            if rise < SETTINGS.least_rise:
                break
            fit = fit.on(replace(fit.model, noise=noise))
        self.fit, self.model, prior = fit, fit.model, fit.ideal.problem.prior
        self.covariance, log_volume = fit.posterior()
        self.evidence = self._path_evidence()
        self.weak_paths = int(np.count_nonzero(prior.is_weak(self.evidence)))
        points = fit.ideal.units.points(fit.model.parameters)
        self.complexity = fit.penalty() + log_volume + self._growth_cost()
        self.complexity -= prior.log_probability(points, self.evidence)
        self.elbo = fit.log_likelihood() + fit.noise_terms() - self.complexity
        # The prior has no paths whose large gains cancel, which would fit any smooth error.
        own = fit.atom_energies @ abs(fit.model.gains) ** 2
        if own > SETTINGS.most_cancelled * np.vdot(fit.signal, fit.signal).real:
            self.elbo -= fit.samples * SETTINGS.fault_cost

    @property
    def lacks_samples(self) -> bool:
        """Whether the frame has gaps, so that the bound is of fewer samples than a plain fit's."""
        return self.fit.present is not self.fit.ideal.observed

    @property
    def is_phase_needed(self) -> bool:
        """Whether the symbols have free phases that are far from equal."""
        phases = self.model.phases
        if phases is None:
            return False
        weights = np.sum(abs(self.fit.signal) ** 2, axis=(1, 2))
        steps = np.exp(1j * np.diff(phases)) * np.sqrt(weights[1:] * weights[:-1])
        # A steady turn is drift or Doppler.
        return bool(abs(steps.sum()) < 0.8 * abs(steps).sum())

    @property
    def has_grown(self) -> bool:
        """Whether the model holds more than plane waves, and the drift that a plain fit has."""
        model, ideal = self.model, self.fit.ideal
        expected = SETTINGS.least_rise if ideal.problem.drift else 0
        return bool(
            model.mask[:, ideal.layout.plane.stop :].any()
            or any(part.cost > expected for part in model.parts)
            or not model.noise.is_white
            or model.phases is not None
        )

    @cached_property
    def misfit(self) -> float:
        """As in `Estimate`."""
        fit = self.fit
        if not len(self.evidence):
            return 1.0
        atom = fit.frames[np.argmax(fit.atom_energies * abs(self.model.gains) ** 2)]
        match, own, structure = atom.conj() * fit.residual, abs(atom) ** 2, []
        for axes in (2, (0, 1)):
            energy = own.sum(axis=axes)
            explained = abs(match.sum(axis=axes)[energy > 0]) ** 2 / energy[energy > 0]
            structure += [float(explained.sum()), explained.size]
        return misfit(structure, fit.energy, fit.freedom, fit.ideal.problem.least_share)

    @cached_property
    def group_evidence(self) -> dict[int, float]:
        """The log Bayes factor of each group of unknowns but gains, by Savage and Dickey."""
        values, groups, variances = self.fit.unknowns
        count, evidence = 3 * len(self.evidence), {}
        for group in set(groups.tolist()) - {len(variances) - 1, *range(0, count, 3)}:
            members = np.flatnonzero(groups == group)
            own = self.covariance[np.ix_(members, members)] / variances[group]
            distance = values[members] @ np.linalg.solve(own, values[members]) / variances[group]
            evidence[group] = float(distance + np.linalg.slogdet(own)[1]) / 2
        return evidence

    def _path_evidence(self) -> FloatArray:
        """Return each path's, with the parts held: they could otherwise scale all gains alike."""
        gains, fitted = self.model.gains, int(self.model.mask.sum())
        size = fitted + 2 * len(gains)
        covariance = self.fit.posterior(size)[0] if self.model.parts else self.covariance
        index = np.arange(fitted, size).reshape(-1, 2)
        # The phase is free to turn with the path's position, so the magnitude alone counts.
        along = np.c_[gains.real, gains.imag] / (abs(gains)[:, None] + 1e-300)
        variance = np.einsum(
            "la,lab,lb->l", along, covariance[index[..., None], index[:, None]], along
        )
        return abs(gains) ** 2 / (2 * variance + 1e-300)

    def _growth_cost(self) -> float:
        cost = sum(part.cost for part in self.model.parts)
        cost += SETTINGS.fault_cost * sum(bool(levels.count) for levels in self.model.noise.axes)
        for kind in (CURVATURE, DOPPLER):
            cost += cost_of(kind, int(paths_with(self.fit.ideal, self.model, kind).sum()))
        return cost


def columns_of(ideal: IdealLink, kind: int) -> BoolArray:
    """Return which parameters the curvature, or the Doppler shift, can add."""
    layout = ideal.layout
    columns = np.zeros(layout.size, bool)
    if kind == DOPPLER:
        columns[layout.doppler] = ideal.in_time
    else:
        columns[layout.curved] = ideal.units.curvature_steps > 0
    return columns


def paths_with(ideal: IdealLink, model: Model, kind: int) -> BoolArray:
    """Return which paths have curvature, or a Doppler shift."""
    return model.mask[:, columns_of(ideal, kind)].any(axis=1)


def cost_of(kind: int, paths: int) -> float:
    """Return the prior cost of so many curved, or moving, paths."""
    return cost_of_paths(
        SETTINGS.curvature_cost if kind == CURVATURE else SETTINGS.fault_cost, paths
    )
