"""Files of format version 1. Every later release must open them, so never change them."""

import json

import numpy as np
import pytest
from scipy.io import loadmat

import dwchanest as dw
from dwchanest.files.recordings import Recording
from dwchanest.files.results import ResultsWriter
from dwchanest.model.paths import Deviations


def quarter_turns(values):
    return (np.round(np.angle(values) / (np.pi / 2) - 1e-3).astype(int) % 4).tolist()


def test_a_sounding_by_recipe(samples):
    s = dw.Sounding.load(samples / "recipe.toml")
    assert (s.carrier_hz, s.sample_rate, s.fft_len, s.cp_len) == (28e9, 100e6, 32, 8)
    assert s.rx == dw.Array.planar(2, 3, 299_792_458 / 56e9, dw.ElementPattern.cosine(1.5))
    assert s.precoder[1, :, 0] == pytest.approx(np.array([1, 1j, -1, -1j]) / 2)
    assert s.pilot_carriers.tolist() == [-11, -7, -6, -4, 3, 10]
    assert quarter_turns(s.combiner[7, :, 1]) == [0, 3, 0, 2, 0, 0]
    assert quarter_turns(s.pilots[7, 0]) == [3, 1, 1, 0, 3, 1]


def test_a_sounding_by_matrices(samples):
    s = dw.Sounding.load(samples / "matrices.toml")
    assert s.pilot_carriers.tolist() == [-5, 1, 6]
    assert s.pilots.tolist() == [[[1, -1, 1j]], [[-1j, 1, 1]]]
    assert np.array_equal(s.combiner, np.arange(12).reshape(2, 3, 2) * (1 - 0.5j))
    assert s.rx.positions_m[2].tolist() == [0, -1e-3, -3e-3]
    assert s.rx.pattern.gain_db.tolist() == [[-3], [0]]


def test_positions_a_pattern_and_a_codebook(samples):
    s = dw.Sounding.load(samples / "hardware.toml")
    assert s.rx.positions_m[3] == pytest.approx([0, -2.5e-3, -6.25e-3])
    assert s.rx.pattern.gain_db.tolist() == [[-9.5, -8.5], [-1.5, 0], [-7.25, -6]]
    assert s.combiner[6, :, 0] == pytest.approx(np.exp(1j * np.pi / 8 * np.arange(4)) / 2)
    assert dw.read_codebook(samples / "weights.csv")[:, 0].tolist() == [1, 1j, -1, -1j]


@pytest.mark.parametrize("name", ["paths.csv", "paths.toml"])
def test_paths(samples, name):
    paths = dw.read_paths(samples / name)
    assert (paths.aod_deg.tolist(), paths.aoa_el_deg.tolist()) == ([-20.5, 40, 3.5], [5.5, -12, 0])
    assert paths.delay_s * 1e9 == pytest.approx([12.5, 47.5, 30])
    assert paths.gain == pytest.approx([0.8 - 0.6j, -0.25 + 0.1j, 0.125j])
    assert paths.doppler_hz.tolist() == [1250.5, -300, 0]


@pytest.mark.parametrize("name", ["rays.json", "rays.txt"])
def test_rays(samples, name):
    first, blocked, last = dw.read_rays(samples / name)
    assert first.gain == pytest.approx([-1e-4, 1e-3])
    assert first.delay_s * 1e9 == pytest.approx([4.5, 2])
    assert [*first.aod_deg, *first.aod_el_deg] == pytest.approx([-30, 20, 30, 0])
    assert (len(blocked), last.aoa_deg) == (0, pytest.approx(-60))


def test_a_calibration(samples):
    calibration = dw.read_calibration(samples / "calibration.toml")
    assert calibration.rx_element_gain.tolist() == [1, 1.1j, -0.75 + 0.5j]
    assert calibration.rx_chain_delay_s.tolist() == [0, 1.5e-10]
    assert calibration.tx_chain_gain is None


def test_a_recording(samples):
    recording = Recording(samples / "recording.sigmf-meta")
    assert recording.sounding == dw.Sounding.load(samples / "matrices.toml")
    first, second = recording.blocks()
    assert (first.time, second.lost) == ((1_700_000_000, 0.25), 30)
    assert second.samples[:, 0].tolist() == [50 * (1 + 2j) / 512, 170 * (1 + 2j) / 512]


@pytest.mark.parametrize("name", ["results.jsonl", "results.npz", "results.mat"])
def test_results_still_have_every_key_and_value(samples, tmp_path, name):
    s = dw.Sounding.load(samples / "matrices.toml")
    estimate = dw.Estimate(
        sounding=s,
        paths=dw.Paths([10, -30], [20, 45], [1e-9, 2e-9], [1, 0.5j], 0, [5, -5], [100, -50]),
        std=Deviations(*np.outer([0.1, 0.2, 1e-11, 0.01, np.inf, 0.3], np.ones(2))),
        noise_var=0.01,
        explained=0.99,
        misfit=1.25,
        ids=np.array([4, 7]),
        max_doppler_hz=2e3,
    )
    carriers = None if name.endswith("jsonl") else [-5, 0]
    with ResultsWriter(tmp_path / name, s, channel_carriers=carriers) as writer:
        writer.write(estimate, {"frame": 0, "rx_time": (1_700_000_000, 0.25), "cfo_hz": -125.5})
        writer.write(None, {"frame": 2, "error": "the frame holds NaN or infinity"})
    now = flat(tmp_path / name)
    for key, value in flat(samples / name).items():
        if isinstance(value, np.ndarray):
            np.testing.assert_allclose(now[key], value, atol=1e-6 * (key == "channel"), err_msg=key)
        else:
            assert now[key] == value


def flat(path):
    if path.suffix == ".jsonl":
        lines = [json.loads(line) for line in path.read_text().splitlines()]
        tables = [table for line in lines for table in [*line.pop("paths"), line]]
        return {(n, key): value for n, table in enumerate(tables) for key, value in table.items()}
    arrays = loadmat(path) if path.suffix == ".mat" else dict(np.load(path))
    legend = json.loads(arrays["legend"].item())
    return {key: arrays[key] for key in legend} | {("legend", k): v for k, v in legend.items()}
