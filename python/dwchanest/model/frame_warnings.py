"""A frame that carries the warnings of the stream that it was cut from."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dwchanest.model.types import ComplexArray

# A stream's warning with one of these phrases leaves the frame itself sound.
CANCELLED, EARLIER = "was cancelled", "before this frame"
# And one with this phrase leaves faults in it that can be fitted, but are not its cause.
MISTIMED = "the beams switch about"


class WarnedFrame(np.ndarray):  # type: ignore[type-arg]
    """An array like any other, whose `warnings` estimators add to their own.

    Slices, copies and results of arithmetic keep them, and so does pickling.
    """

    warnings: tuple[str, ...] = ()

    def __array_finalize__(self, source: Any) -> None:
        self.warnings = warnings_of(source)

    def __reduce__(self) -> tuple[Any, ...]:
        return with_warnings, (np.asarray(self), self.warnings)


def with_warnings(y: ComplexArray, warnings: Iterable[str]) -> ComplexArray:
    """Return a view of `y` that carries `warnings`; `y` itself if there are none."""
    if not (texts := tuple(warnings)):
        return y
    frame = y.view(WarnedFrame)
    frame.warnings = texts
    return frame


def warnings_of(y: object) -> tuple[str, ...]:
    """Return the warnings that `y` carries."""
    return y.warnings if isinstance(y, WarnedFrame) else ()


def joined(of_stream: tuple[str, ...], own: tuple[str, ...], poor_fit: bool) -> tuple[str, ...]:
    """Return the warnings of a stream, and then an estimator's `own`.

    Where a fault of the stream has spoilt the fit, the estimator's could only be wrong guesses.
    """
    spoilt = poor_fit and any(CANCELLED not in text and EARLIER not in text for text in of_stream)
    return of_stream if spoilt or any(MISTIMED in text for text in of_stream) else of_stream + own
