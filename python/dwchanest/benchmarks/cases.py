"""The jobs that `dwchanest bench` times. Each is built from fixed seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dwchanest.estimators.estimate import Estimate
from dwchanest.estimators.estimator import METHODS, Estimator
from dwchanest.estimators.tracker import Tracker
from dwchanest.model.array import Array
from dwchanest.model.observation import nmse_db, simulate
from dwchanest.model.paths import Paths
from dwchanest.model.presets import PRESETS
from dwchanest.model.recipe import BeamRecipe, CarrierRecipe, PilotRecipe, Recipe
from dwchanest.model.types import SPEED_OF_LIGHT_M_S

SNR_DB = 10.0
SPACING_M = 2.5e-3
# Carriers on which a job's error is taken, spread over the whole band.
JUDGED_CARRIERS = 16
PLANES = replace(
    PRESETS["paper-random"],
    tx=Array.planar(8, 8, SPACING_M),
    rx=Array.planar(4, 8, SPACING_M),
    precoder=BeamRecipe("random", 2, switched=True, bits=2),
    combiner=BeamRecipe("random", 2, switched=True, bits=2),
    pilot_carriers=CarrierRecipe("random", 16, edge=104),
    pilots=PilotRecipe("qpsk", 64),
)
_FLAT_WAVES, _NEAR_FIELD = "coherent, room, shoebox with flat waves", "coherent, room, near field"
_GROWTH_START = "room, 4 paths"
_LARGE = Array.linear(256, SPACING_M)
_GROWTH: dict[str, dict[str, Any]] = {
    _GROWTH_START: {},
    "320 pilots": dict(pilot_carriers=CarrierRecipe("random", 320, edge=208)),
    "320 symbols": dict(pilots=PilotRecipe("qpsk", 320)),
    "640 transmit elements": dict(tx=Array.linear(640, SPACING_M)),
    "320 receive elements": dict(rx=Array.linear(320, SPACING_M)),
    "40 paths": {},
    "256×256 elements, FFT 4096": dict(
        tx=_LARGE,
        rx=_LARGE,
        fft_len=4096,
        cp_len=1024,
        pilot_carriers=CarrierRecipe("random", 64, edge=1664),
    ),
}
REFERENCES = {_NEAR_FIELD: _FLAT_WAVES} | dict.fromkeys(list(_GROWTH)[1:], _GROWTH_START)
"""The earlier case with whose time each is compared."""


@dataclass(frozen=True)
class Job:
    """Something to time.

    Attributes:
        run: does the work of turn i.
        error: if the work is an estimate, its NMSE as a ratio, from i and what `run` returned.
    """

    run: Callable[[int], Any]
    error: Callable[[int, Any], float] | None = None


Scene = Callable[[int], Paths]
Case = Callable[[int], Job]
"""Builds a job for so many turns. It can be sent to another process."""


def paper_scene(turn: int) -> Paths:
    """The paper's four paths, with new delays and phases each turn."""
    rng = np.random.default_rng(turn)
    gain = np.array([0.87, 0.58, 0.32, 0.7]) * np.exp(2j * np.pi * rng.random(4))
    angles_deg = [-32.14, -4.02, 24.10, 66.29], [60.66, 7.22, -39.17, 26.91]
    return Paths(*angles_deg, rng.uniform(0.5e-9, 8e-9, 4), gain)


def _moving_scene(turn: int) -> Paths:
    start = paper_scene(0)
    return replace(
        start,
        aod_deg=start.aod_deg + 0.012 * turn,
        aoa_deg=start.aoa_deg - 0.017 * turn,
        gain=start.gain * np.exp(1j * turn * np.array([0.4, -0.7, 1.0, 0.1])),
    )


def scattered_scene(count: int, turn: int) -> Paths:
    """Paths within 45° of broadside and 30 ns, new each turn."""
    rng = np.random.default_rng(turn)
    aod_deg, aoa_deg, aod_el_deg, aoa_el_deg = rng.uniform(-45, 45, (4, count))
    gain = rng.uniform(0.3, 1, count) * np.exp(2j * np.pi * rng.random(count))
    return Paths(aod_deg, aoa_deg, rng.uniform(0, 30e-9, count), gain, aod_el_deg, aoa_el_deg)


def shoebox_scene(curved: bool, turn: int) -> Paths:
    """A line of sight of 1.5 to 6 m and six echoes, in a room 4 m wide and 3 m high."""
    rng = np.random.default_rng(turn)
    distance_m = (1.5, 3.0, 6.0)[turn % 3]
    size_m, (tx_m, rx_m) = np.array([4.0, 3.0]), rng.uniform([1.2, 0.8], [2.8, 1.8], (2, 2))
    # The receiver's mirror images, by the rooms that they lie to the side and above.
    rooms = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [2, 0], [-2, 0]])
    mirrored = rooms % 2 == 1
    offset_m = rooms * size_m + np.where(mirrored, size_m - rx_m, rx_m) - tx_m
    range_m = np.hypot(distance_m, np.linalg.norm(offset_m, axis=1))
    handedness = np.where(mirrored, -1, 1) * [-1, 1]
    (aod_deg, aod_el_deg), (aoa_deg, aoa_el_deg) = (
        np.degrees([np.arctan2(left_m, distance_m), np.arcsin(up_m / range_m)])
        for left_m, up_m in (offset_m.T, (-handedness * offset_m).T)
    )
    gain = rng.uniform(0.25, 0.5, 7) ** abs(rooms).sum(axis=1) / range_m
    gain = gain * np.exp(2j * np.pi * rng.random(7))
    delay_s = (range_m - range_m[0]) / SPEED_OF_LIGHT_M_S + 2e-9
    flat = Paths(aod_deg, aoa_deg, delay_s, gain, aod_el_deg, aoa_el_deg)
    if not curved:
        return flat
    coupling = np.eye(2) * (handedness / range_m[:, None])[:, None]
    return replace(flat, tx_range_m=range_m, rx_range_m=range_m, cross_curvature_per_m=coupling)


def _estimating(recipe: Recipe, scene: Scene, method: str, turns: int) -> Job:
    sounding = recipe.build()
    scenes = [scene(turn) for turn in range(turns)]
    frames = [simulate(sounding, p, snr_db=SNR_DB, seed=i) for i, p in enumerate(scenes)]
    carriers = sounding.carriers[:: sounding.fft_len // JUDGED_CARRIERS]
    solve: Callable[[Any], Estimate]
    if method == "tracker":
        solve = Tracker(sounding).update
    else:
        known = {"num_paths": len(scenes[0])} if method == "esprit" else {}
        solve = Estimator(sounding, method, **known).estimate  # type: ignore[arg-type]

    def error(turn: int, estimate: Estimate) -> float:
        return 10 ** (
            nmse_db(estimate.channel(carriers), scenes[turn].channel(sounding, carriers)) / 10
        )

    return Job(lambda turn: solve(frames[turn]), error)


def _building(recipe: Recipe, _: int) -> Job:
    sounding = recipe.build()
    return Job(lambda _: Estimator(sounding).method)


def _stepping(steps: Sequence[Paths], method: str, turns: int) -> Job:
    """From cold the steps are spread over the scene; a tracker takes them in order."""
    stride = 1 if method == "tracker" else max(len(steps) // turns, 1)
    return _estimating(
        PRESETS["room"], lambda turn: steps[turn * stride % len(steps)], method, turns
    )


def standard_cases(scenes: Mapping[str, Sequence[Paths]] | None = None) -> dict[str, Case]:
    """Return the cases by name, with `room` on the steps of each of `scenes` too."""
    reference, room = PRESETS["paper-random"], PRESETS["room"]
    cases: dict[str, Case] = {}
    for method in METHODS:
        preset = "paper" if method.startswith("esprit") else "paper-random"
        cases[f"{method}, {preset}"] = partial(_estimating, PRESETS[preset], paper_scene, method)
    cases["tracked, paper-random"] = partial(_estimating, reference, _moving_scene, "tracker")
    for name, recipe, scene in (
        ("coherent, 8×8 to 4×8 planes", PLANES, partial(scattered_scene, 3)),
        ("coherent, room, 4 paths", room, partial(scattered_scene, 4)),
        (_FLAT_WAVES, room, partial(shoebox_scene, False)),
        (_NEAR_FIELD, room, partial(shoebox_scene, True)),
    ):
        cases[name] = partial(_estimating, recipe, scene, "coherent")
    cases["tracked, room, 4 paths"] = partial(_estimating, room, _moving_scene, "tracker")
    for name, steps in (scenes or {}).items():
        cases[f"coherent, room, {name}"] = partial(_stepping, steps, "coherent")
        cases[f"tracked, room, {name}"] = partial(_stepping, steps, "tracker")
    cases["building an estimator, room"] = partial(_building, room)
    return cases


def growth_cases() -> dict[str, Case]:
    """Return `room` with four paths, then with each size ten times as large in turn."""
    return {
        name: partial(
            _estimating,
            replace(PRESETS["room"], **change),
            partial(scattered_scene, 40 if name == "40 paths" else 4),
            "coherent",
        )
        for name, change in _GROWTH.items()
    }
