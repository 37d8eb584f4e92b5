"""One cluster, or one specular path, while it is fitted."""

from __future__ import annotations

import copy
import math

import numpy as np

from dwchanest.estimators.dense.modes import Modes, rungs_of
from dwchanest.estimators.dense.settings import SETTINGS
from dwchanest.estimators.dense.space import DenseSpace
from dwchanest.model.types import ComplexArray, FloatArray

# A path's further modes only measure its slopes: their prior variance is this share of its power.
ABSENT = 1e-12
# In a step, a mode's gain grows by at most this factor before it is solved again.
MOST_GROWTH = 1.5


class Component:
    """Gains on (tx, rx, delay) modes, with independent Gaussian priors. A path has no spread.

    Its parameters never change: a step makes another with `moved`.

    Attributes:
        centre: a point of the PathSpace.
        spreads: along each coordinate.
        power: the expected sum of its rays' squared gains.
        specular: whether it is a path.
        modes: along each of the three apertures.
        shares: of the power, for the modes in use along each.
        prior: each gain's variance, shape (tx modes, rx modes, delay modes).
        shared_prior: that of all gains whose modes overlap its own; `prior` if none do.
        energy: of each mode's frame, the same shape.
        gains: their posterior mean, the same shape.
        support: its evidence in recent frames.
        age: the steps that it has been through.
        origin: its centre some frames ago.
        last_step: of its power and spreads, if any.
        information: on its parameters, from earlier frames.
    """

    def __init__(
        self,
        space: DenseSpace,
        centre: FloatArray,
        spreads: FloatArray | None,
        power: float,
        noise_var: float,
        modes: list[Modes] | None = None,
    ) -> None:
        """Lay out the `modes` that stand out of `noise_var`; by default those of `spreads`.

        With no `spreads` it is a path.
        """
        self.space, self.centre, self.power = space, centre, power
        self.specular = spreads is None
        self.spreads = np.zeros(len(centre)) if spreads is None else spreads
        rungs = rungs_of(self.spreads)
        pairs = list(zip(space.apertures, space.parts, strict=True))
        self._gaussian = modes is None
        self.modes = modes or [aperture.modes(tuple(rungs[part])) for aperture, part in pairs]
        peak = power * space.atom_energy / noise_var
        peak *= math.prod(m.shares[0] for m in self.modes)
        self.shares = [self._shares(m, peak) for m in self.modes]
        tx, rx, delay = self.shares
        self.prior = self.shared_prior = (power * tx)[:, None, None] * (rx[:, None] * delay)

        phases = [aperture.slopes @ centre[part] for aperture, part in pairs]
        tapers = [m.tapers[:, :n] for m, n in zip(self.modes, self.prior.shape, strict=True)]
        self._bases = [t * np.exp(1j * p)[:, None] for t, p in zip(tapers, phases, strict=True)]
        energy = np.empty((len(tx), len(rx)))
        tx_tapers, rx_tapers = (t.astype(np.complex64, order="C") for t in tapers[:2])
        self.factors = space.link.factors(phases[0], tx_tapers, phases[1], rx_tapers, energy)
        self.energy = energy[:, :, None].repeat(len(delay), axis=2)
        self.delay_modes = self._bases[2].T.astype(np.complex64, order="C")
        self.gains: ComplexArray = np.zeros(self.prior.shape, complex)
        self.age, self.support, self.origin = 0, 0.0, centre
        self.last_step: FloatArray | None = None
        self.information: FloatArray | float = 0.0

    def moved(
        self, centre: FloatArray, spreads: FloatArray | None, power: float, noise_var: float
    ) -> Component:
        """Return it with new parameters, and the gains that make most nearly the same channel."""
        new = Component(self.space, centre, spreads, power, noise_var)
        tx, rx, delay = new.overlaps(self)
        gains = rx @ self.gains @ delay.T
        new.gains = (tx @ gains.reshape(len(gains), -1)).reshape(new.prior.shape)
        if new.specular:
            new.gains.flat[1:] = 0
        else:
            # The gains were shrunk for the old prior. Undo that, as far as is safe, for the new.
            tx, rx, delay = (
                abs(m) ** 2 @ s for m, s in zip((tx, rx, delay), self.shares, strict=True)
            )
            before = (self.power * tx)[:, None, None] * (rx[:, None] * delay)
            noise = noise_var / self.space.atom_energy
            new.gains *= np.minimum((1 + noise / before) / (1 + noise / new.prior), MOST_GROWTH)
        new.age, new.last_step, new.information = self.age, self.last_step, self.information
        new.support, new.origin = self.support, self.origin
        return new

    def rescaled(self, factor: float) -> Component:
        """Return a copy for another frame, with `factor` times the power and no gains."""
        new = copy.copy(self)
        new.power, new.gains = self.power * factor, np.zeros_like(self.gains)
        new.prior, new.shared_prior = self.prior * factor, self.shared_prior * factor
        return new

    @property
    def is_gaussian(self) -> bool:
        """Whether its modes are those of its spreads, so that it has a score."""
        return self._gaussian

    def overlaps(self, other: Component) -> list[ComplexArray]:
        """Return the inner products of its modes with those of `other`, along each aperture."""
        return [
            mine.conj().T * aperture.weights @ theirs
            for mine, theirs, aperture in zip(
                self._bases, other._bases, self.space.apertures, strict=True
            )
        ]

    def _shares(self, modes: Modes, peak: float) -> FloatArray:
        """Return the shares of the modes that count, and of those that measure their slopes."""
        shares, coordinates = modes.shares, len(modes.spreads)
        if not modes.orthogonal:
            return shares
        if self.specular:
            return np.array([1.0] + [ABSENT] * min(coordinates, len(shares) - 1))
        least = shares[0] * SETTINGS.least_mode / max(peak, 1)
        return shares[: max(np.count_nonzero(shares > least) + coordinates, 1 + 2 * coordinates)]
