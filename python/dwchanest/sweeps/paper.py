"""The paper's experiments as one sweep, whose plots share the points that they have in common."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

from dwchanest.model.array import Array
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S
from dwchanest.sweeps.plan import BOUND, Method, Point, Sweep
from dwchanest.sweeps.scenes import FixedAngles

TRIALS = 100
# The paper gives no delays. These lie within the alias period of its 16 pilots.
SCENE = FixedAngles(
    aod_deg=(-32.14, -4.02, 24.10, 66.29),
    aoa_deg=(60.66, 7.22, -39.17, 26.91),
    magnitude=(0.87, 0.58, 0.32, 0.7),
    delay_range_s=(0.5e-9, 8e-9),
)
NO_SQUINT = Method("coherent, squint ignored", "coherent", (("squint", False),))


@dataclass(frozen=True)
class Setup:
    """What the experiments vary. As in the paper, `carrier_ghz` is the band's lower edge."""

    beams: str
    chains: int
    snr_db: float = 10
    pilots: int = 16
    symbols: int = 16
    carrier_ghz: float = 60
    bandwidth_ghz: float = 1.76
    tx_elements: int = 64

    def sounding(self) -> Sounding:
        """Return the link, with half as many elements at the receiver."""
        edge_hz, bandwidth_hz = self.carrier_ghz * 1e9, self.bandwidth_ghz * 1e9
        spacing_m = SPEED_OF_LIGHT_M_S / (2 * edge_hz)
        return replace(
            PRESETS["paper"],
            carrier_hz=edge_hz + bandwidth_hz / 2,
            sample_rate=bandwidth_hz,
            pilot_carriers=CarrierRecipe("even", self.pilots),
            tx=Array.linear(self.tx_elements, spacing_m),
            rx=Array.linear(self.tx_elements // 2, spacing_m),
            precoder=BeamRecipe(self.beams, self.chains),
            combiner=BeamRecipe(self.beams, self.chains),
            pilots=PilotRecipe("qpsk", self.symbols),
        ).build()


@dataclass(frozen=True)
class Experiment:
    """Some methods, at some values of one field of a set-up."""

    base: Setup
    field: str
    values: tuple[float, ...]
    methods: tuple[Method, ...]

    def setups(self) -> list[Setup]:
        """Return the set-up at each value."""
        changes: list[dict[str, Any]] = [{self.field: value} for value in self.values]
        return [replace(self.base, **change) for change in changes]


def _methods(*names: str) -> tuple[Method, ...]:
    return (*(Method(name, name) for name in names), BOUND)


IDENTITY, RANDOM = Setup("identity", 6), Setup("random", 12)
SCATTER = replace(IDENTITY, snr_db=5)
_ON_IDENTITY = _methods("coherent", "multiband", "omp", "omp-offgrid", "esprit", "esprit-mdl")
_ON_RANDOM = _methods("coherent", "multiband", "omp", "omp-offgrid", "omp-delay")
_ON_SQUINT = (NO_SQUINT, *_methods("coherent"))
_SNRS_DB, _PILOTS, _SYMBOLS = (-5, 0, 5, 10, 15, 20), (4, 8, 16, 32, 64), (8, 16, 32, 48, 64)

IDENTITY_EXPERIMENTS = (
    Experiment(IDENTITY, "snr_db", _SNRS_DB, _ON_IDENTITY),
    Experiment(IDENTITY, "pilots", _PILOTS, _ON_IDENTITY),
    Experiment(IDENTITY, "symbols", _SYMBOLS, _ON_IDENTITY),
    Experiment(IDENTITY, "chains", (6, 8, 10, 12), _ON_IDENTITY),
    Experiment(IDENTITY, "carrier_ghz", (28, 40, 60, 80, 100), _ON_IDENTITY),
    Experiment(IDENTITY, "bandwidth_ghz", (0.44, 0.88, 1.76, 3.52, 7.04), _ON_IDENTITY),
)
RANDOM_EXPERIMENTS = (
    Experiment(RANDOM, "snr_db", _SNRS_DB, _ON_RANDOM),
    Experiment(RANDOM, "pilots", _PILOTS, _ON_RANDOM),
    Experiment(RANDOM, "symbols", _SYMBOLS, _ON_RANDOM),
    Experiment(RANDOM, "chains", (8, 12, 16, 20), _ON_RANDOM),
)
SQUINT_EXPERIMENTS = (
    Experiment(RANDOM, "bandwidth_ghz", (0.11, 0.22, 0.44, 0.88, 1.76, 3.52, 7.04), _ON_SQUINT),
    Experiment(RANDOM, "tx_elements", (24, 32, 64, 128, 256), _ON_SQUINT),
)


def paper_sweep(quick: bool = False) -> Sweep:
    """Return all experiments. `quick` keeps only the paper's own and the first value of each."""
    methods: dict[Setup, dict[Method, None]] = {}
    for experiment in (*IDENTITY_EXPERIMENTS, *RANDOM_EXPERIMENTS, *SQUINT_EXPERIMENTS):
        for index, setup in enumerate(experiment.setups()):
            if not quick or index == 0 or setup in (experiment.base, SCATTER):
                methods.setdefault(setup, {}).update(dict.fromkeys(experiment.methods))
    points = (
        Point(
            settings=asdict(setup),
            sounding=setup.sounding(),
            scene=SCENE,
            snr_db=setup.snr_db,
            methods=tuple(chosen),
            whole_band=False,
            keep_angles=setup == SCATTER,
        )
        for setup, chosen in methods.items()
    )
    return Sweep(tuple(points), TRIALS)


def points_by_setup(sweep: Sweep) -> dict[Setup, Point]:
    """Return the points of `paper_sweep`."""
    return {Setup(**point.settings): point for point in sweep.points}
