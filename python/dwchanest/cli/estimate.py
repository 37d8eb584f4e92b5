"""Find the paths in every frame of a recording.

Give a SigMF recording, collection or archive, or one recording or raw file for each receive chain.
Without a preamble, frames start at the first sample.
"""

import argparse
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from dwchanest.cli import options
from dwchanest.cli.output import progress, results_on_terminal, tell
from dwchanest.cli.recordings import add_recording_options
from dwchanest.cli.report import add_results, print_estimate, reporting
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.estimator import Estimator
from dwchanest.estimators.tracker import Tracker
from dwchanest.files.frame_times import FrameTimes
from dwchanest.files.frames import Observation, observations
from dwchanest.files.numbers import counted
from dwchanest.files.recordings import Recording
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

Result: TypeAlias = tuple[Estimate | None, dict[str, Any]]
Solver: TypeAlias = Callable[[ComplexArray, dict[str, Any]], Estimate]

# Frames that wait for each worker: enough to keep it busy behind a slow one, and no more.
_QUEUED_FRAMES = 4
_MAX_WORKERS = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("recording", nargs="+", metavar="RECORDING")
    options.add_sounding(parser, fallback="the one attached to the recording")
    add_recording_options(parser)
    add_results(parser)
    options.add_estimation(parser)
    parser.add_argument(
        "--workers",
        type=options.whole(1, _MAX_WORKERS),
        metavar="N",
        help="frames estimated at once (default: one a core; --track takes them in turn)",
    )


def run(args: argparse.Namespace) -> int:
    """Estimate, and print tables unless the results go to JSON or a file."""
    keywords = options.estimator_options(args)
    recording = Recording(args.recording, datatype=args.datatype)
    given = None if args.sounding is None else options.sounding_of(args)
    sounding = recording.sounding_for(given, args.tuned_hz)
    shows_tables = not args.json and args.output is None
    workers = 1 if args.track else args.workers or options.available_cores()
    count = flagged = 0
    with ExitStack() as stack:
        report = stack.enter_context(reporting(args, sounding))
        solve = _solver(sounding, args, keywords)
        # Only now is every BLAS that the method uses loaded, and so within reach of the limit.
        stack.enter_context(threadpool_limits(1))
        shows_bar = not ((shows_tables or args.json) and results_on_terminal())
        advance = stack.enter_context(progress("Estimating", recording.length, shows_bar))
        frames = observations(recording, sounding, advance)
        for estimate, info in stack.enter_context(closing(_in_order(solve, frames, workers))):
            report(estimate, info)
            if shows_tables:
                print_estimate(estimate, info)
            count, flagged = count + 1, flagged + (estimate is None)
    if flagged:
        tell(f"warning: {flagged:,} of {counted(count, 'frame')} could not be estimated")
    if args.output is not None:
        tell(f"wrote {args.output}: {counted(count, 'frame')}")
    return 0


def _solver(sounding: Sounding, args: argparse.Namespace, keywords: dict[str, Any]) -> Solver:
    if not args.track:
        estimator = Estimator(sounding, args.method, **keywords)
        return lambda y, info: estimator.estimate(y)
    tracker, times = Tracker(sounding, **keywords), FrameTimes(sounding)
    return lambda y, info: tracker.update(y, times.time_s(info))


def _in_order(
    solve: Solver, frames: Iterable[Observation], workers: int
) -> Generator[Result, None, None]:
    """Estimate on several threads, and yield in the order of the frames."""

    def result(y: ComplexArray | None, info: dict[str, Any]) -> Result:
        try:
            return None if y is None else solve(y, info), info
        except ValueError as error:
            return None, info | {"error": str(error)}

    pool = ThreadPoolExecutor(workers)
    waiting: deque[Future[Result]] = deque()
    try:
        for frame in frames:
            waiting.append(pool.submit(result, *frame))
            while waiting and (waiting[0].done() or len(waiting) > _QUEUED_FRAMES * workers):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
