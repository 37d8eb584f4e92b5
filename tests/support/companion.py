"""Compiles GRC flowgraphs and starts the simulated ones."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parents[1]
RADIO = re.compile(r"\b(uhd|soapy)\.")


def grcc(folder, *graphs):
    """Compile into `folder`, which is also the empty home folder, and return the run."""
    compiler = shutil.which("grcc") or pytest.skip("grcc is not installed")
    env = os.environ | {"HOME": str(folder), "GRC_BLOCKS_PATH": str(TESTS.parent / "grc")}
    command = [sys.executable, compiler, "-o", folder, *graphs]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=200)


def simulated(script):
    """Return `script`, once it is sure that running it would open no radio."""
    assert not RADIO.search(Path(script).read_text()), f"{script} would open a radio"
    return script


def start(script, *arguments, cwd, prefix=()):
    """Start a script that opens no radio, with `cwd` as its home folder too."""
    path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    return subprocess.Popen(
        [*prefix, sys.executable, simulated(script), *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"HOME": str(cwd), "PYTHONPATH": path, "PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, status=0, timeout_s=250):
    """Return the standard output and error of a process that must end with `status`."""
    try:
        output, errors = process.communicate(timeout=timeout_s)
    finally:
        process.kill()
    assert process.returncode == status, errors
    return output, errors
