"""From a source's frames to their estimates, as the options of `add_estimation` ask."""

import argparse
from collections.abc import Generator, Iterable

from threadpoolctl import threadpool_limits

from dwchanest.cli import options
from dwchanest.cli.sources import Source
from dwchanest.estimators.batch import Result, in_order
from dwchanest.estimators.estimator import Estimator
from dwchanest.estimators.tracker import Tracker
from dwchanest.files.frame_times import FrameTimes
from dwchanest.files.frames import Observation


class Estimation:
    """An Estimator for `source`, or with `--track` a Tracker.

    Attributes:
        time_s: of the frame that was tracked last.
    """

    def __init__(self, source: Source, args: argparse.Namespace) -> None:
        keywords = options.estimator_options(args)
        if args.track and not source.has_times:
            raise ValueError(
                "--track measures Doppler shifts, but the file does not say when its frames were "
                "taken; add --times-s NAME or --frame-period-s SECONDS"
            )
        self._solver = (
            Tracker(source.sounding, **keywords)
            if args.track
            else Estimator(source.sounding, args.method, **keywords)
        )
        self._times = FrameTimes(source.sounding)
        self.time_s = 0.0

    def results(self, frames: Iterable[Observation], workers: int) -> Generator[Result, None, None]:
        """Yield each frame's estimate and info in order. A Tracker takes them one at a time."""
        if isinstance(self._solver, Estimator):
            yield from in_order(self._solver, frames, workers)
            return
        with threadpool_limits(1):
            for y, info in frames:
                self.time_s = self.time_s if y is None else self._times.time_s(info)
                try:
                    estimate = None if y is None else self._solver.update(y, self.time_s)
                except ValueError as error:
                    estimate, info = None, info | {"error": str(error)}
                yield estimate, info
