"""Sweeps, sounding design, benchmarks and plots."""
