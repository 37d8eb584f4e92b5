from dataclasses import replace

import numpy as np
import pytest

import dwchanest as dw
from dwchanest.link.emulator.channel import Channel
from dwchanest.link.ofdm import modulate
from support.commands import json_lines, run
from support.hardware import make_link, random_hardware
from support.recordings import save_sigmf

LINK = make_link(8, 8, (1, 2), 24, 24, fft_len=128, cp_len=32, preamble=True, sample_rate=1e8)


def record(base, hardware, paths, seed):
    """Three frames from radios with their own clocks and start, through the time-domain channel."""
    faults = dw.Impairments(hardware=hardware, cfo_hz=4e4, clock_ppm=10, start_samples=321 + seed)
    channel = Channel(LINK, paths, seed=seed, impairments=faults, snr_db=20)
    sent = np.pad(np.tile(modulate(LINK), 3), ((0, 0), (0, 2000)))
    samples = channel.process(sent, [n * LINK.frame_len for n in range(3)])
    return save_sigmf(base, samples / abs(samples).max() / 2, "ci16_le")


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    hardware = random_hardware(LINK, np.random.default_rng(0))
    LINK.save(folder / "link.toml")
    words = ["calibrate", "--sounding", folder / "link.toml"]
    for seed, angles in enumerate([(-40, 10), (0, -35), (25, 40), (45, -5)]):
        words += ["--at", record(folder / f"at{seed}", hardware, dw.Paths(*angles, 0, 1), seed)]
        words += angles
    return folder, hardware, words


def phases_deg(found, true):
    return np.degrees(np.angle(found / true / np.mean(found / true)))


def test_recordings_give_a_file_that_mends_the_estimate_and_can_be_refreshed(capsys, bench):
    folder, hardware, words = bench
    status, out, err = run(capsys, *words, "-o", folder / "array.toml")
    saved = dw.read_calibration(folder / "array.toml")
    assert status == 0 and "8 of 8" in out and "warning" not in err
    assert abs(phases_deg(saved.rx_element_gain, hardware.rx_element_gain)).max() < 2

    restarted = replace(hardware, rx_chain_gain=np.exp([2j, -2j]))
    again = record(folder / "again", restarted, dw.Paths(0, 0, 0, 1), 7)
    keep = "--keep-elements", folder / "array.toml", "-o", folder / "today.toml", "--frames", 2
    status, out, _ = run(capsys, *words[:3], "--at", again, 0, 0, *keep, "--json")
    today = dw.read_calibration(folder / "today.toml")
    assert json_lines(out)[0]["frames"] == [2]
    assert np.array_equal(today.tx_element_gain, saved.tx_element_gain)
    assert abs(phases_deg(today.rx_chain_gain, restarted.rx_chain_gain)).max() < 2

    scene = record(
        folder / "scene", restarted, dw.Paths([-20, 33], [15, -42], [0, 5e-8], [1, 0.5]), 8
    )
    use = "estimate", scene, *words[1:3], "--calibration", folder / "today.toml", "--json"
    first = json_lines(run(capsys, *use)[1])[0]["paths"][:2]
    assert [path["aoa_deg"] for path in first] == pytest.approx([15, -42], abs=0.4)


@pytest.mark.parametrize(
    ("last", "message"),
    [(["x.sigmf-meta", 10], "2 or 4 angles"), (["absent.sigmf-meta", 1, 2], "absent.sigmf-meta")],
)
def test_a_failure_names_its_cause_and_keeps_the_old_file(capsys, bench, tmp_path, last, message):
    (tmp_path / "old.toml").write_text("version = 1\n")
    status, _, err = run(capsys, *bench[2], "--at", *last, "-o", tmp_path / "old.toml")
    assert status == 1 and message in err
    assert (tmp_path / "old.toml").read_text() == "version = 1\n"


def test_ordinary_scenes_need_no_angles_and_one_known_arrival_fixes_its_tilt(capsys, bench):
    folder, hardware, words = bench
    scenes = [word for word in words[3:] if str(word).endswith("meta")]
    link, saved = words[1:3], folder / "scenes.toml"
    options = *link, "--frames", 1, "-o", saved
    status, _, err = run(capsys, "calibrate", *scenes[:2], "--scene", scenes[2], *options)
    assert status == 0 and "tilt of all transmit and of all receive angles" in err
    status, _, err = run(capsys, "calibrate", *scenes[1:], "--at", scenes[0], "?", 10, *options)
    assert status == 0 and "tilt of all transmit angles" in err
    found = dw.read_calibration(saved).rx_element_gain
    assert abs(phases_deg(found, hardware.rx_element_gain)).max() < 3
    assert "no recordings" in run(capsys, "calibrate", *options)[2]
