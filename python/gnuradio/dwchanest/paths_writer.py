"""The block that prints or saves estimates."""

import os
import sys
from typing import Any

from gnuradio.dwchanest._outputs import PathsSink, names_for_runs

from dwchanest.estimators.estimate import Estimate
from dwchanest.files.atomic import as_path
from dwchanest.files.results import ResultsWriter, json_line, record
from dwchanest.model.sounding import Sounding


class paths_writer(PathsSink):
    """Writes each PDU on port `paths` as `dwchanest estimate` does.

    Args:
        sounding: the link.
        path: a .jsonl, .npz or .mat file. If empty, JSON Lines go to standard output.

    Attributes:
        frames: how many were written.
    """

    def __init__(self, sounding: Sounding, path: str | os.PathLike[str] = "") -> None:
        super().__init__(sounding)
        self._writer: ResultsWriter | None = None
        self._names = None
        if path:
            # A name that will not do is refused now, not after the radio has started.
            ResultsWriter(path, sounding).close(complete=False)
            self._names = names_for_runs(as_path(path))

    def take(self, estimate: Estimate | None, info: dict[str, Any]) -> None:
        """Write one frame. The file opens with the first, so a run with none replaces nothing."""
        if self._names is None:
            sys.stdout.write(json_line(record(estimate, info)))
            sys.stdout.flush()
            return
        if self._writer is None:
            self._writer = ResultsWriter(next(self._names), self._sounding)
        self._writer.write(estimate, info)

    def stop(self) -> bool:
        """Finish the file."""
        super().stop()
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close(complete=self._failure is None)
        return True
