"""Adds to an estimate what is wrong with the beams: as they were planned, or as they switched."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dwchanest.estimators.ambiguity import Ambiguity
from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.late_beams import LateBeams
from dwchanest.model.coverage import ends_without_angle, has_narrow_beams, unseen_directions
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import ComplexArray

_ANGLES = dict(tx=("aod_deg", "aod_el_deg"), rx=("aoa_deg", "aoa_el_deg"))
_NARROW_AND_FREE = (
    "with narrow beams and a free phase for each symbol, a path can be taken for its mirror image "
    "about a beam's centre, which adds false paths; use wide beams such as random ones"
)


class BeamReview:
    """Reviews the estimates of one sounding. A frame that fits well costs nothing."""

    def __init__(
        self,
        sounding: Sounding,
        delay_range_s: ArrayLike | None = None,
        field_of_view_deg: Any = None,
        free_phases: bool = False,
    ) -> None:
        self._unseen = unseen_directions(sounding)
        ends = ends_without_angle(sounding) if self._unseen else []
        self._unseen_angles = [name for end in ends for name in _ANGLES[end]]
        if free_phases and has_narrow_beams(sounding):
            self._unseen += (_NARROW_AND_FREE,)
        self._late = LateBeams(sounding, delay_range_s)
        self._ambiguity = Ambiguity(sounding, field_of_view_deg)

    def __call__(self, estimate: Estimate, y: ComplexArray) -> Estimate:
        """Return `estimate` of the frame `y`, with any warnings about its beams first."""
        late = self._late.warning(y) if estimate.poor_fit or estimate.warnings else None
        warnings = (late, *self._unseen) if late else self._unseen
        warnings += self._ambiguity.warnings(estimate)
        if not warnings:
            return estimate
        unknown = dict.fromkeys(self._unseen_angles, np.full(len(estimate.paths), np.inf))
        std = replace(estimate.std, **unknown)
        return replace(estimate, std=std, warnings=(*warnings, *estimate.warnings))
