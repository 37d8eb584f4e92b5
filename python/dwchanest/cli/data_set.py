"""`dwchanest estimate` over many files: on this machine's cores or a Dask cluster, and resumable.

The work is cut into parts: whole files, or runs of frames of a large file of CSI. A finished part
is a file of JSON Lines in a folder beside the output. Its name is a digest of all that its results
depend on, so a later run takes up exactly those parts that still hold.
"""

import argparse
import functools
import glob
import hashlib
import json
import shutil
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

import dwchanest
from dwchanest.cli.estimation import Estimation
from dwchanest.cli.output import print_json, progress, tell
from dwchanest.cli.report import channel_carriers
from dwchanest.cli.sources import Source, holds_csi, open_source, refuse_overwriting
from dwchanest.cli.summary import Summary
from dwchanest.files.atomic import as_path, replacing, require_regular
from dwchanest.files.numbers import counted
from dwchanest.files.records import json_line, record
from dwchanest.files.results import ResultsWriter
from dwchanest.sweeps.workers import run_jobs

EACH_NAME = "{}"
"""In the output's name, this stands for each input's."""

# A part is what an interruption can cost each worker.
_PART_FRAMES = 128
# So many files keep the workers busy by themselves, and need not be opened first to be cut up.
_MANY_FILES = 64
# Options that change no result.
_INCIDENTAL = ("recording", "workers", "scheduler", "resume", "json", "each")


class _Part(NamedTuple):
    """Frames of one input; `target` is its own results file, if it gets one."""

    options: str
    files: tuple[str, ...]
    label: str
    first: int
    stop: int | None
    store: Path
    target: Path | None
    workers: int = 1


def run_data_set(inputs: list[list[str]], args: argparse.Namespace, workers: int) -> int:
    """Estimate whatever an earlier run of this command left, and then write the results."""
    output = as_path(args.output).absolute()
    targets = _targets(inputs, output, args)
    refuse_overwriting(inputs, [target or output for target in targets])
    folder = output.with_name(output.name.replace(EACH_NAME, "each") + ".parts")
    parts = list(_parts(inputs, targets, args, folder))
    left = [part for part in parts if not _is_finished(part)]
    if len(left) < len(parts):
        tell(f"going on from earlier results: {len(left):,} of {len(parts):,} parts are left")
    folder.mkdir(exist_ok=True)
    try:
        failed = _run_parts(left, workers, args.scheduler)
    except KeyboardInterrupt:
        tell(f"finished parts are kept in {folder}; run the command again to go on")
        raise
    finally:
        _opened.cache_clear()
        with suppress(OSError):
            folder.rmdir()
    summary = _gather([part for part in parts if part.label not in failed], args.json)
    if failed:
        summary.tell()
        raise ValueError(
            f"{len(failed):,} of {counted(len(inputs), 'file')} failed, as said above; mend or "
            "leave out those and run the command again, which keeps the finished ones"
        )
    if targets[0] is None:
        with replacing(output) as draft, draft.open("wb") as whole:
            for part in parts:
                with part.store.open("rb") as lines:
                    shutil.copyfileobj(lines, whole)
    _clear(folder)
    tell(f"wrote {args.output} from {counted(len(inputs), 'file')}")
    summary.tell()
    return 0


def _targets(inputs: list[list[str]], output: Path, args: argparse.Namespace) -> list[Any]:
    """Return each input's own results file, or None for each if they share one of JSON Lines."""
    if EACH_NAME in output.name:
        names = [output.name.replace(EACH_NAME, Path(files[0]).absolute().stem) for files in inputs]
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise ValueError(
                f"{count} inputs would be saved as {name}; give one .jsonl file instead"
            )
        targets = [require_regular(output.with_name(name)) for name in names]
    elif output.suffix.lower() in (".jsonl", ".json") and args.channel is None:
        require_regular(output)
        return [None] * len(inputs)
    elif len(inputs) == 1:
        targets = [require_regular(output)]
    else:
        raise ValueError(
            f"{args.output} can hold the results of one file; give a .jsonl file for all of them, "
            f"without --channel, or one for each, as in -o 'results/{EACH_NAME}.npz'"
        )
    return targets


def _parts(
    inputs: list[list[str]], targets: list[Any], args: argparse.Namespace, folder: Path
) -> Iterator[_Part]:
    """Cut up the work. The options are tried on the first input, so that a slip is told at once."""
    chosen = {key: _located(value) for key, value in vars(args).items() if key not in _INCIDENTAL}
    chosen["output"] = args.output
    options = json.dumps(chosen)
    settings = [
        dwchanest.__version__,
        options,
        [_state(chosen[k]) for k in chosen if k != "output"],
    ]
    for index, (names, target) in enumerate(zip(inputs, targets, strict=True)):
        files = tuple(str(as_path(name).absolute()) for name in names)
        runs: list[tuple[int, int | None]] = [(0, args.frames)]
        may_cut = target is None and not args.track and len(inputs) < _MANY_FILES
        with suppress(ValueError, OSError) if index else nullcontext():
            if may_cut and holds_csi(names[0], args):
                frames = range(open_source(names, args).length)[: args.frames]
                runs = [(n, min(n + _PART_FRAMES, len(frames))) for n in frames[::_PART_FRAMES]]
            if not index:
                Estimation(open_source(names, args), args)
        state = [*settings, names, [_state(file) for file in files]]
        for first, stop in runs:
            digest = hashlib.sha256(json.dumps([state, first, stop]).encode()).hexdigest()
            yield _Part(options, files, names[0], first, stop, folder / f"{digest}.jsonl", target)


def _located(value: Any) -> Any:
    """Make an option that names a file absolute, since a cluster's workers stand elsewhere."""
    is_name = isinstance(value, str) and "." in value and as_path(value.partition(":")[0]).is_file()
    return str(as_path(value).absolute()) if is_name else value


def _state(value: Any) -> list[Any]:
    """Return the sizes and times of the files that a path stands for, to notice a change."""
    if not isinstance(value, str) or not (path := Path(value)).is_absolute():
        return []
    if path.is_dir():
        files = [file for file in path.iterdir() if file.is_file()]
    elif ".sigmf" in path.name or not path.exists():
        files = list(path.parent.glob(glob.escape(path.name.partition(".sigmf")[0]) + ".sigmf*"))
    else:
        files = [path]
    return sorted((file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files)


def _is_finished(part: _Part) -> bool:
    return part.store.exists() and (part.target is None or part.target.exists())


def _run_parts(parts: list[_Part], workers: int, scheduler: str | None) -> set[str]:
    """Return the labels of the inputs that failed."""
    if scheduler is None and len(parts) < workers:
        parts, workers = [part._replace(workers=workers) for part in parts], 1
    failed: set[str] = set()
    told: set[str] = set()
    with progress("Estimating", len(parts)) as advance:

        def finished(label: str, part: _Part, notes: list[str]) -> None:
            if not part.store.exists():
                failed.add(label)
                notes = notes or [f"error: the worker's {part.store} is not here; share the folder"]
            for note in notes:
                if note not in told:
                    told.add(note)
                    tell(note)
            advance()

        if parts:
            jobs = ((part.label, part) for part in parts)
            run_jobs(_run_part, jobs, finished, workers, scheduler, "parts")
    return failed


def _run_part(part: _Part) -> list[str]:
    """Estimate and store one part, in a worker. Return its warnings and any error."""
    errors = []
    with warnings.catch_warnings(record=True) as caught:
        try:
            _store(part, argparse.Namespace(**json.loads(part.options)))
        except (ValueError, OSError, ImportError) as error:
            errors.append(f"error: {error}")
    return [f"warning: {warning.message}" for warning in caught] + errors


def _store(part: _Part, args: argparse.Namespace) -> None:
    part.store.unlink(missing_ok=True)
    state = json.dumps([_state(file) for file in part.files])
    source, estimation = _opened(part.options, part.files, state)
    estimation = Estimation(source, args) if args.track else estimation
    frames = source.frames(lambda steps: None, part.first, part.stop)
    carriers = channel_carriers(args, source.sounding)
    with replacing(part.store) as draft, draft.open("w", encoding="utf-8") as lines:
        writer = part.target and ResultsWriter(
            part.target, source.sounding, channel_carriers=carriers
        )
        with writer or nullcontext(), closing(estimation.results(frames, part.workers)) as results:
            for estimate, info in results:
                lines.write(json_line(record(estimate, {"file": part.label} | info)))
                if writer:
                    writer.write(estimate, info)


@functools.lru_cache(1)
def _opened(options: str, files: tuple[str, ...], state: str) -> tuple[Source, Estimation]:
    """Keep the last input open, since a worker's next part is often of the same one."""
    args = argparse.Namespace(**json.loads(options))
    source = open_source(files, args)
    return source, Estimation(source, args)


def _gather(parts: list[_Part], prints: bool) -> Summary:
    summary = Summary()
    for part in parts:
        with part.store.open(encoding="utf-8") as lines:
            for values in map(json.loads, lines):
                summary.add_record(values)
                if prints:
                    print_json(values)
    return summary


def _clear(folder: Path) -> None:
    """Remove our own files, earlier runs' too, and the folder if that empties it."""
    for file in [*folder.glob("[0-9a-f]" * 64 + ".jsonl"), *folder.glob(".dwchanest-*")]:
        file.unlink()
    with suppress(OSError):
        folder.rmdir()
