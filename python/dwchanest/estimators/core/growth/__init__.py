"""The model beyond still plane waves on ideal hardware, and its fit.

`screen` tells from a plain fit whether any further part might pay. `climb` then raises the same
ELBO with paths and parts in competition, and `diagnosis` names the parts that grew.
"""
