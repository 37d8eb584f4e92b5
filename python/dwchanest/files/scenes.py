"""Any scene by its name: the one door of the emulator, `loopback` and sweeps."""

import os
import re
from collections.abc import Callable
from typing import Any

from dwchanest.files.atomic import FilePath, as_path
from dwchanest.files.deepmimo import HOW_TO_FETCH, PARAMETERS, read_deepmimo
from dwchanest.files.paths import read_paths
from dwchanest.files.rays import is_ray_text, read_rays
from dwchanest.files.sionna import HOW_TO_TRACE, read_sionna
from dwchanest.files.text import FileError, read_text
from dwchanest.model import checks
from dwchanest.model.cdl import cdl_paths
from dwchanest.model.paths import Paths
from dwchanest.model.sounding import Sounding, require_sounding

_PLACEMENT = ("tx_orientation_deg", "rx_orientation_deg", "first_delay_s")
_OF_RAYS = ("link", *_PLACEMENT)
_OF_CDL = ("delay_spread_s", "seed", "draws", *_PLACEMENT)
MAX_DRAWS = 1000
"""Of a CDL profile at once: 40 MB of paths."""


def read_scene(source: FilePath, sounding: Sounding | None = None, **options: Any) -> list[Paths]:
    """Return the steps of a scene, for the arrays and the carrier of `sounding`.

    Args:
        source: "CDL-A" to "CDL-E"; a Q-D ray file; a .npz file from `write_sionna`; a DeepMIMO
            scenario's folder or its params.json; or a file of paths, which is one step.
        sounding: without it, a Q-D file is read for 60 GHz, and others for their own carrier.
        **options: those of `cdl_paths`, `read_rays`, `read_sionna` or `read_deepmimo`. A CDL
            profile also takes `draws`, the number of steps, whose seeds count up from `seed`.
    """
    if is_cdl(source):
        _require_known(options, _OF_CDL, "a CDL profile")
        draws = checks.whole_number("draws", options.pop("draws", 1), 1, MAX_DRAWS)
        seed = checks.whole_number("seed", options.pop("seed", 0), 0)
        return [cdl_paths(str(source), seed=seed + n, **options) for n in range(draws)]
    read = _ray_reader(source)
    if read is None:
        _require_known(options, (), "a file of paths")
        return [read_paths(source)]
    _require_known(options, _OF_RAYS, "a ray file")
    if sounding is None:
        return read(source, **options)
    if read is read_rays:
        return read(source, carrier_hz=require_sounding(sounding).carrier_hz, **options)
    return read(source, sounding=sounding, **options)


def is_cdl(source: object) -> bool:
    """Whether `source` is meant as a CDL profile's name rather than a file's."""
    return isinstance(source, str) and bool(re.fullmatch(r"(?i)cdl[-_ ]?[a-z]", source.strip()))


def _ray_reader(source: FilePath) -> Callable[..., list[Paths]] | None:
    """Return the reader that suits `source`; None for a file of paths."""
    path = as_path(source)
    suffix = path.suffix.lower()
    if path.is_dir() or path.name == PARAMETERS:
        return read_deepmimo
    if suffix in (".xml", ".pkl", ".blend"):
        raise FileError(path, f"this kind of file is not read; {HOW_TO_TRACE}")
    if not suffix and not path.exists():
        raise FileNotFoundError(
            f"there is no scene {os.fspath(source)!r}; give a file, or CDL-A to CDL-E. "
            f"For a DeepMIMO scenario, {HOW_TO_FETCH}"
        )
    if suffix == ".npz":
        return read_sionna
    if suffix == ".json" or (suffix not in (".toml", ".csv") and is_ray_text(read_text(path))):
        return read_rays
    return None


def _require_known(options: dict[str, Any], known: tuple[str, ...], what: str) -> None:
    for name in options:
        if name not in known:
            checks.one_of("option", name, dict.fromkeys((*_OF_RAYS, *_OF_CDL)))
            use = "a ray file" if name in _OF_RAYS else "a CDL profile"
            raise ValueError(f"{name} is for {use}, not {what}; leave it out")
