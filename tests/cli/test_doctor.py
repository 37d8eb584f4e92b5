import os
import shutil
import subprocess
import sys

import pytest

import dwchanest.cli.doctor as doctor
from support.commands import json_lines, run


def findings(capsys):
    result = run(capsys, "doctor", "--json")
    return result[0], {line["check"]: line for line in json_lines(result[1])}


@pytest.fixture
def grcc():
    pytest.importorskip("gnuradio.gr")
    return shutil.which("grcc") or pytest.skip("grcc is not installed")


def test_an_activated_checkout_passes_every_check(grcc, capsys, monkeypatch, root, tmp_path):
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/grcc").symlink_to(root / "scripts/with-blocks")
    (tmp_path / ".venv/bin/python").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    (tmp_path / ".venv/bin/python").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}/.venv/bin:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))
    status, found = findings(capsys)
    assert (status, [line["ok"] for line in found.values()]) == (0, [True] * 6)


def test_a_checkout_whose_plain_grcc_fails_is_not_called_well(capsys, monkeypatch, root, tmp_path):
    pytest.importorskip("gnuradio.gr")
    if not doctor.__file__.startswith(str(root / "python")):
        pytest.skip("the module is installed, not run from the checkout")
    (tmp_path / "grcc").symlink_to(shutil.which("false"))
    monkeypatch.setenv("PATH", str(tmp_path))
    status, output, _ = run(capsys, "doctor")
    *_, verdict, fix = output.splitlines()
    assert (status, verdict.split()[:2]) == (0, ["warn", "Companion"])
    assert fix.endswith(".venv/bin/activate")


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


def test_the_fix_for_blocks_that_companion_does_not_look_for_works(monkeypatch, tmp_path):
    folder = tmp_path / "a prefix/share/gnuradio/grc/blocks"
    folder.mkdir(parents=True)
    (folder / doctor.BLOCK_FILE).touch()
    (tmp_path / "grcc").write_text(f'#!/bin/sh\n[ "$GRC_BLOCKS_PATH" = "{folder}" ] && >trial.py\n')
    (tmp_path / "grcc").chmod(0o755)
    monkeypatch.setattr(doctor, "_PACKAGES_FOLDER", tmp_path / "a prefix/lib/site-packages")
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)
    finding = doctor._companion()
    assert finding.verdict == "FAIL"
    subprocess.run(f"{finding.fix}; grcc", shell=True, cwd=tmp_path, check=True)
