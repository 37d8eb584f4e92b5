"""The steps of an installation that only the chosen Python can take."""

import importlib.metadata
import os
import re
import shutil
import site
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parents[1]


def print_site(prefix: str) -> None:
    """Print the folder, relative to `prefix`, in which this Python looks for packages."""
    folders = (Path(os.path.relpath(folder, prefix)) for folder in site.getsitepackages())
    usual = Path("lib", f"python3.{sys.version_info.minor}", "site-packages")
    print(next((folder for folder in folders if folder.parts[0].startswith("lib")), usual))


def print_extras(*names: str) -> None:
    """Print the requirements of these extras, one to a line."""
    print(*(need for name in names for need in _project()["optional-dependencies"][name]), sep="\n")


def fetch(folder: str) -> None:
    """Put into `folder` the dependencies that this Python lacks, and nothing that it has."""
    Path(folder).mkdir(exist_ok=True)
    sys.path.append(folder)
    try:
        if sys.version_info < (3, 11) and "tomli" not in _versions(sys.path):
            _install(["tomli"], folder)
        have = _versions(sys.path)
        # The one conditional dependency is tomli, which has been seen to.
        wanted = [need for need in _project()["dependencies"] if ";" not in need]
        if missing := [need for need in wanted if _key(need) not in have]:
            _install(missing, folder)
    except subprocess.CalledProcessError:
        sys.exit(
            "pip could not fetch them. It needs a network and the venv module (sudo apt install "
            "python3-venv). Or install them yourself, and configure with "
            "-DDWCHANEST_FETCH_MISSING=OFF"
        )


def _project() -> dict[str, Any]:
    toml = importlib.import_module("tomllib" if sys.version_info >= (3, 11) else "tomli")
    return toml.loads((PROJECT / "pyproject.toml").read_text("utf-8"))["project"]


def _install(missing: list[str], folder: str) -> None:
    """Let pip choose, in a scratch venv that sees this Python's packages, and keep its choice.

    Told to install straight into a folder, pip ignores what is there and fetches a second NumPy.
    """
    print(f"Fetching {', '.join(missing)} for this module alone", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "venv", scratch], check=True)
        places = {"base": scratch, "platbase": scratch}
        packages = sysconfig.get_path("purelib", "posix_prefix", places)
        before, ours = _versions([packages]), [path for path in sys.path if path != packages]
        Path(packages, "seen.pth").write_text("\n".join(ours), "utf-8")
        pip = [str(Path(scratch, "bin", "python")), "-m", "pip", "install", "-q", "--no-compile"]
        subprocess.run([*pip, *missing], check=True)
        added = _versions([packages]).items() - before.items()
        pins = [f"{name}=={version}" for name, version in added]
        subprocess.run([*pip, "--no-deps", "--target", folder, *pins], check=True)
    importlib.invalidate_caches()


def _versions(folders: list[str]) -> dict[str, str]:
    packages = importlib.metadata.distributions(path=folders)
    return {_key(package.metadata["Name"] or ""): package.version for package in packages}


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
    steps: dict[str, Callable[..., None]] = {
        "extras": print_extras,
        "fetch": fetch,
        "site": print_site,
        "uninstall": uninstall,
    }
    steps[sys.argv[1]](*sys.argv[2:])
