"""The one interface to every estimation method."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.baselines.esprit import Esprit, EspritMdl
from dwchanest.estimators.baselines.least_squares import LeastSquares
from dwchanest.estimators.baselines.lmmse import Lmmse
from dwchanest.estimators.baselines.omp import Omp
from dwchanest.estimators.baselines.omp_delay import OmpDelay
from dwchanest.estimators.baselines.omp_offgrid import OmpOffgrid
from dwchanest.estimators.batch import MAX_WORKERS, available_cores, in_order
from dwchanest.estimators.beam_review import BeamReview
from dwchanest.estimators.coherent import Coherent
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.frames import NOT_FINITE, FrameIntake
from dwchanest.estimators.multiband import Multiband
from dwchanest.model.calibration import Calibration
from dwchanest.model.checks import one_of, whole_number
from dwchanest.model.frame_warnings import joined, warnings_of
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
    "ls": LeastSquares,
    "lmmse": Lmmse,
}


class Estimator:
    """Finds the paths in single frames. It keeps nothing between them, and threads may share it.

    Args:
        sounding: the link.
        method: `coherent`, `multiband`, or one of the paper's baselines: `esprit`, `esprit-mdl`,
            `omp`, `omp-offgrid` or `omp-delay`; or `ls` or `lmmse`, which are usual for
            clustered channels.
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
        self._method = METHODS[method](self._intake.actual, **self._intake.options(options))
        self._review = BeamReview(
            self._intake.actual,
            options.get("delay_range_s"),
            options.get("field_of_view_deg"),
            options.get("symbol_phase") == "free",
        )
        self._copy = partial(type(self), sounding, method, calibration=calibration, **options)

    def estimate(self, y: ArrayLike) -> Estimate:
        """Estimate one frame, shape (P symbols, R chains, K pilots)."""
        frame = self._intake.take(y)
        estimate = self._review(self._method.estimate(frame), frame)
        return for_sounding(with_stream_warnings(estimate, y), self.sounding)

    def estimate_all(
        self, frames: Iterable[ArrayLike | None], workers: int | None = None
    ) -> Iterator[Estimate | None]:
        """Estimate many frames on every core, or on `workers` of them, and yield in their order.

        Frames are taken as they are needed, so there may be any number. One that is None, as
        `read_frames` gives a broken one, or that holds NaN, yields None.
        """
        count = available_cores() if workers is None else workers
        return self._all(frames, whole_number("workers", count, 1, MAX_WORKERS))

    def _all(self, frames: Iterable[Any], workers: int) -> Iterator[Estimate | None]:
        def checked(y: Any) -> tuple[Any, dict[str, Any]]:
            if y is not None and np.shape(y) != self.sounding.observation_shape:
                self._intake.take(y)
            return y, {}

        with closing(in_order(self, map(checked, frames), workers)) as results:
            for number, (estimate, info) in enumerate(results):
                if info.get("error", NOT_FINITE) != NOT_FINITE:
                    raise ValueError(f"frame {number}: {info['error']}")
                yield estimate

    def __reduce__(self) -> tuple[Any, ...]:
        return self._copy, ()


def check_options(method: str, options: dict[str, Any]) -> None:
    """Refuse an option that the method does not take, naming the nearest that it does."""
    known = list(inspect.signature(METHODS[method]).parameters)[1:]
    for option in options:
        one_of(f"{method} option", option, known)


def with_stream_warnings(estimate: Estimate, y: object) -> Estimate:
    """Return `estimate` with the warnings that its frame `y` carries."""
    if of_stream := warnings_of(y):
        return replace(estimate, warnings=joined(of_stream, estimate.warnings, estimate.poor_fit))
    return estimate


def for_sounding(estimate: Estimate, sounding: Sounding) -> Estimate:
    """Return `estimate` with the user's own sounding, rather than the calibrated one."""
    return estimate if estimate.sounding is sounding else replace(estimate, sounding=sounding)
