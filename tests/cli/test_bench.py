import os

import numpy as np
import pytest

from dwchanest import _kernels
from dwchanest.benchmarks.baseline import fair_baseline
from dwchanest.benchmarks.cases import growth_cases, shoebox_scene
from dwchanest.estimators.estimator import METHODS
from dwchanest.model.paths import Paths
from support.commands import json_lines, run


def test_every_method_is_reported_with_its_time_memory_and_error(capsys, root):
    scene = root / "examples/scenes/walk.json"
    lines = run(capsys, "bench", "--only", "estimators", "--turns", 3, "--rays", scene, "--json")[1]
    rows = {row["name"]: row for row in json_lines(lines)}
    assert set(METHODS) < {name.split(",")[0] for name in rows}
    assert all(row["median_s"] > 0 and row["peak_bytes"] > 0 for row in rows.values())
    assert rows["coherent, paper-random"]["nmse_db"] < -31 < rows["omp, paper-random"]["nmse_db"]
    assert rows["tracked, room, walk"]["nmse_db"] < -25
    near = rows["coherent, room, near field"]
    scans = [row["median_s"] / row["scan_s"] for row in (near, rows[near["reference"]])]
    assert near["times_reference"] == pytest.approx(scans[0] / scans[1])


def test_slow_blas_kernels_are_not_taken_as_the_baseline(monkeypatch):
    if "avx2" not in _kernels.instruction_sets():
        pytest.skip("OpenBLAS has nothing quicker for this processor")
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Prescott")
    baseline = fair_baseline()
    if not baseline.description.startswith("openblas"):
        pytest.skip("this NumPy does not use OpenBLAS")
    assert f"{baseline.core_type} kernels, which are quicker" in baseline.description
    assert os.environ["OPENBLAS_CORETYPE"] == "Prescott"


def test_the_shoebox_has_a_line_of_sight_and_mirrored_echoes():
    paths = shoebox_scene(True, 1)
    direct = Paths.line_of_sight(paths.tx_range_m[0])
    np.testing.assert_allclose(paths.cross_curvature_per_m[0], direct.cross_curvature_per_m[0])
    # Facing arrays see the direct path on the same hand, and a side wall on opposite hands.
    assert paths.aoa_deg[:3] == pytest.approx(paths.aod_deg[:3] * [1, -1, -1])
    assert paths.aoa_el_deg[[0, 3]] == pytest.approx(paths.aod_el_deg[[0, 3]] * [-1, 1])


@pytest.mark.parametrize("name", growth_cases())
def test_a_tenfold_size_is_still_estimated_well(name):
    job = growth_cases()[name](1)
    assert job.error(0, job.run(0)) < 10 ** (-2.2 if name == "40 paths" else -3)


def test_whole_graphs_are_timed_with_their_error(capsys):
    pytest.importorskip("gnuradio.gr")
    rows = json_lines(run(capsys, "bench", "--only", "graphs", "--turns", 1, "--json")[1])
    assert all(row["estimate_rate"] > 0 for row in rows)
    assert rows[-1]["nmse_db"] < -30
