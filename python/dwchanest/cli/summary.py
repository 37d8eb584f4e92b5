"""The last lines of a run: how many frames, how many of them are flagged, and why."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from dwchanest.cli.output import tell
from dwchanest.estimators.estimate import Estimate
from dwchanest.files.numbers import counted

_SHOWN_CAUSES = 8
# Warnings that differ only in their figures, or in how many they list, have one cause.
_FIGURES = re.compile(r"[-+−±]?\d(?:[-+−±\d.,°%() ]|e(?=[-+\d])|and |or )*")


class Summary:
    """Counts frames by what their records say, and calls each a `noun`."""

    def __init__(self, noun: str = "frame") -> None:
        self._noun = noun
        self.frames = self.flagged = 0
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._varied: set[str] = set()

    def add(self, estimate: Estimate | None, info: Mapping[str, Any]) -> None:
        """Count one frame."""
        keys = () if estimate is None else ("warnings", "capped", "poor_fit", "paths", "explained")
        self.add_record({**info, **{key: getattr(estimate, key) for key in keys}})

    def add_record(self, values: Mapping[str, Any]) -> None:
        """Count one frame from its line of a results file."""
        causes = {_FIGURES.sub("#", cause): cause for cause in _causes(values)}
        self.frames, self.flagged = self.frames + 1, self.flagged + bool(causes)
        for kind, cause in causes.items():
            self._counts[kind] += 1
            if self._examples.setdefault(kind, cause) != cause:
                self._varied.add(kind)

    def tell(self) -> None:
        """Print the counts on standard error, the most frequent cause first."""
        flagged = f"{self.flagged:,}" if self.flagged else "none"
        tell(f"{counted(self.frames, self._noun)}, {flagged} flagged")
        for kind, count in self._counts.most_common(_SHOWN_CAUSES):
            first = ", the first" if kind in self._varied else ""
            tell(f"warning: {counted(count, self._noun)}{first}: {self._examples[kind]}")
        if len(self._counts) > _SHOWN_CAUSES:
            tell(f"warning: {counted(len(self._counts) - _SHOWN_CAUSES, 'rarer cause')} too")


def _causes(values: Mapping[str, Any]) -> list[str]:
    """Return why a frame is flagged. A method that gives no warnings still has its flags."""
    if values.get("error"):
        return [f"not estimated: {values['error']}"]
    if values.get("warnings"):
        return list(values["warnings"])
    if values.get("capped"):
        return ["the search stopped at its path limit; raise --max-paths"]
    if values.get("poor_fit"):
        return ["poor fit, so do not trust the paths; check the arrays and the calibration"]
    return (
        []
        if len(values.get("paths", ())) or values.get("explained")  # as by clusters alone
        else ["no path was found; check the signal and the sounding"]
    )
