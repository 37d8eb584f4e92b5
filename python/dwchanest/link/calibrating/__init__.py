"""Measuring the hardware's errors."""
