"""Links, and imperfect hardware written straight from the formula."""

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


def chain_responses(hardware, offsets_hz):
    """Each end's chain responses, shape (chains, carriers)."""
    return (
        gain[:, None] * np.exp(-2j * np.pi * delay_s[:, None] * offsets_hz)
        for gain, delay_s in (
            (hardware.tx_chain_gain, hardware.tx_chain_delay_s),
            (hardware.rx_chain_gain, hardware.rx_chain_delay_s),
        )
    )


def observe(s, hardware, paths, snr_db, rng):
    """One frame, (P, R, K), through `hardware`."""
    tx_chain, rx_chain = chain_responses(hardware, s.offsets_hz(s.pilot_carriers))
    sent = (s.precoder * hardware.tx_element_gain[:, None]) @ (s.pilots * tx_chain)
    arriving = np.einsum("kmn,pnk->pmk", paths.channel(s, s.pilot_carriers), sent)
    combiner = (s.combiner * hardware.rx_element_gain[:, None]).swapaxes(-1, -2)
    clean = combiner @ arriving
    noise = combiner @ (rng.normal(size=arriving.shape) + 1j * rng.normal(size=arriving.shape))
    noise *= np.linalg.norm(clean) / np.linalg.norm(noise) * 10 ** (-snr_db / 20)
    return rx_chain * (clean + noise)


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


def irregular_plane(elements, seed=0):
    side_m = HALF_WAVE_M * np.sqrt(elements)
    return dw.Array(np.random.default_rng(seed).uniform(0, side_m, (elements, 2)))


def scattered_paths(rng, count, longest_s=8e-9):
    """Paths within 60° in azimuth and 25° in elevation."""
    (aod, aoa), (aod_el, aoa_el) = (rng.uniform(-a, a, (2, count)) for a in (60, 25))
    gain = rng.uniform(0.3, 1, count) * np.exp(2j * np.pi * rng.random(count))
    return dw.Paths(aod, aoa, rng.uniform(0, longest_s, count), gain, aod_el, aoa_el)
