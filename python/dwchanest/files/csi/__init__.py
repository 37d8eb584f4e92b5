"""Measured channel matrices in files: one reader a format, behind `read.read_csi`."""
