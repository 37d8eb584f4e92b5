import signal

import numpy as np
import pytest

import dwchanest as dw
from support.commands import json_lines, run, start

pytest.importorskip("gnuradio.gr")

ANGLES = ("aod_deg", "aoa_deg", "delay_s")


def loopback(capsys, *args):
    status, output, errors = run(capsys, "loopback", "--json", *args)
    assert status == 0, errors
    return json_lines(output)


def paths_of(row):
    gains = [complex(*path["gain"]) for path in row["paths"]]
    return dw.Paths(*([path[key] for path in row["paths"]] for key in ANGLES), gains)


@pytest.fixture
def walk(root):
    return root / "examples" / "scenes" / "walk.json"


def test_each_line_has_the_nmse_of_its_own_step_over_the_whole_band(capsys, walk):
    options = ["--step", 22, "--frames", 3, "--tx-orientation", 20, "--snr", 20]
    rows = loopback(capsys, "--rays", walk, *options)
    room, steps = dw.Sounding.preset("room"), dw.read_rays(walk, tx_orientation_deg=20)
    assert [(row["frame"], row["step"]) for row in rows] == [(0, 22), (1, 23), (2, 0)]
    for row in rows:
        nmse_db = dw.nmse_db(paths_of(row).channel(room), steps[row["step"]].channel(room))
        assert row["nmse_db"] == pytest.approx(nmse_db, abs=0.01)
        assert nmse_db < -30


@pytest.mark.parametrize("preset", ["room", "testbed"])
def test_the_error_falls_with_the_snr_with_or_without_a_preamble(capsys, preset):
    low, high = (
        np.median([row["nmse_db"] for row in loopback(capsys, *args, "--snr", snr)])
        for args in [("--sounding", preset, "--frames", 5)]
        for snr in (5, 25)
    )
    assert low < -24
    assert high - low == pytest.approx(-20, abs=4)


def test_the_table_sets_each_estimate_beside_its_path_in_80_columns(capsys, tmp_path):
    (tmp_path / "two.csv").write_text("aod_deg,aoa_deg,delay_ns,gain\n170,5,9,0.5\n-30,20,3,1\n")
    files = ["--plot", tmp_path / "a.png", "-o", tmp_path / "a.npz", "--rays", tmp_path / "two.csv"]
    status, output, _ = run(capsys, "loopback", "--frames", 2, *files)
    rows = [line.replace("±", " ").split() for line in output.splitlines() if line.count("±") == 3]
    table = np.array(rows, float)
    np.testing.assert_allclose(table[:, [0, 3, 6]], [[-30, 20, 3], [10, 5, 9]])
    assert (abs(table[:, [1, 4, 7]] - table[:, [0, 3, 6]]) < 5 * table[:, [2, 5, 8]]).all()
    assert max(len(line) for line in output.splitlines() if "±" in line) <= 80
    assert (status, "NMSE over 2 frames" in output) == (0, True)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert np.load(tmp_path / "a.npz")["nmse_db"].shape == (2,)


def test_a_cdl_profile_is_drawn_for_each_frame_and_late_power_is_named(capsys):
    options = ["--rays", "CDL-E", "--rx-orientation", 180, "--max-paths", 2, "--json"]
    _, output, errors = run(capsys, "loopback", *options, "--frames", 2, "--delay-spread", 1e-9)
    for seed, row in enumerate(json_lines(output), 1):
        direct = dw.cdl_paths("E", seed=seed).gain[0]
        assert paths_of(row).gain[0] == pytest.approx(direct, abs=0.1)
    assert (seed, "arrives after" in errors) == (2, False)
    assert "arrives after" in run(capsys, "loopback", *options, "--delay-spread", 200e-9)[2]


def test_a_deepmimo_user_is_estimated(capsys, root):
    (row,) = loopback(capsys, "--rays", root / "tests/samples/v1.1/traced/deepmimo", "--link", 1, 0)
    assert row["nmse_db"] < -25


def test_a_step_without_paths_is_legal(capsys, tmp_path):
    (tmp_path / "rays.txt").write_text("1\n1e-8\n-70\n0\n90\n10\n90\n20\n0\n")
    found, empty = loopback(capsys, "--rays", tmp_path / "rays.txt", "--plot", tmp_path / "a.png")
    assert found["paths"][0]["aoa_deg"] == pytest.approx(20, abs=0.2)
    assert (empty["paths"], empty["nmse_db"]) == ([], None)


def test_a_calibration_is_both_imitated_and_undone(capsys, tmp_path):
    hardware = dw.Calibration(rx_chain_gain=np.exp(1j * np.arange(4)))
    dw.write_calibration(hardware, tmp_path / "chains.toml")
    assert loopback(capsys, "--calibration", tmp_path / "chains.toml")[0]["nmse_db"] < -30


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--step", 1], "give 0 to 0"),
        (["--link", 0, 1], "apply to a ray file"),
        (["--plot", "a.jpg"], "picture format"),
        (["--rays", "absent.json"], "absent.json"),
        (["--method", "esprit-mdl"], "neighbouring elements"),
        (["--sounding", "testbed", "--snr", -60], "higher --snr"),
    ],
)
def test_bad_input_gets_one_message(capsys, args, cause):
    status, output, errors = run(capsys, "loopback", *args)
    assert (status, output) == (1, "")
    assert cause in errors
    assert "Traceback" not in errors


def test_a_fatal_error_in_a_block_is_a_failure(capsys, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(dw.Estimator, "estimate", fail)
    status, _, errors = run(capsys, "loopback", "--frames", 10**6)
    assert (status, "failed after 0 of 1,000,000 frames" in errors) == (1, True)


def test_ctrl_c_ends_a_long_run_and_keeps_the_finished_frames(tmp_path):
    # A test run in the background passes on an ignored SIGINT.
    before = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    args = "loopback", "--frames", 10**6, "--json", "-o", tmp_path / "a.jsonl"
    with start(*args, before=before) as process:
        first = process.stdout.readline()
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert (tmp_path / "a.jsonl").read_text().startswith(first)


def test_a_closed_pipe_ends_a_long_run_quietly():
    with start("loopback", "--frames", 10**6, "--json") as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (141, "")


def test_the_room_takes_under_300_mb_and_standard_output_holds_results_alone(rays, root):
    before = (
        f"import atexit; sys.path.append({str(root / 'tests')!r})\n"
        "from support.estimating import gr, peak_mb\n"
        "atexit.register(lambda: [gr.log.warn('noise'), print(peak_mb(), file=sys.stderr)])"
    )
    scene = rays / "nist-l-room.json"
    with start("loopback", "--rays", scene, "--frames", 10, "--json", before=before) as process:
        output, errors = process.communicate(timeout=200)
    assert np.median([row["nmse_db"] for row in json_lines(output)]) < -24
    assert "noise" in errors
    assert float(errors.split()[-1]) < 300


def test_an_angle_that_one_fixed_beam_cannot_see_is_not_printed(capsys, tmp_path):
    (tmp_path / "s.toml").write_text('preset = "testbed"\ncombiner.switched = false\n')
    link = "--sounding", tmp_path / "s.toml", "--frames", 1
    run(capsys, "simulate", *link, "-o", tmp_path / "a.sigmf-meta")
    for command in (("loopback", *link), ("estimate", tmp_path / "a.sigmf-meta")):
        _, output, _ = run(capsys, *command)
        assert " unseen " in output and "cannot see the angle of arrival" in output


@pytest.mark.parametrize("preamble", ["false", "true"])
def test_the_nmse_of_a_cdl_profile_counts_the_clusters(capsys, tmp_path, preamble):
    (tmp_path / "s.toml").write_text(f'preset = "testbed"\npreamble = {preamble}\n')
    scene = "--rays", "CDL-C", "--delay-spread", 30e-9, "--frames", 1, "--json"
    (row,) = json_lines(run(capsys, "loopback", "--sounding", tmp_path / "s.toml", *scene)[1])
    # The paths alone would leave all the diffuse power as error.
    assert row["nmse_db"] < 10 * np.log10(row["diffuse_share"]) - 1
    assert row["nmse_db"] == pytest.approx(row["expected_nmse_db"], abs=1.5)
