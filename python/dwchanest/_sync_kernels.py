"""The former home of these kernels, until their users import them from `_kernels`."""

from dwchanest._kernels import PairFilter, correct, correlate_prefixes, count_clipped

__all__ = ["PairFilter", "correct", "correlate_prefixes", "count_clipped"]
