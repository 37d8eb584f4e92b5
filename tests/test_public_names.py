"""The released surface, which may grow but never change. tests/samples/v1/public.txt pins it."""

import argparse
import dataclasses
import importlib
import inspect

import pytest

import dwchanest as dw
from dwchanest.cli.main import COMMANDS
from dwchanest.estimators.estimator import METHODS
from dwchanest.link.beams.beamforming import Beams
from dwchanest.link.calibrating.calibrate import CalibrationReport
from dwchanest.model.bound import Bound
from dwchanest.model.paths import Deviations
from dwchanest.sounding_design.assessment import Assessment, EndAssessment

RETURNED = [Assessment, Beams, Bound, CalibrationReport, Deviations, EndAssessment]


def arguments(name, function):
    """One line an argument: its place if it has one, and its default if that is plain."""
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name != "self" and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            where = "" if p.kind is p.KEYWORD_ONLY else f" at {place}"
            plain = isinstance(p.default, bool | int | float | str | None)
            yield f"{name}({p.name}{f'={p.default!r}' if plain else ''}{where})"


def members(name, kind):
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    for key in vars(kind):
        if not key.startswith("_"):
            value = getattr(kind, key)
            yield from arguments(f"{name}.{key}", value) if callable(value) else [f"{name}.{key}"]


def library():
    for name in dw.__all__:
        value = getattr(dw, name)
        yield from arguments(f"dw.{name}", value)
        if inspect.isclass(value):
            yield from members(f"dw.{name}", value)
    for kind in RETURNED:
        yield from members(f"dw {kind.__name__}", kind)
    for method, build in METHODS.items():
        yield from arguments(f"dw method {method}", build)


def commands():
    for name in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"dwchanest.cli.{name.replace('-', '_')}").add_arguments(parser)
        for action in parser._actions:
            yield from (f"command {name} {flag}" for flag in action.option_strings or [action.dest])


def blocks(root):
    import yaml
    from gnuradio import dwchanest

    for name in dwchanest.__all__:
        value = getattr(dwchanest, name)
        yield from arguments(f"block {name}", value.__init__ if inspect.isclass(value) else value)
    for file in (root / "grc").glob("*.block.yml"):
        block = yaml.safe_load(file.read_text())
        for part in ("parameters", "inputs", "outputs"):
            yield from (
                f"block {block['id']} {part} {e['id']}" for e in block.get(part, []) if "id" in e
            )


@pytest.mark.parametrize("part", ["dw", "command", "block"])
def test_the_public_surface_is_the_pinned_one(root, part):
    if part == "block":
        pytest.importorskip("gnuradio.gr")
    present = set({"dw": library(), "command": commands(), "block": blocks(root)}[part])
    pins = (root / "tests/samples/v1").glob("public*.txt")
    lines = [line for file in pins for line in file.read_text().splitlines()]
    pinned = {line for line in lines if line.startswith(part)}
    once_required = {line.replace("=None", "") for line in present}
    assert not pinned - present - once_required, "released names must keep working"
    assert not present - pinned, "new public names are for ever; if they are meant, pin them"


def test_type_checkers_see_the_same_names(root):
    stub = (root / "python/dwchanest/__init__.pyi").read_text()
    assert sorted(line.split()[-1] for line in stub.splitlines() if " as " in line) == sorted(
        dw.__all__
    )


def test_the_version_is_the_same_everywhere(root):
    assert f'\nversion = "{dw.__version__}"\n' in (root / "pyproject.toml").read_text()
    assert f"\nversion: {dw.__version__}\n" in (root / "CITATION.cff").read_text()
