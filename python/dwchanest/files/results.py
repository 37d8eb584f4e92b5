"""Results of a run as JSON Lines, .npz or .mat, written as the frames come."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

from numpy.typing import ArrayLike

from dwchanest.estimators.estimate import Estimate
from dwchanest.files.atomic import (
    FilePath,
    blaming,
    move_into_place,
    partial_name,
    replacing,
    require_regular,
    write_all,
)
from dwchanest.files.numbers import counted
from dwchanest.files.records import json_line, record
from dwchanest.files.result_arrays import ResultArrays
from dwchanest.model.sounding import Sounding, require_sounding

__all__ = ["ResultsWriter", "json_line", "record"]

_SUFFIXES = (".jsonl", ".json", ".npz", ".mat")


class ResultsWriter:
    """Saves one result a frame. Use it in a `with` statement.

    Each frame goes at once to NAME.partial.jsonl, so not even a crash loses it. The named file
    appears at the end. A run that ends early keeps its finished frames too, but never in place of
    an earlier file: they then stay under the partial name, and a warning says so.

    Args:
        path: ends in .jsonl, .npz or .mat.
        sounding: the link that is estimated.
        channel_carriers: signed subcarriers on which to save H too, in .npz or .mat.
    """

    def __init__(
        self, path: FilePath, sounding: Sounding, *, channel_carriers: ArrayLike | None = None
    ) -> None:
        self.path = require_regular(path)
        self.frames = 0
        suffix = self.path.suffix.lower()
        if suffix not in _SUFFIXES:
            raise ValueError(f"{self.path} names no format; end it in .jsonl, .npz or .mat")
        self._arrays = None
        if suffix in (".npz", ".mat"):
            self._arrays = ResultArrays(self.path, require_sounding(sounding), channel_carriers)
        elif channel_carriers is not None:
            raise ValueError(f"{self.path} cannot hold the channel; end its name in .npz or .mat")
        self._journal_path = partial_name(self.path, ".jsonl", self.path.suffix)
        with blaming(self.path):
            self._journal = self._journal_path.open("xb", buffering=0)
        self._whole_bytes = 0

    def write(self, estimate: Estimate | None, info: Mapping[str, Any] | None = None) -> None:
        """Add a frame, with the arguments of `record`."""
        info = {"frame": self.frames, **(info or {})}
        line = json_line(record(estimate, info)).encode()
        with blaming(self.path):
            write_all(self._journal, line)
            if self._arrays is not None:
                self._arrays.add(estimate, info)
        self._whole_bytes += len(line)
        self.frames += 1

    def close(self, complete: bool = True) -> None:
        """Make the file. Without `complete`, an earlier file of that name is left alone."""
        if self._journal.closed:
            return
        with self._journal:
            os.ftruncate(self._journal.fileno(), self._whole_bytes)
        try:
            if complete:
                self._finish(self.path)
            elif self.frames:
                is_free = not self.path.exists()
                target = self.path if is_free else self._journal_path.with_suffix(self.path.suffix)
                with suppress(OSError):
                    self._finish(target)
                    self._say_where(target)
        finally:
            if self._arrays is not None:
                self._arrays.close()
            if not self.frames:
                self._journal_path.unlink(missing_ok=True)
            elif self._journal_path.exists() and (complete or self._arrays is not None):
                self._say_where(self._journal_path)

    def _finish(self, target: Path) -> None:
        if self._arrays is None:
            with blaming(target):
                move_into_place(self._journal_path, target)
            return
        with replacing(target) as draft:
            self._arrays.save(draft, self.frames)
        self._journal_path.unlink()

    def _say_where(self, path: Path) -> None:
        warnings.warn(f"kept {counted(self.frames, 'finished frame')} in {path}", stacklevel=3)

    def __enter__(self) -> "ResultsWriter":
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self.close(complete=error is None)
