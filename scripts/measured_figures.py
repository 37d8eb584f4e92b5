"""Print the manual's table of measured cases, beside MUSIC. Give the folder of the public data."""

import sys
import time
from pathlib import Path

import numpy as np

import dwchanest as dw
from dwchanest.cli.output import print_table
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray


def music_deg(snapshots: ComplexArray, steering: ComplexArray, grid_deg: FloatArray) -> float:
    """Return one-source MUSIC's angle; `snapshots` is (channels, K), `steering` (channels, G)."""
    signal = np.linalg.svd(snapshots, full_matrices=False)[0][:, 0]
    match = abs(signal.conj() @ steering) / np.linalg.norm(steering, axis=0)
    return float(grid_deg[match.argmax()])


def row(
    name: str,
    sounding: dw.Sounding,
    frames: list[ComplexArray],
    truth_deg: FloatArray | None = None,
    peer_deg: list[float] | None = None,
) -> list[str]:
    """Return the medians over `frames`: paths, our angle's error, MUSIC's, and the time."""
    estimator, found, times_s = dw.Estimator(sounding), [], []
    for y in frames:
        start_s = time.process_time()
        found.append(estimator.estimate(y).paths)
        times_s.append(time.process_time() - start_s)
    errors = ["", ""]
    if truth_deg is not None:
        ours_deg = [paths.aoa_deg[0] if len(paths) else np.inf for paths in found]
        errors = [f"{np.median(abs(np.array(a) - truth_deg)):.2f}" for a in (ours_deg, peer_deg)]
    count = np.median([len(paths) for paths in found])
    return [name, str(len(frames)), f"{count:.0f}", *errors, f"{1e3 * np.median(times_s):.0f}"]


def wifi(folder: Path) -> list[list[str]]:
    """Return the rows of the Wi-Fi room and of its routers' cables."""
    room, line = np.load(folder / "wifi-room.npz"), dw.Array.linear(3, SPEED_OF_LIGHT_M_S / 4.874e9)
    channels, frequencies_hz = room["H"].reshape(-1, 52, 3), room["frequencies_hz"]
    csi = dw.Csi(channels, "frame,carrier,rx", frequencies_hz, rx=line)
    grid_deg = np.arange(-90, 90, 0.25)
    steering = line.steering(2.437e9, grid_deg)[0]
    peer_deg = [music_deg(channel.T, steering, grid_deg) for channel in channels]
    truth_deg = np.repeat(room["aoa_deg"], room["H"].shape[1])
    packets = np.concatenate([room[f"cable_{n}"].reshape(-1, 52)[:8] for n in (2, 3, 5)])
    cable = dw.Csi(packets, "frame,carrier", frequencies_hz)
    return [
        row("Wi-Fi room", csi.sounding, list(csi.frames), truth_deg, peer_deg),
        row("cable", cable.sounding, list(cable.frames)),
    ]


def chamber(folder: Path) -> list[str]:
    """Return the row of the Talon array: every other angle is the table, the rest are estimated."""
    table = np.genfromtxt(folder / "talon-array.csv", delimiter=",", skip_header=1)
    table = table[~np.isnan(table).any(axis=1) & (abs(table[:, 0]) <= 70)]
    pan_deg, response = table[:, 0], table[:, 1::2] + 1j * table[:, 2::2]
    array, tested = dw.Array.measured(pan_deg[::2], response[::2]), abs(pan_deg[1::2]) <= 60
    csi = dw.Csi(response[1::2][tested][:, None], "frame,carrier,rx", [60.48e9], rx=array)
    # MUSIC gets the same smoothed table, or it would show only the table's step.
    grid_deg = np.arange(-65, 65, 0.02)
    steering = array.steering(60.48e9, grid_deg)[0]
    peer_deg = [music_deg(y[0], steering, grid_deg) for y in csi.frames]
    return row("60 GHz chamber", csi.sounding, list(csi.frames), pan_deg[1::2][tested], peer_deg)


def captures(folder: Path) -> list[list[str]]:
    """Return the rows of the files whose geometry is unknown."""
    files = {
        "microstrip-100mm.s2p": {},
        "microstrip-200mm.s2p": {},
        "intel5300.dat": dict(tx="ula:2", rx="ula:3", carrier_hz=2.437e9),
        "atheros.dat": dict(tx="ula:2", rx="ula:3"),
    }
    read = {name: dw.read_csi(folder / name, **options) for name, options in files.items()}  # type: ignore[arg-type]
    return [
        row(name, csi.sounding, [csi.frames[i] for i in range(min(len(csi.frames), 20))])
        for name, csi in read.items()
    ]


if __name__ == "__main__":
    data = Path(sys.argv[1])
    columns = ["case", "frames", "paths", "error °", "MUSIC °", "ms"]
    print_table("Measured cases, medians", columns, [*wifi(data), chamber(data), *captures(data)])
