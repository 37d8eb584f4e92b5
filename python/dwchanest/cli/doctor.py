"""Check Python, the kernels, GNU Radio and Companion, and give the fix for each.

The exit status is 1 if a check fails; a warning leaves it 0. The library and the offline commands
need only the first three checks to pass.
"""

import argparse
import importlib
import os
import shlex
import shutil
import site
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import dwchanest
from dwchanest.cli.output import print_json

PACKAGES = {
    name: name for name in ("matplotlib", "numpy", "rich", "scipy", "sigmf", "threadpoolctl")
}
PACKAGES["tomli_w"] = "tomli-w"
if sys.version_info < (3, 11):
    PACKAGES["tomli"] = "tomli"
BLOCK_FILE = "dwchanest_vem_estimator.block.yml"
_PACKAGES_FOLDER = Path(dwchanest.__file__).resolve().parents[1]
_REBUILD = "build the module again for this Python, with scripts/setup, pip or CMake"
# It compiles only if Companion has the blocks' definitions, and its Python imports the blocks.
_GRAPH = """
options:
  parameters: {id: trial, title: Trial, generate_options: no_gui}
  states: {state: enabled}
blocks:
- {name: sounding, id: dwchanest_sounding, parameters: {}, states: {state: enabled}}
- {name: size, id: variable, parameters: {value: sounding.fft_len}, states: {state: enabled}}
connections: []
metadata: {file_format: 1}
"""


class Finding(NamedTuple):
    """One check's result. It has passed if there is no `fix`."""

    found: str
    fix: str = ""
    is_warning: bool = False

    @property
    def verdict(self) -> str:
        """One word for the result."""
        return "ok" if not self.fix else "warn" if self.is_warning else "FAIL"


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
    for name, finding in findings.items():
        found, fix = finding.found, finding.fix
        if args.json:
            print_json({"check": name, "ok": not fix, "found": found, "fix": fix or None})
        else:
            print(f"{finding.verdict:4}  {name:9}  {found}")
            if fix:
                print(f"{'fix':>15}  {fix}")
    return int(any(finding.verdict == "FAIL" for finding in findings.values()))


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
        fix = f"export {_prepend('PYTHONPATH', _PACKAGES_FOLDER)}"
        return Finding(f"flowgraphs will not find the blocks in {_PACKAGES_FOLDER}", fix)
    return Finding(f"gnuradio.dwchanest imports from {_PACKAGES_FOLDER}")


def _companion() -> Finding:
    """Try the `grcc` that the user would get, since it may well run with another Python."""
    plain, own = shutil.which("grcc"), Path(sys.executable).with_name("grcc")
    if plain and _compiles(plain):
        return Finding(f"{plain} compiles a flowgraph with the blocks")
    found = "grcc and gnuradio-companion are not on PATH"
    if plain:
        found = f"{plain} and the gnuradio-companion beside it cannot use the blocks"
    checkout = _PACKAGES_FOLDER.parent
    if (checkout / "grc" / BLOCK_FILE).exists() and (checkout / "scripts/companion").exists():
        activate = shlex.quote(str(checkout / ".venv/bin/activate"))
        return Finding(
            f"{found}; scripts/companion needs neither", f". {activate}", is_warning=True
        )
    if own.exists() and not (plain and own.samefile(plain)):
        return Finding(found, f"activate the environment, or export {_prepend('PATH', own.parent)}")
    if not plain:
        fix = "for Companion: sudo apt install gnuradio, or conda install gnuradio-grc"
        return Finding(found, fix, is_warning=True)
    for prefix in (*_PACKAGES_FOLDER.parents, Path(site.getuserbase())):
        if (folder := prefix / "share/gnuradio/grc/blocks").joinpath(BLOCK_FILE).exists():
            settings = [_prepend("GRC_BLOCKS_PATH", folder)]
            if sys.prefix != sys.base_prefix:  # Companion runs with the Python under the venv.
                settings.append(_prepend("PYTHONPATH", _PACKAGES_FOLDER))
            return Finding(found, f"export {' '.join(settings)}")
    return Finding("the block definitions are not installed", _REBUILD)


def _compiles(grcc: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trial.grc").write_text(_GRAPH, encoding="utf-8")
        with suppress(OSError):
            subprocess.run([grcc, "-o", folder, "trial.grc"], cwd=folder, capture_output=True)
        return Path(folder, "trial.py").exists()


def _prepend(variable: str, folder: Path) -> str:
    """Return the shell's words that put `folder` first in a search path."""
    return f'{variable}={shlex.quote(str(folder))}"${{{variable}:+:${variable}}}"'
