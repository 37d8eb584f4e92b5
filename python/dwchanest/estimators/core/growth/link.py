"""A link with its hardware parts: from paths to the whitened frame, and the derivatives of that."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dwchanest.estimators.core.problem import Problem
from dwchanest.estimators.core.units import Units
from dwchanest.model.atoms import Atoms
from dwchanest.model.calibration import noise_whitener
from dwchanest.model.hardware import Part, Stage, gain_at, mixing_at
from dwchanest.model.noise import CHAINS, PILOTS, SYMBOLS, Noise
from dwchanest.model.observation import symbol_times_s
from dwchanest.model.paths import channel_terms
from dwchanest.model.sounding import per_symbol
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray

SINGLE = np.complex64


class IdealLink:
    """What the grown fits of all frames on one sounding share.

    Attributes:
        problem: the plain one.
        sounding: scaled so that the combiner peaks at 1 and an average atom has unit energy.
        gain_scale: turns a gain here, times the frame's level, into the path's gain.
        units: of a plain point.
        steps: the change of each parameter that turns the frame by about a radian, (layout size,).
        whitener: Q, shape (P or 1, R, R).
        observed: which whitened samples hold anything, shape (P, R, K).
        stages: those at which parts can be told apart, with their channel counts.
        steering_stages: those at which a tilt of the phases looks like a change of angle.
    """

    def __init__(self, problem: Problem, units: Units, unit_energy: float) -> None:
        space, s = problem.space, problem.space.sounding
        self.problem, self.units, self.layout = problem, units, units.layout
        self.gain_scale = space.noise_scale / math.sqrt(unit_energy)
        self.sounding = s = replace(
            s, combiner=s.combiner * space.noise_scale, pilots=s.pilots / math.sqrt(unit_energy)
        )
        self.whitener = noise_whitener(s).reshape(-1, s.rx_chains, s.rx_chains)
        self.colouring = np.linalg.pinv(self.whitener)
        self.combiner = s.combiner @ self.whitener.swapaxes(1, 2)
        self.orthogonal = not np.any(abs(self.whitener) * (1 - np.eye(s.rx_chains)) > 1e-6)
        self.observed = np.broadcast_to(self.whitener.any(axis=2)[..., None], s.observation_shape)
        self.atoms = Atoms(s, SINGLE, combiner=self.combiner)
        self.offsets_hz = s.offsets_hz(s.pilot_carriers)
        self.times_s = symbol_times_s(s)
        self.in_time = s.symbols > 1 and not s.measured
        self.steps = self._steps()
        self.stages, self.steering_stages = {}, set()
        for beams, chains, elements in (
            (s.precoder, Stage.TX_CHAIN, Stage.TX_ELEMENT),
            (s.combiner, Stage.RX_CHAIN, Stage.RX_ELEMENT),
        ):
            wiring = per_symbol(beams, s.symbols).any(axis=0)
            if wiring.shape[1] > 1:
                self.stages[chains] = wiring.shape[1]
            if wiring.sum(axis=0).max() > 1:
                self.stages[elements] = len(wiring)
            self.steering_stages |= {elements} if wiring.all() else {elements, chains}

    def confine(self, parameters: FloatArray) -> FloatArray:
        """Return `parameters` within the field of view, and with no source inside an array."""
        layout, space, confined = self.layout, self.problem.space, parameters.copy()
        for end, part in ((space.tx, layout.tx), (space.rx, layout.rx)):
            confined[:, part] = end.confine(parameters[:, part])
        most_per_m = 1 / max(*(end.aperture_m for end in layout.responses), 1e-9)
        confined[:, layout.curved] = np.clip(parameters[:, layout.curved], -most_per_m, most_per_m)
        return confined

    def _steps(self) -> FloatArray:
        layout, steps = self.layout, np.ones(self.layout.size)
        steps[layout.plane] = np.where(self.units.seen, self.units.matrix.diagonal(), 1)
        curved = self.units.curvature_steps
        steps[layout.curved] = np.where(curved, curved, 1)
        steps[layout.doppler] = 1 / (2 * np.pi * self.times_s.std()) if self.in_time else 1
        return steps


class Ports(NamedTuple):
    """The signal at one stage, and what follows from it. Its C channels come first.

    Attributes:
        inputs: ahead of any mixing, shape (C, P, K).
        mixed: behind it.
        outputs: the whitened frame that a unit of `mixed` gives, shape (C, P, R, K).
    """

    inputs: ComplexArray
    mixed: ComplexArray
    outputs: ComplexArray


class Link:
    """An IdealLink with hardware parts and noise levels."""

    def __init__(self, ideal: IdealLink, parts: tuple[Part, ...], noise: Noise) -> None:
        self.ideal, self.parts, s = ideal, parts, ideal.sounding
        self._gains = {stage: gain_at(parts, stage, n) for stage, n in ideal.stages.items()}
        self._tx_mixing = mixing_at(parts, Stage.TX_CHAIN)
        self._rx_mixing = mixing_at(parts, Stage.RX_CHAIN)
        self._common = gain_at(parts, None, 1)
        self.pilots = _times(self._gains.get(Stage.TX_CHAIN), _mixed(self._tx_mixing, s.pilots))
        self.precoder = _times(self._gains.get(Stage.TX_ELEMENT), s.precoder)
        self._combiner = _times(self._gains.get(Stage.RX_ELEMENT), ideal.combiner)
        self._atoms = ideal.atoms
        if self.precoder is not s.precoder or self._combiner is not ideal.combiner:
            precoder = self.precoder.reshape(s.precoder.shape)
            self._atoms = Atoms(replace(s, precoder=precoder), SINGLE, combiner=self._combiner)

        self._levels = self._chain_levels = None
        if not noise.is_white:
            levels = [np.sqrt(noise.precision(axis)) for axis in (SYMBOLS, CHAINS, PILOTS)]
            self._levels = levels[SYMBOLS][:, None, None] * levels[PILOTS]
            if (levels[CHAINS] != 1).any():
                self._chain_levels = levels[CHAINS][None, :, None]
        self._per_chain = _times(self._chain_levels, self._gains.get(Stage.RX_CHAIN))
        self._shared = _times(self._levels, self._common)

    def whiten(self, y: ComplexArray) -> ComplexArray:
        """Return a frame (P, R, K) as it left the receiver, with its noise made white."""
        return _times(self._levels, self.ideal.whitener @ _times(self._chain_levels, y))

    def colour(self, white: ComplexArray) -> ComplexArray:
        """Undo `whiten`. Samples that were missing stay 0."""
        for levels, matrix in ((self._levels, self.ideal.colouring), (self._chain_levels, None)):
            white = _mixed(
                matrix, white if levels is None else white / np.where(levels, levels, np.inf)
            )
        return white

    def atoms(
        self, parameters: FloatArray, mask: BoolArray | None = None
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return what `Atoms` does as it reaches the receive chains; `finish` does the rest."""
        plain = self.pilots is self.ideal.sounding.pilots
        return self._atoms(parameters, mask, None if plain else self.pilots)

    def finish(self, frames: ComplexArray) -> ComplexArray:
        """Pass frames (..., P, R, K) from `atoms` through the receive chains, and whiten them."""
        ideal, factor = self.ideal, _times(self._shared, self._per_chain)
        if self._rx_mixing is not None or not (ideal.orthogonal or self._per_chain is None):
            frames = _mixed(self._rx_mixing, ideal.colouring).astype(SINGLE) @ frames
            return ideal.whitener.astype(SINGLE) @ _times(_single(factor), frames)
        return _times(_single(factor), frames)

    def matched(self, residual: ComplexArray) -> ComplexArray:
        """Return the frame y in which an ideal link's search sees the whitened `residual`."""
        ideal, factor = self.ideal, _times(self._shared, self._per_chain)
        back = ideal.whitener.conj().swapaxes(1, 2) @ residual
        back = back if factor is None else factor.conj() * back
        if self._rx_mixing is not None:
            back = self._rx_mixing.conj().T @ back
        return ideal.colouring @ (ideal.colouring.conj().swapaxes(1, 2) @ back)

    def ports(
        self, stage: Stage, parameters: FloatArray, gains: ComplexArray, arriving: ComplexArray
    ) -> Ports:
        """Return the ports of `stage` for paths whose frames from `atoms` sum to `arriving`."""
        ideal, s = self.ideal, self.ideal.sounding
        if stage is Stage.RX_CHAIN:
            inputs = ideal.colouring @ arriving
            mixed = _mixed(self._rx_mixing, inputs)
            factor = np.broadcast_to(
                _times(_times(self._shared, self._per_chain), 1.0), mixed.shape
            )
            outputs = (
                ideal.whitener.transpose(2, 0, 1)[..., None] * factor.swapaxes(0, 1)[:, :, None]
            )
        else:
            # H on each pilot, as terms: (K, 1, elements, M) at each end, and (K, P, 1, M) between.
            paths = ideal.layout.to_paths(parameters, gains)
            tx, rx, weights, path = channel_terms(s, paths, ideal.offsets_hz)
            turns = np.exp(2j * np.pi * ideal.times_s[:, None] * paths.doppler_hz[path])
            tx, rx, weights = tx[:, None], rx[:, None], (weights[:, None] * turns)[:, :, None]
            inputs = mixed = self.precoder @ self.pilots
            if stage is Stage.RX_ELEMENT:
                sent = np.ascontiguousarray(mixed.transpose(2, 0, 1))[:, :, None] @ tx * weights
                inputs = mixed = (sent[:, :, 0] @ rx[:, 0].swapaxes(1, 2)).transpose(1, 2, 0)
                outputs = self._combiner.swapaxes(0, 1)[..., None] * np.ones(s.observation_shape)
            else:
                if stage is Stage.TX_CHAIN:
                    inputs, mixed = s.pilots, _mixed(self._tx_mixing, s.pilots)
                    tx = self.precoder.swapaxes(-1, -2) @ tx
                heard = self._combiner.swapaxes(1, 2) @ rx * weights
                outputs = (heard @ tx.swapaxes(2, 3)).transpose(3, 1, 2, 0)
                if stage is Stage.TX_CHAIN and (gain := self._gains[stage]) is not None:
                    outputs = outputs * gain.swapaxes(0, 1)[:, :, None]
            outputs = self.finish(outputs.astype(SINGLE))
        return Ports(
            *(v.astype(SINGLE) for v in (inputs.swapaxes(0, 1), mixed.swapaxes(0, 1), outputs))
        )

    @cached_property
    def search_problem(self) -> Problem:
        """The plain problem, for beams and pilots as the transmit chains and elements bend them."""
        ideal, s = self.ideal, self.ideal.sounding
        if self.pilots is s.pilots and self._atoms is ideal.atoms:
            return ideal.problem
        combiner = _times(self._gains.get(Stage.RX_ELEMENT), s.combiner)
        return ideal.problem.on(
            replace(
                s,
                pilots=self.pilots,
                precoder=self.precoder.reshape(s.precoder.shape),
                combiner=combiner.reshape(s.combiner.shape),
            )
        )


def _times(factor: np.ndarray | None, values: np.ndarray | float | None) -> np.ndarray:
    """Return the product, in which None stands for 1; it is None only if both are."""
    if factor is None or values is None:
        return values if factor is None else factor  # type: ignore[return-value]
    return factor * values


def _mixed(matrix: ComplexArray | None, values: ComplexArray) -> ComplexArray:
    return values if matrix is None else matrix @ values


def _single(values: np.ndarray | None) -> ComplexArray | None:
    return None if values is None else values.astype(SINGLE)
