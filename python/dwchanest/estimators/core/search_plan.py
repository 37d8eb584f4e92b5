"""How hard to search a sounding for coherent paths."""

import math

import numpy as np

from dwchanest.estimators.core.space import PathSpace

# Work allowed for the delay search, in products of a pilot and a delay.
DELAY_BUDGET = 2e8
LEAST_SHORTLIST = 256
PROVISIONAL_SHARE = 1 / 16
# Late delays are held as this much less likely than usual ones, however many more they are.
LATE_ODDS = 4.0
# With fewer pairs of beams or samples than these, sidelobes come close to the main lobe.
FEW_BEAM_PAIRS = 100
FEW_SAMPLES = 400


class SearchPlan:
    """The settings of `Frame.pursue` that follow from the sounding.

    Attributes:
        grid_loss: the least share of its energy that a path shows on the grid.
        shortlist: how many pairs of directions are searched over the usual delays.
        late_shortlist: how many over the late ones.
        provisional_share: of those, in a first search that meets a strong path.
        late_weight: what the energy of a path at a late delay counts for.
        few_samples: whether several equal paths can hide each other.
        few_beams: whether paths in wrong directions can together pass for a right one.
        few_pilots: whether paths at wrong delays can.
    """

    def __init__(self, space: PathSpace, threshold: float) -> None:
        """Plan for paths that need `threshold`, in noise variances."""
        usual, late = space.delays.usual, space.delays.late

        steps = [end.step for end in (space.tx, space.rx) for _ in end.reach] + [usual.step]
        squares = np.square(steps)[space.seen]
        # Two deviations beyond the mean loss of a path that falls anywhere between grid points.
        self.grid_loss = math.exp(-squares.sum() / 12 - 2 * math.sqrt(np.sum(squares**2) / 180))

        # Directions are ranked by their energy over all pilots. This share of them holds 98% of
        # the paths that are just strong enough to be found.
        pilots = len(space.delays.turns)
        margin = 0.75 * threshold / math.sqrt(pilots) - 2.1
        wanted = space.pairs * math.erfc(margin / math.sqrt(2)) / 2
        affordable = DELAY_BUDGET / (pilots * 2 * usual.pairs)
        self.shortlist = int(max(min(wanted, affordable), LEAST_SHORTLIST))
        late_ratio = late.pairs / usual.pairs
        self.late_shortlist = int(max(self.shortlist / max(2 * late_ratio, 1), LEAST_SHORTLIST / 4))
        self.late_weight = threshold / (threshold + math.log(LATE_ODDS * (1 + late_ratio)))

        beams = [len(end.beams) for end in (space.tx, space.rx)]
        hybrid = any(len(end.beams) < end.beams.shape[1] for end in (space.tx, space.rx))
        self.few_samples = space.samples < FEW_SAMPLES
        self.few_beams = self.few_samples or (hybrid and math.prod(beams) < FEW_BEAM_PAIRS)
        self.few_pilots = space.delays.ambiguous
        is_long = self.shortlist > 2 * LEAST_SHORTLIST and not (self.few_beams or self.few_pilots)
        self.provisional_share = PROVISIONAL_SHARE if is_long else 1.0
