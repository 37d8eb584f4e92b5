"""The one interface to every estimation method."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from dwchanest.estimators.baselines.esprit import Esprit, EspritMdl
from dwchanest.estimators.baselines.omp import Omp
from dwchanest.estimators.baselines.omp_delay import OmpDelay
from dwchanest.estimators.baselines.omp_offgrid import OmpOffgrid
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.frames import FrameIntake
from dwchanest.estimators.multiband import Multiband
from dwchanest.model.calibration import Calibration
from dwchanest.model.checks import one_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray


class Method(Protocol):
    """Built once from a sounding and keyword options, then called from any thread."""

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one finite frame of any scale, shape (P, R, K), not yet whitened."""


METHODS: dict[str, Callable[..., Method]] = {
    "coherent": Coherent,
    "multiband": Multiband,
    "esprit": Esprit,
    "esprit-mdl": EspritMdl,
    "omp": Omp,
    "omp-offgrid": OmpOffgrid,
    "omp-delay": OmpDelay,
}


class Estimator:
    """Finds the paths in single frames. It keeps nothing between them, and threads may share it.

    Args:
        sounding: the link.
        method: `coherent`, `multiband`, or one of the paper's baselines: `esprit`, `esprit-mdl`,
            `omp`, `omp-offgrid` or `omp-delay`.
        calibration: of the hardware.
        options: the method's own. All take `max_paths` and `delay_range_s`, and `esprit` needs
            `num_paths`.
    """

    def __init__(
        self,
        sounding: Sounding,
        method: str = "coherent",
        *,
        calibration: Calibration | None = None,
        **options: Any,
    ) -> None:
        self.sounding = sounding
        self.method = one_of("method", method, METHODS)
        self._intake = FrameIntake(sounding, calibration)
        check_options(method, options)
        self._method = METHODS[method](self._intake.actual, **options)

    def estimate(self, y: ArrayLike) -> Estimate:
        """Estimate one frame, shape (P symbols, R chains, K pilots)."""
        return for_sounding(self._method.estimate(self._intake.take(y)), self.sounding)


def check_options(method: str, options: dict[str, Any]) -> None:
    """Refuse an option that the method does not take, naming the nearest that it does."""
    known = list(inspect.signature(METHODS[method]).parameters)[1:]
    for option in options:
        one_of(f"{method} option", option, known)


def for_sounding(estimate: Estimate, sounding: Sounding) -> Estimate:
    """Return `estimate` with the user's own sounding, rather than the calibrated one."""
    return estimate if estimate.sounding is sounding else replace(estimate, sounding=sounding)
