"""From paths and beams to FIR filters between chains.

Every pair of elements has its own delay, which is what squint is in the time domain. Those delays
differ by a few samples at most, so a beam's response is smooth over the band: it is worked out at
a few frequencies, and each of those contributes a fixed pulse.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev

from dwchanest._kernels import BLOCK_LEN, EXTRA_HISTORY, Filter, PulseSet
from dwchanest.link.emulator.impairments import complete_hardware
from dwchanest.link.emulator.interpolation import EXACT_BAND, HALF_WIDTH, pulse_spectrum
from dwchanest.link.emulator.switching import Beams
from dwchanest.model import limits
from dwchanest.model.calibration import Calibration, chain_responses
from dwchanest.model.coupling import longest_coupling_s
from dwchanest.model.paths import Paths, channel_terms, rays_of
from dwchanest.model.response import response_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray, IntArray

EARLIEST_DELAY = -8
"""In samples. Estimates begin a little before zero, and must be fit to play back."""
CHUNK_SYMBOLS = 128
"""Filters are asked for at most this many symbols at a time, which bounds their memory."""
# A path this far below the strongest is lost in the rounding of single precision.
_FAINTEST = 1e-8
# Zeros between two paths' taps cost less than a second filter, up to about this many.
_LONGEST_GAP = 128
# Taps kept for reuse, over all groups of a scene.
_CACHED_TAPS = 2**22
# The pulse has no energy beyond this many cycles a sample.
_PULSE_BAND = 1 - EXACT_BAND
# The coupling of a curved path is right to −100 dB, like the pulse itself.
_COUPLING_TOLERANCE = 1e-5
# A chain's response is imitated as far as a filter of this many samples either side can.
_RESPONSE_TAPS = 4

BeamPair = tuple[Beams, Beams]


def latency(sounding: Sounding, hardware: Calibration | None = None) -> int:
    """Return the delay in samples that makes the filters of any allowed paths causal."""
    apertures_m = sum(response_of(array).aperture_m for array in (sounding.tx, sounding.rx))
    spread_s = apertures_m / SPEED_OF_LIGHT_M_S
    if hardware is not None:
        chain_delays_s = (hardware.tx_chain_delay_s, hardware.rx_chain_delay_s)
        spread_s += sum(np.ptp(np.r_[0, d]) for d in chain_delays_s if d is not None)
    # Taps that delay by a block or more go by FFT. Frames too short for that wait get none of it.
    lead = BLOCK_LEN if sounding.frame_len >= 4 * BLOCK_LEN else -EARLIEST_DELAY
    return lead + HALF_WIDTH + _response_taps(hardware) + math.ceil(spread_s * sounding.sample_rate)


def filter_len(sounding: Sounding, paths: Paths) -> int:
    """Return the taps of one filter that holds all of `paths`, at least one, on ideal hardware."""
    scene = Scene(sounding, paths, complete_hardware(sounding, None))
    return int(np.ptp(scene.first_taps)) + scene.pulses.shape[-1]


def check_delays(sounding: Sounding, paths: Paths) -> None:
    """Raise ValueError if a path comes too early, or too late to remember its input."""
    earliest_s = paths.delay_s.min(initial=0)
    if earliest_s * sounding.sample_rate < EARLIEST_DELAY - 1e-6:
        raise ValueError(
            f"delay_s holds {earliest_s:g}, more than {-EARLIEST_DELAY} samples before zero; "
            f"add {-earliest_s:g} to every delay"
        )
    latest = paths.delay_s.max(initial=0) * sounding.sample_rate
    limits.require_memory(
        "the signal on its way", 16 * latest * sounding.tx_chains, "give shorter delays"
    )


class Echoes:
    """Paths that share a Doppler shift and lie close enough in delay to share a filter.

    Attributes:
        lag: the delay of the first tap in samples, the latency left out.
        length: taps in the filter.
        turns: the Doppler shift in cycles a sample.
    """

    def __init__(self, scene: Scene, members: IntArray, cached_taps: int) -> None:
        self._scene = scene
        self.lag = int(scene.first_taps[members].min())
        places = scene.first_taps[members] - self.lag
        self.length = int(places.max()) + scene.pulses.shape[-1]
        self._pulses = PulseSet(scene.pulses[members], places.tolist())
        self._steering = scene.tx_steering[members], scene.rx_steering[members]
        self.turns = float(scene.paths.doppler_hz[members[0]]) / scene.sounding.sample_rate
        size = scene.sounding.rx_chains * scene.sounding.tx_chains * self.length
        limits.require_memory("one filter", 32 * size, "use fewer chains or paths")
        # Enough for each symbol to meet every symbol that it can reach, and for some held beams.
        meetings = scene.sounding.symbols * (self.length // scene.sounding.symbol_len + 4) + 64
        self._capacity = min(meetings, cached_taps // size)
        self._filters: dict[BeamPair, Filter] = {}

    @property
    def reach(self) -> int:
        """How many samples back the filter reads, the latency left out."""
        return self.lag + self.length + EXTRA_HISTORY

    def filters(self, pairs: Sequence[BeamPair]) -> list[Filter]:
        """Return the filter of each pair of precoder and combiner."""
        if len(self._filters) > self._capacity:
            self._filters.clear()
        missing = [pair for pair in dict.fromkeys(pairs) if pair not in self._filters]
        if missing:
            self._design(missing)
        return [self._filters[pair] for pair in pairs]

    def _design(self, pairs: list[BeamPair]) -> None:
        scene, (tx_steering, rx_steering) = self._scene, self._steering
        sent = _responses([tx for tx, _ in pairs], tx_steering, scene.tx_chains)
        heard = _responses([rx for _, rx in pairs], rx_steering, scene.rx_chains)
        for tx, rx in pairs:
            self._filters[tx, rx] = self._pulses.filter(
                sent[tx], heard[rx], self.lag + scene.latency, by_fft=True
            )


class Scene:
    """One set of paths, made ready to give filters for any beams.

    Arrays are over L paths, Q frequencies and the M taps of one path. A path with a cross
    curvature counts once for each of its separable terms.

    Attributes:
        first_taps: where each path's taps start, shape (L,).
        pulses: the taps that each frequency's response is multiplied by, shape (L, Q, M).
        tx_steering: shape (L, Q, tx elements), and likewise `rx_steering`.
        tx_chains: the chains' own responses, shape (Q, T), and likewise `rx_chains`.
    """

    def __init__(self, sounding: Sounding, paths: Paths, hardware: Calibration) -> None:
        """Take `hardware` with every gain and delay given."""
        s = self.sounding = sounding
        magnitude = abs(paths.gain)
        paths = self.paths = paths[magnitude > _FAINTEST * magnitude.max(initial=0)]
        self.latency = latency(s, hardware)
        low, high = _delay_spread(s, paths, hardware)
        spread = math.ceil((high - low).max(initial=0))
        nodes = _nodes(spread)
        beams = min(s.symbols, CHUNK_SYMBOLS) * (s.tx_chains + s.rx_chains)
        width = s.tx.elements + s.rx.elements + beams + 4 * spread
        entries = len(nodes) * (len(paths) + 4) * width
        limits.require_memory("this scene's filters", 32 * entries, "use fewer paths or elements")

        offsets_hz = nodes * s.sample_rate
        tx, rx, _, path = channel_terms(s, paths, offsets_hz, _COUPLING_TOLERANCE)
        paths = self.paths = paths[path]
        centres = ((low + high) / 2)[path]
        tx *= paths.gain * np.exp(2j * np.pi * nodes[:, None, None] * centres)
        self.tx_steering, self.rx_steering = (_single(a.transpose(2, 0, 1)) for a in (tx, rx))
        self.tx_chains = chain_responses(hardware, "tx", offsets_hz).T
        self.rx_chains = chain_responses(hardware, "rx", offsets_hz).T

        delays = paths.delay_s * s.sample_rate + centres
        self.first_taps = np.floor(delays - spread / 2).astype(np.int64) - HALF_WIDTH + 1
        self.pulses = _pulses(spread, delays - self.first_taps)

    def echoes(self) -> list[Echoes]:
        """Return the paths in groups, split wherever a filter would hold a long run of zeros."""
        order = np.lexsort((self.first_taps, self.paths.doppler_hz))
        apart = np.diff(self.first_taps[order]) > self.pulses.shape[-1] + _LONGEST_GAP
        cuts = np.flatnonzero(apart | (np.diff(self.paths.doppler_hz[order]) != 0)) + 1
        groups = np.split(order, cuts) if len(order) else []
        return [Echoes(self, members, _CACHED_TAPS // len(groups)) for members in groups]


def _single(values: ComplexArray) -> ComplexArray:
    return np.ascontiguousarray(values, np.complex64)


def _response_taps(hardware: Calibration | None) -> int:
    """Return the samples either side of a path over which the chains' responses spread it."""
    return 0 if hardware is None or hardware.response_offsets_hz is None else _RESPONSE_TAPS


def _responses(
    beams: list[Beams], steering: ComplexArray, chains: ComplexArray
) -> dict[Beams, ComplexArray]:
    """Return the response (L, Q, chains) of each of `beams`."""
    distinct = list(dict.fromkeys(beams))
    weights = _single(np.stack([one.weights for one in distinct]))
    responses = steering.reshape(-1, steering.shape[-1]) @ weights
    # `chains` is in double precision, so the rounding is the same whichever beams come together.
    responses = _single(responses.reshape(len(distinct), *steering.shape[:2], -1) * chains)
    return dict(zip(distinct, responses, strict=True))


def _delay_spread(
    s: Sounding, paths: Paths, hardware: Calibration
) -> tuple[FloatArray, FloatArray]:
    """Return the least and most samples that elements and chains add to each path's delay."""
    ends = response_of(s.tx), response_of(s.rx)
    high = longest_coupling_s(*ends, np.linalg.norm(paths.cross_curvature_per_m, axis=(1, 2)))
    low = -high
    chain_delays_s = hardware.tx_chain_delay_s, hardware.rx_chain_delay_s
    for end, rays, chain_delay_s in zip(ends, rays_of(paths), chain_delays_s, strict=True):
        least_s, most_s = end.delay_span_s(end.coordinates(*rays[:2]), rays.curvature_per_m)
        low = low + least_s + np.r_[0, chain_delay_s].min()
        high = high + most_s + np.r_[0, chain_delay_s].max()
    room = float(_response_taps(hardware))
    return low * s.sample_rate - room, high * s.sample_rate + room


def _nodes(spread: int) -> FloatArray:
    """Return frequencies whose polynomial follows delays within ±spread/2 to about −110 dB."""
    phase = np.pi * _PULSE_BAND * spread
    return _PULSE_BAND * chebyshev.chebpts1(math.ceil(phase + 5.5 * phase ** (1 / 3)) + 1)


@lru_cache(maxsize=8)
def _node_spectra(spread: int) -> tuple[FloatArray, FloatArray]:
    """Return a grid over the pulse's band, and on it each node's share, shape (Q, grid)."""
    length, nodes = 2 * HALF_WIDTH + spread, _nodes(spread)
    edge = int(_PULSE_BAND * length)
    grid = np.arange(-edge, edge + 1) / length
    at_nodes, at_grid = (
        chebyshev.chebvander(f / _PULSE_BAND, len(nodes) - 1) for f in (nodes, grid)
    )
    return grid, np.linalg.solve(at_nodes.T, at_grid.T) * pulse_spectrum(grid)


def _pulses(spread: int, delays: FloatArray) -> ComplexArray:
    """Return the taps of each node at `delays` samples after the first tap, shape (L, Q, M)."""
    grid, shares = _node_spectra(spread)
    length, edge = 2 * HALF_WIDTH + spread, len(grid) // 2
    spectra = shares * np.exp(-2j * np.pi * delays[:, None, None] * grid)
    # Sampling folds the part of the pulse's band that lies beyond half the rate.
    folded = np.zeros((len(delays), len(shares), length), np.complex64)
    folded[..., : edge + 1] = spectra[..., edge:]
    folded[..., length - edge :] += spectra[..., :edge]
    return scipy.fft.ifft(folded, overwrite_x=True)
