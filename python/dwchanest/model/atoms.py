"""The frames that unit paths make, and their derivatives: what every fit is built from."""

from typing import Any

import numpy as np

from dwchanest.model.coupling import Nodes
from dwchanest.model.factors import Factors
from dwchanest.model.layout import Layout
from dwchanest.model.observation import symbol_times_s
from dwchanest.model.paths import EXACT
from dwchanest.model.phasors import chebyshev, nodes_needed, phasors
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, BoolArray, ComplexArray, FloatArray, IntArray

# In single precision the coupling is interpolated to −80 dB at the worst pair of elements.
SINGLE_TOLERANCE = 1e-4


class Atoms:
    """Built once for a sounding, and called with parameters. Threads may share it.

    Args:
        sounding: the link.
        dtype: complex128, or complex64 for speed.
        squint: if false, every subcarrier is steered as the carrier is.
        combiner: in place of the sounding's, such as a whitened one.
        subcarriers: which of the pilot subcarriers to give.

    Attributes:
        layout: the order of a path's parameters.
    """

    def __init__(
        self,
        sounding: Sounding,
        dtype: Any = np.complex128,
        *,
        squint: bool = True,
        combiner: ComplexArray | None = None,
        subcarriers: slice = slice(None),
    ) -> None:
        self.layout = layout = Layout(sounding.tx, sounding.rx)
        self._factors, self._dtype = Factors(layout), np.dtype(dtype)
        self._tolerance = SINGLE_TOLERANCE if self._dtype == np.complex64 else EXACT
        self._offsets_hz = sounding.offsets_hz(sounding.pilot_carriers)[subcarriers]
        self._frequency_hz = sounding.carrier_hz + self._offsets_hz * squint
        self._times_s = symbol_times_s(sounding)[:, None]
        self._pilots = sounding.pilots[..., subcarriers].astype(dtype)
        self._precoder = self._beams(sounding.precoder)
        self._combiner = self._beams(sounding.combiner if combiner is None else combiner)
        self._shape = (sounding.symbols, self._combiner.shape[1], len(self._offsets_hz))
        # What multiplies a path's frame in its derivative by each parameter, (size, P, K).
        self._rates = np.ones((layout.size, sounding.symbols, len(self._offsets_hz)), dtype)
        self._rates[layout.delay] = -2j * np.pi * self._offsets_hz
        self._rates[layout.doppler] = 2j * np.pi * self._times_s
        self._bands: dict[int, tuple[FloatArray, FloatArray]] = {}
        # One element responds alike to every path.
        self._constant = [
            None
            if response.dimensions
            else self._factors.end(
                index, np.zeros((1, layout.size)), self._frequency_hz, False, False, dtype
            )
            for index, response in enumerate(layout.responses)
        ]

    def __call__(
        self,
        parameters: FloatArray,
        mask: BoolArray | None = None,
        pilots: ComplexArray | None = None,
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return the noiseless frames of paths with a gain of 1, and their derivatives.

        Args:
            parameters: shape (L, layout size).
            mask: the derivatives that are wanted, of the same shape; by default none.
            pilots: in place of the sounding's, shape (P, T, K).

        Returns:
            Frames (L, P, R, K), and derivatives (mask.sum(), P, R, K) in row-major order.
        """
        mask = np.zeros(parameters.shape, bool) if mask is None else mask
        pilots = self._pilots if pilots is None else pilots.astype(self._dtype, copy=False)
        curved = self._factors.curves(parameters, mask)
        if not curved or not (coupled := self._factors.coupled(parameters, mask)).any():
            return self._separable(parameters, mask, pilots, curved)
        owner = np.nonzero(mask)[0]
        frames = np.empty((len(parameters), *self._shape), self._dtype)
        slopes = np.empty((len(owner), *self._shape), self._dtype)
        if not coupled.all():
            frames[~coupled], slopes[~coupled[owner]] = self._separable(
                parameters[~coupled], mask[~coupled], pilots, True
            )
        for path in np.flatnonzero(coupled):
            both = self._coupled(parameters[path], mask[path], pilots)
            frames[path], slopes[owner == path] = both[0], both[1:]
        return frames, slopes

    def _beams(self, beams: ComplexArray) -> ComplexArray:
        """Return `beams` with one row a beam, shape (P or 1, chains, elements)."""
        return np.ascontiguousarray(
            beams.reshape(-1, *beams.shape[-2:]).swapaxes(1, 2), self._dtype
        )

    def _through(
        self, index: int, beams: ComplexArray, parameters: FloatArray, curved: bool, slopes: bool
    ) -> ComplexArray:
        """Return one end's factor behind its beams, shape (L or 1, variants, P or 1, chains, K)."""
        factor = self._constant[index]
        if factor is None:
            factor = self._factors.end(
                index, parameters, self._frequency_hz, curved, slopes, self._dtype
            )
        rows = beams.reshape(-1, beams.shape[2])
        product = rows * factor if beams.shape[2] == 1 else rows @ factor
        return product.reshape(*factor.shape[:2], *beams.shape[:2], factor.shape[3])

    def _turns(self, parameters: FloatArray) -> ComplexArray:
        """Return the phase of each path's delay and Doppler shift, shape (L, P or 1, K)."""
        turns = phasors(
            parameters[:, self.layout.delay, None, None] * -self._offsets_hz, self._dtype
        )
        doppler_hz = parameters[:, self.layout.doppler, None, None]
        if np.count_nonzero(doppler_hz):
            return turns * phasors(doppler_hz * self._times_s, self._dtype)
        return turns

    def _separable(
        self, parameters: FloatArray, mask: BoolArray, pilots: ComplexArray, curved: bool
    ) -> tuple[ComplexArray, ComplexArray]:
        path, column = mask.nonzero()
        beams = self._through(0, self._precoder, parameters, curved, len(path) > 0)
        heard = self._through(1, self._combiner, parameters, curved, len(path) > 0)
        sent = beams[:, :, :, 0] * pilots[:, 0]
        for chain in range(1, pilots.shape[1]):
            sent += beams[:, :, :, chain] * pilots[:, chain]
        sent = sent * self._turns(parameters)[:, None]
        tx_variant, rx_variant = self._factors.variants[:, column]
        moved = (sent[path, tx_variant] * self._rates[column])[:, :, None]
        slopes = moved * heard[path if len(heard) > 1 else 0 * path, rx_variant]
        return sent[:, 0, :, None] * heard[:, 0], slopes

    def _coupled(self, row: FloatArray, wanted: BoolArray, pilots: ComplexArray) -> ComplexArray:
        """Return one path's frame and then its derivatives, shape (1 + wanted, P, R, K)."""
        columns = np.flatnonzero(wanted)
        spatial = (columns != self.layout.delay) & (columns != self.layout.doppler)
        nodes_hz, weights = self._band(row)
        between = self._between_beams(row, columns[spatial], nodes_hz)
        if weights is not None:
            between = (between.reshape(-1, len(nodes_hz)) @ weights).reshape(*between.shape[:4], -1)
        pilots = pilots * self._turns(row[None])[0, :, None]
        heard = between[:, :, 0] * pilots[:, 0, None]
        for chain in range(1, pilots.shape[1]):
            heard += between[:, :, chain] * pilots[:, chain, None]
        result = np.empty((1 + len(columns), *self._shape), self._dtype)
        result[0], result[1:][spatial] = heard[0], heard[1:]
        result[1:][~spatial] = heard[0] * self._rates[columns[~spatial], :, None]
        return result

    def _band(self, row: FloatArray) -> tuple[FloatArray, ComplexArray | None]:
        """Return Q frequencies that stand for the pilots, and weights (Q, K) unless they are those.

        Apart from the mean delay of its elements, a path's response is smooth over the band.
        """
        (low_s,), (high_s,) = self._factors.delay_span_s(row[None])
        frequency_hz = self._frequency_hz
        phase_rad = np.pi / 2 * np.ptp(frequency_hz) * (high_s - low_s)
        # A derivative brings one more factor that is linear in frequency.
        count = nodes_needed(phase_rad, self._tolerance, len(frequency_hz)) + 1
        if count >= len(frequency_hz):
            return frequency_hz, None
        if count not in self._bands:
            self._bands[count] = chebyshev(frequency_hz, count)
        nodes_hz, shares = self._bands[count]
        lag = phasors((nodes_hz[:, None] - frequency_hz) * ((low_s + high_s) / 2), self._dtype)
        return nodes_hz, lag * shares.T.astype(lag.real.dtype)

    def _between_beams(
        self, row: FloatArray, columns: IntArray, frequency_hz: FloatArray
    ) -> ComplexArray:
        """Return Wᵀ H F and its derivatives by `columns`, shape (1 + columns, P or 1, T, R, Q).

        Each beam is carried to the nodes of its aperture, and the coupling joins the nodes.
        """
        dtype, (tx_variant, rx_variant) = self._dtype, self._factors.variants[:, columns]
        coupling = self._factors.coupling(row, columns, float(frequency_hz.max()), self._tolerance)

        def at_nodes(index: int, beams: ComplexArray, nodes: Nodes, slopes: bool) -> ComplexArray:
            """Return shape (variants, Q, beams, nodes)."""
            factor = self._factors.end(index, row[None], frequency_hz, True, slopes, dtype)[0]
            spread = (
                factor.transpose(1, 0, 2)[..., None] * nodes.weights.astype(dtype)[:, None, None]
            )
            product = beams.reshape(-1, len(spread)) @ spread.reshape(len(spread), -1)
            return product.reshape(-1, *spread.shape[1:]).transpose(1, 2, 0, 3)

        sent = at_nodes(0, self._precoder, coupling.tx, bool(tx_variant.any()))
        heard = at_nodes(1, self._combiner, coupling.rx, bool(rx_variant.any()))
        per_m = -frequency_hz[:, None, None] / SPEED_OF_LIGHT_M_S
        core = phasors(per_m * coupling.length_m.T, dtype)
        rates = coupling.slopes.swapaxes(1, 2)[:, None] * (2j * np.pi * per_m)
        arriving = sent[0] @ np.concatenate([core[None], core * rates.astype(dtype)])
        moved = np.flatnonzero(tx_variant)
        arriving[1 + moved] += sent[tx_variant[moved]] @ core

        # One product for each frequency and symbol takes all variants of both ends at once.
        count, sends, hears = len(frequency_hz), self._precoder.shape[:2], self._combiner.shape[:2]
        left = arriving.reshape(len(arriving), count, *sends, -1).transpose(1, 2, 0, 3, 4)
        right = heard.reshape(len(heard), count, *hears, -1).transpose(1, 2, 0, 3, 4)
        both = left.reshape(count, sends[0], -1, left.shape[4]) @ right.reshape(
            count, hears[0], -1, left.shape[4]
        ).swapaxes(2, 3)
        both = both.reshape(count, -1, len(arriving), sends[1], len(heard), hears[1])
        both = both.transpose(4, 2, 1, 3, 5, 0)
        between, moved = both[0].copy(), np.flatnonzero(rx_variant)
        between[1 + moved] += both[rx_variant[moved], 0]
        return between
