"""Proposals that concern paths: new ones, their curvature and Doppler shift, and every removal."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dwchanest.estimators.core import detection
from dwchanest.estimators.core.elbo import complexity
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.growth.fit import CURVATURE, DOPPLER, Model
from dwchanest.estimators.core.growth.grown import Grown, columns_of, cost_of, paths_with
from dwchanest.estimators.core.growth.link import IdealLink
from dwchanest.estimators.core.growth.noise_levels import even_noise
from dwchanest.estimators.core.growth.proposals import Proposal, drift_part
from dwchanest.estimators.core.posterior import cancelled
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.core.units import Units
from dwchanest.model.hardware import scatter_share
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray, IntArray


def start_model(
    ideal: IdealLink, y: ComplexArray, parameters: FloatArray, free_phases: bool = False
) -> Model:
    """Return plane waves with these `parameters` on ideal hardware, for the scaled frame `y`."""
    size = ideal.layout.size
    drifts = ideal.problem.drift and not free_phases
    empty = Model(
        np.zeros((0, size)),
        np.zeros((0, size), bool),
        np.zeros(0, complex),
        np.zeros((0, 3)),
        (drift_part(ideal),) if drifts else (),
        even_noise(ideal, y),
    )
    return with_paths(ideal, empty, parameters)


def with_paths(ideal: IdealLink, model: Model, parameters: FloatArray) -> Model:
    """Return `model` with more plane waves, whose gains the next fit finds."""
    mask = np.zeros(parameters.shape, bool)
    mask[:, ideal.layout.plane] = ideal.units.seen
    return replace(
        model,
        parameters=np.concatenate([model.parameters, parameters]),
        mask=np.concatenate([model.mask, mask]),
        gains=np.concatenate([model.gains, np.zeros(len(mask))]),
        variances=np.concatenate([model.variances, np.ones((len(mask), 3))]),
    )


def distinct(space: PathSpace, points: FloatArray) -> BoolArray:
    """Return which `points` share no delay and no direction with one before them.

    A fault in the hardware, or a curved wave, spreads a path over others that do.
    """
    near = abs(points[:, None] - points) < RESOLUTION
    shared = near[:, :, -1].copy()
    for part in space.parts:
        if space.seen[part].any():
            shared |= near[:, :, part].all(axis=2)
    if not space.seen[:-1].any():
        shared[:] = abs(points[:, None, -1] - points[:, -1]) < 4 * RESOLUTION
    return ~np.tril(shared, -1).any(axis=1)


def not_in_line(grown: Grown) -> IntArray:
    """Return the paths that do not look like a fault's copies of a stronger one."""
    fit, space = grown.fit, grown.fit.ideal.problem.space
    order = np.argsort(-fit.atom_energies * abs(fit.model.gains) ** 2)
    points = fit.ideal.units.points(fit.model.parameters[order])
    apart = abs(points[:, None] - points)
    tx, rx = (apart[:, :, part].max(axis=2, initial=0) < RESOLUTION / 3 for part in space.parts)
    copies = tx & rx & (apart[:, :, -1] < 3 * RESOLUTION)
    copies |= (tx | rx) & (apart[:, :, -1] < RESOLUTION / 3)
    return np.sort(order[~np.tril(copies, -1).any(axis=1)])


def without_cancelling_path(grown: Grown) -> Model | None:
    """Return the model less the weakest path whose gain its neighbours cancel, if there is one."""
    fit, gains = grown.fit, grown.model.gains
    overlap, norms = (gains.conj()[:, None] * fit.gram * gains).real, np.sqrt(fit.atom_energies)
    near = abs(fit.gram) > SETTINGS.close * norms * norms[:, None]
    loose = cancelled(overlap, near, SETTINGS.most_cancelled_nearby)
    if not loose.any():
        return None
    weakest = np.argmin(np.where(loose, overlap.diagonal(), np.inf))
    return grown.model.only(np.delete(np.arange(len(gains)), weakest))


def new_paths(grown: Grown) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Search the residual. Return points, parameters and predicted rises, largest first."""
    fit, ideal = grown.fit, grown.fit.ideal
    problem, prior = fit.link.search_problem, ideal.problem.prior
    threshold, frame = prior.next_threshold(grown.weak_paths), problem.space.frame(1)
    # The search knows nothing of the receive chains' parts, so it may see less than is there.
    slack = 0.8 if fit.model.parts or not fit.model.noise.is_white else 1.0
    # A path must stand out of the scatter, whose own tail is only roughly modelled.
    least = max(ideal.problem.least_share, scatter_share(fit.model.parts) / 10)
    if fit.energy < least:
        return problem.no_paths.points, fit.model.parameters[:0], np.zeros(0)
    frame.load(np.ascontiguousarray(fit.link.matched(fit.residual), complex))
    points = problem.pursue(
        frame,
        most=8,
        least_share=detection.least_share(slack * threshold, fit.freedom - 2),
        least_energy=least / fit.energy,
        depth=SETTINGS.search_depth,
    )[0]
    units = ideal.units if problem is ideal.problem else Units(problem.space)
    parameters = units.parameters(points)
    if not len(points):
        return points, parameters, np.zeros(0)
    atoms = fit.link.finish(fit.link.atoms(parameters)[0]).reshape(len(points), -1)
    norms = np.sum(abs(atoms) ** 2, axis=1) + 1e-30
    energies = abs(atoms.conj() @ fit.residual.ravel()) ** 2 / (norms * slack * fit.noise_var)
    rises = np.array([prior.gain(energy) for energy in energies]) + prior.threshold - threshold
    order = np.argsort(-rises)[: np.count_nonzero(rises > 0)]
    return points[order], parameters[order], rises[order]


def curvature_and_doppler(best: Grown) -> Iterator[Proposal]:
    """Yield curvature, and Doppler shifts, for all the paths that they would help."""
    fit, model, ideal = best.fit, best.model, best.fit.ideal
    for kind in (CURVATURE, DOPPLER):
        columns, have = columns_of(ideal, kind), paths_with(ideal, model, kind)
        lacking = np.flatnonzero(~have)
        if not columns.any() or not len(lacking):
            continue
        if not have.any():
            # Only the paths with most residual at their own delay can show it first.
            match = np.einsum("lprk,prk->lpr", fit.frames.conj(), fit.residual)
            lacking = np.argsort(-np.sum(abs(match) ** 2, axis=(1, 2)) / fit.atom_energies)[:4]
        size, count = int(columns.sum()), len(lacking)
        mask = np.tile(columns, (count, 1))
        slopes = fit.link.finish(fit.link.atoms(model.parameters[lacking], mask)[1])
        scale = model.gains[lacking, None] * ideal.steps[columns]
        slopes = slopes.reshape(count, size, -1) * scale[..., None].astype(slopes.dtype)
        # The gain is free to follow, so the part along the atom explains nothing.
        atoms = fit.frames[lacking].reshape(count, -1, 1)
        along = slopes @ atoms.conj() / (fit.atom_energies[lacking, None, None] + 1e-30)
        curvature = slopes @ slopes.conj().swapaxes(1, 2)
        curvature = (
            curvature - along * along.conj().swapaxes(1, 2) * fit.atom_energies[lacking, None, None]
        )
        curvature = curvature.real + fit.noise_var / 100 * np.eye(size)
        slope = (slopes.conj() @ fit.residual.ravel().astype(slopes.dtype)).real.astype(float)
        steps = np.linalg.solve(curvature, slope[..., None])[..., 0]
        explained = np.sum(steps * slope, axis=1) / fit.noise_var
        rises = np.array([e - complexity(e, size) for e in explained]) - SETTINGS.least_rise
        if (taken := lacking[rises > 0]).size:
            mask, variances = model.mask.copy(), model.variances.copy()
            mask[taken] |= columns
            variances[taken, kind] = 1.0
            before = int(have.sum())
            rise = rises[rises > 0].sum() - cost_of(kind, before + 1) + cost_of(kind, before)
            key = kind, tuple(taken), len(model.gains), len(model.parts)
            yield Proposal(float(rise) + 1, key, replace(model, mask=mask, variances=variances))


def removals(best: Grown) -> Iterator[Proposal]:
    """Yield the model without each thing that seems not to pay for itself."""
    model, ideal, count = best.model, best.fit.ideal, len(best.evidence)
    problem, state = ideal.problem, (count, len(best.model.parts), int(best.model.mask.sum()))
    needed = problem.prior.next_threshold(max(best.weak_paths - 1, 0))
    needed = max(needed, problem.least_share / best.fit.noise_var)
    weakest = np.argsort(best.evidence)[: np.count_nonzero(best.evidence < needed)]
    for path in weakest[:2]:
        fewer = model.only(np.delete(np.arange(count), path))
        yield Proposal(needed - best.evidence[path], ("no path", path, state), fewer)

    for index, part in enumerate(model.parts):
        if part.cost and (lack := part.cost - best.group_evidence[3 * count + index]) > 0:
            parts = model.parts[:index] + model.parts[index + 1 :]
            yield Proposal(lack, ("no part", index, state), replace(model, parts=parts))

    for kind in (CURVATURE, DOPPLER):
        have = np.flatnonzero(paths_with(ideal, model, kind))
        evidence = np.array([best.group_evidence[3 * path + kind] for path in have])
        if len(have) and evidence.sum() < cost_of(kind, len(have)):
            evidence[:] = 0
        if len(spare := have[evidence < SETTINGS.least_rise]):
            mask = model.mask.copy()
            mask[spare] &= ~columns_of(ideal, kind)
            flat = replace(model, mask=mask, parameters=model.parameters * (mask == model.mask))
            yield Proposal(1.0, ("not grown", kind, state), flat)

    if model.phase_cost and not best.is_phase_needed:
        yield Proposal(0.0, ("no phases", state), replace(model, phases=None, phase_cost=0.0))
