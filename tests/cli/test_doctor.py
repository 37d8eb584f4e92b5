import sys

import pytest

import dwchanest.cli.doctor as doctor
from support.commands import json_lines, run


def findings(capsys):
    result = run(capsys, "doctor", "--json")
    return result[0], {line["check"]: line for line in json_lines(result[1])}


def test_a_working_checkout_passes_every_check(capsys):
    pytest.importorskip("gnuradio.gr")
    status, found = findings(capsys)
    assert (status, [line["ok"] for line in found.values()]) == (0, [True] * 6)


@pytest.mark.parametrize(
    ("module", "check", "fix"),
    [
        ("tomli_w", "packages", "pip install tomli-w"),
        ("dwchanest._kernels", "kernels", "build the module again"),
        ("gnuradio.gr", "GNU Radio", "never from PyPI"),
    ],
)
def test_a_missing_part_is_named_with_its_fix(capsys, monkeypatch, module, check, fix):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setenv("PATH", "")
    status, found = findings(capsys)
    assert status == 1
    assert fix in found[check]["fix"]


def test_another_python_that_has_gnu_radio_is_named(capsys, monkeypatch, tmp_path):
    (tmp_path / "python3").write_text("#!/bin/sh\n")
    (tmp_path / "python3").chmod(0o755)
    monkeypatch.setitem(sys.modules, "gnuradio.gr", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert f"{tmp_path}/python3 -m venv --system-site" in findings(capsys)[1]["GNU Radio"]["fix"]


def test_blocks_that_companion_does_not_look_for_are_named(capsys, monkeypatch, tmp_path):
    pytest.importorskip("gnuradio.gr")
    folder = tmp_path / "share/gnuradio/grc/blocks"
    folder.mkdir(parents=True)
    (folder / "only_here.block.yml").touch()
    monkeypatch.setattr(doctor, "BLOCK_FILE", "only_here.block.yml")
    monkeypatch.setattr(doctor, "_PACKAGES_FOLDER", tmp_path / "lib/python3.11/site-packages")
    assert f"export GRC_BLOCKS_PATH={folder}" in findings(capsys)[1]["Companion"]["fix"]
    monkeypatch.setenv("GRC_BLOCKS_PATH", str(folder))
    assert findings(capsys)[1]["Companion"]["ok"]
