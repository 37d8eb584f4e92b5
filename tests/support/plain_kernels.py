"""The estimator kernels as direct NumPy formulas: what they are tested against."""

import numpy as np

from dwchanest.estimators.core.space import PathSpace
from dwchanest.estimators.ends import End
from dwchanest.model.types import ComplexArray, FloatArray


def _responses(space: PathSpace, end: End, chains: int, at: FloatArray) -> ComplexArray:
    """Return the beams' responses and their slopes, shape (L, 1 + cosines, P, chains, K)."""
    rates = 2j * np.pi * end.turns.T[:, :, None] * (1 + space.squints)
    steering = np.exp(np.tensordot(at, rates, 1))[:, None]
    response = end.beams @ np.concatenate([steering, steering * rates], axis=1)
    response = response.reshape(*response.shape[:2], -1, chains, len(space.squints))
    return np.broadcast_to(response, (*response.shape[:2], len(space.pilots), *response.shape[3:]))


def _factors(
    space: PathSpace, tx_at: FloatArray, rx_at: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return the factors: transmit (L, 1 + cosines, P, K), and receive (L, same, P, R, K)."""
    tx = _responses(space, space.tx, space.sounding.tx_chains, tx_at)
    rx = _responses(space, space.rx, space.sounding.rx_chains, rx_at)
    return np.sum(tx * space.pilots, axis=3), rx


def columns(space: PathSpace, points: FloatArray) -> ComplexArray:
    """Return each atom and its slope by each coordinate, shape (L, 1 + coordinates, P, R, K)."""
    tx, rx = _factors(space, points[:, space.parts[0]], points[:, space.parts[1]])
    lag = -2j * np.pi * space.delays.turns
    tx = (tx * np.exp(lag * points[:, -1, None, None, None]))[:, :, :, None]
    return np.concatenate([tx * rx[:, :1], tx[:, :1] * rx[:, 1:], tx[:, :1] * rx[:, :1] * lag], 1)


def covariance(space: PathSpace, points: FloatArray, gains: ComplexArray) -> FloatArray:
    """Return each path's covariance at unit noise, as in `Fit`, from the whole Jacobian."""
    atoms = columns(space, points).reshape(len(points), space.coordinates + 1, -1)
    jacobian = np.concatenate(
        [gains[:, None, None] * atoms[:, 1:], atoms[:, :1], 1j * atoms[:, :1]], 1
    )
    rows = jacobian.reshape(-1, jacobian.shape[2])
    whole = np.linalg.inv(2 * (rows.conj() @ rows.T).real)
    return np.einsum("lalb->lab", whole.reshape(jacobian.shape[:2] * 2))


class Search:
    """The grid search, with its tables made beforehand as the kernel's are."""

    def __init__(self, space: PathSpace) -> None:
        tx, rx = _factors(space, space.tx.grid, space.rx.grid)
        self._tx = np.ascontiguousarray(tx[:, 0].conj().transpose(2, 1, 0), np.complex64)
        self._rx = np.ascontiguousarray(rx[:, 0].conj().transpose(3, 1, 0, 2), np.complex64)
        self._energy = np.einsum(
            "upk,vprk->vu", abs(tx[:, 0]) ** 2, abs(rx[:, 0]) ** 2, optimize=True
        )
        phases = 2j * np.pi * space.delays.usual.points[:, None] * space.delays.turns
        self._delays = np.exp(phases).astype(np.complex64)

    def pilot_matches(self, frame: ComplexArray) -> ComplexArray:
        """Return a whitened frame's inner product with each pair of directions, (K, rx, tx)."""
        looks = self._rx @ frame.astype(np.complex64).transpose(2, 0, 1)[..., None]
        return looks[..., 0].transpose(0, 2, 1) @ self._tx

    def explained(self, frame: ComplexArray) -> FloatArray:
        """Return the energy that each grid atom explains, shape (delays, rx, tx)."""
        return abs(np.tensordot(self._delays, self.pilot_matches(frame), 1)) ** 2 / self._energy
