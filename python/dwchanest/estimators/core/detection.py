"""How much a path must explain before it is believed."""

import math

from dwchanest.estimators.core.settings import SETTINGS


def threshold(volume: float, dimensions: int, gains: int = 1, chance: float | None = None) -> float:
    """Return the energy, in noise variances, that noise passes in few searches.

    The energy along an atom is a smooth Gamma field over the search, and the chance that it
    peaks above a high level is the expected Euler characteristic of the region above that level.

    Args:
        volume: of the search, in the coordinates of `grids`.
        dimensions: of the search.
        gains: free complex gains of a path.
        chance: the share of searches; by default, `SETTINGS.false_alarms`.
    """
    log_chance = math.log(chance or SETTINGS.false_alarms)

    def log_alarms(level: float) -> float:
        excess = level - gains + 1
        log_density = (gains - 1) * math.log(level) - level - math.lgamma(gains)
        peaks = volume * (excess**2 / (math.pi * level)) ** (dimensions / 2) if dimensions else 0
        return log_density + math.log((peaks + 1) * level / excess)

    low, high = gains + 1.0, 4.0 * gains + 200
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if log_alarms(middle) > log_chance else (low, middle)
    return high


def least_share(level: float, freedom: float) -> float:
    """Return the share of a residual that meets `level` when the noise must be read from it too.

    Args:
        level: from `threshold`.
        freedom: the complex samples that would be left to estimate the noise.
    """
    return -math.expm1(-level / freedom) if freedom > 0 else 1.0
