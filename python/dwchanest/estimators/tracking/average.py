"""The average of the frames of a still scene, which holds all that they tell."""

import numpy as np

from dwchanest.estimators.tracking.timing import Timing
from dwchanest.model.types import ComplexArray

# The average is fitted after this many frames, and again each time they have grown by this factor.
FIRST_FIT = 4
GROWTH = 1.3
# It lowers the noise by no more than this: further down lie the errors of real arrays.
MOST_FRAMES = 100
# After the scene has moved, this many frames pass before another average is tried.
PAUSE_FRAMES = 16
# A frame's own phase, gain or timing is allowed for when it explains this many noise variances.
SIGNIFICANT = 8.0
# A frame is another scene's when it differs from the average by this many deviations too much.
SURPRISE = 5.0


class Average:
    """A running average, turned, scaled and delayed to match the newest frame.

    Attributes:
        mean: whitened, on the newest frame's scale of unit energy, shape (P, R, K).
        level: the newest frame's.
        span_s: the time since the first frame.
        depth: by how much it lowers the newest frame's noise.
    """

    def __init__(self, timing: Timing, samples: float) -> None:
        self._timing, self._samples = timing, samples
        self.mean: ComplexArray = np.zeros(0, complex)
        self.level = self.span_s = self._noise_var = 0.0
        self.depth = 1.0
        self._frames = self._pause = 0
        self._next_fit = FIRST_FIT

    @property
    def is_empty(self) -> bool:
        """Whether the next frame would be the first."""
        return not self._frames

    def restart(self, pause: bool = False) -> None:
        """Forget all frames, and with `pause` ignore the next ones."""
        self._frames, self._next_fit, self._pause = 0, FIRST_FIT, pause * PAUSE_FRAMES

    def wants_frame(self) -> bool:
        """Return whether the present frame should be added. Ask once for each frame."""
        self._pause = max(self._pause - 1, 0)
        return not self._pause

    def is_due(self) -> bool:
        """Return whether the average should be fitted now. Ask once for each frame."""
        if self._frames < self._next_fit:
            return False
        self._next_fit = self._frames + min(int(self._frames * (GROWTH - 1)) + 1, MOST_FRAMES)
        return True

    def add(self, frame: ComplexArray, level: float, noise_var: float, elapsed_s: float) -> None:
        """Add a whitened `frame` of unit energy, or pause if the scene has moved."""
        if not self._frames:
            self.mean, self._noise_var, self.span_s = frame, noise_var, 0.0
        elif self._align(frame, self.level / level, noise_var):
            weight = max(self._noise_var / (self._noise_var + noise_var), 1 / MOST_FRAMES)
            self.mean = self.mean + weight * (frame - self.mean)
            self._noise_var = (1 - weight) ** 2 * self._noise_var + weight**2 * noise_var
            self.span_s += elapsed_s
        else:
            self.restart(pause=True)
            return
        self.level, self.depth = level, noise_var / self._noise_var
        self._frames += 1

    def _align(self, frame: ComplexArray, scale: complex, noise_var: float) -> bool:
        """Match the average to `frame`; return whether only noise is then left between them."""
        energy = np.vdot(self.mean, self.mean).real
        signal = energy - self._samples * self._noise_var
        if signal <= 0 or not 1e-6 < abs(scale) < 1e6:
            return False
        inner = np.einsum("prk,prk->k", self.mean.conj(), frame)
        # The variance of that inner product, summed over the pilots.
        variance = noise_var * energy + self._noise_var * signal * abs(scale) ** 2
        phasors = self._timing.phasors(self._timing.shift(inner[:, None]))
        match, late = inner.sum(), np.vdot(phasors, inner)
        if abs(late) ** 2 - abs(match) ** 2 > SIGNIFICANT * variance:
            self.mean, match = self.mean * phasors, late
        if match.imag**2 > SIGNIFICANT * variance or match.real < 0:
            scale *= match / abs(match)
        if (abs(match) - abs(scale) * signal) ** 2 > SIGNIFICANT * variance:
            scale *= abs(match) / abs(scale) / signal
        self.mean, self._noise_var = self.mean * scale, self._noise_var * abs(scale) ** 2
        left = 1 + energy * abs(scale) ** 2 - 2 * (match * np.conj(scale)).real
        expected = self._samples * (noise_var + self._noise_var)
        return bool(left < expected * (1 + SURPRISE / np.sqrt(self._samples)))
