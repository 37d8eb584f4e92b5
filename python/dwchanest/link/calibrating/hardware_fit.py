"""The joint fit of the hardware and every scene's paths, by Levenberg-Marquardt steps.

A scene's own unknowns meet the others only through the hardware, so each step eliminates them by a
Schur complement, and its cost is linear in the number of scenes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dwchanest.link.calibrating.hardware_model import (
    CHAIN_DELAYS,
    CHAIN_GAINS,
    COUPLINGS,
    ELEMENTS,
    HardwareModel,
)
from dwchanest.link.calibrating.scene import LEAST_NOISE, Scene, inner_products, solved
from dwchanest.model import limits
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray, IntArray

# Before any recording, an element is within this much of ideal. Recordings soon outweigh that,
# and whatever they cannot see stays ideal.
ELEMENT_PRIOR = 0.5
# A chain's gain and delay may be as large as they like; this only keeps the equations regular.
_WIDE_PRIOR = 1e3
# Likewise for one step of a path's cosines or its delay in samples, and of a drift.
_PATH_PRIOR = 2.0
# The variances that an optional part may have, and the log odds against it in nats.
_PART_VARIANCES, _PART_COST = np.logspace(-8, 0, 33), 8.0
# Elements that couple by more than about −15 dB are not built; weights that large fit other errors.
MOST_COUPLING = 0.04
# Steps take their inner products in single precision. This share on the diagonal covers that.
_ROUNDING = 1e-6
_MAX_STEPS = 40


class Equations(NamedTuple):
    """One scene's normal equations in real unknowns, over its noise: the hardware's come first."""

    matrix: FloatArray
    pull: FloatArray
    shared: int

    def reduced(self, damping: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the hardware's matrix and pull, and Z: the own step is Z @ (−hardware's, 1)."""
        n, own = self.shared, self.matrix[self.shared :, self.shared :]
        cross = np.c_[self.matrix[n:, :n], self.pull[n:]]
        follow = _solve(own + np.diag(damping * own.diagonal()), cross)
        taken = cross[:, :n].T @ follow
        return self.matrix[:n, :n] - taken[:, :n], self.pull[:n] - taken[:, n], follow


class HardwareFit:
    """The most probable hardware and paths.

    Attributes:
        values: the hardware's unknowns, as the model lays them out.
        scenes: each with at least one path.
        free: the groups of unknowns that are fitted.
        centre: the prior mean of each unknown.
        precision: its prior precision.
    """

    def __init__(self, model: HardwareModel, values: ComplexArray, scenes: Sequence[Scene]) -> None:
        fix = "calibrate one end at a time"
        limits.require_memory("this calibration", 32.0 * model.size**2 * (len(scenes) + 4), fix)
        self.model, self.values, self.centre = model, values.copy(), model.ideal()
        self.precision = np.full(model.size, _WIDE_PRIOR**-2)
        self.precision[model.indices(ELEMENTS)] = ELEMENT_PRIOR**-2
        elements = [name for name in ELEMENTS if model.fits_elements(name[:2])]
        self.free = [*elements, *CHAIN_GAINS, *CHAIN_DELAYS]
        self.take(scenes)

    def take(self, scenes: Sequence[Scene]) -> None:
        """Go on with these scenes, whose gains need not be right."""
        self.scenes = [solved(self.model, self.values, scene) for scene in scenes]

    def noise(self) -> FloatArray:
        """Return each scene's residual power, or the median's if that is more.

        A scene that counted for more than the rest would bend the hardware to its own errors, and
        so come to count for more still.
        """
        powers = np.array([scene.energy / scene.frame.size for scene in self.scenes])
        return np.maximum(powers, max(np.median(powers), LEAST_NOISE))

    def descend(self, enough: float, gains_only: bool = False, steps: int = _MAX_STEPS) -> None:
        """Step until one gains under `enough` nats. With `gains_only`, no delay or path moves."""
        names = [name for name in self.free if name.endswith("gain") or not gains_only]
        if not any(doubts := [scene.doubt for scene in self.scenes]):
            self._descend(names, enough, gains_only, steps)
            return
        # What is flat over the band would count for so little that it could go anywhere.
        flat = [name for name in names if name.endswith(("gain", "coupling"))]
        self.take([replace(scene, doubt=None) for scene in self.scenes])
        self._descend(flat, enough, gains_only, steps)
        self.take([replace(s, doubt=doubt) for s, doubt in zip(self.scenes, doubts, strict=True)])
        self._descend([name for name in names if name not in flat], enough, True, steps)

    def _descend(self, names: Sequence[str], enough: float, still: bool, steps: int) -> None:
        moving, damping = self.real_indices(names), 1e-3
        for _ in range(steps):
            noise = self.noise()
            cost = self._cost(self.values, self.scenes, noise)
            equations = self._equations(names, np.complex64, still)
            while True:
                matrix, pull, follows = self._reduced(names, equations, damping)
                step = np.zeros(2 * self.model.size)
                step[moving] = _solve(matrix, pull)
                values = self._stepped(step)
                scenes = [
                    self._followed(values, scene, follow @ np.r_[-step[moving], 1])
                    for scene, follow in zip(self.scenes, follows, strict=True)
                ]
                if (gained := cost - self._cost(values, scenes, noise)) > 0:
                    break
                damping = max(10 * damping, 1e-3)
                if damping > 1e3:
                    return
            self.values, self.scenes, damping = values, scenes, max(damping / 30, _ROUNDING)
            if gained < enough:
                return

    def choose_parts(self) -> bool:
        """Free the optional parts whose evidence pays for them, and return whether that changed.

        Each one's prior variance is the most probable, with the model linear about `values`.
        """
        optional, before = self.model.optional(), set(self.free)
        names = [*(name for name in self.free if name not in optional), *optional]
        self.precision[self.model.indices(optional)] = 0
        moving = self.real_indices(names)
        equations = self._equations(names, np.complex64)
        matrix, pull, _ = self._reduced(names, equations, _ROUNDING)
        step = _solve(
            matrix + np.eye(len(matrix)) * np.isin(moving, self.real_indices(optional)), pull
        )
        by_scene = [(m, p - m @ step) for m, p, _ in (e.reduced(_ROUNDING) for e in equations)]
        # From here on an optional part is counted from 0, which is where it is if it is left out.
        places = {name: np.isin(moving, self.real_indices([name])) for name in optional}
        values = np.r_[self.values.real, self.values.imag][moving]
        pull = pull + matrix @ (values * np.any([0 * values, *places.values()], axis=0))
        prior = np.zeros(len(moving))
        for name, place in places.items():
            prior[place] = 1 / _PART_VARIANCES[-1] if name in before else np.inf
        for name in (*optional, *optional):
            own, others = places[name], ~places[name] & np.isfinite(prior)
            cross = np.c_[matrix[np.ix_(others, own)], pull[others]]
            rest = matrix[np.ix_(others, others)] + np.diag(prior[others])
            taken = cross[:, :-1].T @ _solve(rest, cross)
            excess = _disagreement(by_scene, own)
            evidence, variance = _best_variance(
                (matrix[np.ix_(own, own)] - taken[:, :-1]) / excess,
                (pull[own] - taken[:, -1]) / excess,
                MOST_COUPLING if name in COUPLINGS else np.inf,
            )
            prior[own] = excess / variance if evidence > _PART_COST else np.inf
        self.free = [name for name in names if name not in optional]
        for name, place in places.items():
            if np.isfinite(precision := prior[place][0]):
                self.free.append(name)
                self.precision[self.model.where[name]] = precision
            else:
                self.values[self.model.where[name]] = 0
        self.take(self.scenes)
        return set(self.free) != before

    def covariance(self) -> FloatArray:
        """Return the covariance of the real parts, then the imaginary parts, of the hardware."""
        moving, covariance = self.real_indices(self.free), np.zeros((2 * self.model.size,) * 2)
        equations = self._equations(self.free, complex)
        matrix = self._reduced(self.free, equations, 1e-13)[0]
        covariance[np.ix_(moving, moving)] = _solve(matrix, np.eye(len(moving))) / 2
        return covariance

    def real_indices(self, names: Sequence[str]) -> IntArray:
        """Return the groups' places among the real parts, then the imaginary parts, of all."""
        with_phase = self.model.indices(name for name in names if name not in CHAIN_DELAYS)
        return np.r_[self.model.indices(names), self.model.size + with_phase]

    def equations(
        self, scene: Scene, names: Sequence[str], noise: float, dtype: Any, still: bool = False
    ) -> Equations:
        """Return one scene's equations. If it is `still`, only its gains follow the hardware."""
        products = inner_products(self.model, self.values, scene, names, dtype) / noise
        size, shared = len(products) - 1, self.model.indices(names)
        own = np.arange(len(shared), size)
        moves, gains = np.split(own, [len(own) - len(scene.paths)])
        moves = moves[:0] if still else moves
        with_phase = np.flatnonzero(~np.isin(shared, self.model.indices(CHAIN_DELAYS)))
        order = np.r_[: len(shared), size + with_phase, moves, gains, size + gains]
        gram, pull = products[:-1, :-1], products[:-1, -1]
        matrix = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]])[np.ix_(order, order)]
        first = len(shared) + len(with_phase)
        matrix[(first + np.arange(len(moves)),) * 2] += _PATH_PRIOR**-2
        return Equations(matrix, np.r_[pull.real, pull.imag][order], first)

    def _equations(self, names: Sequence[str], dtype: Any, still: bool = False) -> list[Equations]:
        pairs = zip(self.scenes, self.noise(), strict=True)
        return [self.equations(scene, names, noise, dtype, still) for scene, noise in pairs]

    def _reduced(
        self, names: Sequence[str], equations: Sequence[Equations], damping: float
    ) -> tuple[FloatArray, FloatArray, list[FloatArray]]:
        """Return the hardware's equations with its prior, and how each scene follows a step."""
        moving, away = self.real_indices(names), self.centre - self.values
        precision = np.tile(self.precision, 2)[moving]
        matrix, pull, follows = (
            np.diag(precision),
            precision * np.r_[away.real, away.imag][moving],
            [],
        )
        for each in equations:
            own_matrix, own_pull, follow = each.reduced(damping)
            matrix += own_matrix + np.diag(damping * each.matrix.diagonal()[: each.shared])
            pull += own_pull
            follows.append(follow)
        return matrix, pull, follows

    def _stepped(self, step: FloatArray) -> ComplexArray:
        """Return the values after `step`. A small change of a gain turns it, as a tilt does."""
        change = step[: self.model.size] + 1j * step[self.model.size :]
        values, gains = self.values + change, self.model.indices((*ELEMENTS, *CHAIN_GAINS))
        gains = gains[abs(change[gains]) < 0.5 * abs(self.values[gains])]
        values[gains] = self.values[gains] * np.exp(change[gains] / self.values[gains])
        return values

    def _followed(self, values: ComplexArray, scene: Scene, step: FloatArray) -> Scene:
        """Return `scene` on the hardware `values`, after its own `step` or a better part of it."""
        step, free, tried = step[: -2 * len(scene.paths)], scene.free, []
        if not len(step):
            return solved(self.model, values, scene)
        for share in (1, 0.25):
            paths = scene.paths.copy()
            paths[free] += share * step[: free.sum()]
            drift = scene.drift + share * step[free.sum() :]
            moved = replace(scene, paths=self.model.layout.confine(paths), drift=drift)
            tried.append(solved(self.model, values, moved))
            if tried[0].energy < 1.01 * scene.energy:
                break
        return min(tried, key=lambda each: each.energy)

    def _cost(self, values: ComplexArray, scenes: Sequence[Scene], noise: FloatArray) -> float:
        misfit = np.sum([scene.energy for scene in scenes] / noise)
        return float(misfit + self.precision @ abs(values - self.centre) ** 2)


def _disagreement(scenes: Sequence[tuple[FloatArray, FloatArray]], own: BoolArray) -> float:
    """Return how many times more the scenes disagree on some unknowns than their noise explains.

    Echoes that no path stands for differ from scene to scene, and the hardware does not. Each
    scene has its matrix, and the pull that is left once all unknowns are fitted.
    """
    matrices = np.array([matrix[np.ix_(own, own)] for matrix, _ in scenes])
    pulls, total = np.array([pull[own] for _, pull in scenes]), matrices.sum(axis=0)
    inverse = _solve(total + np.diag(1e-4 * total.diagonal()), np.eye(len(total)))
    shares = matrices @ inverse
    expected = (np.einsum("mii->m", shares) - np.einsum("mij,mji->m", shares, shares)) / 2
    ratios = np.sum(pulls @ inverse * pulls, axis=1) / np.maximum(expected, 0.02)
    return max(float(np.median(ratios)), 1.0)


def _best_variance(matrix: FloatArray, pull: FloatArray, most: float) -> tuple[float, float]:
    """Return the highest log evidence for a group of weights about 0, and its prior variance."""
    powers, axes = np.linalg.eigh(matrix)
    seen = np.outer(_PART_VARIANCES, np.maximum(powers, 0))
    explained = (axes.T @ pull) ** 2 * _PART_VARIANCES[:, None] / (1 + seen)
    evidence = np.sum(explained - np.log1p(seen) / 2, axis=1)[most >= _PART_VARIANCES]
    return float(evidence.max()), float(_PART_VARIANCES[evidence.argmax()])


def _solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """Solve equations whose unknowns differ widely in scale; one that is absent from them is 0."""
    diagonal = abs(matrix.diagonal())
    scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
    scaled = matrix * scale * scale[:, None] + 1e-14 * np.eye(len(scale))
    return (np.linalg.solve(scaled, (right.T * scale).T).T * scale).T
