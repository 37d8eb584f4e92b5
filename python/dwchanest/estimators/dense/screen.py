"""Quick signs that a frame holds dense multipath, so that other frames never pay for its fit."""

import math
from functools import cached_property

import numpy as np

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.grids import RESOLUTION
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.model.types import BoolArray, ComplexArray, FloatArray


class Screen:
    """Reads the residual's power at each delay, summed over the beams without their phases.

    Attributes:
        beam_pairs: the independent measurements of the channel matrix at one delay.
    """

    def __init__(self, space: PathSpace) -> None:
        self._space, s = space, space.sounding
        self._fixed = len(space.tx.beams) == s.tx_chains and len(space.rx.beams) == s.rx_chains
        self._pilots = space.pilots.conj()[:, :, None].astype(np.complex64)

    @cached_property
    def beam_pairs(self) -> float:
        """See the class."""
        space = self._space
        ranks = [np.linalg.matrix_rank(end.beams) for end in (space.tx, space.rx)]
        streams = np.mean(np.linalg.matrix_rank(space.pilots))
        return float(min(space.samples / len(space.squints) * streams, ranks[0] * ranks[1]))

    def is_crowded(self, ascent: Ascent) -> bool:
        """Whether the paths found so far are the peaks of a cloud, rather than paths."""
        if len(ascent.posterior.gains) < 2 * SETTINGS.doubtful_paths:
            return False
        return (
            np.count_nonzero(self.in_crowds(ascent)) >= SETTINGS.crowd
            or np.count_nonzero(self.doubtful(ascent)) >= SETTINGS.doubtful_paths
        )

    def in_crowds(self, ascent: Ascent) -> BoolArray:
        """Return which paths have several of like strength close by, shape (L,)."""
        q = ascent.posterior
        powers = abs(q.gains) ** 2
        apart = (q.points[:, None] - q.points) ** 2
        near = apart[:, :, -1] < (RESOLUTION / 2) ** 2
        near &= apart[:, :, :-1].sum(axis=2) < SETTINGS.crowd_width**2
        near &= SETTINGS.crowd_range * powers > powers[:, None]
        return near.sum(axis=1) > SETTINGS.neighbours

    def doubtful(self, ascent: Ascent, margin: float = 1.0) -> BoolArray:
        """Return which paths do not stand out of what is left at their own delay, shape (L,)."""
        q = ascent.posterior
        levels = self._levels(ascent, self._waves_at(q.points[:, -1]))
        raised = levels > 1 + SETTINGS.level_deviations / math.sqrt(self.beam_pairs)
        return raised & (q.evidence < margin * ascent.prior.threshold * q.noise_var * levels)

    def are_peaks(self, ascent: Ascent, points: FloatArray, gains: ComplexArray) -> bool:
        """Whether several of the paths, or of those that a search proposes, are a cloud's peaks."""
        q = ascent.posterior
        peaks = np.count_nonzero(self.doubtful(ascent, SETTINGS.path_margin))
        if len(gains):
            levels = self._levels(ascent, self._waves_at(points[:, -1]))
            energies = ascent.energies_of(gains)
            least = SETTINGS.path_margin * ascent.prior.threshold * q.noise_var * levels
            peaks += np.count_nonzero((levels > 1.5) & (energies < least))
        return bool(peaks >= SETTINGS.doubtful_paths)

    def has_excess(self, ascent: Ascent, misfit: float) -> bool:
        """Whether a finished search has left more at some delay than noise and faint paths do."""
        strong = len(ascent.posterior.gains) and not ascent.weak_paths()
        raised = (misfit - 1) * math.sqrt(self.beam_pairs) >= SETTINGS.level_deviations
        if strong and not raised:
            return False
        if raised and ascent.posterior.curvatures is not None:
            return True  # A cluster's peaks can pass for curved waves.
        if len(ascent.posterior.gains) >= 2 * SETTINGS.doubtful_paths:
            return self.is_crowded(ascent) or self._fill_a_delay(ascent)
        if len(ascent.posterior.gains) and self.doubtful(ascent).sum() > 1:
            return True
        level = max(float(self._levels(ascent, self._waves).max()), 1)
        return self.beam_pairs * (level - 1 - math.log(level)) > SETTINGS.excess_nats

    def _fill_a_delay(self, ascent: Ascent) -> bool:
        """Whether some delay has so many paths that they could explain anything there."""
        delays = ascent.posterior.points[:, -1]
        most = np.sum(abs(delays[:, None] - delays) < RESOLUTION / 2, axis=1).max()
        return bool(most >= max(SETTINGS.crowd, SETTINGS.full_share * self.beam_pairs))

    @cached_property
    def _waves(self) -> ComplexArray:
        return self._waves_at(self._space.delays.usual.points)

    def _waves_at(self, delays: FloatArray) -> ComplexArray:
        phases = (2 * np.pi * self._space.delays.turns[:, None] * delays).astype(np.float32)
        return np.cos(phases) + np.complex64(1j) * np.sin(phases)

    def _levels(self, ascent: Ascent, waves: ComplexArray) -> FloatArray:
        """Return the residual's power along conjugated `waves` (K, n), over its mean."""
        symbols, _, _, pilots = self._pilots.shape
        rows = self._pilots * ascent.frame.residual().reshape(symbols, 1, -1, pilots).astype("c8")
        rows = (rows.sum(axis=0) if self._fixed else rows).reshape(-1, pilots)
        if waves.shape[1] > pilots < len(rows):
            powers = np.sum(waves.conj() * (rows.conj().T @ rows @ waves), axis=0).real
        else:
            powers = np.sum(abs(rows @ waves) ** 2, axis=0)
        return powers / (np.vdot(rows, rows).real + 1e-30)
