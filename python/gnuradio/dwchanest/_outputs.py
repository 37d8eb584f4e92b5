"""What the blocks that send results out of a flowgraph share."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gnuradio.dwchanest._base import BasicBlock
from gnuradio.dwchanest._messages import estimate_from_pdu

from dwchanest.estimators.estimate import Estimate
from dwchanest.model.sounding import Sounding, require_sounding


class PathsSink(BasicBlock, ABC):
    """A block that hands each PDU on its port `paths` to `take`.

    Attributes:
        frames: how many were taken.
    """

    def __init__(self, sounding: Sounding) -> None:
        super().__init__(type(self).__name__, None, None)
        self.frames = 0
        self._sounding = require_sounding(sounding)
        self.listen("paths", self._receive)

    @abstractmethod
    def take(self, estimate: Estimate | None, info: dict[str, Any]) -> None:
        """Deal with one frame. A flagged one has no estimate, and `error` in its info."""

    def stop(self) -> bool:
        """Take what is still queued, so that stopping a graph loses no finished result."""
        for port, handler in self.msg_handlers.items():
            while not self.empty_p(port):
                handler(self.delete_head_nowait(port))
        return True

    def _receive(self, message: Any) -> None:
        estimate, info = estimate_from_pdu(message, self._sounding)
        if "error" in info:
            self.take(None, info | {"warnings": estimate.warnings})
        else:
            self.take(estimate, info)
        self.frames += 1


def names_for_runs(path: Path) -> Iterator[Path]:
    """Yield a file's name for each run of a graph: `path`, then the free ones of NAME-2, NAME-3 ...

    So restarting a graph, as `lock` and `unlock` do too, never costs the run before.
    """
    yield path
    for run in itertools.count(2):
        numbered = path.with_stem(f"{path.stem}-{run}")
        if not numbered.exists():
            yield numbered
