import shlex

import numpy as np
import pytest
from matplotlib.image import imread

import dwchanest as dw
from dwchanest.cli.summary import Summary
from support.commands import json_lines, run
from support.measured import WIFI_HZ, channel

ARRAYS = "--tx", "ula:2:28mm", "--rx", "ula:3:28mm"


@pytest.fixture(autouse=True)
def room(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("room.npz", H=channel(WIFI_HZ, frames=4), f=WIFI_HZ)


def test_the_suggested_flags_work_as_they_are_printed(capsys):
    np.savez("a.npz", H=channel(WIFI_HZ, tx=1, frames=12)[..., 0], f=WIFI_HZ)
    status, _, err = run(capsys, "estimate", "a.npz")
    assert status == 1
    assert "H  (12, 56, 3) complex128" in err
    _, out, err = run(
        capsys, "estimate", "a.npz", *shlex.split(err.split("add:")[1]), "--frames", 2
    )
    assert (out.count("2 paths"), "AoA (deg)" in out, "AoD" in out) == (2, True, False)
    assert "RMS spreads: delay 101 ns" in out
    assert err == "dwchanest: 2 frames, none flagged\n"


def test_results_hold_the_channel_at_the_measured_frequencies_and_the_spreads(capsys):
    run(capsys, "estimate", "room.npz", *ARRAYS, "-o", "r.npz", "--channel", "--plot", "r.png")
    with np.load("r.npz") as saved:
        assert np.allclose(saved["carrier_hz"] + saved["offset_hz"], WIFI_HZ, rtol=1e-14)
        assert dw.nmse_db(saved["channel"][3], channel(WIFI_HZ, noise=0)[0]) < -60
        assert np.allclose(saved["k_factor_db"], -20 * np.log10(0.6), atol=0.01)
    assert imread("r.png").std() > 0.05


def test_a_file_of_results_does_not_hide_what_is_flagged(capsys):
    H = channel(WIFI_HZ, frames=3)
    H[1, 5] = np.nan
    np.savez("a.npz", H=H, f=WIFI_HZ)
    arguments = "a.npz", "--axes", "frame,carrier,rx,tx", *ARRAYS, "--max-paths", 1, "-o", "r.mat"
    _, out, err = run(capsys, "estimate", *arguments)
    assert (out, "3 frames, 3 flagged" in err) == ("", True)
    assert "1 frame: not estimated: the frame holds NaN" in err
    assert "warning: 2 frames" in err


def test_warnings_that_differ_only_in_their_figures_are_one_cause(capsys):
    summary = Summary()
    for text in ("lobes at 12.5°, -40°; narrow it", "lobes at 3°; narrow it", "a dead chain"):
        summary.add_record({"warnings": [text]})
    summary.add_record({"warnings": [], "paths": [{}]})
    summary.tell()
    assert capsys.readouterr().err.splitlines() == [
        "dwchanest: 4 frames, 3 flagged",
        "dwchanest: warning: 2 frames, the first: lobes at 12.5°, -40°; narrow it",
        "dwchanest: warning: 1 frame: a dead chain",
    ]


def test_tracking_needs_the_frames_times(capsys):
    turning = channel(WIFI_HZ, frames=6) * 1j ** (0.4 * np.arange(6))[:, None, None, None]
    np.savez("a.npz", H=turning, f=WIFI_HZ, times_s=np.full(6, 4e-6))
    assert "--frame-period-s" in run(capsys, "estimate", "a.npz", *ARRAYS, "--track")[2]
    _, out, _ = run(
        capsys, "estimate", "a.npz", *ARRAYS, "--track", "--frame-period-s", 0.01, "--json"
    )
    assert json_lines(out)[-1]["paths"][0]["doppler_hz"] == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("hz", [WIFI_HZ, 5.3e9 + np.geomspace(1e6, 40e6, 56)], ids=["even", "log"])
def test_calibrate_takes_csi(capsys, hz):
    at, delays_s = [], [0, 20e-9, -30e-9]
    gains = np.array([1, 0.8j, -1.2]) * np.exp(-2j * np.pi * np.outer(hz, delays_s))
    for sine in (-0.5, 0.0, 0.6):
        H = channel(hz, tx=1, rays=[(0, sine, 30e-9, 1)], frames=2)[..., 0] * gains
        np.savez(f"{sine}.npz".replace("-", "m"), H=H, f=hz)
        at += ["--at", f"{sine}.npz".replace("-", "m"), 0, np.degrees(np.arcsin(sine))]
    status, _, err = run(capsys, "calibrate", *at, "--rx", "ula:3:28mm", "-o", "c.toml")
    assert status == 0, err
    np.savez("a.npz", H=channel(hz, tx=1)[0, ..., 0] * gains, f=hz)
    _, out, _ = run(
        capsys, "estimate", "a.npz", "--rx", "ula:3:28mm", "--calibration", "c.toml", "--json"
    )
    angles_deg = [path["aoa_deg"] for path in json_lines(out)[0]["paths"]]
    assert np.sin(np.radians(angles_deg[:2])) == pytest.approx([-0.6, 0.2], abs=0.01)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--sounding", "room"], "--sounding is for recordings"),
        (["--resume"], "add -o"),
        (["--plot", "a.gif"], "unknown picture format"),
        (["room.npz", "-o", "r.npz"], "results/{}.npz"),
        (["room.npz", "-o", "{}.mat"], "2 inputs would be saved as room.mat"),
        (["-o", "room.npz"], "is one of the inputs"),
        (["-o", "{}.npz"], "is one of the inputs"),
    ],
)
def test_a_bad_request_is_explained(capsys, tmp_path, args, cause):
    before = (tmp_path / "room.npz").read_bytes()
    status, _, err = run(capsys, "estimate", "room.npz", *args, *ARRAYS)
    assert (status, [file.read_bytes() for file in tmp_path.iterdir()]) == (1, [before])
    assert cause in err


def test_the_measured_lines_differ_by_100_mm_of_fr4(capsys, measured):
    pytest.importorskip("skrf")
    files = [measured / f"microstrip-{mm}mm.s2p" for mm in (100, 200)]
    _, out, _ = run(
        capsys, "estimate", *files, "--delay-range", 0, 5e-9, "--max-paths", 1, "--json"
    )
    short, long = (line["paths"][0]["delay_s"] for line in json_lines(out))
    assert long - short == pytest.approx(0.1 * 3.3**0.5 / 3e8, rel=0.05)
