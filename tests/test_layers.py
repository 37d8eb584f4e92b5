"""Imports point one way, and the library never needs GNU Radio."""

import ast
import importlib
from pathlib import Path

LAYERS = [
    "model",
    "estimators",
    "link",
    "files",
    "plots",
    "sweeps",
    "sounding_design",
    "benchmarks",
    "blocks",
    "cli",
]


def layer_of(module):
    top, _, rest = module.partition(".")
    if top in ("gnuradio", "pmt"):
        return "blocks"
    return rest.split(".")[0] if top == "dwchanest" else None


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            bare = node.module == "dwchanest"
            yield from (f"dwchanest.{a.name}" if bare else node.module for a in node.names)


def test_imports_point_toward_the_model(root):
    upward = set()
    for file in (root / "python").glob("*/*/**/*.py"):
        name = file.relative_to(root / "python").as_posix()
        own = LAYERS.index(layer_of(name.replace("/", ".")))
        upward |= {
            (name, module) for module in imports_of(file) if layer_of(module) in LAYERS[own + 1 :]
        }
    assert not upward


def test_the_kernels_depend_on_neither_gnu_radio_nor_numpys_c_interface():
    binary = Path(importlib.import_module("dwchanest._kernels").__file__).read_bytes()
    assert b"PyInit__kernels" in binary
    assert b"libgnuradio" not in binary
    assert b"_ARRAY_API" not in binary
