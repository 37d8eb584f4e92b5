"""Links, and imperfect hardware written straight from the formula."""

from dataclasses import replace

import numpy as np

import dwchanest as dw
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe, Recipe

HALF_WAVE_M = 299_792_458 / 120e9


def random_hardware(s, rng, phase_deg=20.0, delay_samples=1.0):
    """Elements with `phase_deg` and 1 dB RMS errors; chains with any phase."""

    def gains(count, phase_rad):
        return 10 ** (rng.normal(0, 1, count) / 20) * np.exp(1j * rng.normal(0, phase_rad, count))

    def delays(count):
        return rng.uniform(0, delay_samples, count) / s.sample_rate

    return dw.Calibration(
        tx_element_gain=gains(s.tx.elements, np.radians(phase_deg)),
        rx_element_gain=gains(s.rx.elements, np.radians(phase_deg)),
        tx_chain_gain=gains(s.tx_chains, 10),
        rx_chain_gain=gains(s.rx_chains, 10),
        tx_chain_delay_s=delays(s.tx_chains),
        rx_chain_delay_s=delays(s.rx_chains),
    )


def with_coupling_and_ripple(s, hardware, rng):
    """Adds −18 dB of coupling that falls with distance, a droop, and an echo in every chain."""
    offsets = np.linspace(-0.5, 0.5, 201)
    parts = dict(response_offsets_hz=offsets * s.sample_rate)
    for end, array, chains in (("tx", s.tx, s.tx_chains), ("rx", s.rx, s.rx_chains)):
        apart = np.linalg.norm(array.positions_m[:, None] - array.positions_m, axis=2) / HALF_WAVE_M
        leak = np.exp(2j * np.pi * (rng.random() + apart / 2)) / 8 / np.maximum(apart, 1) ** 3
        parts[f"{end}_coupling"] = np.where(apart, leak, 1)
        turns = rng.random((chains, 1)) - rng.uniform(1, 2, (chains, 1)) * offsets
        parts[f"{end}_chain_response"] = 1 + 0.08 * np.exp(2j * np.pi * turns)
    parts["tx_chain_response"] *= np.sinc(offsets) ** 2
    return replace(hardware, **parts)


def chain_responses(hardware, offsets_hz):
    """Each end's chain responses, shape (chains, carriers)."""
    for end in ("tx", "rx"):
        gain, delay_s, shapes = (
            getattr(hardware, f"{end}_chain_{name}") for name in ("gain", "delay_s", "response")
        )
        response = gain[:, None] * np.exp(-2j * np.pi * delay_s[:, None] * offsets_hz)
        if shapes is not None:
            response *= [np.interp(offsets_hz, hardware.response_offsets_hz, x) for x in shapes]
        yield response


def coupled(coupling, beams):
    return beams if coupling is None else coupling @ beams


def observe(s, hardware, paths, snr_db, rng, errors=1):
    """One frame, (P, R, K), through `hardware`, and with `errors` on the receive elements."""
    tx_chain, rx_chain = chain_responses(hardware, s.offsets_hz(s.pilot_carriers))
    precoder = coupled(hardware.tx_coupling, s.precoder * hardware.tx_element_gain[:, None])
    sent = precoder @ (s.pilots * tx_chain)
    arriving = np.einsum("kmn,pnk->pmk", paths.channel(s, s.pilot_carriers), sent) * errors
    combiner = s.combiner * hardware.rx_element_gain[:, None]
    clean = coupled(hardware.rx_coupling, combiner).swapaxes(-1, -2) @ arriving
    white = rng.normal(size=arriving.shape) + 1j * rng.normal(size=arriving.shape)
    noise = combiner.swapaxes(-1, -2) @ white
    noise *= np.linalg.norm(clean) / np.linalg.norm(noise) * 10 ** (-snr_db / 20)
    if hardware.rx_chain_noise_db is not None:
        noise *= 10 ** (hardware.rx_chain_noise_db[:, None] / 20)
    return rx_chain * (clean + noise)


def with_weak_chain(hardware, chain, loss_db):
    """The loss is ahead of the amplifiers, so the chain keeps its noise."""
    loss_db = loss_db * (np.arange(len(hardware.rx_chain_gain)) == chain)
    gain = hardware.rx_chain_gain * 10 ** (-loss_db / 20)
    return replace(hardware, rx_chain_gain=gain, rx_chain_noise_db=loss_db)


def gain_error(found, true):
    """RMS error once the common factor, which no recording can show, is taken out."""
    true = true * np.vdot(true, found) / np.vdot(true, true)
    return np.sqrt(np.mean(abs(found - true) ** 2))


def record_source(s, hardware, angles, snr_db, rng, frames=1):
    """Frames of one path. Each has its own phase and delay, and drifts if there is a preamble."""
    scale, time = 10 ** rng.uniform(-6, -3), np.linspace(-0.5, 0.5, s.symbols)[:, None, None]
    recording = []
    for _ in range(frames):
        source = dw.Paths(
            delay_s=rng.uniform(0, 8) / s.sample_rate,
            gain=scale * np.exp(2j * np.pi * rng.random()),
            **angles,
        )
        drift = rng.uniform(-1, 1) + rng.uniform(-3, 3) * s.pilot_carriers / s.fft_len
        turn = np.exp(1j * time * drift * s.preamble)
        recording.append(observe(s, hardware, source, snr_db, rng) * turn)
    return recording


def make_link(tx, rx, chains=(1, 1), symbols=16, pilots=12, beams=None, **changes):
    """A small sounding at 60 GHz. An array is an element count, (rows, columns) or an Array."""

    def array(size):
        if isinstance(size, dw.Array):
            return size
        return dw.Array.planar(*(size if isinstance(size, tuple) else (1, size)), HALF_WAVE_M)

    beams = dict(kind="random", switched=True, bits=2) | (beams or {})
    fields = dict(
        carrier_hz=60e9,
        sample_rate=1.76e9,
        fft_len=64,
        cp_len=24,
        pilot_carriers=CarrierRecipe("random", pilots, 25),
        tx=array(tx),
        rx=array(rx),
        precoder=BeamRecipe(chains=chains[0], **beams),
        combiner=BeamRecipe(chains=chains[1], **beams),
        pilots=PilotRecipe("qpsk", symbols),
    )
    return Recipe(**(fields | changes)).build()


def digital_link(tx, rx, symbols=4, pilots=24, **changes):
    """Lines with a chain on every element."""
    beams = dict(kind="identity", switched=False)
    return make_link(tx, rx, (tx, rx), symbols, pilots, beams, **changes)


def irregular_plane(elements, seed=0):
    side_m = HALF_WAVE_M * np.sqrt(elements)
    return dw.Array(np.random.default_rng(seed).uniform(0, side_m, (elements, 2)))


def scattered_paths(rng, count, longest_s=8e-9):
    """Paths within 60° in azimuth and 25° in elevation."""
    (aod, aoa), (aod_el, aoa_el) = (rng.uniform(-a, a, (2, count)) for a in (60, 25))
    gain = rng.uniform(0.3, 1, count) * np.exp(2j * np.pi * rng.random(count))
    return dw.Paths(aod, aoa, rng.uniform(0, longest_s, count), gain, aod_el, aoa_el)
