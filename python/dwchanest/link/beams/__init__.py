"""Beams that use an estimate, and data through them."""
