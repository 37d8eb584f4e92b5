"""Check Python, the kernels, GNU Radio and Companion's block path, and give the fix for each.

The exit status is 1 if anything needs mending. The library and the offline commands need only
the first three checks to pass.
"""

import argparse
import importlib
import os
import shlex
import shutil
import site
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import dwchanest
from dwchanest.cli.output import print_json

PACKAGES = {
    name: name for name in ("matplotlib", "numpy", "rich", "scipy", "sigmf", "threadpoolctl")
}
PACKAGES["tomli_w"] = "tomli-w"
BLOCK_FILE = "dwchanest_vem_estimator.block.yml"
_PACKAGES_FOLDER = Path(dwchanest.__file__).resolve().parents[1]
_REBUILD = "build the module again for this Python, with scripts/setup, pip or CMake"


class Finding(NamedTuple):
    """One check's result. It has passed if there is no `fix`."""

    found: str
    fix: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("--json", action="store_true", help="print JSON Lines, one line a check")


def run(args: argparse.Namespace) -> int:
    """Run every check that the earlier ones allow."""
    checks = {
        "Python": _python,
        "packages": _packages,
        "kernels": _kernels,
        "GNU Radio": _gnu_radio,
    }
    findings = {name: check() for name, check in checks.items()}
    if not findings["GNU Radio"].fix:
        findings |= {"blocks": _blocks(), "Companion": _companion()}
    for name, (found, fix) in findings.items():
        if args.json:
            print_json({"check": name, "ok": not fix, "found": found, "fix": fix or None})
        else:
            print(f"{'FAIL' if fix else 'ok':4}  {name:9}  {found}")
            if fix:
                print(f"{'fix':>15}  {fix}")
    return int(any(finding.fix for finding in findings.values()))


def _import_error(name: str) -> Exception | None:
    try:
        importlib.import_module(name)
    except Exception as error:  # A binary mismatch raises all sorts.
        return error
    return None


def _python() -> Finding:
    return Finding(
        f"{sys.version.split()[0]} at {sys.executable}; dwchanest {dwchanest.__version__}"
    )


def _packages() -> Finding:
    missing = [package for name, package in PACKAGES.items() if _import_error(name)]
    if missing:
        fix = f"{shlex.quote(sys.executable)} -m pip install {' '.join(missing)}"
        return Finding(f"cannot import {', '.join(missing)}", fix)
    return Finding(
        ", ".join(f"{n} {sys.modules[n].__version__}" for n in ("numpy", "scipy", "sigmf"))
    )


def _kernels() -> Finding:
    if error := _import_error("dwchanest._kernels"):
        return Finding(f"cannot load _kernels: {error}", _REBUILD)
    if _import_error("numpy"):
        return Finding("loaded, but not tried without NumPy", "install the packages first")
    sounding, paths = dwchanest.Sounding.preset("paper"), dwchanest.Paths(20, -35, 3e-9, 1)
    estimate = dwchanest.Estimator(sounding).estimate(dwchanest.simulate(sounding, paths))
    error_db = dwchanest.nmse_db(estimate.channel([0]), paths.channel(sounding, [0]))
    in_use = sys.modules["dwchanest._kernels"].instruction_sets()[0]
    found = f"{in_use}; a noiseless path comes back with an error of {error_db:.0f} dB"
    return Finding(found, "" if error_db < -60 else _REBUILD)


def _gnu_radio() -> Finding:
    if (error := _import_error("gnuradio.gr")) is None:
        version = sys.modules["gnuradio.gr"].version()
        is_old = [int(part) for part in version.lstrip("v").split(".")[:2]] < [3, 10]
        if not hasattr(sys.modules.get("pmt"), "intern"):
            return Finding("the pmt module is not GNU Radio's", "pip uninstall pmt")
        return Finding(version, "install GNU Radio 3.10" if is_old else "")
    if not (isinstance(error, ModuleNotFoundError) and error.name in ("gnuradio", "gnuradio.gr")):
        return Finding(
            f"it is installed but does not load: {error}",
            "remove any NumPy or pmt that pip put over GNU Radio's own: pip uninstall numpy pmt",
        )
    if other := _python_with_gnu_radio():
        return Finding(
            f"this Python cannot import it, but {other} can",
            f"install this module in a venv made by: {other} -m venv --system-site-packages DIR",
        )
    return Finding(
        "not installed; only the blocks and `loopback` need it",
        "sudo apt install gnuradio, or conda install -c conda-forge gnuradio; never from PyPI",
    )


def _python_with_gnu_radio() -> str | None:
    for folder in os.get_exec_path():
        python = shutil.which("python3", path=folder)
        command = [python or "", "-c", "import gnuradio.gr"]
        if python and not subprocess.run(command, capture_output=True).returncode:
            return python
    return None


def _blocks() -> Finding:
    if error := _import_error("gnuradio.dwchanest"):
        return Finding(f"cannot import gnuradio.dwchanest: {error}", _REBUILD)
    # An installed command finds its own packages under any prefix, but a flowgraph does not.
    command = [sys.executable, "-c", "import gnuradio.dwchanest"]
    if subprocess.run(command, capture_output=True, cwd=os.sep).returncode:
        fix = f"export PYTHONPATH={shlex.quote(str(_PACKAGES_FOLDER))}${{PYTHONPATH:+:$PYTHONPATH}}"
        return Finding(f"flowgraphs will not find the blocks in {_PACKAGES_FOLDER}", fix)
    return Finding(f"gnuradio.dwchanest imports from {_PACKAGES_FOLDER}")


def _companion() -> Finding:
    from gnuradio import gr

    settings = [
        gr.prefs().get_string("grc", f"{key}_blocks_path", "") for key in ("local", "global")
    ]
    settings += [
        os.environ.get("GRC_BLOCKS_PATH", ""),
        os.environ.get("GRC_HIER_PATH", "~/.grc_gnuradio"),
    ]
    searched = [Path(p).expanduser() for p in os.pathsep.join(settings).split(os.pathsep) if p]
    own_python = ""
    if sys.prefix != sys.base_prefix:
        own_python = (
            f"; start it as: {shlex.quote(sys.executable)} $(command -v gnuradio-companion)"
        )
    for folder in searched:
        if (folder / BLOCK_FILE).exists():
            return Finding(f"it finds the blocks in {folder}{own_python}")
    prefixes = [*_PACKAGES_FOLDER.parents, Path(site.getuserbase())]
    ours = [_PACKAGES_FOLDER.parent / "grc", *(p / "share/gnuradio/grc/blocks" for p in prefixes)]
    for folder in ours:
        if (folder / BLOCK_FILE).exists():
            fix = f"export GRC_BLOCKS_PATH={shlex.quote(str(folder))}{own_python}"
            if folder == ours[0]:
                return Finding(
                    f"{folder.with_name('scripts') / 'companion'} opens it with the blocks"
                )
            return Finding(f"it does not look in {folder}", fix)
    return Finding("the block definitions are not installed", _REBUILD)
