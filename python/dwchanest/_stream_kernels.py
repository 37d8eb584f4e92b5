"""The former home of these kernels, until their users import them from `_kernels`."""

from dwchanest._kernels import PilotPicker, resample

__all__ = ["PilotPicker", "resample"]
