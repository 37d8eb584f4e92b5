"""Every flowgraph compiles, and the simulated ones find their paths. No radio is ever opened."""

import ast
import json
import re
import shutil
import signal
import socket
from contextlib import ExitStack

import numpy as np
import pytest
import yaml
from matplotlib.image import imread

from support.commands import json_lines, run
from support.companion import RADIO, TESTS, finish, grcc, start

EXAMPLES = TESTS.parent / "examples"
GRAPHS = sorted(EXAMPLES.rglob("*.grc"))
TWO_PATHS = [(-25, 40), (35, -10)]
THREE_PATHS = [*TWO_PATHS, (10, -50)]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    result = grcc(folder, *GRAPHS, TESTS / "samples" / "v1" / "flowgraph.grc")
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    return folder


def assert_found(rows, angles_deg, within_deg=1.0):
    assert rows
    for row in rows:
        found = [(path["aod_deg"], path["aoa_deg"]) for path in row["paths"]]
        np.testing.assert_allclose(found[: len(angles_deg)], angles_deg, atol=within_deg)


def our_blocks(name):
    blocks = yaml.safe_load((EXAMPLES / f"{name}.grc").read_text())["blocks"]
    return {b["id"]: b["parameters"] for b in blocks if b["id"].startswith("dwchanest_")}


@pytest.mark.parametrize("graph", GRAPHS, ids=lambda graph: graph.stem)
def test_it_compiles_and_has_a_radio_only_in_the_radio_folder(built, graph):
    code = (built / f"{graph.stem}.py").read_text()
    ast.parse(code)
    assert bool(RADIO.search(code)) == (graph.parent.name == "radio")


@pytest.mark.parametrize("driver", ["uhd", "soapy"])
def test_a_twin_has_the_parts_and_the_sounding_of_its_radio_graphs(driver):
    twin = our_blocks(f"{driver}_twin")
    for end in ("transmit", "receive"):
        parts = our_blocks(f"radio/{driver}_{end}")
        assert set(parts) - {"dwchanest_path_view"} <= set(twin)
        assert parts["dwchanest_sounding"] == twin["dwchanest_sounding"]


def test_the_loopback_prints_a_line_a_frame_and_nothing_else(built, tmp_path):
    rows = json_lines(finish(start(built / "loopback_json.py", "--frames", 3, cwd=tmp_path))[0])
    assert [row["frame"] for row in rows] == [0, 1, 2]
    assert_found(rows, TWO_PATHS, within_deg=0.2)


def test_the_python_script_prints_both_paths_of_each_frame(tmp_path):
    output, _ = finish(start(EXAMPLES / "estimate_paths.py", cwd=tmp_path))
    assert output.count("-25.0° to   40.0°") == output.count("17.0 ns") == 3


def test_the_uhd_twin_finds_the_paths_once_its_beams_are_in_step(built, tmp_path):
    rows = json_lines(finish(start(built / "uhd_twin.py", "--frames", 6, cwd=tmp_path))[0])
    assert (len(rows), rows[-1]["dropped"]) == (3, 3)
    assert_found(rows, THREE_PATHS)
    assert rows[-1]["cfo_hz"] == pytest.approx(150e3, abs=1e3)


def test_the_soapy_twin_finds_the_paths(built, tmp_path):
    rows = json_lines(finish(start(built / "soapy_twin.py", cwd=tmp_path))[0])
    assert len(rows) == 10
    assert_found(rows, TWO_PATHS)


def test_a_recording_is_enough_to_estimate_and_is_never_overwritten(built, tmp_path, capsys):
    finish(start(built / "record.py", cwd=tmp_path))
    samples = (tmp_path / "recording.sigmf-data").read_bytes()
    _, output, _ = run(capsys, "estimate", tmp_path / "recording.sigmf-meta", "--json")
    rows = json_lines(output)
    assert [row["frame"] for row in rows] == [0, 1, 2, 5, 6, 7, 8, 9]
    assert_found(rows, THREE_PATHS)
    assert "exists" in finish(start(built / "record.py", cwd=tmp_path), status=1)[1]
    assert (tmp_path / "recording.sigmf-data").read_bytes() == samples


def test_the_flowgraph_of_version_1_still_runs(built, tmp_path):
    printed = json_lines(finish(start(built / "flowgraph.py", cwd=tmp_path))[0])
    saved = json_lines((tmp_path / "results.jsonl").read_text())
    assert len(printed) == len(saved) == 4
    assert_found(printed + saved, TWO_PATHS)
    assert (tmp_path / "recording.sigmf-meta").exists()


def test_two_processes_link_over_zeromq_and_a_third_reads_the_estimates(built, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        samples, estimates = (f"tcp://127.0.0.1:{free.getsockname()[1]}" for free in (a, b))
    commands = [
        (built / "zeromq_transmit.py", "--samples", samples),
        (built / "zeromq_receive.py", "--samples", samples, "--estimates", estimates),
        (EXAMPLES / "subscriber.py", estimates),
    ]
    with ExitStack() as stack:
        processes = []
        for command in commands:
            processes.append(stack.enter_context(start(*command, cwd=tmp_path)))
            stack.callback(processes[-1].kill)
        lines = [processes[-1].stdout.readline() for _ in range(5)]
        for process in processes[:2]:
            process.send_signal(signal.SIGINT)
            finish(process)
    for line in lines:
        _, _, aod, _, aoa = line.replace("°", "").split()
        assert (float(aod), float(aoa)) == pytest.approx(TWO_PATHS[0], abs=1)


def on_screen(script, folder, *settings):
    """Return what the graph's view shows in a real window, and the window's pixels."""
    if not shutil.which("xvfb-run"):
        pytest.skip("xvfb-run is not installed")
    window = TESTS / "support" / "window.py"
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24"]
    process = start(window, script, 3, "window.png", *settings, cwd=folder, prefix=screen)
    shown = json.loads(finish(process)[0])
    assert not shown["cropped"]
    return shown, imread(folder / "window.png")[..., :3]


def test_the_live_view_draws_tracked_paths_in_a_real_window(built, tmp_path):
    shown, pixels = on_screen(built / "live_view.py", tmp_path)
    ((departures, _),) = shown["planes"]
    assert departures[2] == pytest.approx(55, abs=1)
    assert "estimated" in shown["counters"]
    for colour in ((0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00), (0x00, 0x9E, 0x73)):
        left = pixels[100:, : pixels.shape[1] // 2]
        assert (abs(255 * left - colour).max(axis=-1) < 2).sum() > 20


def test_the_planar_view_shows_elevations_at_both_ends(built, tmp_path):
    planes = np.array(on_screen(built / "planar.py", tmp_path)[0]["planes"])
    truth = [[[-25, 35, 5], [10, -20, 35]], [[40, -10, -45], [-15, 25, 5]]]
    np.testing.assert_allclose(planes[..., :3], truth, atol=4)


def test_the_loopbacks_controls_move_the_truth_and_squint_costs_accuracy(built, tmp_path):
    settings = "snr_db=3", "aod_deg=-60", "aoa_deg=10", "distance_m=12", "squint=False"
    shown, _ = on_screen(built / "loopback.py", tmp_path, *settings)
    np.testing.assert_allclose(shown["truth"], [[-60, 20], [10, -25]])
    at_first, *_, with_squint, without = (
        float(re.search(r", NMSE (\S+) dB", verdict)[1]) for verdict in shown["verdicts"]
    )
    assert "good fit" in shown["verdicts"][-2]
    assert at_first < -30 and with_squint < -20 < without
    # Which frame is on the screen varies, and one frame's NMSE with it.
    expected = [float(re.search(r"expected NMSE (\S+)", text)[1]) for text in shown["verdicts"]]
    assert expected[1] - expected[0] == pytest.approx(7, abs=2.5)


@pytest.mark.parametrize("graph", GRAPHS, ids=lambda graph: graph.stem)
def test_its_canvas_has_a_note(graph):
    blocks = yaml.safe_load(graph.read_text())["blocks"]
    assert any(block["id"] == "note" and block["parameters"]["note"] for block in blocks)
