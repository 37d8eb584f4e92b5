"""Designing soundings, and assessing any."""
