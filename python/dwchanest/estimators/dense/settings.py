"""The constants of the fit of dense multipath, with their reasons.

Distances and spreads are in the coordinates of `core.grids`, where 1.8 is one resolution cell.
"""

from dataclasses import dataclass


@dataclass(slots=True)
class Settings:
    """The fit reads `SETTINGS` as it runs, so that a test can change one."""

    # When the fit is tried.
    least_beam_pairs: int = 16
    """With fewer measurements at a delay, Bethe's approximation is too coarse to decide with."""
    most_cells: int = 2**24
    """Pairs of directions times pilots. Past this, the search's tables would take gigabytes."""
    doubtful_paths: int = 3
    """The search for paths hands over when this many do not stand out at their own delay."""
    crowd: int = 8
    """Or when this many lie in crowds, which is the sign where beams are many or arrays small."""
    neighbours: int = 3
    """A path is in a crowd with this many others at its delay: floor and ceiling give only two."""
    crowd_width: float = 7.0
    """They must be this close in direction."""
    crowd_range: float = 10.0
    """And not this many times weaker, as the errors of a strong path are."""
    full_share: float = 0.1
    """Or when one delay has this many paths for each pair of beams, as wrong beams give."""
    level_deviations: float = 4.0
    """The residual's power at a path's delay counts as raised from this many deviations up."""
    excess_nats: float = 18.0
    """The evidence for too much power at some delay. Several paths just too faint give less."""

    # When it is believed.
    decisive_freedom: float = 512.0
    """Clusters with more degrees of freedom than this are past what 64 paths could explain."""
    bethe_bias: float = 0.2
    """Nats for each degree of freedom by which the approximate evidence may fall short."""
    wide_freedom: float = 8.0
    """A cluster with more is wider than a curved wave or a close pair of paths looks."""
    very_wide_freedom: float = 24.0
    """Four wide clusters spare a frame the search for a fault, and so do two with this many."""
    flat_spread: float = 0.6
    """A spread above this share of the widest fills all directions, as element errors do."""
    suspect_share: float = 0.5
    """A cloud is like such errors if suspect clusters have this share of its degrees of freedom."""
    direction_nats: float = 0.5
    """Or if its directions earn less than this for each degree of freedom. CDL-B's earn 0.85."""
    faint_cloud: float = 5.0
    """Below this many times the noise at its delay, no cloud's directions can be told."""
    coherent: float = 0.25
    """Phase errors of up to 70° leave a path this share of the power that they scatter."""
    halo: float = 2.0
    """A cluster within this many of its spreads of a path may be that path's rough surface."""
    least_flat: float = 4.0
    """An array whose widest spread is less, of four elements, sees most clusters as flat."""
    one_delay: float = 1.0
    """Errors of the hardware stay this close to their path's delay."""

    # The fit.
    path_margin: float = 2.5
    """A path starts the fit only this far above the threshold. The search took the highest peaks
    of a cloud, and a cluster that is fitted around them keeps their holes."""
    dominant: float = 5.0
    """Or with this many times the energy of any other."""
    fitted_around: float = 2.5
    """A cluster is fitted around a path inside it, so it shows this much less than it disturbs."""
    faint_nats: float = 60.0
    """As much power is expected in clusters too faint to find as in those with less evidence."""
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
    most_rounds: int = 8
    """Of adding, moving and dropping clusters."""
    most_steps: int = 20
    """Of conjugate gradients in a round, each starting from the last round's gains."""
    least_noise_share: float = 0.06
    """Where the noise has less of the clusters' power, the solver's steps end far from the mean.
    Clusters are then sought in the frame with noise added: 4 dB better on CDL-C at 30 dB."""
    added_noise_share: float = 0.04
    """That noise, which the final gains never see."""
    final_steps: int = 40
    """Of conjugate gradients in a tracked frame, or once the added noise is taken away."""
    tolerance: float = 1.5
    """In nats. A step of the gains that gains less is the last."""
    step_tolerance: float = 2.5
    """In nats. A cluster whose parameters would gain less stays as it is, and keeps its tables."""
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

    # From frame to frame.
    forgetting: float = 0.88
    """The weight of the past in a cluster's statistics, which thus span about eight frames."""
    delay_gain: float = 0.6
    """A cluster's centre takes this share of the step that one frame asks for."""
    path_rounds: int = 2
    """Steps that a path takes in each frame."""
    map_age: int = 7
    """After this many frames a cluster's place is known, and its power is learnt ray by ray."""
    settling_age: int = 3
    """From this age it must stay put, since a map cannot follow: at 1° a frame that lost 8 dB."""
    still_spreads: float = 0.4
    """It has moved if it is this share of its spread, and half a resolution cell, away."""
    ray_step: float = 1.0
    """Between the rays of such a map: about half a resolution cell."""
    most_rays: int = 64
    """At either end. A wider cluster stays Gaussian, since a map would take too long."""
    shape_frames: float = 0.5
    """The Gaussian shape weighs in a map as much as this many frames."""
    excess_exponent: float = 1.5
    """A map's errors grow as this power of its gains' excess over their prior, on CDL profiles."""
    least_freedom: float = 0.3
    """A map with fewer degrees of freedom has faded, and goes."""
    search_period: int = 4
    """Frames between searches for new clusters, once the first have maps."""
    evidence_fall: float = 3.0
    """A fall of the frames' log evidence by this many deviations suggests a changed scene."""
    cold_period: int = 50
    """Frames after which the statistics are tested against a cold estimate in any case."""


SETTINGS = Settings()
