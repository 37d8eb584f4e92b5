"""A lock on an open file, which the system releases if its process dies."""

import errno
import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

# Windows keeps all others from reading what is locked, so lock a byte that the file never reaches.
_FAR_BYTE = 2**31 - 2


@contextmanager
def locked(file: IO[bytes], busy: Exception) -> Iterator[None]:
    """Hold an unbuffered `file` against all others that lock it, or raise `busy` at once.

    Some cluster file systems have no locks. There it warns and goes on.
    """
    try:
        _lock(file)
    except (BlockingIOError, PermissionError):
        raise busy from None
    except OSError as error:
        warnings.warn(
            f"{file.name} cannot be locked ({error.strerror}); let only one run use it at a time",
            stacklevel=1,
        )
    try:
        yield
    finally:
        # Windows may take its time over the locks of a file that is merely closed.
        if not _module("fcntl") and (msvcrt := _module("msvcrt")):
            with suppress(OSError):
                file.seek(_FAR_BYTE)
                msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)


def _lock(file: IO[bytes]) -> None:
    if fcntl := _module("fcntl"):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    elif msvcrt := _module("msvcrt"):
        place = file.tell()
        file.seek(_FAR_BYTE)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        finally:
            file.seek(place)
    else:
        raise OSError(errno.ENOSYS, "this Python has no file locks")


def _module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None
