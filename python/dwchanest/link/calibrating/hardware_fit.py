"""Fitting the hardware model to recordings: delays by search, then Levenberg-Marquardt."""

from collections.abc import Sequence

import numpy as np

from dwchanest.link.calibrating.alignment import DELAY_STEPS_PER_SAMPLE, delay_profile, peak_step
from dwchanest.link.calibrating.hardware_model import (
    CHAIN_DELAYS,
    CHAIN_GAINS,
    ELEMENTS,
    HardwareModel,
)
from dwchanest.model import limits
from dwchanest.model.types import ComplexArray, FloatArray, IntArray

# Before any recording, an element is within this much of ideal. Recordings soon outweigh that,
# and whatever they cannot see stays ideal.
ELEMENT_PRIOR = 0.5
# The same for a drift over the frame, in radians or samples.
_DRIFT_PRIOR = 2.0
# Anything else may be as large as it likes; this only keeps the equations regular.
WIDE_PRIOR = 1e3
# A recording is never trusted beyond this SNR, so that a noiseless one has a finite weight.
_LEAST_NOISE = 1e-7
_MAX_STEPS = 50
# The fit ends on a step that gains less than this many noise variances.
_ENOUGH = 0.5
# The first round, of the gains alone, ends on one that gains less than this share of the residual.
_ROUGHLY = 3e-3


class HardwareFit:
    """The most probable unknowns, given one frame of unit power for each recording.

    Attributes:
        values: the unknowns, as the model lays them out.
        noise: each recording's residual power.
        keep_elements: whether the elements stay as they start.
        free: the names of the unknowns that were fitted.
    """

    def __init__(
        self,
        model: HardwareModel,
        frames: Sequence[ComplexArray],
        start: ComplexArray,
        keep_elements: bool,
    ) -> None:
        limits.require_memory(
            "this calibration", 128.0 * model.size**2, "calibrate one end at a time"
        )
        self.model, self.frames, self.values = model, frames, start.copy()
        self.noise = np.ones(len(frames))
        self.keep_elements, self._centre = keep_elements, start
        self._precision = np.full(model.size, WIDE_PRIOR**-2)
        self._precision[model.indices(ELEMENTS)] = ELEMENT_PRIOR**-2
        self._precision[model.where["timing"][:, 1:]] = _DRIFT_PRIOR**-2
        self._search_delays()
        self._start_gains()
        # A chain that has a single element is one unknown with it, and takes the whole error.
        apart = [name for name in ELEMENTS if model.wiring(name[:2]).sum(axis=0).max() > 1]
        # While the gains are far off, a free delay can wander away from the peak that was found.
        self.free: tuple[str, ...] = (*(() if keep_elements else apart), *CHAIN_GAINS, "gain")
        self._descend(_ROUGHLY * len(frames) * frames[0].size)
        self.free += (*CHAIN_DELAYS, "timing")
        self._descend(_ENOUGH)

    def residual(self, recording: int) -> ComplexArray:
        """Return what the model leaves of a recording's frame."""
        return self.frames[recording] - self.model.predict(self.values, recording)

    def covariance(self) -> FloatArray:
        """Return the covariance of the real parts, then the imaginary parts, of all unknowns."""
        moving = self._moving()
        covariance = np.zeros((2 * self.model.size,) * 2)
        information = real_form(self._equations(self.free)[0])[np.ix_(moving, moving)]
        scale = np.outer(*[np.diag(information) ** -0.5] * 2)
        covariance[np.ix_(moving, moving)] = np.linalg.inv(information * scale) * scale / 2
        return covariance

    def _moving(self) -> IntArray:
        """Return the free ones among the real parts, then the imaginary parts, of the unknowns."""
        gains = self.model.indices(name for name in self.free if name.endswith("gain"))
        return np.concatenate([self.model.indices(self.free), self.model.size + gains])

    def _search_delays(self) -> None:
        """Find each chain's and each recording's delay from powers, which no gain can spoil."""
        s, where = self.model.sounding, self.model.where
        shape = (len(self.frames), s.rx_chains, s.tx_chains)
        size = int(np.prod(shape)) * DELAY_STEPS_PER_SAMPLE * s.fft_len
        limits.require_memory("the delay search", 16.0 * size, "use fewer recordings")
        profiles = np.array(
            [
                delay_profile(s, self.frames[m][:, r] * s.pilots[:, t].conj())
                for m, r, t in np.ndindex(shape)
            ]
        ).reshape(*shape, -1)
        _, r, t = np.unravel_index(profiles.max(axis=3).argmax(), shape)
        steps = [np.zeros(count, int) for count in shape]
        steps[0] += [peak_step(profile) for profile in profiles[:, r, t]]
        for axis, chosen in ((1, np.s_[:, :, t : t + 1]), (2, ()), (0, ()), (1, ()), (2, ())):
            part = profiles[chosen]
            steps[axis] *= 0
            total = np.zeros((shape[axis], profiles.shape[3]))
            for index in np.ndindex(part.shape[:3]):
                shift = sum(step[i] for step, i in zip(steps, index, strict=True))
                total[index[axis]] += np.roll(part[index], -shift)
            steps[axis] += [peak_step(profile) for profile in total]
        places = where["timing"][:, 0], where["rx_chain_delay_s"], where["tx_chain_delay_s"]
        for place, step in zip(places, steps, strict=True):
            self.values[place] = step / DELAY_STEPS_PER_SAMPLE

    def _start_gains(self) -> None:
        """Find the chains' and the recordings' gains, as if the elements were as they start."""
        s, where = self.model.sounding, self.model.where
        pairs = np.zeros((len(self.frames), s.rx_chains, s.tx_chains), complex)
        for m, frame in enumerate(self.frames):
            for part, y, slopes in self.model.linearise(self.values, m, ["tx_chain_gain"]):
                pairs[m] += np.einsum(
                    "prk,prkt->rt", frame[part], slopes.conj().reshape(*y.shape, -1)
                )
        for axis, name in ((1, "rx_chain_gain"), (2, "tx_chain_gain")):
            unfolded = np.moveaxis(pairs, axis, 0).reshape(pairs.shape[axis], -1)
            leading = np.linalg.svd(unfolded, full_matrices=False)[0][:, 0]
            self.values[where[name]] = np.exp(1j * np.angle(leading))
        for name in ("gain", *CHAIN_GAINS, "gain"):
            gram, pull = self._equations([name])
            chosen = self.model.indices([name])
            self.values[chosen] += np.linalg.solve(gram[np.ix_(chosen, chosen)], pull[chosen])

    def _descend(self, enough: float) -> None:
        moving, damping = self._moving(), 1e-2
        powers = self._residual_powers(self.values)
        for _ in range(_MAX_STEPS):
            self.noise = np.maximum(powers, _LEAST_NOISE)
            cost = self._cost(self.values, powers)
            gram, pull = self._equations(self.free)
            matrix = real_form(gram)[np.ix_(moving, moving)]
            step = np.zeros(2 * self.model.size)
            while True:
                damped = matrix + damping * np.diag(np.diag(matrix))
                step[moving] = np.linalg.solve(damped, np.r_[pull.real, pull.imag][moving])
                trial = self.values + np.array([1, 1j]) @ step.reshape(2, -1)
                powers = self._residual_powers(trial)
                gained = cost - self._cost(trial, powers)
                if gained > 0:
                    break
                damping *= 10
                if damping > 1e4:
                    return
            self.values, damping = trial, max(damping / 10, 1e-12)
            if gained < enough:
                return

    def _residual_powers(self, values: ComplexArray) -> FloatArray:
        misses = (frame - self.model.predict(values, m) for m, frame in enumerate(self.frames))
        return np.array([np.mean(abs(miss) ** 2) for miss in misses])

    def _cost(self, values: ComplexArray, powers: FloatArray) -> float:
        prior = self._precision @ abs(values - self._centre) ** 2
        return float(self.frames[0].size * np.sum(powers / self.noise) + prior)

    def _equations(self, names: Sequence[str]) -> tuple[ComplexArray, ComplexArray]:
        """Return JᴴJ and Jᴴ·residual over the noise, with the prior, for the named unknowns."""
        gram = np.diag(self._precision).astype(complex)
        pull = self._precision * (self._centre - self.values)
        for m, frame in enumerate(self.frames):
            chosen = self.model.indices(names, m)
            for part, y, slopes in self.model.linearise(self.values, m, names):
                weighted = slopes.conj().T / self.noise[m]
                gram[np.ix_(chosen, chosen)] += weighted @ slopes
                pull[chosen] += weighted @ (frame[part] - y).ravel()
        return gram, pull


def real_form(gram: ComplexArray) -> FloatArray:
    """Return the real matrix that acts on (real parts, imaginary parts) as `gram` does."""
    return np.block([[gram.real, -gram.imag], [gram.imag, gram.real]])
