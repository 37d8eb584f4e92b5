"""The part of the channel matrix that ESPRIT works on, and why some beams do not give one."""

import numpy as np

from dwchanest.estimators.baselines.atoms import Atoms
from dwchanest.model import limits
from dwchanest.model.observation import RANK_TOLERANCE
from dwchanest.model.types import ComplexArray

_OTHERS = "or the method coherent, multiband or omp, which take any beams"
# An element with this many times the usual noise would drown the others.
_MOST_UNEVEN = 10.0


class Subarray:
    """Recovers H between the used elements, by least squares on each pilot.

    Attributes:
        snapshots: in how many symbols each used receive element is heard, at least.
        gram: XᴴX of what is sent in those symbols, shape (K, tx, tx); a mean over the elements.
    """

    def __init__(self, atoms: Atoms) -> None:
        self._sent = atoms.sent
        # An element is heard alone where the beams span all of it. Coupling can mix them.
        self._unmixing = np.linalg.pinv(atoms.listening, RANK_TOLERANCE**0.5)
        share = np.einsum("per,pre->pe", self._unmixing, atoms.listening).real
        if not np.allclose(share, np.round(share)):
            raise ValueError(
                f"ESPRIT needs each receive element's own signal, but the combiner mixes "
                f"{len(atoms.rx_m)} elements into {atoms.sounding.rx_chains} chain(s); use beams "
                f'that select neighbouring elements (kind = "identity"), {_OTHERS}'
            )
        noise = np.sum(abs(self._unmixing) ** 2, axis=2)[share > 0.5]
        if noise.max() > _MOST_UNEVEN * np.median(noise):
            raise ValueError(
                "ESPRIT weighs all receive elements alike, but the calibration makes one far "
                f"noisier than the rest; mend it, {_OTHERS}"
            )
        self._heard = np.broadcast_to(share > 0.5, (atoms.sounding.symbols, len(atoms.rx_m))).T
        self.snapshots = int(self._heard.sum(axis=1).min())
        self._require_rank(self.snapshots)
        schedules, group = np.unique(self._heard, axis=0, return_inverse=True)
        limits.require_memory(
            "ESPRIT's tables", 2.0 * len(schedules) * self._sent.nbytes, "use fewer pilots"
        )
        self._groups = []
        self.gram = np.zeros((), complex)
        for index, schedule in enumerate(schedules):
            sent = self._sent * schedule[:, None]
            gram = sent.conj().swapaxes(1, 2) @ sent
            values = np.linalg.eigvalsh(gram)
            self._require_rank(int(np.sum(values > RANK_TOLERANCE * values[:, -1:], axis=1).min()))
            inverse = np.linalg.solve(gram, sent.conj().swapaxes(1, 2)).swapaxes(1, 2)
            self._groups.append((group.ravel() == index, inverse))
            self.gram = self.gram + gram / len(schedules)

    def measure(self, frame: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return H (K, rx, tx) from `frame` (K, P·R), and the noise left over (K, rx, P)."""
        chains = frame.reshape(*self._sent.shape[:2], 1, -1)
        elements = (chains @ self._unmixing.swapaxes(1, 2))[:, :, 0].swapaxes(1, 2)
        channel = np.empty((*elements.shape[:2], self._sent.shape[2]), complex)
        for rows, inverse in self._groups:
            channel[:, rows] = elements[:, rows] @ inverse
        return channel, (elements - channel @ self._sent.swapaxes(1, 2)) * self._heard

    def _require_rank(self, rank: int) -> None:
        wanted = self._sent.shape[2]
        if rank < wanted:
            raise ValueError(
                f"ESPRIT needs each transmit element's own signal, but a receive element hears "
                f"at most {rank} independent mixture(s) of the {wanted} in use on some pilot; use "
                f'more symbols and beams that select neighbouring elements (kind = "identity"), '
                f"{_OTHERS}"
            )
