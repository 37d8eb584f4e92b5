"""The forms that a recording comes in, each reduced to its datasets in the order of the chains."""

import posixpath
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import TypeAlias

from dwchanest.files.archives import ARCHIVE_SUFFIXES, Member, archive_members, disk_member
from dwchanest.files.datasets import Dataset, checked_datatype, only_object, sigmf_dataset
from dwchanest.files.extensions import geometry_m, require_known_extensions
from dwchanest.files.numbers import quoted
from dwchanest.files.text import FileError, beside, naming, to_text
from dwchanest.model import limits

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
# Any bytes read as raw samples, so a file that is named as something else must be refused.
_NOT_SAMPLES = (".toml", ".json", ".jsonl", ".csv", ".txt", ".npy", ".npz", ".mat", ".wav", ".grc")
_PACKED = (".zip", ".gz", ".xz", ".tar")

Find: TypeAlias = Callable[[str], Member]
"""Returns the file of that name, in a folder or an archive."""


def datasets_of(path: Path, datatype: str | None) -> list[Dataset]:
    """Return what `path` holds: SigMF in any form, or else raw samples of one chain."""
    if not path.exists():
        named = (Path(f"{path}{suffix}") for suffix in (META, COLLECTION, *ARCHIVE_SUFFIXES))
        path = next(filter(Path.exists, named), path)
    member, suffix = disk_member(path), path.suffix.lower()

    def find(name: str) -> Member:
        return disk_member(beside(path.parent, name))

    if not path.name.lower().endswith((META, DATA, COLLECTION, *ARCHIVE_SUFFIXES)):
        if suffix in (*_NOT_SAMPLES, *_PACKED):
            raise FileError(path, "this is no recording; give SigMF, or a raw file for each chain")
        return [Dataset(str(path), member, checked_datatype("datatype", datatype or "cf32_le"))]
    if datatype is not None:
        raise FileError(path, "SigMF states its own datatype; give one for raw files only")
    with naming(path):
        if suffix == COLLECTION:
            return _collection(member, find)
        if suffix in (META, DATA):
            return [_recording(path.name if suffix == META else path.stem + META, find)]
        return _archive(path)


def in_chain_order(datasets: list[Dataset]) -> list[Dataset]:
    """Return the datasets by their `spatial:channel_index`, or else as they were given."""
    if state_their_order(datasets):
        return sorted(datasets, key=lambda dataset: dataset.first_channel or 0)
    if len(datasets) > 1 and any(dataset.first_channel is not None for dataset in datasets):
        warnings.warn(
            f"{datasets[0].label}: spatial:channel_index is missing or repeated among the chains, "
            "so they are taken in the order given; give each its own",
            stacklevel=3,
        )
    return datasets


def state_their_order(datasets: list[Dataset]) -> bool:
    """Whether each dataset has a `spatial:channel_index` of its own."""
    return len({dataset.first_channel for dataset in datasets} - {None}) == len(datasets)


def _recording(name: str, find: Find) -> Dataset:
    def find_data(dataset: str | None) -> Member:
        if dataset is None:
            return find(name[: -len(META)] + DATA)
        return find(posixpath.join(posixpath.dirname(name), PureWindowsPath(dataset).name))

    return sigmf_dataset(find(name), find_data)


def _collection(member: Member, find: Find) -> list[Dataset]:
    info = only_object(member, "collection")["collection"]
    require_known_extensions(info)
    streams = info.get("core:streams")
    if not isinstance(streams, list) or not 0 < len(streams) <= limits.MAX_CHAINS:
        raise ValueError(
            f"core:streams is {quoted(streams)}; list from 1 to {limits.MAX_CHAINS} recordings"
        )
    datasets = [_recording(_stream_name(stream) + META, find) for stream in streams]
    points_m = geometry_m(info)
    return [
        replace(one, geometry_m=points_m) if one.geometry_m is None else one for one in datasets
    ]


def _stream_name(stream: object) -> str:
    """SigMF 1.0 lists a stream as [name, hash], and later versions as an object."""
    if isinstance(stream, dict):
        stream = stream.get("name")
    elif isinstance(stream, list) and stream:
        stream = stream[0]
    return to_text("a stream's name", stream).removesuffix(META)


def _archive(path: Path) -> list[Dataset]:
    members = archive_members(path)

    def find(name: str) -> Member:
        """A collection names its streams without the folders that the archive puts them in."""
        wanted = posixpath.basename(name).lower()
        alike = [other for other in members if posixpath.basename(other).lower() == wanted]
        if name not in members and len(alike) != 1:
            raise ValueError(f"the archive has no single {name}; is it cut off?")
        return members[name if name in members else alike[0]]

    for name, member in members.items():
        if name.lower().endswith(COLLECTION):
            return _collection(member, find)
    names = sorted((name for name in members if name.lower().endswith(META)), key=_counting_order)
    if not names:
        raise ValueError(f"the archive has no {META} file; is it cut off?")
    datasets = [_recording(name, find) for name in names]
    if len(names) > 1 and not state_their_order(datasets):
        order = ", ".join(map(posixpath.basename, names))
        warnings.warn(f"{path} has no collection; the chains are taken as {order}", stacklevel=2)
    return datasets


def _counting_order(name: str) -> str:
    """Sort rx2 before rx10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
