"""Writes that either finish or leave the old file as it was."""

import errno
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

SIGMF_SUFFIXES = (
    ".sigmf-meta",
    ".sigmf-data",
    ".sigmf-collection",
    ".sigmf",
    ".sigmf.gz",
    ".sigmf.xz",
    ".sigmf.zip",
)


def as_path(value: object) -> Path:
    """Return `value` as a Path, with a leading ~ expanded."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError(f"the file name is {value!r}; give a path, such as 'link.toml'")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (pathlib's raises for an unknown user)


def require_writable(path: FilePath) -> Path:
    """Return `path` if a file can be made there. Call it before long work, not after."""
    target = as_path(path)
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "this is a folder; give a file name", str(target))
    folder = target.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist; make it", str(target))
    if not os.access(target if target.exists() else folder, os.W_OK):
        raise PermissionError(errno.EACCES, "it cannot be written; give another name", str(target))
    return target


def require_regular(path: FilePath) -> Path:
    """Return `path` if it is writable, and no pipe or device: a rename would destroy those."""
    target = require_writable(path)
    if target.exists() and not target.is_file():
        raise ValueError(f"{target} is a pipe or a device; give the name of a plain file")
    return target


@contextmanager
def replacing(path: FilePath, *, recording: bool = False) -> Iterator[Path]:
    """Yield a temporary path to write to, which takes the place of `path` if all goes well.

    The temporary name has the same suffix, so `savefig` and `np.savez` can take it. A link is
    followed, and a pipe or device is written directly.

    Args:
        path: the file to make or replace.
        recording: whether `path` may be part of a SigMF recording.
    """
    target = require_writable(path)
    if not recording and target.name.lower().endswith(SIGMF_SUFFIXES):
        raise ValueError(f"{target} is the name of a recording; give another name")
    with blaming(target):
        if target.exists() and not target.is_file():
            yield target
            return
        draft = target.resolve().with_name(f".dwchanest-{secrets.token_hex(6)}{target.suffix}")
        try:
            yield draft
            move_into_place(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    """Write `text` as UTF-8, all or nothing."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_all(file: IO[bytes], data: bytes | memoryview) -> None:
    """Write to an unbuffered file, which may take only part of the data at a time."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def move_into_place(draft: Path, target: Path) -> None:
    """Flush `draft` to the disk and rename it to `target`, whose permissions it takes."""
    with draft.open("r+b") as file:  # Windows flushes only what is open for writing.
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    try:
        draft.replace(target.resolve())
    except PermissionError as error:  # Windows replaces no file that is open.
        cause = "it cannot be replaced; close any program that has it open, or give another name"
        raise PermissionError(errno.EACCES, cause, str(target)) from error


def partial_name(target: Path, *suffixes: str) -> Path:
    """Return NAME.partial with the first suffix, numbered so that it is free with all of them."""
    place = target.resolve()
    for count in itertools.count(1):
        stem = f"{place.stem}.partial" + (f"-{count}" if count > 1 else "")
        if not any(place.with_name(stem + suffix).exists() for suffix in suffixes):
            break
    return place.with_name(stem + suffixes[0])


@contextmanager
def blaming(target: Path) -> Iterator[None]:
    """Name `target` in a disk error that names no file, or only a temporary one."""
    try:
        yield
    except OSError as error:
        if error.errno and (not error.filename or ".dwchanest-" in str(error.filename)):
            error.filename, error.filename2 = str(target), None
        raise
