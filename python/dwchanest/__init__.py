"""Channel estimation for wideband millimetre-wave MIMO links with beam squint."""

import importlib
from typing import Any

__version__ = "1.0.0"

_HOMES = {
    "Array": "model.array",
    "BeamSwitching": "link.beam_schedule",
    "Bound": "model.bound",
    "Calibration": "model.calibration",
    "ElementPattern": "model.pattern",
    "Estimate": "estimators.estimate",
    "Estimator": "estimators.estimator",
    "Impairments": "link.impairments",
    "Paths": "model.paths",
    "Sounding": "model.sounding",
    "Tracker": "estimators.tracker",
    "assess": "studies.assessment",
    "beamform": "link.beamforming",
    "calibrate": "link.calibrate",
    "cramer_rao": "model.bound",
    "design": "studies.design",
    "nmse_db": "model.observation",
    "noise_var_for_snr": "model.observation",
    "read_array": "files.arrays",
    "read_calibration": "files.calibrations",
    "read_codebook": "files.codebooks",
    "read_paths": "files.paths",
    "read_frames": "files.frames",
    "read_pattern": "files.arrays",
    "read_rays": "files.rays",
    "simulate": "model.observation",
    "write_calibration": "files.calibrations",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"dwchanest.{_HOMES[name]}"), name)
