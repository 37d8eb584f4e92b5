"""The files of a recording, on the disk or inside an archive. Nothing is ever extracted."""

import errno
import gzip
import lzma
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from dwchanest.files.text import FileError, decode, require_size
from dwchanest.model import limits

ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
DAMAGE = (
    EOFError,
    NotImplementedError,
    gzip.BadGzipFile,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)
"""What reading a broken or cut-off archive raises."""

_TEXT_SUFFIXES = (".sigmf-meta", ".sigmf-collection")
_MAX_MEMBERS = 16 * limits.MAX_CHAINS
# Long names and extended headers are read whole.
_MAX_TAR_HEADER_BYTES = 2**20
_ENCRYPTED_FLAG = 1


@dataclass(frozen=True)
class Member:
    """A file that can be read from any place.

    Attributes:
        label: its name in messages.
        size: in bytes.
        open: gives the open file, for a `with` statement.
    """

    label: str
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]

    def text(self) -> str:
        """Return the whole file as text."""
        require_size(self.label, self.size)
        with _refusing_damage(self.label), self.open() as file:
            return decode(file.read(self.size), self.label)


def disk_member(path: Path) -> Member:
    """Return a file on the disk."""
    size = path.stat().st_size
    if not path.is_file():
        raise OSError(errno.EINVAL, "this is not a plain file; give a recording", str(path))
    return Member(str(path), size, lambda: path.open("rb"))


def archive_members(path: Path) -> dict[str, Member]:
    """Return the plain files of a tar or zip archive by name. Links are passed over."""
    disk_member(path)
    list_members = _zip_members if path.suffix.lower() == ".zip" else _tar_members
    members: dict[str, Member] = {}
    with _refusing_damage(path):
        for name, member in list_members(path):
            if name.lower().endswith(_TEXT_SUFFIXES):
                require_size(member.label, member.size)
            # macOS adds a hidden ._NAME beside each file that it archives.
            if not posixpath.basename(name).startswith("._"):
                members[posixpath.normpath(name)] = member
    return members


@contextmanager
def _refusing_damage(label: object) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        cause = str(error).splitlines()[0].rstrip(":") if str(error) else "cut off"
        raise FileError(label, f"the archive is damaged ({cause}); copy it again") from None


def _require_few(path: Path, count: int) -> None:
    if count > _MAX_MEMBERS:
        raise FileError(path, f"it holds over {_MAX_MEMBERS:,} files; archive one recording alone")


class _ModestTarInfo(tarfile.TarInfo):
    """A header that is refused before tarfile would read a huge extension of it."""

    def _proc_member(self, archive: tarfile.TarFile) -> Any:  # tarfile's hook for subclasses
        if not self.isreg() and self.size > _MAX_TAR_HEADER_BYTES:
            raise tarfile.TarError(f"a header claims {self.size:,} bytes")
        return super()._proc_member(archive)  # type: ignore[misc]


def _tar_members(path: Path) -> Iterator[tuple[str, Member]]:
    """Yield what there is of a tar archive, even if it is cut off."""

    @contextmanager
    def opened(info: tarfile.TarInfo) -> Iterator[Any]:
        with tarfile.open(path) as archive:
            yield archive.extractfile(info)

    with tarfile.open(path, tarinfo=_ModestTarInfo) as archive, path.open("rb") as raw:
        is_plain = isinstance(archive.fileobj, type(raw))
        try:
            for count, info in enumerate(archive):
                _require_few(path, count)
                if info.isreg():
                    present = path.stat().st_size - info.offset_data
                    info.size = min(info.size, present) if is_plain else info.size
                    label = f"{path}:{info.name}"
                    yield info.name, Member(label, info.size, partial(opened, info))
        except (tarfile.ReadError, EOFError):
            return


def _zip_members(path: Path) -> Iterator[tuple[str, Member]]:
    @contextmanager
    def opened(info: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(info) as file:
            yield file

    with zipfile.ZipFile(path) as archive:
        _require_few(path, len(archive.infolist()))
        for info in archive.infolist():
            if info.flag_bits & _ENCRYPTED_FLAG:
                raise FileError(path, "the archive has a password; unpack it first")
            if not info.is_dir():
                label = f"{path}:{info.filename}"
                yield info.filename, Member(label, info.file_size, partial(opened, info))
