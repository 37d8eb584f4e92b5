"""The parallel channels that a pair of analog beam matrices leaves, and the rate they carry."""

from dataclasses import dataclass

import numpy as np

from dwchanest.model.observation import whitener
from dwchanest.model.stacks import qr
from dwchanest.model.types import ComplexArray, FloatArray

# A mode this far below the strongest of its carrier is rounding, and gets no power.
_NEGLIGIBLE_POWER = 1e-14


@dataclass(frozen=True, eq=False)
class Modes:
    """The strongest S modes on each of K carriers: (W rx)ᵀ H (F tx) = diag(gains).

    Attributes:
        tx: shape (K, T, S), such that F tx has orthonormal columns.
        rx: shape (K, R, S), likewise for W.
        gains: shape (K, S), strongest first.
    """

    tx: ComplexArray
    rx: ComplexArray
    gains: FloatArray


def strongest_modes(
    precoder: ComplexArray, combiner: ComplexArray, tx: ComplexArray, rx: ComplexArray, streams: int
) -> Modes:
    """Return the modes of H = rx txᵀ, given as (K, elements, L), behind F and W."""
    to_tx, to_rx = whitener(precoder).T, whitener(combiner).T
    effective = ((combiner @ to_rx).T @ rx) @ ((precoder @ to_tx).T @ tx).swapaxes(1, 2)
    left, gains, right = np.linalg.svd(effective, full_matrices=False)
    return Modes(
        tx=to_tx @ right[:, :streams].conj().swapaxes(1, 2),
        rx=to_rx @ left[:, :, :streams].conj(),
        gains=gains[:, :streams],
    )


def digital_modes(tx: ComplexArray, rx: ComplexArray, streams: int) -> Modes:
    """Return the modes with a chain on every element. There are no more than there are paths."""
    (tx_basis, tx_part), (rx_basis, rx_part) = qr(tx), qr(rx)
    left, gains, right = np.linalg.svd(rx_part @ tx_part.swapaxes(1, 2), full_matrices=False)
    return Modes(
        tx=(tx_basis @ right[:, :streams].swapaxes(1, 2)).conj(),
        rx=(rx_basis @ left[:, :, :streams]).conj(),
        gains=gains[:, :streams],
    )


def share_power(snr: FloatArray, equal: bool) -> FloatArray:
    """Split a power of 1 on each carrier among modes whose SNR at full power is `snr` (K, S).

    The split is `equal`, or by water-filling, which gives the highest rate.
    """
    if equal:
        return np.full(snr.shape, 1 / snr.shape[1])
    least = np.maximum(_NEGLIGIBLE_POWER * snr[:, :1], 1e-200)
    floors = 1 / np.maximum(snr, least)
    floors = floors - floors[:, :1]
    levels = (1 + np.cumsum(floors, axis=1)) / np.arange(1, snr.shape[1] + 1)
    return np.maximum(levels.min(axis=1, keepdims=True) - floors, 0)


def mean_rate(snr: FloatArray) -> float:
    """Return bit/s/Hz, averaged over carriers, of streams with `snr` (K, S)."""
    return float(np.log1p(snr).sum(axis=1).mean() / np.log(2))
