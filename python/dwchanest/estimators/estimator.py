"""The one interface to every estimation method."""

import importlib
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.frames import FrameIntake
from dwchanest.model.calibration import Calibration
from dwchanest.model.checks import one_of
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray


class Method(Protocol):
    """Built once from a sounding and keyword options, then called from any thread."""

    def estimate(self, y: ComplexArray) -> Estimate:
        """Estimate one finite frame of any scale, shape (P, R, K), not yet whitened."""


METHODS = {
    "coherent": "coherent.Coherent",
    "multiband": "multiband.Multiband",
    "esprit": "esprit.Esprit",
    "esprit-mdl": "esprit.EspritMdl",
    "omp": "omp.Omp",
    "omp-offgrid": "omp_offgrid.OmpOffgrid",
    "omp-delay": "omp_delay.OmpDelay",
}


class Estimator:
    """Finds the paths in single frames."""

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
        module, name = METHODS[method].split(".")
        build: Callable[..., Method] = getattr(
            importlib.import_module(f"dwchanest.estimators.{module}"), name
        )
        check_options(method, build, options)
        self._method = build(self._intake.actual, **options)

    def estimate(self, y: ArrayLike) -> Estimate:
        """Estimate one frame, shape (P symbols, R chains, K pilots)."""
        return for_sounding(self._method.estimate(self._intake.take(y)), self.sounding)


def check_options(method: str, build: Callable[..., Method], options: dict[str, Any]) -> None:
    """Refuse an option that the method does not take, naming the nearest that it does."""
    known = list(inspect.signature(build).parameters)[1:]
    for option in options:
        if not known:
            raise ValueError(f"the {method} method takes no options; leave out {option}")
        one_of(f"{method} option", option, known)


def for_sounding(estimate: Estimate, sounding: Sounding) -> Estimate:
    """Return `estimate` with the user's own sounding, rather than the calibrated one."""
    return estimate if estimate.sounding is sounding else replace(estimate, sounding=sounding)
