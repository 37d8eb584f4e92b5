"""Soundings of any shape, and a channel worked out element by element with one long transform."""

import numpy as np
from hypothesis import strategies as st

import dwchanest as dw

RATE, CARRIER_HZ, SPACING_M = 1.76e9, 60e9, 2.5e-3
LIGHT_M_S = 299_792_458.0


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def link(tx=16, rx=8, chains=(2, 3), symbols=4, switched=False, fft_len=64, cp_len=16, **changes):
    """Return a sounding with random beams, and pilots in the emulator's exact band."""
    rng, edge = np.random.default_rng(0), int(0.42 * fft_len)
    tx, rx = (dw.Array.linear(a, SPACING_M) if isinstance(a, int) else a for a in (tx, rx))
    carriers = changes.pop("pilot_carriers", np.unique(np.linspace(-edge, edge, 9).astype(int)))
    lead = (symbols,) * switched
    fields = dict(
        carrier_hz=CARRIER_HZ,
        sample_rate=RATE,
        precoder=noise(rng, *lead, tx.elements, chains[0]),
        combiner=noise(rng, *lead, rx.elements, chains[1]),
        pilots=noise(rng, symbols, chains[0], len(carriers)),
    )
    return dw.Sounding(
        fft_len=fft_len, cp_len=cp_len, pilot_carriers=carriers, tx=tx, rx=rx, **fields | changes
    )


@st.composite
def links(draw):
    """Soundings with one element, one symbol, prime sizes, no prefix and so on."""
    fft_len = draw(st.sampled_from([1, 2, 4, 7, 16, 31, 64, 97, 128]))
    return link(
        tx=draw(st.sampled_from([1, 2, 5])),
        rx=draw(st.sampled_from([1, 3, 8])),
        chains=(draw(st.integers(1, 3)), draw(st.integers(1, 7))),
        symbols=draw(st.integers(1, 5)),
        switched=draw(st.booleans()),
        fft_len=fft_len,
        cp_len=draw(st.integers(0, fft_len)),
    )


def scene(delays, seed=0, **more):
    """Return paths in random directions at `delays`, in samples."""
    rng = np.random.default_rng(seed)
    aod_deg, aoa_deg, aod_el_deg, aoa_el_deg = rng.uniform(-80, 80, (4, len(delays)))
    gain = noise(rng, len(delays))
    return dw.Paths(aod_deg, aoa_deg, np.divide(delays, RATE), gain, aod_el_deg, aoa_el_deg, **more)


def ahead(delay=0, gain=1.0, **more):
    """Return one path along both arrays' axes, where every element has the same delay."""
    return dw.Paths(0, 0, np.divide(delay, RATE), gain, **more)


def in_band(chains, count, edge=0.42):
    """Return noise within ±edge of the rate, which fades in and out so that it stays there."""
    spectrum = noise(np.random.default_rng(1), chains, count)
    spectrum[:, abs(np.fft.fftfreq(count)) > edge - 8 / count] = 0
    return np.fft.ifft(spectrum, norm="ortho") * np.kaiser(count, 14)


def exact(s, paths, x):
    """Return `x` (T, n) through fixed beams and `paths`, with no latency."""
    size = x.shape[1] + 2 * int(abs(paths.delay_s).max() * RATE) + 256
    offsets_hz, spectrum = np.fft.fftfreq(size, 1 / RATE), np.fft.fft(x, size)

    def response(array, beams, azimuth_deg, elevation_deg):
        azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
        direction = [0, np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
        lead_s = array.positions_m @ direction / LIGHT_M_S
        return beams.T @ np.exp(2j * np.pi * np.outer(lead_s, s.carrier_hz + offsets_hz))

    heard = 0
    for n in range(len(paths)):
        sent = response(s.tx, s.precoder, paths.aod_deg[n], paths.aod_el_deg[n]) * spectrum
        arriving = paths.gain[n] * np.exp(-2j * np.pi * offsets_hz * paths.delay_s[n]) * sent.sum(0)
        path = np.fft.ifft(
            response(s.rx, s.combiner, paths.aoa_deg[n], paths.aoa_el_deg[n]) * arriving
        )
        heard = heard + path * np.exp(2j * np.pi * paths.doppler_hz[n] * np.arange(size) / RATE)
    return heard[:, : x.shape[1]]


def heard(channel, x, frame_starts=()):
    """Return what a channel with ideal radios makes of `x`, its latency taken out."""
    padded = np.pad(x, ((0, 0), (0, channel.latency)))
    return channel.process(padded, frame_starts)[:, channel.latency :]
