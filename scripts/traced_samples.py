"""Trace a small room with Sionna RT, convert it with DeepMIMO, and keep both tools' own channels.

    python scripts/traced_samples.py FOLDER

It needs the extras `sionna` and `deepmimo`, best in an environment of their own, and Dr.Jit needs
a GPU or a recent LLVM (19 works, 15 does not). tests/samples/v1.1/traced was made this way, with
sionna-rt 2.2.0 and deepmimo 4.0.5.
"""

import contextlib
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import dwchanest as dw

try:
    import deepmimo
    from deepmimo.exporters.sionna_exporter import sionna_exporter
    from sionna import rt
except ImportError as error:
    sys.exit(f"{error}; run pip install 'gr-dwchanest[sionna,deepmimo]'")

CARRIER_HZ = 60e9
OFFSETS_HZ = [-440e6, 0.0, 440e6]
TRACING = dict(max_depth=1, samples_per_src=20_000, refraction=False, seed=1)


def room(tx_shape: tuple[int, int], rx_shape: tuple[int, int]) -> Any:
    """Return a box with two transmitters and three receivers, of which the last is outside."""
    scene = rt.load_scene(rt.scene.box)
    scene.frequency = CARRIER_HZ
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_rows=rows, num_cols=columns, pattern="iso", polarization="V")
        for rows, columns in (tx_shape, rx_shape)
    )
    scene.add(rt.Transmitter("tx0", [-3.1, 1.2, 2.6], orientation=[-0.3, 0.2, 0.1]))
    scene.add(rt.Transmitter("tx1", [-2.3, -2.9, 3.3], orientation=[0.6, 0.35, -0.25]))
    scene.add(rt.Receiver("rx0", [2.7, -0.8, 1.4], [2.8, -0.15, 0.4], velocity=[1.0, 0.5, 0]))
    scene.add(rt.Receiver("rx1", [1.9, 3.2, 1.1], orientation=[-2.2, 0.1, -0.3]))
    scene.add(rt.Receiver("rx2", [9.0, 0.5, 1.0]))
    return scene


def save_sionna(folder: Path) -> dict[str, Any]:
    """Save the paths with and without a synthetic array, and return Sionna's channels."""
    scene, channels = room((2, 4), (3, 2)), {}
    for name, is_synthetic in (("synthetic", True), ("exact", False)):
        paths = rt.PathSolver()(scene, synthetic_array=is_synthetic, **TRACING)
        dw.write_sionna(folder / f"sionna-{name}.npz", paths, scene)
        assert dw.read_sionna(paths, scene) == dw.read_sionna(folder / f"sionna-{name}.npz")
        channels[name] = paths.cfr(OFFSETS_HZ, 1e3, 2, normalize_delays=False, out_type="numpy")
    return channels


def save_deepmimo(folder: Path) -> Any:
    """Save a scenario's rays, and return DeepMIMO's channels from its second base station."""
    scene = room((1, 1), (1, 1))
    sionna_exporter(scene, rt.PathSolver()(scene, **TRACING), TRACING, "traced")
    name = deepmimo.convert("traced", scenario_name="box", overwrite=True, vis_scene=False)
    kept = ("params", "delay", "power", "phase", "ao")
    (folder / "deepmimo").mkdir(exist_ok=True)
    for file in Path(deepmimo.get_scenario_folder(name)).iterdir():
        if file.name.startswith(kept):
            shutil.copy(file, folder / "deepmimo")
    dataset = deepmimo.load(name)
    stored = dw.read_deepmimo(folder / "deepmimo", link=[1])
    assert dw.read_deepmimo(dataset, link=[1]) == dw.read_deepmimo(dataset[1]) == stored
    parameters = deepmimo.ChannelParameters(
        bs_antenna={"shape": [4, 2], "rotation": [0, 20, 35]},
        ue_antenna={"shape": [2, 3], "rotation": [0, 0, 160]},
        ofdm={"subcarriers": 512, "bandwidth": 512e6, "selected_subcarriers": np.array([0, 7])},
    )
    channels = np.array(dataset[1].compute_channels(parameters))
    dataset[1].set_doppler(120.0)
    parameters.doppler = 1
    later = np.array(dataset[1].compute_channels(parameters, times=np.array([0, 1e-3])))[0, ..., 1]
    turn = np.exp(2j * np.pi * dw.read_deepmimo(dataset[1])[0].doppler_hz[0] * 1e-3)
    assert np.allclose(later, channels[0] * turn, rtol=1e-3, atol=0)
    return channels


def main() -> None:
    """Write the samples into the folder that the command line names."""
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as work, contextlib.ExitStack() as stack:
        stack.callback(os.chdir, Path.cwd())
        os.chdir(work)  # DeepMIMO writes into the current folder.
        channels = save_sionna(folder) | {"deepmimo": save_deepmimo(folder)}
    np.savez_compressed(folder / "channels.npz", **channels)


if __name__ == "__main__":
    main()
