"""The channel in the time domain, and a radio's faults."""
