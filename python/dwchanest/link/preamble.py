"""The preamble's waveform. It is the signal on the air and must never change.

A carrier offset moves a chirp's correlation peak instead of spoiling it, and moves those of a
rising and a falling chirp in opposite ways. So two filters find the preamble at any offset.
"""

import numpy as np

from dwchanest.model.preamble import Layout, preamble_layout
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray, IntArray

# The chirps sweep this share of the band, which radios pass undistorted.
BAND_SHARE = 0.8
# 1 where a pair starts with its falling chirp. No shift of the preamble looks much like it.
_FALLING_FIRST = (0, 0, 1, 0, 1, 1, 1, 0, 1, 0, 0, 0, 0, 1, 1, 0)


def waveform(sounding: Sounding) -> ComplexArray:
    """Return the preamble, complex64 of shape (T chains, preamble_len).

    Each chain sends it at the mean power of its symbols.
    """
    if not sounding.preamble:
        return np.zeros((sounding.tx_chains, 0), np.complex64)
    layout = preamble_layout(sounding)
    slots = np.pad(chirps(layout), ((0, 0), (layout.prefix_len, 0)), "wrap")
    pairs = slots[directions(layout)].reshape(layout.pairs, -1)
    power = np.sum(abs(sounding.pilots) ** 2, axis=2).mean(axis=0) / sounding.fft_len
    weights = np.sqrt(power)[:, None] * chain_phases(sounding.tx_chains, layout.pairs)
    return (weights[:, :, None] * pairs).astype(np.complex64).reshape(sounding.tx_chains, -1)


def swept_bins(layout: Layout) -> int:
    """Return how many bins of a chirp's DFT are in use: an odd number, centred on DC."""
    return 2 * int(BAND_SHARE * layout.chirp_len / 2) + 1


def chirp_spectra(layout: Layout) -> ComplexArray:
    """Return the DFTs of the rising and the falling chirp: magnitude 1 or 0, DC first."""
    bins, swept = np.fft.fftfreq(layout.chirp_len, 1 / layout.chirp_len), swept_bins(layout)
    rising = np.exp(-1j * np.pi * (bins**2 / swept + bins)) * (abs(bins) <= swept // 2)
    return np.stack([rising, rising.conj()])


def chirps(layout: Layout) -> ComplexArray:
    """Return the rising and the falling chirp at unit power, shape (2, chirp_len)."""
    return np.fft.ifft(chirp_spectra(layout)) * layout.chirp_len / np.sqrt(swept_bins(layout))


def directions(layout: Layout) -> IntArray:
    """Return 0 for each slot that rises and 1 for each that falls, shape (pairs, 2)."""
    first = np.array(_FALLING_FIRST[: layout.pairs])
    return np.c_[first, 1 - first]


def chain_phases(chains: int, pairs: int) -> ComplexArray:
    """Return (chains, pairs) phases that keep the chains from cancelling in every pair.

    Up to `pairs` chains, the rows are orthogonal. The quadratic term keeps more chains than
    that from forming a narrow beam.
    """
    chain = np.arange(chains)[:, None]
    return np.exp(1j * np.pi * chain * (chain + 2 * np.arange(pairs)) / max(chains, pairs))
