"""Runs the `dwchanest` command, in this process or as its own."""

import json
import subprocess
import sys

import pytest

from dwchanest.cli.main import main


def run(capsys, *args):
    """Return the exit status, standard output and standard error."""
    try:
        status = main([str(arg) for arg in args])
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def json_lines(text):
    return [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]


def start(*args, before="", **options):
    """Start the command as a process, after the Python statements in `before`."""
    code = f"import sys\n{before}\nfrom dwchanest.cli.main import main\nsys.exit(main())"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen([sys.executable, "-c", code, *map(str, args)], text=True, **pipes)
