"""The whitened frame as the baselines see it: on each pilot, a sum of atoms.

An atom is what a path of unit gain leaves on one pilot. It depends on two direction cosines,
departure then arrival; the cosine of a single element is 0. Atoms are those of isotropic
elements, and `Atoms.path_fields` takes the element pattern out of the gains.
"""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from dwchanest.model import limits
from dwchanest.model.array import Array, describe_array
from dwchanest.model.calibration import noise_beams
from dwchanest.model.observation import whitener
from dwchanest.model.paths import Deviations, Paths
from dwchanest.model.phasors import phasors
from dwchanest.model.response import Flat, response_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray, IntArray

# Added to a Gram matrix's diagonal, as a share of it, so that equal atoms share their gain.
RIDGE = 1e-10


class Atoms:
    """Builds atoms for one sounding. Only elements that some beam uses take part.

    Attributes:
        tx_m: the place of each used transmit element along its line.
        rx_m: the same at the receiver.
        sent: what each used element sends, at unit RMS, shape (K, P, tx_m).
        listening: whitened receive beams, shape (P, R, rx_m), or (1, R, rx_m) if they are fixed.
        samples: independent samples on each pilot.
        wavenumber: radians a metre on each pilot.
        resolution: the change of each cosine that makes a new atom; infinite if unseen.
    """

    def __init__(self, sounding: Sounding) -> None:
        self.sounding = sounding
        precoder, self.tx_m = _used(sounding.precoder, sounding.tx)
        combiner, self.rx_m = _used(sounding.combiner, sounding.rx)
        self.offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)
        self.pilots = np.arange(len(self.offsets_hz))
        self.wavenumber = 2 * np.pi * (sounding.carrier_hz + self.offsets_hz) / SPEED_OF_LIGHT_M_S
        limits.require_memory(
            "this baseline's tables",
            16.0 * len(self.pilots) * sounding.symbols * len(self.tx_m),
            "use fewer pilots or symbols",
        )
        sent = np.ascontiguousarray((precoder @ sounding.pilots).transpose(2, 0, 1))
        self._amplitude = float(np.sqrt(np.mean(abs(sent) ** 2)))
        if not self._amplitude:
            raise ValueError("the pilots cancel in the precoder, so nothing is sent; change either")
        self.sent = sent / self._amplitude
        if (combiner == combiner[0]).all():
            combiner = combiner[:1]
        self._whitener = whitener(noise_beams(sounding, combiner))
        self.listening = self._whitener @ combiner.swapaxes(1, 2)
        self.samples = int(self._whitener.any(axis=2).sum()) * sounding.symbols // len(combiner)
        spread_m = np.array([self.tx_m.std(), self.rx_m.std()])
        with np.errstate(divide="ignore"):  # an even line's aperture is √12 times its spread
            self.resolution = 2 * np.pi / (self.wavenumber.mean() * np.sqrt(12) * spread_m)

    def whiten(self, y: ComplexArray) -> tuple[ComplexArray, float]:
        """Return the frame with white noise and a peak of 1, shape (K, P·R), and its scale."""
        white = (self._whitener @ y).reshape(-1, len(self.pilots)).T
        scale = float(abs(white).max())
        return np.ascontiguousarray(white / (scale or 1)), scale

    def steering(self, pilots: IntArray, cosines: FloatArray, place_m: FloatArray) -> ComplexArray:
        """Return shape (B, L, elements) for `pilots` (B,) and `cosines` (B, L) or (1, L)."""
        return phasors((self.wavenumber[pilots, None] / (2 * np.pi) * cosines)[..., None] * place_m)

    def through_tx(self, pilots: IntArray, steering: ComplexArray) -> ComplexArray:
        """Return what each symbol sends toward `steering`, shape (B, L, P, 1)."""
        return (steering @ self.sent[pilots].swapaxes(1, 2))[..., None]

    def through_rx(self, steering: ComplexArray) -> ComplexArray:
        """Return what the whitened beams hear of `steering`, shape (B, L, P or 1, R)."""
        beams = self.listening.reshape(-1, len(self.rx_m))
        heard = steering.reshape(-1, len(self.rx_m)) @ beams.T
        return heard.reshape(*steering.shape[:2], *self.listening.shape[:2])

    def at(self, pilots: IntArray, cosines: FloatArray) -> ComplexArray:
        """Return atoms (B, L, P·R) on `pilots` (B,) at `cosines` (B, L, 2) or (1, L, 2)."""
        return outer(
            self.through_tx(pilots, self.steering(pilots, cosines[..., 0], self.tx_m)),
            self.through_rx(self.steering(pilots, cosines[..., 1], self.rx_m)),
        )

    def gain_unit(self, scale: float) -> float:
        """Return the channel gain that a gain of 1 stands for, in a frame of this `scale`."""
        return scale / self._amplitude

    def estimate_fields(
        self, frame: ComplexArray, scale: float, residual: ComplexArray, atom_count: int
    ) -> dict[str, Any]:
        """Return an Estimate's noise level and explained share, after `atom_count` atoms."""
        left, total = energy(residual).sum(), energy(frame).sum()
        return dict(
            sounding=self.sounding,
            noise_var=float(left / max(self.samples * len(frame) - atom_count, 1) * scale * scale),
            explained=float(max(1 - left / total, 0)) if total else 0.0,
        )

    def path_fields(
        self, cosines: FloatArray, delay_s: FloatArray, gain: ComplexArray
    ) -> dict[str, Any]:
        """Return an Estimate's paths, strongest first, from `cosines` (L, 2); no error bars."""
        angles = []
        for array, cosine in zip((self.sounding.tx, self.sounding.rx), cosines.T, strict=True):
            response = response_of(array)
            angles.append(response.angles(cosine[:, None][:, : response.dimensions]))
            if array.pattern is not None:
                gain = gain / array.pattern.amplitude(*angles[-1])
        (aod, aod_el), (aoa, aoa_el) = angles
        paths = Paths(aod, aoa, delay_s, gain, aod_el, aoa_el)
        unknown = [np.full(len(paths), np.nan) for _ in fields(Deviations)]
        return dict(paths=paths[np.argsort(-abs(gain), kind="stable")], std=Deviations(*unknown))


def line_m(array: Array) -> FloatArray:
    """Return each element's place along a linear array."""
    response = response_of(array)
    if not isinstance(response, Flat) or response.dimensions > 1:
        kind = "planar one" if isinstance(response, Flat) else describe_array(array)
        raise ValueError(
            f"the baselines are defined for linear arrays, and this sounding has a {kind}; "
            "use the method coherent or multiband"
        )
    return response.places_m.sum(axis=1)


def outer(sent: ComplexArray, heard: ComplexArray) -> ComplexArray:
    """Return atoms (B, L, P·R) from their factors (B, L, P, 1) and (B, L, P or 1, R)."""
    return (sent * heard).reshape(*sent.shape[:2], sent.shape[2] * heard.shape[3])


def energy(values: ComplexArray) -> FloatArray:
    """Return the sum of squared magnitudes along the last axis."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    return np.einsum("...n,...n->...", parts, parts)


def regularised(gram: ComplexArray) -> ComplexArray:
    """Return Gram matrices (B, L, L) that can be inverted even if atoms are equal or zero."""
    largest = abs(gram).max(axis=(1, 2), initial=0, keepdims=True)
    return gram + np.where(largest > 0, RIDGE * largest, 1) * np.eye(gram.shape[1])


def least_squares(
    atoms: ComplexArray, frames: ComplexArray, damping: float = 0.0
) -> tuple[ComplexArray, ComplexArray]:
    """Return the gains (B, L) of `atoms` (B, L, N) in `frames` (B, N), and the residual."""
    conjugate = atoms.conj()
    gram = regularised(conjugate @ atoms.swapaxes(1, 2)) + damping * np.eye(atoms.shape[1])
    gains: Any = np.linalg.solve(gram, conjugate @ frames[..., None])[..., 0]
    return gains, frames - (gains[:, None] @ atoms)[:, 0]


def _used(beams: ComplexArray, array: Array) -> tuple[ComplexArray, FloatArray]:
    """Return beams (P or 1, used elements, chains) and those elements' places, in order."""
    beams, place_m = beams.reshape(-1, *beams.shape[-2:]), line_m(array)
    used = np.flatnonzero(beams.any(axis=(0, 2)))
    used = used[np.argsort(place_m[used])]
    return beams[:, used], place_m[used]
