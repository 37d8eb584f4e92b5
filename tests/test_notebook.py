"""The manual's notebook is stored with its results, and running it again gives right ones."""

import re

import pytest

nbformat = pytest.importorskip("nbformat")


@pytest.fixture
def notebook(root):
    return nbformat.read(root / "docs/measured-data.ipynb", as_version=4)


def check_results(notebook):
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not [output for output in outputs if output.get("name") == "stderr"]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    printed = "".join(output.get("text", "") for output in outputs)
    # Microstrip on FR-4, whose permittivity is 4.2 to 4.8.
    assert 3.1 < float(re.search(r"permittivity: (\S+)", printed)[1]) < 3.6
    ours_deg, peers_deg = map(float, re.findall(r"median error (\S+)°", printed))
    assert ours_deg < 2 * peers_deg


def test_the_stored_notebook_was_run_from_top_to_bottom(notebook):
    check_results(notebook)


def test_the_notebook_runs_on_the_measured_data(notebook, measured, monkeypatch, tmp_path):
    nbclient = pytest.importorskip("nbclient")
    monkeypatch.setenv("DWCHANEST_MEASURED", str(measured))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    check_results(nbclient.execute(notebook, cwd=str(tmp_path)))
