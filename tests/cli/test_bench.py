import pytest

from dwchanest.benchmarks.cases import growth_cases
from dwchanest.estimators.estimator import METHODS
from support.commands import json_lines, run


def test_every_method_is_reported_with_its_time_memory_and_error(capsys, root):
    scene = root / "examples/scenes/walk.json"
    lines = run(capsys, "bench", "--only", "estimators", "--turns", 3, "--rays", scene, "--json")[1]
    rows = {row["name"]: row for row in json_lines(lines)}
    assert set(METHODS) < {name.split(",")[0] for name in rows}
    assert all(row["median_s"] > 0 and row["peak_bytes"] > 0 for row in rows.values())
    assert rows["coherent, paper-random"]["nmse_db"] < -31 < rows["omp, paper-random"]["nmse_db"]
    assert rows["tracked, room, rays"]["nmse_db"] < -25


@pytest.mark.parametrize("name", growth_cases())
def test_a_tenfold_size_is_still_estimated_well(name):
    job = growth_cases()[name](1)
    assert job.error(0, job.run(0)) < 10 ** (-2.2 if name == "40 paths" else -3)


def test_whole_graphs_are_timed_with_their_error(capsys):
    pytest.importorskip("gnuradio.gr")
    rows = json_lines(run(capsys, "bench", "--only", "graphs", "--turns", 1, "--json")[1])
    assert all(row["estimate_rate"] > 0 for row in rows)
    assert rows[-1]["nmse_db"] < -30
