"""DeepMIMO 4 scenarios: a loaded dataset, or the scenario's folder.

A folder is read here and not by `deepmimo.load`, which unpickles, prints, and may ask to download.
Its phases are whole, so no carrier phase is added; its elevations are angles from the zenith.
"""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dwchanest.files.atomic import as_path
from dwchanest.files.matrices import is_matrix_file, read_matrix
from dwchanest.files.text import naming, parse_json, read_text
from dwchanest.files.traced import carrier_for, chosen_receivers, chosen_transmitter
from dwchanest.model import checks
from dwchanest.model.paths import Paths
from dwchanest.model.placement import FIRST_DELAY_S, Placement, from_zenith
from dwchanest.model.sounding import Sounding

PARAMETERS = "params.json"
HOW_TO_FETCH = (
    "fetch one with the package deepmimo (pip install 'gr-dwchanest[deepmimo]'), as in "
    "deepmimo.download('asu_campus_3p5'), and give its folder"
)
_MATRICES = ("delay", "power", "phase", "aod_el", "aod_az", "aoa_el", "aoa_az")

Snapshot: TypeAlias = tuple[float, list[NDArray[Any]]]
"""The traced frequency; and _MATRICES, then any Doppler shifts, each of shape (users, paths)."""


def read_deepmimo(
    scenario: Any,
    *,
    sounding: Sounding | None = None,
    link: Sequence[int] | None = None,
    tx_orientation_deg: ArrayLike = 0.0,
    rx_orientation_deg: ArrayLike = 0.0,
    first_delay_s: float | None = FIRST_DELAY_S,
) -> list[Paths]:
    """Return the paths from one base station to each user, for each of a scenario's snapshots.

    Phases are used as DeepMIMO uses them, at element 0, with no carrier phase added. Its converter
    from Sionna RT stores none, so read such a trace with `read_sionna`. Its antenna settings and
    its factor of 1/√subcarriers are not applied; its rotation (0, β, γ) is the orientation (γ, −β).
    Doppler shifts come only with a loaded dataset.

    Args:
        scenario: its folder, or what `deepmimo.load` returned.
        sounding: moves the phases to its carrier; by default they are at the scenario's.
        link: (TX), (TX, RX) or (TX, FIRST_RX, LAST_RX); by default (0). TX counts the pairs of a
            base station and a grid of users, in the order of `deepmimo.load`.
        tx_orientation_deg: as in `read_rays`.
        rx_orientation_deg: the same for the users.
        first_delay_s: each user's delays are shifted to start here; None leaves them absolute.
    """
    placement = Placement(tx_orientation_deg, rx_orientation_deg, first_delay_s)
    is_folder, steps = isinstance(scenario, str | os.PathLike), list[Paths]()
    with naming(scenario if is_folder else "the DeepMIMO dataset"):
        snapshots = _stored(as_path(scenario), link) if is_folder else _loaded(scenario, link)
        for traced_hz, matrices in snapshots:
            if len({matrix.shape for matrix in matrices}) > 1 or matrices[0].ndim != 2:
                raise ValueError("its matrices differ in shape; fetch or convert it again")
            shift_hz = carrier_for(sounding, traced_hz) - traced_hz
            for user in chosen_receivers(link, len(matrices[0])):
                rays = np.array([matrix[user] for matrix in matrices], float)
                steps.append(_paths(rays[:, ~np.isnan(rays[1])], shift_hz, placement))
    return steps


def _paths(rays: NDArray[Any], shift_hz: float, placement: Placement) -> Paths:
    delay_s, power_db, phase_deg = rays[:3]
    phase = np.radians(phase_deg) - 2 * np.pi * shift_hz * delay_s
    gain = 10 ** (power_db / 20) * np.exp(1j * phase)
    doppler_hz = rays[7] if len(rays) > 7 else 0.0
    return placement.paths(
        from_zenith(*rays[3:5]), from_zenith(*rays[5:7]), delay_s, gain, doppler_hz
    )


def _stored(folder: Path, link: Sequence[int] | None) -> Iterator[Snapshot]:
    folder = folder.parent if folder.name == PARAMETERS else folder
    listings = [*folder.glob(PARAMETERS), *sorted(folder.glob(f"*/{PARAMETERS}"))]
    if not listings:
        raise ValueError(f"it has no {PARAMETERS}, so it is no DeepMIMO 4 scenario; {HOW_TO_FETCH}")
    try:
        ((_, parameters),) = parse_json(read_text(listings[0]), listings[0])
        traced_hz = checks.positive_number("frequency", parameters["rt_params"]["frequency"])
        stations = {part["id"] for part in parameters["txrx_sets"].values() if part["is_tx"]}
        is_dynamic = listings[0].parent == folder or parameters["scene"]["num_scenes"] > 1
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(
            f"its {PARAMETERS} is not DeepMIMO's ({error!r}); {HOW_TO_FETCH}"
        ) from None
    if not is_dynamic:
        raise ValueError(f"it holds scenarios; give one of them, such as {listings[0].parent}")
    places = [folder] if _pairs(folder, stations) else sorted(filter(Path.is_dir, folder.iterdir()))
    for place in places or [folder]:
        pairs = _pairs(place, stations)
        if not pairs:
            raise ValueError(f"{place.name} has no rays to users; fetch or convert it again")
        ending = pairs[chosen_transmitter(link, len(pairs))]
        yield traced_hz, [read_matrix(place / f"{name}{ending}", name) for name in _MATRICES]


def _pairs(folder: Path, stations: set[int]) -> list[str]:
    """Return the endings of the files' names, by transmit set, receive set and transmitter."""
    endings = {}
    for file in filter(is_matrix_file, sorted(folder.glob("delay_*"))):
        if match := re.fullmatch(r"delay(_t(\d+)_tx(\d+)_r(\d+)\.\w+)", file.name):
            tx_set, tx, rx_set = map(int, match.groups()[1:])
            if rx_set not in stations:
                endings[tx_set, rx_set, tx] = match[1]
    return [endings[key] for key in sorted(endings)]


def _loaded(dataset: Any, link: Sequence[int] | None) -> Iterator[Snapshot]:
    # A dataset answers an unknown attribute with KeyError, so `hasattr` will not do.
    own = getattr(dataset, "__dict__", {})
    if "n_scenes" in own:
        for snapshot in own["datasets"]:
            yield from _loaded(snapshot, link)
        return
    pairs = own.get("datasets", [dataset])
    pair = pairs[chosen_transmitter(link, len(pairs))]
    try:
        matrices = [np.asarray(pair[name], float) for name in _MATRICES]
        traced_hz = float(pair["rt_params"]["frequency"])
    except (IndexError, KeyError, TypeError):
        raise ValueError("give a scenario's folder, or what deepmimo.load returned") from None
    if _moves(pair):
        doppler_hz = np.asarray(pair["doppler"], float)
        missing = matrices[0].shape[1] - doppler_hz.shape[1]
        matrices.append(np.pad(doppler_hz, ((0, 0), (0, missing))))
    yield traced_hz, matrices


def _moves(pair: Any) -> bool:
    """Whether there are Doppler shifts. Asking a still scene for them takes long."""
    if isinstance(pair, dict) or "doppler" in list(pair.keys()):
        return "doppler" in list(pair.keys())
    things = pair.scene.objects if pair.scene is not None else []
    return any(map(np.any, [pair.tx_vel, pair.rx_vel, *(thing.vel for thing in things)]))
