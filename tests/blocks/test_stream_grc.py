import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
import yaml

import dwchanest as dw

S = dw.Sounding.preset("room")
PATHS = dw.Paths([-25, 35], [40, -10], [2e-9, 17e-9], [1, 0.5j])
SIONNA = "tests/samples/v1.1/traced/sionna-synthetic.npz"


def block(name, kind, **parameters):
    parameters = {key: str(value) for key, value in parameters.items()}
    return {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}


def chain(name, **emulator):
    """Return the blocks and wires of a source, an emulator, an extractor and a sink."""
    ids = [f"{name}_{part}" for part in ("source", "air", "pilots", "sink")]
    parts = [
        block(ids[0], "dwchanest_sounding_source", frames=2, peak=emulator.pop("peak", None)),
        block(ids[1], "dwchanest_channel_emulator", **emulator),
        block(ids[2], "dwchanest_pilot_extractor"),
        block(ids[3], "blocks_vector_sink_x", type="complex", vlen=np.prod(S.observation_shape)),
    ]
    wires = [[ids[0], "0", ids[1], "0"], [ids[2], "0", ids[3], "0"]]
    return parts, wires + [[ids[1], str(n), ids[2], str(n)] for n in range(S.rx_chains)]


@pytest.fixture(scope="module")
def compiled(root, tmp_path_factory):
    """The class that grcc makes of a graph with each way of giving the emulator its paths."""
    folder = tmp_path_factory.mktemp("grc")
    (folder / "paths.csv").write_text("aod_deg,aoa_deg,delay_ns,gain\n-25,40,2,1\n35,-10,17,0.5j\n")
    dw.write_calibration(dw.Calibration(tx_chain_gain=[-1]), folder / "rig.toml")
    chains = [
        chain("typed", gain="[level, 0.5j]", noise="variance", noise_var="(level - 1) / 100"),
        chain("file", source="file", path=folder / "paths.csv", snr_db=80, impairments="faults"),
        chain("python", source="expression", paths="[dw.Paths()]", peak=0.7, hold_combiner=3),
        chain("cdl", source="cdl", profile="CDL-D", delay_spread_s=1e-9, draws=2, snr_db=80),
        chain(
            "traced",
            source="file",
            path=root / SIONNA,
            scene_options="dict(link=(1, 1))",
            snr_db=80,
        ),
    ]
    variables = [
        block("sounding", "dwchanest_sounding", preset="room"),
        block("level", "variable", value=1),
        block("faults", "dwchanest_impairments", start_samples=999, hardware=folder / "rig.toml"),
    ]
    graph = {
        "options": {"parameters": {"id": "made", "generate_options": "no_gui"}, "states": {}},
        "blocks": variables + [part for parts, _ in chains for part in parts],
        "connections": [wire for _, wires in chains for wire in wires],
        "metadata": {"file_format": 1},
    }
    (folder / "made.grc").write_text(yaml.safe_dump(graph))
    env = os.environ | {"HOME": str(folder), "GRC_BLOCKS_PATH": str(root / "grc")}
    command = [sys.executable, shutil.which("grcc"), "-o", folder, folder / "made.grc"]
    run = subprocess.run(command, env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return runpy.run_path(str(folder / "made.py"))["made"]


def last_frame(sink):
    return np.reshape(sink.data(), (2, *S.observation_shape))[-1]


def test_paths_come_from_fields_a_file_or_an_expression_with_impairments_as_a_variable(
    compiled, root
):
    top = compiled()
    top.run()
    assert dw.nmse_db(last_frame(top.typed_sink), dw.simulate(S, PATHS)) < -50
    assert dw.nmse_db(last_frame(top.file_sink), -dw.simulate(S, PATHS)) < -50
    assert not last_frame(top.python_sink).any()
    second_draw = dw.cdl_paths("D", 1e-9, seed=2)
    assert dw.nmse_db(last_frame(top.cdl_sink), dw.simulate(S, second_draw)) < -50
    (traced,) = dw.read_sionna(root / SIONNA, sounding=S, link=(1, 1))
    assert dw.nmse_db(last_frame(top.traced_sink), dw.simulate(S, traced)) < -50


def test_a_variable_reaches_the_emulators_paths_and_noise(compiled):
    top = compiled()
    top.set_level(3)
    top.run()
    paths = dw.Paths(**vars(PATHS) | {"gain": [3, 0.5j]})
    error = last_frame(top.typed_sink) - dw.simulate(S, paths)
    assert np.var(error) == pytest.approx(0.02, rel=0.1)
