"""Linear algebra on stacks of matrices that NumPy 1.21, as in Ubuntu 22.04, lacks."""

import numpy as np

from dwchanest.model.types import ComplexArray

_STACKED_QR = np.lib.NumpyVersion(np.__version__) >= "1.22.0"


def qr(matrices: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return the reduced Q and R of each matrix in `matrices`, shape (..., rows, columns)."""
    if not _STACKED_QR:
        return np.vectorize(np.linalg.qr, signature="(m,n)->(m,k),(k,n)")(matrices)
    q, r = np.linalg.qr(matrices)
    return q, r
