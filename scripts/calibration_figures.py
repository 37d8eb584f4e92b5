"""Print the manual's figures on calibration. Give the folder of the public data, if it is there."""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import dwchanest as dw
from dwchanest.cli.output import print_table
from dwchanest.model.calibration import real_hardware
from dwchanest.model.types import SPEED_OF_LIGHT_M_S, ComplexArray, FloatArray


def random_hardware(s: dw.Sounding, rng: np.random.Generator) -> dw.Calibration:
    """Return errors of 20° and 1 dB, −18 dB of coupling, and chains with any phase and ripple."""
    offsets = np.linspace(-0.5, 0.5, 201)
    parts: dict[str, Any] = {"response_offsets_hz": offsets * s.sample_rate}
    for end, count, chains in (
        ("tx", s.tx.elements, s.tx_chains),
        ("rx", s.rx.elements, s.rx_chains),
    ):
        leak = np.exp(2j * np.pi * rng.random()) / 8
        ripple = rng.random((chains, 1)) - rng.uniform(1, 2, (chains, 1)) * offsets
        parts |= {
            f"{end}_element_gain": np.exp([0.115, 0.349j] @ rng.normal(size=(2, count))),
            f"{end}_coupling": np.eye(count) + leak * (np.eye(count, k=1) + np.eye(count, k=-1)),
            f"{end}_chain_gain": np.exp(2j * np.pi * rng.random(chains)),
            f"{end}_chain_delay_s": rng.random(chains) / s.sample_rate,
            f"{end}_chain_response": 1 + 0.08 * np.exp(2j * np.pi * ripple),
        }
    return dw.Calibration(**parts)


def simulated(preset: str) -> list[str]:
    """Return the median NMSE of nine new scenes at 10 dB, and the self-calibration's time."""
    s, rng = dw.Sounding.preset(preset), np.random.default_rng(1)
    hardware = random_hardware(s, rng)
    actual, factor = real_hardware(s, hardware)

    def scene() -> dw.Paths:
        gains = np.r_[1, rng.uniform(0.3, 0.7, 3)] * np.exp(2j * np.pi * rng.random(4))
        aod, aoa = rng.uniform(-60, 60, (2, 4))
        return dw.Paths(aod, aoa, rng.uniform(3, 0.6 * s.cp_len, 4) / s.sample_rate, gains)

    def frame(paths: dw.Paths, snr_db: float) -> ComplexArray:
        return dw.simulate(actual, paths, snr_db=snr_db, seed=int(rng.integers(2**31))) / factor

    def nmse_db(estimator: dw.Estimator, paths: dw.Paths, y: ComplexArray) -> float:
        carriers = np.arange(s.pilot_carriers.min(), s.pilot_carriers.max())
        found, true = estimator.estimate(y).channel(carriers), paths.channel(s, carriers)
        match = abs(np.fft.fft(np.sum(found * true.conj(), axis=(1, 2)), 2**18)).max()
        return float(10 * np.log10(1 - (match / np.linalg.norm(found) / np.linalg.norm(true)) ** 2))

    scenes = [scene() for _ in range(12)]
    recordings, start_s = [frame(paths, 20) for paths in scenes], time.process_time()
    calibrations = [hardware, None]
    for known in (1, 12):
        angles: dict[str, Any] = {
            name: [getattr(paths, name)[0] for paths in scenes[:known]] + (12 - known) * [None]
            for name in ("aod_deg", "aoa_deg")
        }
        calibrations.append(dw.calibrate(s, recordings, drift=False, **angles).calibration)
    took_s = (time.process_time() - start_s) / 2
    trials = [(paths, frame(paths, 10)) for paths in (scene() for _ in range(9))]
    estimators = [dw.Estimator(s, calibration=each, drift=False) for each in calibrations]
    errors = [np.median([nmse_db(each, *trial) for trial in trials]) for each in estimators]
    return [preset, *(f"{error:.1f}" for error in errors), f"{took_s:.0f}"]


def error_deg(
    s: dw.Sounding, calibration: dw.Calibration | None, frames: list[ComplexArray], true: FloatArray
) -> FloatArray:
    """Return how far the strongest path of each frame is from its `true` angle."""
    found = map(dw.Estimator(s, calibration=calibration).estimate, frames)
    return abs(np.array([e.paths.aoa_deg[0] if len(e.paths) else np.inf for e in found]) - true)


def talon(folder: Path, count: int) -> list[str]:
    """Return our median error from `count` known angles, and a beamformer's with fitted gains."""
    rows = np.genfromtxt(folder / "talon-array.csv", delimiter=",", skip_header=1)
    rows = rows[~np.isnan(rows).any(axis=1) & (abs(rows[:, 0]) <= 60)]
    pan_deg, table = rows[:, 0], rows[:, 1::2] + 1j * rows[:, 2::2]
    # The positions are not published, so they come from the slope of each element's phase.
    places, phases = np.arange(-8, 8, 0.01), table * np.exp(-1j * np.angle(table[:, -1:]))
    match = abs(np.exp(-2j * np.pi * np.outer(places, np.sin(np.radians(pan_deg)))) @ phases)
    y_m = (places[match.argmax(axis=0)] + 1e-4 * np.arange(32)) * SPEED_OF_LIGHT_M_S / 60e9
    array = dw.Array(np.c_[y_m, 0 * y_m])
    csi = dw.Csi(table[:, None], axes="frame,carrier,rx", frequencies_hz=[60e9], rx=array)
    given = abs(pan_deg - np.linspace(-45, 45, count)[:, None]).argmin(axis=1)
    rest, frames = np.setdiff1d(range(len(table)), given), list(csi.frames)
    report = dw.calibrate(csi.sounding, [frames[n] for n in given], aoa_deg=pan_deg[given])
    ours = error_deg(csi.sounding, report.calibration, [frames[n] for n in rest], pan_deg[rest])
    gains = np.linalg.svd(table[given] * array.steering(60e9, pan_deg[given])[0].T.conj())[2][0]
    grid_deg = np.arange(-90, 90, 0.05)
    beams = abs(table[rest].conj() * gains @ array.steering(60e9, grid_deg)[0])
    peer = abs(grid_deg[beams.argmax(axis=1)] - pan_deg[rest])
    return [f"Talon, {count} angles", f"{np.median(ours):.2f}", f"{np.median(peer):.2f}"]


def wifi(folder: Path) -> list[str]:
    """Return our median error from every other place, and that with the authors' cable phases."""
    data, cables = np.load(folder / "wifi-room.npz"), np.exp([0j, 2.3j, -1.2j])
    array, ours, peer = dw.Array.linear(3, SPEED_OF_LIGHT_M_S / 2.437e9 / 2), [], []
    for router in np.unique(data["router"]):
        matrices, true = (data[name][data["router"] == router] for name in ("H", "aoa_deg"))
        links = [
            dw.Csi(h, axes="frame,carrier,rx", frequencies_hz=data["frequencies_hz"], rx=array)
            for h in matrices
        ]
        s, frames = links[0].sounding, np.array([list(link.frames) for link in links])
        turned = frames * cables[:, None]
        found = dw.calibrate(s, list(turned[::2]), aoa_deg=true[::2]).calibration
        ours.append(error_deg(s, found, list(turned[1::2, 0]), true[1::2]))
        peer.append(error_deg(s, None, list(frames[1::2, 0]), true[1::2]))
    return ["Wi-Fi room, 8 places", f"{np.median(ours):.1f}", f"{np.median(peer):.1f}"]


if __name__ == "__main__":
    heads = ["", "true hardware", "none", "1 known angle", "12", "time (s)"]
    print_table("NMSE (dB)", heads, [simulated(preset) for preset in ("testbed", "room")])
    for folder in map(Path, sys.argv[1:]):
        cases = [*(talon(folder, count) for count in (3, 5, 7)), wifi(folder)]
        print_table("Angle error (°)", ["", "ours", "peer"], cases)
