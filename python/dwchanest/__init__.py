"""Channel estimation for wideband millimetre-wave MIMO links with beam squint."""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dwchanest.model.hooks import HOOKS

__version__ = "1.1.0"

# The public names. Each loads on first use, so that the command starts quickly and `doctor` runs
# on a broken installation. __init__.pyi lists them for type checkers.
_HOMES = {
    "Array": "model.array",
    "BeamSwitching": "link.beam_schedule",
    "Calibration": "model.calibration",
    "Clusters": "model.clusters",
    "Csi": "model.csi",
    "ElementPattern": "model.pattern",
    "Estimate": "estimators.estimate",
    "Estimator": "estimators.estimator",
    "HostSweep": "link.host_sweep",
    "Impairments": "link.emulator.impairments",
    "Paths": "model.paths",
    "Sounding": "model.sounding",
    "Tracker": "estimators.tracker",
    "assess": "sounding_design.assessment",
    "beamform": "link.beams.beamforming",
    "calibrate": "link.calibrating.calibrate",
    "cdl_paths": "model.cdl",
    "cramer_rao": "model.bound",
    "design": "sounding_design.design",
    "nmse_db": "model.observation",
    "noise_var_for_snr": "model.observation",
    "read_array": "files.arrays",
    "read_calibration": "files.calibrations",
    "read_clusters": "files.cluster_records",
    "read_codebook": "files.codebooks",
    "read_csi": "files.csi.read",
    "read_deepmimo": "files.deepmimo",
    "read_frames": "files.frames",
    "read_paths": "files.paths",
    "read_pattern": "files.arrays",
    "read_rays": "files.rays",
    "read_scene": "files.scenes",
    "read_sionna": "files.sionna",
    "simulate": "model.observation",
    "write_calibration": "files.calibrations",
    "write_sionna": "files.sionna",
}
__all__ = list(_HOMES)

# `cmake --install` puts here any dependency that the system lacks.
if (_private := Path(__file__).with_name("_private")).is_dir():
    sys.path.append(str(_private))


def _on_demand(home: str, name: str) -> Callable[..., Any]:
    return lambda *args, **keywords: getattr(importlib.import_module(f"dwchanest.{home}"), name)(
        *args, **keywords
    )


HOOKS.update(
    (name, _on_demand(home, name))
    for name, home in {
        "plot_estimate": "plots.estimate_plots",
        "preset_recipe": "model.presets",
        "read_sounding": "files.soundings",
        "write_sounding": "files.soundings",
    }.items()
)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dwchanest' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"dwchanest.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
