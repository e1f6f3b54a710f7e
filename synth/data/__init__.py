"""Sweeps, bands, units, and the readers of every input file."""
