"""A sounding made ready for the kernels: the machinery that both variational estimators share."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dwchanest import _kernels
from dwchanest.estimators.core.grids import Delays
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.estimators.ends import End
from dwchanest.model import checks, limits
from dwchanest.model.calibration import noise_beams
from dwchanest.model.field_of_view import fields_of_view
from dwchanest.model.layout import Layout
from dwchanest.model.observation import whitener
from dwchanest.model.response import Geometry
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray

# Work spaces that are kept, since threads end without notice.
MOST_FRAMES = 256
# A curvature of one step spreads a wave's directions over this distance either way.
WIDTH_PER_CURVATURE = 3.5


class PathSpace:
    """Every path that a sounding can see, as points in the coordinates of `grids`.

    A point holds the transmit coordinates, the receive coordinates and the delay coordinate. The
    kernels see frames whitened and scaled to unit energy, and atoms of about unit energy.

    Attributes:
        coordinates: the length of a point.
        parts: the slices of a point that hold the transmit and the receive coordinates.
        seen: which coordinates the sounding can measure at all.
        curvature_steps: the change of each of `Layout.curved`, in 1/m, that turns the frame by
            about a radian; 0 for those that the sounding cannot measure.
        nearest_m: the least range that is searched.
        clump_width: how far from a wave's direction its plane parts lie at that range.
        beam_pairs: at most how many independent measurements a frame holds of one delay.
        pairs: the number of pairs of directions on the search grid.
        samples: independent complex samples in a frame.
        squints: each pilot's offset over the carrier, shape (K,).
        pilots: their values, scaled to a peak of 1, shape (P, T, K).
        noise_scale: turns the level that `Frame.load` returns into volts at an antenna.
        gain_scale: turns that level times a fitted gain into the path's gain.
        dictionary: all of this, for the kernels.
    """

    def __init__(
        self,
        sounding: Sounding,
        delay_range_s: ArrayLike | None = None,
        squint: bool = True,
        instruction_set: str | None = None,
        field_of_view_deg: Any = None,
    ) -> None:
        self.sounding = sounding
        self.squint = checks.flag("squint", squint)
        squints = sounding.offsets_hz(sounding.pilot_carriers) * (self.squint / sounding.carrier_hz)
        band = sounding.carrier_hz, sounding.carrier_hz * (1 + squints)
        tx_view, rx_view = fields_of_view(field_of_view_deg)

        combiner, combiner_level = _levelled(_fixed_if_constant(sounding.combiner))
        precoder, precoder_level = _levelled(_fixed_if_constant(sounding.precoder))
        pilots, pilot_level = _levelled(sounding.pilots)
        mix = whitener(noise_beams(sounding, combiner))
        spread = float(np.sqrt(np.prod(sounding.observation_shape) * sounding.tx_chains))
        self.tx = End(sounding.tx, precoder / spread, *band, tx_view)
        self.rx = End(sounding.rx, combiner @ mix.swapaxes(-1, -2), *band, rx_view)
        self.noise_scale = 1 / combiner_level
        self.gain_scale = self.noise_scale / (precoder_level * pilot_level * spread)
        self.gain_scale /= self.tx.response.level * self.rx.response.level

        centres_m = np.linalg.norm(self.tx.centre_m) + np.linalg.norm(self.rx.centre_m)
        self.delays = Delays(sounding, delay_range_s, float(centres_m) / SPEED_OF_LIGHT_M_S)
        self.coordinates = len(self.tx.reach) + len(self.rx.reach) + 1
        self.parts = slice(len(self.tx.reach)), slice(len(self.tx.reach), -1)
        self.seen = np.r_[self.tx.seen, self.rx.seen, self.delays.seen]
        self.curvature_steps = _curvature_steps(sounding, self.tx, self.rx)
        self.nearest_m = SETTINGS.nearest_apertures * max(
            self.tx.response.aperture_m, self.rx.response.aperture_m, 1e-9
        )
        fitted = self.curvature_steps[self.curvature_steps > 0]
        self.clump_width = WIDTH_PER_CURVATURE / (self.nearest_m * fitted.min(initial=np.inf))
        self.pairs = len(self.tx.grid) * len(self.rx.grid)
        self.squints, self.pilots = squints, pilots
        self._require_memory()
        self.dictionary = _kernels.Dictionary(
            instruction_set or _kernels.instruction_sets()[0],
            self.tx,
            self.rx,
            pilots,
            np.ascontiguousarray(mix.reshape(-1, sounding.rx_chains)),
            squints,
            self.delays.turns,
            self.delays.usual,
            self.delays.late,
        )
        self.samples = self.dictionary.samples
        ranks = [min(end.beams.shape) for end in (self.tx, self.rx)]
        self.beam_pairs = min(self.samples / len(squints) * sounding.tx_chains, ranks[0] * ranks[1])
        self._frames: dict[tuple[int, int], _kernels.Frame] = {}

    def frame(self, slot: int = 0) -> _kernels.Frame:
        """Return one of the calling thread's own work spaces."""
        # GNU Radio's threads lose their threading.local after every call.
        key = threading.get_ident(), slot
        if (frame := self._frames.get(key)) is None:
            if len(self._frames) >= MOST_FRAMES:
                self._frames = {}
            frame = self._frames[key] = _kernels.Frame(self.dictionary)
        return frame

    def freedom(self, paths: int) -> float:
        """Return the complex samples that are left to the noise once so many paths are fitted."""
        return self.samples - paths * (self.coordinates + 2) / 2

    def _require_memory(self) -> None:
        symbols, _, pilots = self.sounding.observation_shape
        rows = (
            len(self.tx.grid) * symbols * 1.5
            + len(self.rx.grid) * (len(self.rx.beams) + symbols * 1.5)
            + self.delays.usual.pairs
            + self.delays.late.pairs
        )
        limits.require_memory(
            "the search tables of this sounding",
            8 * rows * -(-pilots // 16) * 16 + 24 * self.pairs,
            "use fewer pilots, symbols or elements, or a narrower delay_range_s",
        )


def _curvature_steps(sounding: Sounding, tx: End, rx: End) -> FloatArray:
    layout, per_m = Layout(sounding.tx, sounding.rx), 2 * np.pi * sounding.carrier_hz
    per_m /= SPEED_OF_LIGHT_M_S
    steps, radii_m = np.zeros(layout.size), []
    for end, part in ((tx, layout.tx_curvature), (rx, layout.rx_curvature)):
        if isinstance(end.response, Geometry) and end.seen.any():
            radii_m.append(np.sqrt(np.sum(end.response.centred_m**2) / end.response.elements))
            # Two elements cannot tell curvature from direction.
            steps[part] = 2 / (per_m * radii_m[-1] ** 2) * (end.response.elements > 2)
    if len(radii_m) == 2:
        steps[layout.coupling] = 1 / (per_m * np.prod(radii_m))
    return steps[layout.curved]


def _fixed_if_constant(beams: ComplexArray) -> ComplexArray:
    return beams[0] if beams.ndim == 3 and (beams == beams[0]).all() else beams


def _levelled(values: ComplexArray) -> tuple[ComplexArray, float]:
    """Return `values` with a peak of 1, which single precision holds, and the factor removed."""
    level = float(abs(values).max())
    return values / level, level
