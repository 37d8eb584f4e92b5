"""The steps of a CMake installation that only the chosen Python can take."""

import importlib.metadata
import json
import os
import re
import shutil
import site
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]


def print_site(prefix: str) -> None:
    """Print the folder, relative to `prefix`, in which this Python looks for packages."""
    folders = (Path(os.path.relpath(folder, prefix)) for folder in site.getsitepackages())
    usual = Path("lib", f"python3.{sys.version_info.minor}", "site-packages")
    print(next((folder for folder in folders if folder.parts[0].startswith("lib")), usual))


def fetch(folder: str) -> None:
    """Put into `folder` the dependencies that this Python lacks, and nothing that it has."""
    Path(folder).mkdir(exist_ok=True)
    wanted = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
    present = importlib.metadata.distributions(path=[*sys.path, folder])
    have = {_key(package.metadata["Name"] or "") for package in present}
    missing = [need for need in wanted if _key(need) not in have]
    if not missing:
        return
    print(f"Fetching {', '.join(missing)} for this module alone", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            _install(missing, Path(scratch), folder)
        except subprocess.CalledProcessError:
            sys.exit(
                f"pip could not fetch {', '.join(missing)}. It needs a network and the venv module "
                "(sudo apt install python3-venv). Or install them yourself, and configure with "
                "-DDWCHANEST_FETCH_MISSING=OFF"
            )


def _install(missing: list[str], scratch: Path, folder: str) -> None:
    python = sys.executable
    if sys.prefix == sys.base_prefix:
        # A system's Python may have no pip, or forbid its use.
        venv.create(scratch, system_site_packages=True, with_pip=True)
        python = str(scratch / "bin" / "python")
    pip, report = [python, "-m", "pip", "install", "--quiet"], scratch / "report.json"
    # With --target, pip would ignore what is installed and fetch a second NumPy.
    subprocess.run([*pip, "--dry-run", "--report", report, *missing], check=True)
    chosen = [item["metadata"] for item in json.loads(report.read_text())["install"]]
    pins = [f"{package['name']}=={package['version']}" for package in chosen]
    subprocess.run([*pip, "--no-deps", "--no-compile", "--target", folder, *pins], check=True)


def _key(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def uninstall(manifest: str) -> None:
    """Remove the files that the last installation listed, and our folders once they are empty."""
    if not Path(manifest).exists():
        sys.exit("nothing was installed from this build folder")
    files = [
        Path(os.environ.get("DESTDIR", "") + line)
        for line in Path(manifest).read_text().splitlines()
    ]
    for file in files:
        file.unlink(missing_ok=True)
    ours = {
        folder
        for file in files
        for folder in file.parents
        if any(folder.is_relative_to(root) for root in _roots(file))
    }
    for folder in sorted(ours, reverse=True):
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    print(f"Removed {len(files)} files")


def _roots(file: Path) -> list[Path]:
    """Return the package or examples folder that holds `file`, if there is one."""
    return [folder for folder in file.parents if folder.name == "dwchanest"][:1]


if __name__ == "__main__":
    {"site": print_site, "fetch": fetch, "uninstall": uninstall}[sys.argv[1]](sys.argv[2])
