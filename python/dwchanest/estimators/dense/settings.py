"""The constants of the fit of dense multipath, with their reasons.

Distances and spreads are in the coordinates of `core.grids`, where 1.8 is one resolution cell.
"""

from dataclasses import dataclass


@dataclass(slots=True)
class Settings:
    """The fit reads `SETTINGS` as it runs, so that a test can change one."""

    least_spread: float = 0.03
    """A cluster this narrow is a plane wave to within −30 dB."""
    spread_ratio: float = 2**0.25
    """Spreads are rounded to powers of this, so that their modes can be kept and reused."""
    tail: float = 3.0
    """A cluster's rays reach this many spreads from its centre."""
    least_mode: float = 0.4
    """Modes whose power is less than this share of the noise and interference are left out."""
    most_clusters: int = 40
    """The 3GPP profiles have up to 24."""
    most_rounds: int = 10
    """Of adding, moving and dropping clusters."""
    most_steps: int = 20
    """Of conjugate gradients in a round, each starting from the last round's gains."""
    final_steps: int = 40
    """Of conjugate gradients for the gains that are reported."""
    tolerance: float = 1.0
    """In nats. A step of the gains, or of a cluster's parameters, that gains less is the last."""
    round_tolerance: float = 15.0
    """In nats, about the cost of a cluster. A round that gains less is the last."""
    scan_spreads: tuple[float, ...] = (0.3, 1.4, 4.5)
    """The search tries these angular spreads at each end: a path, a narrow and a wide cluster."""
    scan_delays: int = 12
    """It looks at this many of the strongest delays, besides those of the known clusters."""
    most_births: int = 16
    """Clusters that one search may add."""
    birth_nats: float = 14.0
    """The evidence that the search asks of a new cluster, which is about what a weak one costs."""
    trial_rounds: int = 2
    """A new cluster at a crowded delay stays this long, while the others there make room for it.
    That gains 2.7 dB on CDL-C."""
    sidelobe: float = 0.3
    """A find below this share of another at its delay may be a sidelobe."""
    merge_distance: float = 0.25
    """Clusters closer than this, by Bhattacharyya's distance, become one."""
    path_freedom: float = 1.5
    """A cluster with fewer degrees of freedom than this is a path."""


SETTINGS = Settings()
