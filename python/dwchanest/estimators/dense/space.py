"""A sounding made ready for the fit of dense multipath."""

import numpy as np

from dwchanest import _kernels
from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.dense.modes import Aperture
from dwchanest.model.response import Flat, response_of
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, FloatArray

# A spread of this share of the reach is already flat over all directions.
WIDEST = 0.8


class DenseSpace:
    """The three apertures of a PathSpace: the transmit array, the receive array and the pilots.

    Attributes:
        space: the paths' own.
        apertures: in that order.
        parts: the slices of a point that belong to each.
        element_slopes: as `Aperture.slopes`, for every element of each array, used or not.
        widest: the largest spread along each coordinate.
        beam_pairs: the independent measurements of the channel matrix at one delay.
        atom_energy: the mean energy of a path with a gain of 1.
        link: the kernels' copy of the sounding.
    """

    def __init__(self, space: PathSpace, beam_pairs: float, lanes: int = 0) -> None:
        self.space, s = space, space.sounding
        self.shape = symbols, rx_chains, pilots = s.observation_shape
        self.parts = *space.parts, slice(space.coordinates - 1, None)
        wavenumber = 2 * np.pi * s.carrier_hz / SPEED_OF_LIGHT_M_S
        self.element_slopes, self.apertures = [], []
        for array, end in ((s.tx, space.tx), (s.rx, space.rx)):
            response = response_of(array)
            assert isinstance(response, Flat)
            slopes = wavenumber * (response.places_m - end.centre_m) / end.reach
            self.element_slopes.append(slopes * end.seen)
            weights = np.sum(abs(end.beams) ** 2, axis=0)
            extent = np.ptp(slopes, axis=0) * end.seen
            self.apertures.append(Aperture(2 * np.pi * end.turns, weights, extent))
        slopes, band = -2 * np.pi * space.delays.turns[:, None], self.delay_slopes(s.offsets_hz())
        self.apertures.append(Aperture(slopes, np.ones(pilots), np.ptp(band, axis=0)))
        reaches = np.r_[space.tx.reach, space.rx.reach, space.delays.usual.span / 2]
        self.widest = WIDEST * reaches * space.seen

        self.tx_beams = space.tx.beams.reshape(-1, s.tx_chains, space.tx.beams.shape[1])
        self.rx_beams = space.rx.beams.reshape(-1, rx_chains, space.rx.beams.shape[1])
        self.link = _kernels.DenseLink(
            self.tx_beams, self.rx_beams, space.pilots, space.squints, lanes
        )
        self.beam_pairs = beam_pairs
        sent = np.sum(abs(self.tx_beams.swapaxes(1, 2) @ space.pilots) ** 2, axis=(1, 2))
        heard = np.broadcast_to(np.sum(abs(self.rx_beams) ** 2, axis=(1, 2)), symbols)
        self.atom_energy = float(sent @ heard)

    def delay_slopes(self, offsets_hz: FloatArray) -> FloatArray:
        """Return `Aperture.slopes` at any offsets from the carrier, shape (n, 1)."""
        delays = self.space.delays
        return -2 * np.pi * delays.seen * (offsets_hz[:, None] - delays.centre_hz) / delays.per_s

    def confine(self, centre: FloatArray) -> FloatArray:
        """Return the nearest point whose cosines make real directions."""
        for part, end in zip(self.space.parts, (self.space.tx, self.space.rx), strict=True):
            cosines = centre[part] / end.reach
            centre[part] /= max(float(cosines @ cosines), 1) ** 0.5
        return centre
