import errno
import json
import tracemalloc

import numpy as np
import pytest
from scipy.io import loadmat

import dwchanest as dw
from dwchanest.estimators.uncertainty import StatedUncertainty
from dwchanest.files import result_arrays
from dwchanest.files.results import ResultsWriter, json_line, record
from dwchanest.model.paths import Deviations
from support.recordings import TWO_PATHS, small_sounding

S = small_sounding()
SUFFIXES = [".jsonl", ".npz", ".mat"]


def estimate(count):
    std = Deviations(*np.outer([0.1, 0.2, 1e-11, np.nan, np.inf, np.inf], np.ones(count)))
    return dw.Estimate(sounding=S, paths=TWO_PATHS[:count], std=std, noise_var=0.01, explained=0.9)


def load(path):
    if path.suffix == ".mat":
        return loadmat(path)
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def frames_in(path):
    if path.suffix == ".jsonl":
        return [json.loads(line)["frame"] for line in path.read_text().splitlines()]
    return load(path)["frame"].ravel().tolist()


def save(path, frames, then=None, **options):
    with ResultsWriter(path, S, **options) as writer:
        for index in range(frames):
            writer.write(estimate(index % 3))
        if then:
            raise then


def test_json_is_strict_whatever_the_values():
    info = {"frame": np.int64(3), "nmse_db": -np.inf, "snr_db": np.float32("nan")}
    line = json.loads(json_line(record(estimate(2), info)), parse_constant=pytest.fail)
    assert (line["frame"], line["nmse_db"], line["misfit"]) == (3, None, None)
    assert line["paths"][1]["gain"] == [0, 0.5]
    assert (line["paths"][1]["aoa_std_deg"], line["paths"][1]["aoa_el_std_deg"]) == (0.2, None)


@pytest.mark.parametrize("name", ["r.npz", "r.MAT"])
def test_arrays_hold_paths_error_bars_the_channel_axes_and_units(tmp_path, name):
    save(tmp_path / name, 3, channel_carriers=[-5, 7])
    (tmp_path / name).rename(tmp_path / name.lower())
    saved = load(tmp_path / name.lower())
    np.testing.assert_equal(saved["aoa_deg"], [[np.nan, np.nan], [40, np.nan], [40, -10]])
    assert saved["aod_el_std_deg"][2].tolist() == [np.inf, np.inf]
    assert saved["num_paths"].ravel().tolist() == [0, 1, 2]
    assert saved["offset_hz"].ravel().tolist() == [-5 * 27.5e6, 7 * 27.5e6]
    assert saved["channel"][2] == pytest.approx(TWO_PATHS.channel(S, [-5, 7]), abs=1e-6)
    legend = json.loads(saved["legend"].item())
    assert legend["delay_std_s"] == {"axes": ["frame", "path"], "unit": "s"}
    assert legend["channel"]["axes"] == ["frame", "carrier", "rx_element", "tx_element"]
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("frames", [0, 1, 1030])
def test_every_frame_is_saved(tmp_path, suffix, frames):
    save(tmp_path / f"r{suffix}", frames)
    assert frames_in(tmp_path / f"r{suffix}") == list(range(frames))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_ctrl_c_keeps_finished_frames_but_not_in_place_of_a_good_file(tmp_path, suffix):
    for frames in (3, 2, 1):
        with pytest.warns(UserWarning, match="kept"), pytest.raises(KeyboardInterrupt):
            save(tmp_path / f"r{suffix}", frames, KeyboardInterrupt())
    with pytest.raises(ValueError, match="at once"):
        save(tmp_path / f"r{suffix}", 0, ValueError("at once"))
    found = {path.stem: len(frames_in(path)) for path in tmp_path.iterdir()}
    assert found == {"r": 3, "r.partial": 2, "r.partial-2": 1}


def test_a_disk_that_fills_at_the_end_keeps_the_frames_as_json_lines(tmp_path, monkeypatch):
    def full_disk(path, _):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space")

    save(tmp_path / "r.npz", 1)
    monkeypatch.setattr(result_arrays, "_save_npz", full_disk)
    with pytest.warns(UserWarning, match="partial"), pytest.raises(OSError, match=r"r\.npz"):
        save(tmp_path / "r.npz", 2)
    found = {path.name: frames_in(path) for path in tmp_path.iterdir()}
    assert found == {"r.npz": [0], "r.partial.jsonl": [0, 1]}


def test_memory_stays_far_below_the_size_of_the_results(tmp_path):
    wide = small_sounding(tx={"elements": 64}, rx={"elements": 32})
    tracemalloc.start()
    with ResultsWriter(tmp_path / "r.npz", wide, channel_carriers=wide.carriers) as writer:
        for _ in range(80):
            writer.write(None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "r.npz").stat().st_size / 4


@pytest.mark.parametrize(
    ("name", "carriers", "cause"),
    [("r.csv", None, "no format"), ("r.jsonl", [0], "cannot hold"), ("r.npz", [99], "the band")],
)
def test_an_impossible_request_fails_before_any_work(tmp_path, name, carriers, cause):
    with pytest.raises(ValueError, match=cause):
        ResultsWriter(tmp_path / name, S, channel_carriers=carriers)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_frame_keeps_its_warnings_and_expected_error(tmp_path, suffix):
    texts = ("a lobe at −31°", "chain 2 is dead")
    warned = dw.Estimate(
        **vars(estimate(1)) | {"warnings": texts, "uncertainty": StatedUncertainty(-21.5)}
    )
    with ResultsWriter(path := tmp_path / f"r{suffix}", S) as writer:
        writer.write(estimate(2))
        writer.write(warned)
        writer.write(None, {"warnings": ["no samples"]})
    if suffix == ".jsonl":
        lines = [json.loads(line) for line in path.read_text().splitlines()]
        assert [line["warnings"] for line in lines] == [[], list(texts), ["no samples"]]
        assert [line.get("expected_nmse_db") for line in lines] == [None, -21.5, None]
    else:
        saved = load(path)
        found = ["".join(cell) for cell in saved["warnings"].ravel()]
        assert found == ["", "a lobe at −31°\nchain 2 is dead", "no samples"]
        np.testing.assert_equal(saved["expected_nmse_db"].ravel(), [np.nan, -21.5, np.nan])


CURVED = dw.Paths.line_of_sight([0.25, 0.5], [10, -30], 20, gain=[1, 0.5j], doppler_hz=[70, 0])


def save_curved(path):
    std = Deviations(*np.arange(18.0).reshape(9, 2))
    with ResultsWriter(path, S) as writer:
        writer.write(estimate(1))
        writer.write(dw.Estimate(**vars(estimate(2)) | {"paths": CURVED, "std": std}))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("is_stored", [False, True])
def test_a_file_rebuilds_curved_and_plane_waves(root, tmp_path, suffix, is_stored):
    path = (root / "tests/samples/v1.1" if is_stored else tmp_path) / f"results{suffix}"
    if not is_stored:
        save_curved(path)
    if suffix == ".jsonl":
        plane, rows = (json.loads(line)["paths"] for line in path.read_text().splitlines())
        assert plane[0]["tx_range_m"] is None
        found = {key: [row[key] for row in rows] for key in rows[0]}
        found["gain"] = [complex(*gain) for gain in found["gain"]]
    else:
        saved = load(path)
        np.testing.assert_equal(saved["rx_range_m"][0], [np.inf, np.nan])
        assert not saved["cross_curvature_per_m"][0, 0].any()
        legend = json.loads(saved["legend"].item())
        assert (legend["tx_range_m"]["unit"], legend["cross_curvature_per_m"]["unit"]) == (
            "m",
            "1/m",
        )
        found = {key: saved[key][1] for key in legend if "path" in legend[key]["axes"]}
    assert dw.Paths(**{key: found[key] for key in vars(CURVED)}) == CURVED
    assert (found["rx_range_std_m"][1], found["doppler_std_hz"][0]) == (15, 16)
