"""What happens to every frame before a method sees it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.model.calibration import Calibration, real_hardware
from dwchanest.model.checks import numeric_array
from dwchanest.model.sounding import Sounding, require_sounding
from dwchanest.model.types import ComplexArray

NOT_FINITE = "y holds NaN or infinity; skip this frame"


class FrameIntake:
    """Checks frames and takes a calibration out of them.

    Attributes:
        actual: the sounding that the calibrated hardware in fact makes.
    """

    def __init__(self, sounding: Sounding, calibration: Calibration | None) -> None:
        self.actual = require_sounding(sounding)
        self._shape = sounding.observation_shape
        self._factor = None
        if calibration is not None:
            self.actual, self._factor = real_hardware(sounding, calibration)

    def options(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return a method's options with the calibration taken out of any `training` frames."""
        if isinstance(training := options.get("training"), Iterable):
            return options | {"training": map(self.take, training)}
        return options

    def take(self, y: ArrayLike, scan: bool = True) -> ComplexArray:
        """Return `y` as complex128 of shape (P, R, K), as the actual sounding observes it.

        Without `scan`, NaN is left for the kernels to find as they load the frame.
        """
        frame = numeric_array("y", y)
        if frame.shape != self._shape:
            raise ValueError(
                f"y has shape {frame.shape} but the sounding observes {self._shape}; "
                "give (symbols, receive chains, pilots)"
            )
        frame = np.ascontiguousarray(frame, np.complex128)
        if scan and not np.isfinite(frame.view(np.float64)).all():
            raise ValueError(NOT_FINITE)
        return frame if self._factor is None else frame * self._factor
