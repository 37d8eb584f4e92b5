"""Every constant that the variational estimators are tuned by, with its reason.

Energies are in noise variances or, where they are called shares, relative to the frame's.
Distances are in the coordinates of `grids`. Grid steps and the search's work limits follow from
the sounding, and stand in `grids` and `search_plan`.
"""

from dataclasses import dataclass


@dataclass(slots=True)
class Settings:
    """The estimators read `SETTINGS` as they run, so that a test can switch a heuristic off."""

    # The prior of the set of paths.
    false_alarms: float = 0.004
    """The share of frames of pure noise that yield a path. The threshold follows from it."""
    least_share: float = 1e-6
    """Nothing this far below the frame's energy is sought: at −60 dB all hardware is imperfect."""
    least_noise: float = 1e-12
    """The rounding of single precision, as a share."""
    weak_thresholds: float = 10.0
    """A path is weak up to this many detection thresholds."""
    odds_per_weak_path: float = 5.0
    """What each weak path adds to the odds on one more, if energies are spread evenly in dB."""
    rich_scene_nats: float = 1.0
    """Beside weak paths, one more is kept at odds of e to 1 against, and scaled by its chance."""
    echo_width: float = 2.0
    """Floors and ceilings add echoes within this distance of a known pair of directions."""
    least_echo_threshold: float = 9.0
    """However few such directions there are, noise passes less than this too often."""

    # Steps.
    most_searches: int = 24
    """Each can add over a hundred paths in all, so only a fit that goes in circles gets here."""
    most_rounds: int = 15
    """Of Gauss-Newton steps in one refinement, which mostly needs two to five."""
    most_em_rounds: int = 60
    """Of `multiband`, whose M-step holds the gains still and so is slow on close paths."""
    tolerance: float = 0.02
    """Refinement stops when a step would gain less for each path; the CRB is 2.5 a path."""
    first_depth: float = 0.05
    """The first search goes down to this share of its strongest path."""
    search_depth: float = 0.15
    """Later ones, and those with drift, stop sooner: below lies the error of unrefined paths."""
    linked: float = 0.2
    """Paths that correlate above this change each other's evidence, so only one goes at a time."""
    close: float = 0.5
    """Paths that correlate above this can cancel each other."""
    cancelling: float = 3.0
    """A path does so when its energy is this many times that of it and its neighbours together."""
    ridge_steps: tuple[float, ...] = (1e-3, 1e-2, 1e-1)
    """Its prior precision is then raised by these shares of its atom's energy, in turn."""
    split_threshold: float = 6.0
    """The residual's bend across the band at which a path is split; noise passes 1 in 400."""
    most_replacements: int = 60
    """Of groups of paths, on soundings with high sidelobes."""
    least_rise: float = 1.0
    """In nats, for a replacement or a part of the model, so that equal fits do not take turns."""

    # Growth of the model.
    curvature_cost: float = 5.0
    """Minus the log prior odds, in nats, that a path is curved."""
    nearest_apertures: float = 2.0
    """The least range that is searched, in apertures of the larger array."""
    strong_curvature: float = 1.5
    """Beyond this, new paths are sought over range. A flat start mostly reaches 1.2."""
    most_curvature_failures: int = 2
    """Trials of curvature that may fail on one frame, and searches that may put off a fault."""
    fault_cost: float = 16.0
    """The same for any one fault, or a Doppler shift. Clean frames are then warned under 0.1%."""
    outlier_cost: float = 10.0
    """The same for each symbol, chain or pilot that has a noise level of its own."""
    hidden_paths: float = 3.0
    """A part that is free in every sample must beat the best new path this many times over."""
    beams_per_path: float = 4.0
    """But only with more beams than this for each path: with fewer, false paths fit any fault."""
    growth_tries: int = 2
    """Grown fits that are begun on one frame, if the first grows nothing."""
    part_preference: float = 2.0
    """A part's predicted rise counts this many times a path's, being that of one linear step."""
    rival_share: float = 0.2
    """A fault is fitted beside the other proposals with this share of its predicted rise."""
    most_rivals: int = 5
    """But beside no more than these."""
    most_fault_trials: int = 30
    """On one frame. A single fault takes up to 15, and a frame of another sounding never ends."""
    most_fault_work: float = 8e7
    """The same limit in entries of Jacobians: a second or two. Paths may take three times that."""
    least_plane_share: float = 0.25
    """A plane wave that holds less of the energy at its delay is no start for the grown fit."""
    rough_tolerance: float = 0.3
    """As `tolerance`, in nats, while the model is still changing."""
    response_order: int = 16
    """The highest degree of a response over the band: enough for a filter's two edges."""
    longest_chain_delay: float = 60.0
    """About 40 samples. A chain that is later than the cyclic prefix cannot be mended anyway."""
    most_cancelled: float = 2.0
    """A grown fit's paths may hold this many times the energy of their sum."""
    most_cancelled_nearby: float = 10.0
    """A path with so many times the energy of it and its neighbours is merged with them at last."""
    gross_share: float = 0.1
    """A fault of the chains, the band or the symbols that explains so much precedes clusters."""
    least_veto_beams: int = 64
    """Pairs of beams from which wide clusters spare a frame the search for a fault."""
    most_scatter_antennas: int = 12
    """Pairs of antennas that may each have their own scatter. Larger arrays resolve clusters."""
    scatter_taps: int = 8
    """Of each antenna's scatter: five resolution cells, 300 ns on a 20 MHz Wi-Fi channel."""
    scatter_step: float = 1.2
    """Between those taps, two thirds of a cell, so that they span all delays between them."""
    scatter_decay: float = 1.5
    """Their power falls by 1/e in this delay. The bound is flat from 1 to 2 on measured rooms."""
    scatter_tolerance: float = 8.0
    """As `rough_tolerance`, for a fit whose angle is known to degrees at best."""
    scatter_lead: float = 1.0
    """Nats a sample by which scatter must lead plane waves for no other fit to be tried."""
    free_phase_starts: int = 12
    """First paths that may be tried when every symbol has its own phase."""
    free_phase_searches: int = 5
    """For further paths from each of them. A wrong start would go on adding paths."""
    least_named_share: float = 1e-4
    """A part that changes less of the signal is fitted but not warned of."""
    least_named_evm_db: float = -25.0
    """Nor is less distortion than this, which every radio has."""
    most_growth_steps: int = 60
    """Of paths added, parts grown and either removed, in the fit of a grown model."""
    most_jacobian_entries: int = 2**24
    """A part that would take the fit past this is not tried: 128 MiB, and about 0.1 s a round."""


SETTINGS = Settings()
