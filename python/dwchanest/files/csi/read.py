"""Measured channel state information (CSI) from a file."""

from dwchanest.files.atomic import FilePath
from dwchanest.model.csi import Csi


def read_csi(path: FilePath) -> Csi:
    """Read S21 from a two-port Touchstone file."""
    from skrf.io.touchstone import Touchstone

    frequencies_hz, s = Touchstone(str(path)).get_sparameter_arrays()
    return Csi(s[:, 1, 0], "carrier", frequencies_hz)
