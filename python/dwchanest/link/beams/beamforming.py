"""Hybrid beams: one analog matrix for the band, digital weights for each subcarrier."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dwchanest.estimators.estimate import Estimate
from dwchanest.link.beams.analog_beams import AnalogProblem
from dwchanest.link.beams.eigenmodes import digital_modes, mean_rate, share_power, strongest_modes
from dwchanest.model import checks, limits
from dwchanest.model.calibration import SILENT_DB, Calibration, chain_responses, require_hardware
from dwchanest.model.clusters import Clusters, diffuse_channel
from dwchanest.model.observation import whitener
from dwchanest.model.paths import Paths, carrier_batches, channel_terms, require_paths
from dwchanest.model.recipe import MAX_PHASE_BITS
from dwchanest.model.response import response_of
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, BoolArray, ComplexArray, FloatArray

# The analog design looks at this many carriers, and at more where squint moves a beam far.
_DESIGN_CARRIERS = 24
_DESIGN_CARRIERS_PER_BEAMWIDTH = 2
# It also looks at the strongest paths alone. The digital weights take all of them.
_DESIGN_PATHS = 64
# And it takes the coupling of curved paths to −40 dB, which needs few terms.
_DESIGN_TOLERANCE = 1e-2
# Noise below this share of the strongest path's power is rounding. Keeps every rate finite.
_LEAST_NOISE = 1e-12
# With clusters the channel is formed whole, this many entries at a time.
_BATCH_ENTRIES = 2**18


@dataclass(frozen=True, eq=False, kw_only=True)
class Beams:
    """Hybrid beams for both ends of a link. Subcarriers run lowest first.

    With F = analog_tx @ digital_tx[k] and W = analog_rx @ digital_rx[k], carrier k delivers
    Wᵀ H F = diag(gains[k]). F has a power of 1, and W has orthonormal columns.

    Attributes:
        sounding: the link.
        analog_tx: constant modulus, shape (tx elements, T chains).
        analog_rx: constant modulus, shape (rx elements, R chains).
        digital_tx: shape (fft_len, T, streams).
        digital_rx: shape (fft_len, R, streams).
        gains: each stream's amplitude, shape (fft_len, streams); 0 where it is switched off.
        rate: in bit/s/Hz, over the band, if the paths are right.
        digital_rate: the same with a chain on every element.
    """

    sounding: Sounding = field(repr=False)
    analog_tx: ComplexArray = field(repr=False)
    analog_rx: ComplexArray = field(repr=False)
    digital_tx: ComplexArray = field(repr=False)
    digital_rx: ComplexArray = field(repr=False)
    gains: FloatArray = field(repr=False)
    rate: float
    digital_rate: float

    def rate_on(self, paths: Paths | Estimate, noise_var: float) -> float:
        """Return the bit/s/Hz of these beams on other `paths`, such as the true ones.

        The hardware is taken as ideal, and the receiver decodes its streams jointly.
        """
        deviation = np.sqrt(checks.positive_number("noise_var", noise_var))
        gains = []
        for batch, tx, rx in _factors(self.sounding, *_parts(paths), deviation):
            combiner = self.analog_rx @ self.digital_rx[batch]
            heard = whitener(combiner) @ combiner.swapaxes(1, 2) @ rx
            sent = tx.swapaxes(1, 2) @ self.analog_tx @ self.digital_tx[batch]
            gains.append(np.linalg.svd(heard @ sent, compute_uv=False))
        return mean_rate(np.concatenate(gains) ** 2)


def beamform(
    sounding: Sounding,
    paths: Paths | Estimate,
    streams: int = 1,
    *,
    noise_var: float,
    bits: int = 0,
    squint: bool = True,
    equal_power: bool = False,
    calibration: Calibration | None = None,
) -> Beams:
    """Return the hybrid beams with the highest rate over the band.

    Args:
        sounding: gives the arrays, the band and the chain counts. Its own beams play no part.
        paths: the channel: at least one path, or an Estimate, whose clusters count too. The beams
            focus on paths with a finite range.
        streams: at most as many as either end has chains.
        noise_var: per antenna, for a total transmit power of 1 on each subcarrier.
        bits: of the phase shifters; 0 is continuous.
        squint: False designs the analog beams as if every subcarrier saw the centre's steering
            vectors. The digital weights still suit each subcarrier.
        equal_power: gives every stream the same power, as a fixed constellation wants. By
            default power is water-filled, which switches off a stream that is too weak.
        calibration: the hardware's errors, which the weights then undo.
    """
    sounding, (paths, clusters) = require_sounding(sounding), _parts(paths)
    streams = require_streams(sounding, streams)
    bits = checks.whole_number("bits", bits, 0, MAX_PHASE_BITS)
    squint, equal_power = checks.flag("squint", squint), checks.flag("equal_power", equal_power)
    noise_var = checks.real_number("noise_var", noise_var, 0.0)
    strongest = max(abs(paths.gain).max(initial=0), np.sqrt(clusters.power.max(initial=0)))
    if not strongest:
        raise ValueError(
            "there are no paths, so there is nowhere to point; "
            "keep the last beams, or sound the channel again"
        )
    weights = sounding.fft_len * streams * (sounding.tx_chains + sounding.rx_chains)
    limits.require_memory("the digital weights", 32.0 * weights, "use fewer streams")
    tx_end, rx_end = _ends(sounding, calibration)
    deviation = max(np.sqrt(noise_var), np.sqrt(_LEAST_NOISE) * strongest)

    tx, rx = _design_factors(sounding, paths, clusters, squint)
    tx, rx = tx_end.coupling.T @ tx, rx_end.coupling.T @ rx
    chains = sounding.tx_chains, sounding.rx_chains
    analog_tx, analog_rx = AnalogProblem(
        tx / deviation, rx, tx_end.elements, rx_end.elements, *chains, streams, equal_power
    ).solve(bits)

    ends = (analog_tx, tx_end), (analog_rx, rx_end)
    actual = [end.coupling @ (analog * end.elements * end.live) for analog, end in ends]
    hybrid, best = [], []
    for _, tx, rx in _factors(sounding, paths, clusters, deviation):
        hybrid.append(strongest_modes(actual[0], actual[1], tx, rx, streams))
        best.append(digital_modes(tx, rx, streams).gains ** 2)
    gains, limit = np.concatenate([modes.gains for modes in hybrid]), np.concatenate(best)
    limit = np.pad(limit, ((0, 0), (0, streams - limit.shape[1])))
    amplitude = np.sqrt(share_power(gains**2, equal_power))
    digital_tx = np.concatenate([modes.tx for modes in hybrid]) * amplitude[:, None, :]
    digital_rx = np.concatenate([modes.rx for modes in hybrid])
    return Beams(
        sounding=sounding,
        analog_tx=analog_tx,
        analog_rx=analog_rx,
        digital_tx=digital_tx * tx_end.undo,
        digital_rx=digital_rx * rx_end.undo,
        gains=gains * amplitude * deviation,
        rate=mean_rate((gains * amplitude) ** 2),
        digital_rate=mean_rate(limit * share_power(limit, equal_power)),
    )


def require_streams(sounding: Sounding, streams: object) -> int:
    """Return `streams` if both ends have the chains and the elements to carry that many."""
    count = checks.whole_number("streams", streams, 1)
    for what, tx, rx in (
        ("chains", sounding.tx_chains, sounding.rx_chains),
        ("elements", sounding.tx.elements, sounding.rx.elements),
    ):
        if count > min(tx, rx):
            raise ValueError(
                f"streams is {count} but the sounding has {tx} transmit and {rx} receive {what}, "
                f"and each stream needs one at both ends; give at most {min(tx, rx)}"
            )
    return count


@dataclass(frozen=True, eq=False)
class _End:
    """One end's hardware.

    Attributes:
        elements: their gains, shape (elements, 1).
        coupling: between them, shape (elements, elements).
        undo: the inverse of each chain's response, 0 if it is dead, shape (fft_len, chains, 1).
        live: which chains are not dead, shape (chains,).
    """

    elements: ComplexArray
    coupling: ComplexArray
    undo: ComplexArray
    live: BoolArray


def _ends(sounding: Sounding, calibration: Calibration | None) -> tuple[_End, _End]:
    hardware = Calibration() if calibration is None else require_hardware(sounding, calibration)

    def end(name: str, elements: int) -> _End:
        gain, coupling = (getattr(hardware, f"{name}_{n}") for n in ("element_gain", "coupling"))
        chains = chain_responses(hardware, name, sounding.offsets_hz()).T
        live = abs(chains) > 10 ** (SILENT_DB / 20) * abs(chains).max()
        return _End(
            np.ones((elements, 1), complex) if gain is None else gain[:, None],
            np.eye(elements, dtype=complex) if coupling is None else coupling,
            1 / np.where(live, chains, np.inf)[..., None],
            live.any(axis=0),
        )

    return end("tx", sounding.tx.elements), end("rx", sounding.rx.elements)


def _parts(channel: Paths | Estimate) -> tuple[Paths, Clusters]:
    if isinstance(channel, Estimate):
        return channel.paths, channel.clusters
    return require_paths(channel), Clusters()


def _factors(
    sounding: Sounding, paths: Paths, clusters: Clusters, deviation: float
) -> Iterator[tuple[slice, ComplexArray, ComplexArray]]:
    """Yield the band in parts: the subcarriers, and tx and rx with H / deviation = rx txᵀ."""
    offsets_hz = sounding.offsets_hz()
    batches = carrier_batches(sounding, paths, len(offsets_hz))
    if clusters:
        step = max(_BATCH_ENTRIES // (sounding.tx.elements * sounding.rx.elements), 1)
        batches = [slice(start, start + step) for start in range(0, len(offsets_hz), step)]
    for batch in batches:
        tx, rx, gains, _ = channel_terms(sounding, paths, offsets_hz[batch])
        tx = tx * (gains / deviation)[:, None, :]
        if clusters:
            diffuse = diffuse_channel(sounding, clusters, offsets_hz[batch]) / deviation
            tx = tx @ rx.swapaxes(1, 2) + diffuse.swapaxes(1, 2)
            rx = np.tile(np.eye(sounding.rx.elements, dtype=complex), (len(tx), 1, 1))
        yield batch, tx, rx


def _design_factors(
    sounding: Sounding, paths: Paths, clusters: Clusters, squint: bool
) -> tuple[ComplexArray, ComplexArray]:
    """Return tx and rx with H = rx txᵀ, on subcarriers spread evenly over the band."""
    paths = paths[np.argsort(-abs(paths.gain), kind="stable")[:_DESIGN_PATHS]]
    aperture_m = max(response_of(end).aperture_m for end in (sounding.tx, sounding.rx))
    beamwidths = aperture_m * sounding.sample_rate / SPEED_OF_LIGHT_M_S
    count = _DESIGN_CARRIERS + int(_DESIGN_CARRIERS_PER_BEAMWIDTH * beamwidths)
    count = min(count, sounding.fft_len)
    entries = count * (sounding.tx.elements + sounding.rx.elements) * len(paths)
    limits.require_memory("the beam design", 64.0 * entries, "give fewer paths")
    offsets_hz = sounding.offsets_hz()[(2 * np.arange(count) + 1) * sounding.fft_len // (2 * count)]
    tx, rx, gains, _ = channel_terms(sounding, paths, offsets_hz, _DESIGN_TOLERANCE)
    if not squint:
        tx, rx, *_ = channel_terms(sounding, paths, 0 * offsets_hz, _DESIGN_TOLERANCE)
    tx = tx * gains[:, None, :]
    if not clusters:
        return tx, rx
    channel = rx @ tx.swapaxes(1, 2) + diffuse_channel(sounding, clusters, offsets_hz, squint)
    left, values, right = np.linalg.svd(channel, full_matrices=False)
    return (right.swapaxes(1, 2) * values[:, None, :])[..., :_DESIGN_PATHS], left[
        ..., :_DESIGN_PATHS
    ]
