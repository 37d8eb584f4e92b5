"""The file in which a sweep keeps each result as it arrives, so that it can be resumed.

It is JSON Lines: a header with the version, then one line for each method in each trial.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from dwchanest.files.atomic import blaming, write_all
from dwchanest.files.locks import locked
from dwchanest.files.text import FORMAT_VERSION, FileError, check_version, naming
from dwchanest.sweeps.trial import Outcome

JOURNAL_NAME = "journal.jsonl"
_HEADER = {"format": "dwchanest sweep", "version": FORMAT_VERSION}


class Journal:
    """Finished results, on the disk and in memory.

    Attributes:
        outcomes: by case and trial number.
    """

    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self._path, self._file = path, file
        self.outcomes: dict[tuple[str, int], Outcome] = {}
        file.seek(0)
        # A run that was killed, or that filled the disk, may have left part of a line.
        whole, newline, _ = file.read().rpartition(b"\n")
        for number, line in enumerate(whole.splitlines(), 1):
            self._take(number, line)
        file.truncate(len(whole + newline))
        if not whole:
            self._write(_HEADER)

    def add(self, case: str, trial: int, outcome: Outcome) -> None:
        """Keep one result. A failure stays in memory alone, so that the next run tries again."""
        if "error" not in outcome:
            self._write({"case": case, "trial": trial, **outcome})
        self.outcomes[case, trial] = outcome

    def _write(self, values: Outcome) -> None:
        with blaming(self._path):
            write_all(self._file, json.dumps(values).encode() + b"\n")

    def _take(self, number: int, line: bytes) -> None:
        with naming(self._path, number):
            try:
                values = dict(json.loads(line))
                if number > 1:
                    self.outcomes[values.pop("case"), values.pop("trial")] = values
                    return
                if values["format"] != _HEADER["format"]:
                    raise KeyError
            except (ValueError, TypeError, KeyError):
                raise ValueError(
                    "this is not a line of a sweep's journal; delete it, or pass --restart"
                ) from None
            check_version(values)


@contextmanager
def open_journal(folder: Path, cases: Collection[str], restart: bool) -> Iterator[Journal]:
    """Open the journal in `folder`, unless it is in use or holds results outside `cases`."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / JOURNAL_NAME
    busy = FileError(folder, "another sweep is running there; wait for it, or give another folder")
    with path.open("a+b", buffering=0) as file, locked(file, busy):
        if restart:
            file.truncate(0)
        journal = Journal(path, file)
        if any(case not in cases for case, _ in journal.outcomes):
            raise FileError(
                folder,
                "it holds results of a different sweep, or of another release. A sweep may gain "
                "trials, values and methods, but not change or lose any; give another folder "
                "with -o, or pass --restart to discard those results",
            )
        yield journal
