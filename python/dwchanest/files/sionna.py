"""Paths traced by Sionna RT: live objects, or their arrays in a .npz file.

Sionna's `a` lacks the carrier's phase, which only its `cir()` adds. With a synthetic array, its
delays are those between the arrays' centres, and each antenna's `a` has a phase against the centre.
"""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dwchanest.files.atomic import FilePath, replacing
from dwchanest.files.matrices import read_matrix
from dwchanest.files.text import FORMAT_VERSION, check_version, naming
from dwchanest.files.traced import carrier_for, chosen_receivers, chosen_transmitter
from dwchanest.model import checks
from dwchanest.model.paths import Paths
from dwchanest.model.placement import FIRST_DELAY_S, Placement, from_zenith
from dwchanest.model.sounding import Sounding
from dwchanest.model.types import SPEED_OF_LIGHT_M_S

Arrays: TypeAlias = dict[str, NDArray[Any]]

HOW_TO_TRACE = (
    "trace it with the package sionna-rt (pip install 'gr-dwchanest[sionna]'), and save the "
    "result with dwchanest.write_sionna"
)
_OF_RAYS = ("tau", "theta_t", "phi_t", "theta_r", "phi_r", "doppler")
_OF_SCENE = ("frequency", "tx_orientation", "rx_orientation", "tx_antenna", "rx_antenna")


def read_sionna(
    paths: Any,
    scene: Any = None,
    *,
    sounding: Sounding | None = None,
    link: Sequence[int] | None = None,
    tx_orientation_deg: ArrayLike | None = None,
    rx_orientation_deg: ArrayLike | None = None,
    first_delay_s: float | None = FIRST_DELAY_S,
) -> list[Paths]:
    """Return Sionna RT's paths from one transmitter to each receiver, as plane waves.

    The gains hold the pattern and the first polarisation of Sionna's antennas.

    So trace with `pattern="iso"` if the sounding has its own. The carrier's phase is applied as in
    `cir()`, and Doppler shifts are kept. Sionna's `PlanarArray` counts down each column from the
    array's right, and ours along each row from its left. A carrier over 12% from the traced
    frequency gets a warning.

    Args:
        paths: what a `PathSolver` returned, or the name of a file from `write_sionna`.
        scene: the scene that was traced; not for a file.
        sounding: its carrier gives the phases, and its arrays are centred on Sionna's devices.
            Without it the carrier is the scene's, and element 0 stands where the device does.
        link: (TX), (TX, RX) or (TX, FIRST_RX, LAST_RX); by default (0).
        tx_orientation_deg: as in `read_rays`; by default the transmitter's own.
        rx_orientation_deg: the same for the receivers.
        first_delay_s: each receiver's delays are shifted to start here; None leaves them absolute.
    """
    is_file = isinstance(paths, str | os.PathLike)
    with naming(paths if is_file else "Sionna's paths"):
        arrays = _checked(_load(paths) if is_file else _arrays(paths, scene))
        carrier_hz = carrier_for(sounding, arrays["frequency"].item())
        tx, steps = chosen_transmitter(link, len(arrays["tx_orientation"])), []
        for rx in chosen_receivers(link, len(arrays["rx_orientation"])):
            own = [_facing_deg(arrays["tx_orientation"][tx])]
            own += [_facing_deg(arrays["rx_orientation"][rx])]
            placement = Placement(
                own[0] if tx_orientation_deg is None else tx_orientation_deg,
                own[1] if rx_orientation_deg is None else rx_orientation_deg,
                first_delay_s,
            )
            departure, arrival, delay_s, gain, doppler_hz = _centred(
                arrays, tx, rx, Placement(own[0], own[1])
            )
            if sounding is not None:
                centres_m = (end.positions_m.mean(axis=0) for end in (sounding.tx, sounding.rx))
                delay_s = delay_s + _lead_s(placement, departure, arrival, *centres_m)
            gain = gain * np.exp(-2j * np.pi * carrier_hz * delay_s)
            steps.append(placement.paths(departure, arrival, delay_s, gain, doppler_hz))
        return steps


def write_sionna(path: FilePath, paths: Any, scene: Any) -> None:
    """Save a `PathSolver`'s result as a .npz file, which is read with no need of Sionna.

    The file holds `version`, the scene's `frequency`, Sionna's `a`, `tau`, `theta_t`, `phi_t`,
    `theta_r`, `phi_r` and `doppler` for the first antennas, and for each end the devices' angles
    (`tx_orientation`, radians) and that antenna's position (`tx_antenna`, metres).
    """
    if not os.fspath(path).lower().endswith(".npz"):
        raise ValueError(f"{path} names another format; end it in .npz")
    arrays: dict[str, Any] = {"version": FORMAT_VERSION, **_arrays(paths, scene)}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _arrays(paths: Any, scene: Any) -> Arrays:
    """Return Sionna's own values for the first antenna at each end."""
    if not hasattr(paths, "theta_t") or not hasattr(scene, "transmitters"):
        raise ValueError("give what a sionna-rt PathSolver returned, and then the scene it traced")
    real, imaginary = (np.asarray(part.numpy())[:, :1, :, :1] for part in paths.a)
    arrays = {"a": real + 1j * imaginary, "frequency": np.ravel(scene.frequency.numpy())}
    for name in _OF_RAYS:
        values = np.asarray(getattr(paths, name).numpy())
        arrays[name] = values if paths.synthetic_array else values[:, :1, :, :1]
    for end, devices in (("tx", scene.transmitters), ("rx", scene.receivers)):
        turns = [np.ravel(device.orientation.numpy()) for device in devices.values()]
        positions_m = getattr(paths, f"{end}_array").positions(scene.wavelength).numpy()
        arrays |= {f"{end}_orientation": np.array(turns), f"{end}_antenna": positions_m[:, 0]}
    return arrays


def _load(path: FilePath) -> Arrays:
    try:
        arrays = {name: read_matrix(path, name) for name in ("a", *_OF_RAYS, *_OF_SCENE, "version")}
    except ValueError as error:
        raise type(error)(f"{error}. For a scene, {HOW_TO_TRACE}") from None
    check_version({"version": arrays.pop("version").item()})
    return arrays


def _checked(arrays: Arrays) -> Arrays:
    """Return the arrays in double precision, once their shapes agree."""
    arrays = {
        name: checks.finite_array(name, values, complex if name == "a" else float)
        for name, values in arrays.items()
    }
    rx, tx = (arrays[f"{end}_orientation"].size // 3 for end in ("rx", "tx"))
    count = arrays["a"].shape[-1:]
    each = (rx, tx, *count) if arrays["tau"].ndim == 3 else (rx, 1, tx, 1, *count)
    shapes = dict.fromkeys(_OF_RAYS, each) | {"a": (rx, 1, tx, 1, *count)}
    shapes |= dict(zip(_OF_SCENE, [(1,), (tx, 3), (rx, 3), (3,), (3,)], strict=True))
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(
                f"{name} has shape {arrays[name].shape}, not {shape}; give paths and a scene "
                "with the same transmitters and receivers"
            )
    checks.positive_number("frequency", arrays["frequency"].item())
    return arrays


def _facing_deg(orientation: NDArray[Any]) -> NDArray[Any]:
    """Sionna's second angle tilts an array down."""
    return np.degrees(orientation) * [1, -1, 1]


def _centred(arrays: Arrays, tx: int, rx: int, devices: Placement) -> tuple[NDArray[Any], ...]:
    """Return a link's directions, delays, gains and Doppler shifts between the arrays' centres."""
    is_synthetic = arrays["tau"].ndim == 3
    rays = np.array(
        [arrays[n][rx, tx] if is_synthetic else arrays[n][rx, 0, tx, 0] for n in _OF_RAYS]
    )
    exists = rays[0] >= 0  # Links with fewer paths are padded with a delay of −1.
    delay_s, *angles, doppler_hz = rays[:, exists]
    departure, arrival = from_zenith(*np.degrees(angles[:2])), from_zenith(*np.degrees(angles[2:]))
    gain = arrays["a"][rx, 0, tx, 0, exists]
    lead_s = _lead_s(devices, departure, arrival, arrays["tx_antenna"], arrays["rx_antenna"])
    if is_synthetic:
        gain = gain * np.exp(-2j * np.pi * arrays["frequency"] * lead_s)
    else:
        delay_s = delay_s + lead_s
    return departure, arrival, delay_s, gain, doppler_hz


def _lead_s(
    placement: Placement,
    departure: NDArray[Any],
    arrival: NDArray[Any],
    tx_point_m: NDArray[Any],
    rx_point_m: NDArray[Any],
) -> NDArray[Any]:
    """Return the delay that each ray saves between two points, given in their arrays' frames."""
    tx_m, rx_m = tx_point_m @ placement.tx_axes, rx_point_m @ placement.rx_axes
    return (tx_m @ departure + rx_m @ arrival) / SPEED_OF_LIGHT_M_S
