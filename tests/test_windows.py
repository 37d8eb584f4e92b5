"""The library and the file commands need nothing that only Unix has."""

import errno
import os
import subprocess
import sys
import types

import pytest

from dwchanest.files.locks import locked
from support.commands import json_lines

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-in is built on Linux")

SWEEP = 'version = 1\nsounding = "paper"\nmethods = ["omp"]\nsnr_db = 10\ntrials = 2\n'


@pytest.fixture
def python(root, tmp_path):
    """Run Python with the limits of Windows, and return the finished process."""
    folders = [str(root / "tests/support/stand_ins/windows"), os.environ.get("PYTHONPATH", "")]
    env = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, folders)),
        "PYTHONWARNDEFAULTENCODING": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }

    def run(code):
        command = [sys.executable, "-c", code]
        return subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_every_module_imports_and_every_file_command_runs(python, tmp_path):
    (tmp_path / "plan.toml").write_text(SWEEP + "[paths]\ncount = 1\n")
    done = python("""
import importlib, pkgutil, dwchanest
from dwchanest.cli.main import main
for module in pkgutil.walk_packages(dwchanest.__path__, "dwchanest."):
    importlib.import_module(module.name)
for command in [
    *2 * ["transmit --sounding testbed --frames 2 -o tx.sigmf-meta --overwrite"],
    *2 * ["estimate tx.sigmf-meta -o paths.npz"],
    "estimate tx.sigmf-meta -o paths.jsonl",
    "export-beams --sounding testbed --end rx -o beams.csv",
    "sweep plan.toml -o sweep --workers 2",
]:
    assert main(command.split()) == 0, command
""")
    assert done.returncode == 0, done.stderr
    assert len(json_lines((tmp_path / "paths.jsonl").read_text())) == 2
    _, *outcomes = json_lines((tmp_path / "sweep/journal.jsonl").read_text())
    assert {outcome["trial"] for outcome in outcomes} == {0, 1}
    assert not [*tmp_path.glob("*partial*"), *tmp_path.glob(".dwchanest*")]


def test_a_file_that_is_open_elsewhere_stays_whole_and_the_error_says_why(python, tmp_path):
    (tmp_path / "link.toml").write_text("old")
    done = python("""
import dwchanest as dw
with open("link.toml", "rb"):
    dw.Sounding.preset("paper").save("link.toml")
""")
    assert "close any program that has it open" in done.stderr.splitlines()[-1]
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.fixture
def held_bytes(monkeypatch):
    """Put msvcrt in the place of fcntl. It locks bytes from the file's position on."""
    held = set()

    def locking(descriptor, mode, count):
        place = os.lseek(descriptor, 0, os.SEEK_CUR)
        if (place in held) == (mode == msvcrt.LK_NBLCK):
            raise OSError(errno.EACCES, "Permission denied")
        held.symmetric_difference_update(range(place, place + count))

    msvcrt = types.SimpleNamespace(LK_UNLCK=0, LK_NBLCK=2, locking=locking)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    return held


def test_a_lock_keeps_a_second_writer_out_but_no_reader(held_bytes, tmp_path):
    path, busy = tmp_path / "journal", RuntimeError("busy")
    with path.open("a+b", buffering=0) as first, path.open("a+b", buffering=0) as second:
        with locked(first, busy):
            first.write(b"line\n")
            assert min(held_bytes) > 2**30
            with pytest.raises(RuntimeError, match="busy"), locked(second, busy):
                pass
        with locked(second, busy):
            assert held_bytes
    assert path.read_bytes() == b"line\n"
    assert not held_bytes


def test_a_file_system_without_locks_gives_a_warning(monkeypatch, tmp_path):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    warned = pytest.warns(UserWarning, match="only one run")
    with (tmp_path / "journal").open("wb") as file, warned, locked(file, RuntimeError()):
        pass
