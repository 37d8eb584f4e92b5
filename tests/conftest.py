import importlib.util
import os
import signal
import sys
from importlib.machinery import PathFinder
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]

if importlib.util.find_spec("pmt") is None:
    collect_ignore = ["blocks", "flowgraphs"]


def pytest_addoption(parser):
    parser.addoption("--kernels", help="a folder with another build of the C++ modules to test")


def pytest_configure(config):
    # A shell's background job ignores Ctrl-C, and so would the programs that tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    class OtherKernels:
        @staticmethod
        def find_spec(name, *_):
            if name.startswith("dwchanest._") and name.endswith("kernels"):
                return PathFinder.find_spec(name, [folder]) or pytest.exit(f"no {name} in {folder}")
            return None

    if folder := config.getoption("kernels"):
        sys.meta_path.insert(0, OtherKernels)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """Tests run in parallel processes, which BLAS threads would only slow down."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def rays():
    """The folder of public ray-traced scenes, which are not part of the project."""
    folder = Path(os.environ.get("DWCHANEST_RAYS", ROOT.parent / "shared" / "rays"))
    if not (folder / "nist-l-room.json").exists():
        pytest.skip("the public ray-traced scenes are absent; set DWCHANEST_RAYS to their folder")
    return folder


@pytest.fixture(scope="session")
def measured():
    """The folder of public measured channels, which are not part of the project."""
    folder = Path(os.environ.get("DWCHANEST_MEASURED", ROOT.parent / "shared" / "measured"))
    if not (folder / "wifi-room.npz").exists():
        pytest.skip("the public measured data is absent; set DWCHANEST_MEASURED to its folder")
    return folder
