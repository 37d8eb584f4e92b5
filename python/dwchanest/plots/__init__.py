"""Figures, and the one look that they share."""
