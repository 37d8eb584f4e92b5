"""One frame as plane waves through imperfect hardware, and its slopes by every unknown.

With E the elements' gains and coupling, and c(k) the chains' responses,

    y[p, r, k] = exp(j·drift[p, k]) Σ gain exp(−j2πf·delay) · c_r(k) (E_rx W_p)[:, r]ᵀ a_rx(k)
                 · Σ_t (E_tx F_p)[:, t]ᵀ a_tx(k) c_t(k) s[p, t, k]
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs

from dwchanest.link.calibrating.hardware_model import HardwareModel
from dwchanest.model.calibration import ENDS
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

# Jacobian entries worked on at once, which bounds the memory.
_BATCH_ENTRIES = 2**21
# A recording is never trusted beyond this SNR, so that a noiseless one has a finite weight.
LEAST_NOISE = 1e-7


class Doubt(NamedTuple):
    """A part of a weighted frame that has more noise than the rest.

    Attributes:
        space: its orthonormal basis, shape (D, P·R·K).
        share: of the energy there that is not counted.
    """

    space: ComplexArray
    share: float


@dataclass(frozen=True, eq=False)
class Scene:
    """A frame of unit power, with the unknowns that are its own.

    Attributes:
        frame: shape (P, R, K).
        recording: the one that it is from.
        source: the given coordinates of path 0, NaN where there are none, shape (plane size,).
        has_source: whether path 0 is a source for which an angle was given.
        paths: each one's directions and its delay in samples, shape (L, plane size).
        drift: of phase and delay over the frame, shape (0 or 2,).
        gains: shape (L,).
        energy: of the weighted residual.
        weights: of the receive chains, by their noise, shape (R, 1).
        doubt: the errors that change with direction, or None if there are none to speak of.
    """

    frame: ComplexArray
    recording: int
    source: FloatArray
    has_source: bool
    paths: FloatArray
    drift: FloatArray
    gains: ComplexArray
    energy: float
    weights: FloatArray
    doubt: Doubt | None = None

    @property
    def is_known(self) -> bool:
        """Whether the source's direction is given at both ends."""
        return self.has_source and bool(np.isfinite(self.source[:-1]).all())

    def weighted(self, weights: FloatArray) -> Scene:
        """Return the scene with `weights` (R,), scaled so that they leave the frame's power."""
        power = np.mean(abs(self.frame * weights[:, None]) ** 2)
        return replace(self, weights=weights[:, None] / np.sqrt(power), doubt=None)

    @property
    def free(self) -> BoolArray:
        """Which of `paths` are fitted."""
        free = np.ones(self.paths.shape, bool)
        free[:1] = np.isnan(self.source)
        return free


class Waves:
    """A scene's paths through the hardware, on some of the pilots.

    Attributes:
        atoms: the frames of paths with a gain of 1, shape (L, P, R, K).
    """

    def __init__(
        self,
        model: HardwareModel,
        values: ComplexArray,
        scene: Scene,
        pilots: slice = slice(None),
        slopes: bool = False,
    ) -> None:
        s, layout = model.sounding, model.layout
        self._model, self._scene, self._part = model, scene, pilots
        self._ends = {end: model.end(values, end) for end in ENDS}
        self._timing = model.timing[..., pilots]
        frequency_hz = s.carrier_hz + s.offsets_hz(s.pilot_carriers)[pilots]
        # Each end's steering (L, variants, elements, K), and then that behind its beams.
        self._steering, self._beams = {}, {}
        for (name, end), response in zip(self._ends.items(), layout.responses, strict=True):
            coordinates = scene.paths[:, getattr(layout, name)]
            self._steering[name] = response.evaluate(coordinates, frequency_hz, slopes=slopes)
            self._beams[name] = _through(end.coupling @ end.gained, self._steering[name])
        self._turns = np.exp(1j * scene.paths[:, -1, None, None] * self._timing[0, :1])
        self._pilots = s.pilots[..., pilots] * drift_factor(model, scene)[..., pilots]
        self._fed = self._pilots * self._ends["tx"].chains[:, pilots]
        self._sent = np.sum(self._beams["tx"] * self._fed, axis=3) * self._turns[:, None]
        self._heard = self._beams["rx"] * self._ends["rx"].chains[:, pilots]
        self.atoms = self._sent[:, 0, :, None] * self._heard[:, 0]

    def own_slopes(self) -> Iterator[ComplexArray]:
        """Yield slopes (n, P, R, K) by the free parameters of the paths, the drift, and the gains.

        A gain's has any scale, since a fit solves for the gains anew after each step.
        """
        scene, sent, heard = self._scene, self._sent[:, :, :, None], self._heard
        delayed = self.atoms[:, None] * (1j * self._timing[0, 0])
        moved = np.concatenate([sent[:, 1:] * heard[:, :1], sent[:, :1] * heard[:, 1:], delayed], 1)
        yield moved[scene.free] * scene.gains[scene.free.nonzero()[0], None, None, None]
        yield 1j * self._timing[1:, :, None] * np.tensordot(scene.gains, self.atoms, 1)
        yield self.atoms * (abs(scene.gains).max() or 1.0)

    def hardware_slopes(self, name: str) -> ComplexArray:
        """Return the slopes by one group of the hardware's unknowns, shape (n, P, R, K)."""
        model, gains = self._model, self._scene.gains
        if name == "response":
            signal = np.tensordot(gains, self.atoms, 1)
            return model.bases[name][:, None, None, self._part] * signal
        end, kind = name.split("_", 1)
        hardware, steering = self._ends[end], self._steering[end][:, 0]
        # All of each path but this end's beams and chains, shape (L, P or 1, R or 1, K).
        rest = (
            self._heard[:, 0] * self._turns[:, None] if end == "tx" else self._sent[:, 0, :, None]
        )
        rest = rest * gains[:, None, None, None]
        chains = hardware.chains[:, self._part]
        if kind == "element_gain":
            reaching = _over_paths(hardware.coupling.T @ steering, rest)
            if end == "tx":
                return reaching * (model.beams[end] @ self._fed).swapaxes(0, 1)[:, :, None]
            return reaching * chains * model.beams[end].swapaxes(0, 1)[..., None]
        if kind == "coupling":
            leaks = (_through(pairs @ hardware.gained, steering) for pairs in model.neighbours[end])
            if end == "tx":
                leaks = (np.sum(leak * self._fed, axis=2, keepdims=True) for leak in leaks)
                return np.array([np.sum(leak * rest, axis=0) for leak in leaks])
            return np.array([np.sum(leak * rest, axis=0) for leak in leaks]) * chains

        if end == "tx":
            shares = np.einsum("lptk,lprk->tprk", self._beams[end][:, 0] * self._pilots, rest)
        else:
            shares = np.sum(self._beams[end][:, 0] * rest, axis=0)
            shares = shares * np.eye(len(chains))[:, None, :, None]
        if kind == "chain_gain":
            return shares * hardware.shapes[:, None, None, self._part]
        basis = 1j * model.timing[0, :1] if kind == "chain_delay_s" else model.bases[name]
        factors = chains[:, None] * basis[:, self._part]
        return (shares[:, None] * factors[:, :, None, None]).reshape(-1, *shares.shape[1:])


def drift_factor(model: HardwareModel, scene: Scene) -> ComplexArray:
    """Return what the oscillators' drift multiplies the frame by, shape (P, 1, K)."""
    return np.exp(1j * np.tensordot(scene.drift, model.timing[1:], 1))[:, None]


def solved(model: HardwareModel, values: ComplexArray, scene: Scene) -> Scene:
    """Return `scene` with its best gains, and the energy that they leave."""
    atoms = (Waves(model, values, scene).atoms * scene.weights).reshape(len(scene.paths), -1)
    frame = (scene.frame * scene.weights).ravel()
    if scene.doubt:
        space, rows = scene.doubt.space, np.vstack([atoms, frame])
        rows -= (1 - np.sqrt(1 - scene.doubt.share)) * (rows @ space.conj().T) @ space
        atoms, frame = rows[:-1], rows[-1]
    gains = np.linalg.lstsq(atoms.conj() @ atoms.T, atoms.conj() @ frame, 1e-10)[0]
    return replace(scene, gains=gains, energy=float(np.sum(abs(frame - gains @ atoms) ** 2)))


def inner_products(
    model: HardwareModel, values: ComplexArray, scene: Scene, names: Sequence[str], dtype: Any
) -> ComplexArray:
    """Return JᴴJ, for J the slopes by the groups `names`, the scene's own, and the residual."""
    width = len(model.indices(names)) + scene.paths.size + len(scene.paths) + 3
    step = max(_BATCH_ENTRIES // (width * scene.frame[..., 0].size), 1)
    upper: Any = 0j
    within: Any = 0j
    for start in range(0, scene.frame.shape[2], step):
        part = slice(start, start + step)
        waves = Waves(model, values, scene, part, slopes=True)
        residual = scene.frame[..., part] - np.tensordot(scene.gains, waves.atoms, 1)
        rows = [*map(waves.hardware_slopes, names), *waves.own_slopes(), residual[None]]
        stacked = np.concatenate(rows, dtype=dtype)
        stacked *= scene.weights.astype(stacked.real.dtype)
        jacobian = stacked.reshape(-1, residual.size).T
        upper = upper + get_blas_funcs("herk", [jacobian])(1, jacobian, trans=2).astype(complex)
        if scene.doubt:
            space = scene.doubt.space.reshape(-1, *scene.frame.shape)[..., part]
            within = within + space.reshape(len(space), -1).conj() @ jacobian
    if scene.doubt:
        upper = upper - scene.doubt.share * within.conj().T @ within
    return np.triu(upper) + np.triu(upper, 1).conj().T


def _through(beams: ComplexArray, steering: ComplexArray) -> ComplexArray:
    """Return `steering` (..., elements, K) behind `beams`, shape (..., P or 1, chains, K)."""
    product = beams.swapaxes(1, 2).reshape(-1, beams.shape[1]) @ steering
    return product.reshape(*steering.shape[:-2], len(beams), beams.shape[2], steering.shape[-1])


def _over_paths(steering: ComplexArray, rest: ComplexArray) -> ComplexArray:
    """Return the sum over paths of (L, elements, K) times (L, P, R, K), as (elements, P, R, K)."""
    left = np.ascontiguousarray(steering.transpose(2, 1, 0))
    right = np.ascontiguousarray(np.moveaxis(rest, 3, 0)).reshape(len(left), len(rest), -1)
    return np.moveaxis(left @ right, 0, 2).reshape(-1, *rest.shape[1:])
